"""Synthetic sounds that are not speech: chimes, knocks and music. Each has a peak of one."""

import numpy as np

from wfst_hybrid.audio.augment import Seed, coloured_noise

_PENTATONIC = np.array([0, 2, 4, 7, 9])


def _note(seconds: float, hertz: np.ndarray, weights: np.ndarray, decay: float, sample_rate: int) -> np.ndarray:
    """Partials that die away together, with ramps of 5 ms at the ends."""
    time = np.arange(round(seconds * sample_rate), dtype=np.float32) / sample_rate
    audible = weights * (hertz < sample_rate / 2)
    partials = np.sin(np.outer(2 * np.pi * hertz.astype(np.float32), time))
    ramps = np.minimum(np.minimum(time, seconds - time) / 0.005, 1)
    return audible.astype(np.float32) @ partials * ramps * np.exp(-time / decay)


def _add(total: np.ndarray, sound: np.ndarray, start: int) -> None:
    total[start : start + len(sound)] += sound[: max(0, len(total) - start)]


def _unit_peak(samples: np.ndarray) -> np.ndarray:
    return (samples / max(np.abs(samples).max(initial=0), 1e-9)).astype(np.float32)


def chime(length: int, sample_rate: int, seed: Seed) -> np.ndarray:
    """One to three beeps or bell notes, as a device plays when it starts to listen."""
    random = np.random.default_rng(seed)
    total = np.zeros(length, np.float32)
    notes = int(random.integers(1, 4))
    ratios = np.arange(1, 5) ** random.choice([1.0, random.uniform(1.1, 1.6)])  # a bell's are not harmonic
    weights = random.uniform(0, 0.7) ** np.arange(4)
    decay = 10 ** random.uniform(-1.2, 0.5)
    for start in (note * length // notes for note in range(notes)):
        ringing = length // notes if decay > 0.4 else length - start
        pitch = 250 * 2 ** random.uniform(0, 3.5)
        _add(total, _note(ringing / sample_rate, pitch * ratios, weights, decay, sample_rate), start)
    return _unit_peak(total)


def knock(length: int, sample_rate: int, seed: Seed) -> np.ndarray:
    """One to three knocks, claps or bumps against the microphone."""
    random = np.random.default_rng(seed)
    total = np.zeros(length, np.float32)
    decay = 10 ** random.uniform(-2.2, -0.8)
    pitches = 60 * 2 ** random.uniform(0, 4, 3)
    exponent = random.uniform(0, 2)
    knocks = int(random.integers(1, 4))
    for start in (number * length // knocks for number in range(knocks)):
        body = _note(6 * decay, pitches, random.random(3), decay, sample_rate)
        impact = coloured_noise(len(body), exponent, random) * np.exp(-np.arange(len(body)) / (decay * sample_rate))
        _add(total, random.random() * body + random.random() * impact, start)
    return _unit_peak(total)


def tune(length: int, sample_rate: int, seed: Seed) -> np.ndarray:
    """A few instruments that play random notes of one scale, and maybe a drum."""
    random = np.random.default_rng(seed)
    total = np.zeros(length, np.float32)
    beat = random.uniform(0.12, 0.35)
    key = 55 * 2 ** random.uniform(0, 1)
    for _ in range(random.integers(1, 5)):
        harmonics = np.arange(1, 13)
        timbre = random.random(len(harmonics)) / harmonics ** random.uniform(0.5, 2.5)
        octave = random.integers(0, 5)
        seconds = beat * random.choice([1, 2, 4, 8])
        decay = 10 ** random.uniform(-1, 0.7)
        for start in range(0, length, round(seconds * sample_rate)):
            pitch = key * 2 ** (octave + random.choice(_PENTATONIC) / 12)
            _add(total, _note(seconds, pitch * harmonics, timbre, decay, sample_rate), start)
    if random.random() < 0.6:
        bar = round(4 * beat * sample_rate)
        total = _unit_peak(total) + random.random() * np.resize(knock(bar, sample_rate, random), length)
    return _unit_peak(total)
