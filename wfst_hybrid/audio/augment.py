"""Seeded distortions of speech, for training and for tests in noise.

All but `change_speed` keep the length and timing, so an alignment of the clean speech still fits.
A `seed` is an int, a sequence of ints, or a NumPy generator.
"""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
import soxr
from numpy.lib.stride_tricks import sliding_window_view

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.audio.samples import checked_rate

__all__ = [
    "Augmenter",
    "apply_gain",
    "babble",
    "change_speed",
    "clatter",
    "coloured_noise",
    "equalise",
    "mix",
    "reverberate",
    "room_response",
    "telephone_band",
    "white_noise",
]

Seed = int | Sequence[int] | np.random.Generator

_LOUDEST_BLOCK = 2048
_FILTER_TAIL = 1024  # Samples of padding, so that a filter's ringing doesn't wrap round.


def mix(
    speech: np.ndarray, noise: np.ndarray, snr_db: float, measure: Literal["mean", "loudest-block"] = "mean"
) -> np.ndarray:
    """Speech plus noise, which is repeated or cut to fit, and scaled to the signal-to-noise ratio.

    `measure` compares mean powers, or those of each signal's loudest block of 2,048 samples. A sum that would clip is
    scaled down whole, which keeps the ratio. If either signal is silent, the speech is returned.
    """
    if measure not in ("mean", "loudest-block"):
        raise InputError(f"measure must be 'mean' or 'loudest-block', not {measure!r}")
    if not snr_db >= -200:
        raise InputError(f"the signal-to-noise ratio must be -200 dB or more, not {snr_db}")
    power = _power if measure == "mean" else _loudest_block_power
    speech = np.asarray(speech, np.float32)
    noise = np.resize(np.asarray(noise, np.float32), len(speech))
    noise_power = power(noise)
    scale = (power(speech) / noise_power) ** 0.5 * 10 ** (-float(snr_db) / 20) if noise_power else 0.0
    return _unclipped(speech + scale * noise)


def white_noise(length: int, seed: Seed) -> np.ndarray:
    """Gaussian noise of unit variance."""
    return np.random.default_rng(seed).standard_normal(length, np.float32)


def coloured_noise(length: int, exponent: float, seed: Seed) -> np.ndarray:
    """Noise of unit power whose spectrum falls as 1 / f ** exponent: 0 is white, 1 pink, 2 brown."""
    size = _fft_size(length)
    bins = size // 2 + 1
    # Flat below 1/400 of the rate (40 Hz at 16 kHz), or inaudible rumble would hold nearly all the power.
    slope = np.maximum(np.linspace(0, 200, bins, dtype=np.float32), 1) ** np.float32(-exponent / 2)
    return _unit_power(np.fft.irfft(white_noise(2 * bins, seed).view(np.complex64) * slope, size)[:length])


def babble(length: int, sources: Sequence[np.ndarray], seed: Seed, talkers: int = 6) -> np.ndarray:
    """Random stretches of `talkers` recordings at equal levels, summed to unit power."""
    if not len(sources):
        raise InputError("babble needs at least one recording of speech")
    random = np.random.default_rng(seed)
    total = np.zeros(length, np.float32)
    for index in random.choice(len(sources), talkers, replace=len(sources) < talkers):
        total += _unit_power(excerpt(sources[index], length, random))
    return _unit_power(total)


def distant_voices(length: int, sources: Sequence[np.ndarray], sample_rate: int, seed: Seed) -> np.ndarray:
    """Talkers who are few enough to be understood, so that only their distance tells them from the speaker."""
    random = np.random.default_rng(seed)
    voices = babble(length, sources, random, talkers=int(random.integers(1, 4)))
    room = room_response(sample_rate, random.uniform(0.25, 0.8), random.uniform(-12, 0), random)
    return equalise(reverberate(voices, room), sample_rate, random)


def clatter(length: int, sample_rate: int, seed: Seed) -> np.ndarray:
    """Knocks and rings like those of dishes, a few each second, over a faint hiss. Unit power."""
    random = np.random.default_rng(seed)
    total = 0.01 * white_noise(length, random)
    for onset in random.integers(0, max(length, 1), 1 + random.poisson(random.uniform(1, 5) * length / sample_rate)):
        decay = random.uniform(0.004, 0.05) * sample_rate
        time = np.arange(min(int(6 * decay), length - onset), dtype=np.float32)
        pitches = random.uniform(0.1, 2.8, (3, 1)).astype(np.float32)  # radians a sample
        sound = random.random() * np.sin(pitches * time).sum(axis=0) + random.random() * white_noise(len(time), random)
        total[onset : onset + len(time)] += 10 ** random.uniform(-1, 0) * sound * np.exp(-time / decay)
    return _unit_power(total)


def change_speed(samples: np.ndarray, factor: float) -> np.ndarray:
    """Play `factor` times as fast, as a tape would: pitch rises and the length shrinks."""
    if not 0.25 <= factor <= 4:
        raise InputError(f"the speed factor must be from 0.25 to 4, not {factor}")
    return _unclipped(soxr.resample(np.asarray(samples, np.float32), factor, 1))


def apply_gain(samples: np.ndarray, gain_db: float) -> np.ndarray:
    """Louder or softer, but never so loud as to clip."""
    return _unclipped(np.asarray(samples, np.float32) * 10 ** (float(gain_db) / 20))


def room_response(sample_rate: int, rt60: float, direct_db: float, seed: Seed) -> np.ndarray:
    """A synthetic impulse response of unit energy, with the direct sound at sample 0.

    The echoes die by 60 dB in `rt60` seconds, and have `direct_db` less energy than the direct sound.
    """
    if not 0.01 <= rt60 <= 10:
        raise InputError(f"the reverberation time must be from 0.01 to 10 s, not {rt60}")
    random = np.random.default_rng(seed)
    time = np.arange(round(rt60 * checked_rate(sample_rate))) / sample_rate
    # Echoes start sparse and thicken with the square of time; their energy follows the decay throughout.
    density = np.clip((time / 0.05) ** 2, 0.02, 1)
    echoes = random.standard_normal(len(time)) * (random.random(len(time)) < density) / np.sqrt(density)
    echoes *= 10 ** (-3 * time / rt60) * (time >= 0.002)
    response = _unit_power(echoes) * (10 ** (-direct_db / 20) / np.sqrt(len(time)))
    response[0] = 1
    return (response / np.linalg.norm(response)).astype(np.float32)


def reverberate(samples: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Convolve with an impulse response, and cut off the tail."""
    # By overlap-save: many short transforms are several times as fast as one long one.
    size = _fft_size(3 * len(response))
    overlap = len(response) - 1
    padded = np.pad(np.asarray(samples, np.float32), (overlap, size))
    blocks = sliding_window_view(padded, size)[:: size - overlap]
    spectra = np.fft.rfft(blocks, norm="ortho") * np.fft.rfft(response, size).astype(np.complex64)
    return _unclipped(np.fft.irfft(spectra, size, norm="ortho")[:, overlap:].ravel()[: len(samples)])


def equalise(samples: np.ndarray, sample_rate: int, seed: Seed) -> np.ndarray:
    """Colour the sound as an unknown microphone would: a random tilt, smooth bumps and a loss of bass."""
    random = np.random.default_rng(seed)

    def gain(hertz: np.ndarray) -> np.ndarray:
        mel = np.log1p(hertz / 700) / np.log1p(hertz[-1] / 700)
        decibels = sum(random.normal(0, 3.5 / order**0.7) * np.cos(np.pi * order * mel) for order in range(1, 7))
        return 10 ** (decibels / 20) * hertz / np.hypot(hertz, random.uniform(20, 250))

    return _filtered(samples, sample_rate, gain)


def telephone_band(samples: np.ndarray, sample_rate: int, low: float = 300.0, high: float = 3400.0) -> np.ndarray:
    """Keep `low` to `high` Hz. Nothing is left below a third of `low`, or from 400 Hz above `high`."""
    return _filtered(samples, sample_rate, lambda f: np.interp(f, [low / 3, low, high, high + 400], [0, 1, 1, 0]) ** 2)


class Augmenter:
    """A random room, noise, microphone, channel and level for each utterance: `augmenter(samples, seed)`."""

    def __init__(
        self, sample_rate: int, noises: Sequence[np.ndarray] = (), babble_sources: Sequence[np.ndarray] = ()
    ) -> None:
        self._rate = checked_rate(sample_rate)
        self._noises = noises
        self._babble_sources = babble_sources

    def __call__(self, samples: np.ndarray, seed: Seed) -> np.ndarray:
        """Distorted samples of the same length and timing. The same seed gives the same result."""
        random = np.random.default_rng(seed)
        if random.random() < 0.4:
            response = room_response(self._rate, random.uniform(0.1, 0.7), random.uniform(-1, 15), random)
            samples = reverberate(samples, response)
        if random.random() < 0.75:
            noise = self._noise(len(samples), random)
            if random.random() < 0.5:
                noise = mix(noise, self._noise(len(samples), random), random.uniform(0, 15))
            samples = mix(samples, noise, random.uniform(3, 25))
        if random.random() < 0.8:
            samples = equalise(samples, self._rate, random)
        if random.random() < 0.12:
            # From a telephone line to a clean 8 kHz recording.
            samples = telephone_band(samples, self._rate, random.uniform(60, 300), random.uniform(3300, 3700))
        return apply_gain(samples, random.uniform(-18, 8))

    def _noise(self, length: int, random: np.random.Generator) -> np.ndarray:
        has_files = len(self._noises) > 0
        has_speech = len(self._babble_sources) > 0
        shares = np.array([3 * has_files, 1.5 * has_speech, 3 * has_speech, 1.5, 1.5])
        match random.choice(["file", "babble", "voices", "coloured", "clatter"], p=shares / shares.sum()):
            case "file":
                return excerpt(self._noises[int(random.integers(len(self._noises)))], length, random)
            case "babble":
                return babble(length, self._babble_sources, random, talkers=int(random.integers(4, 9)))
            case "voices":
                return distant_voices(length, self._babble_sources, self._rate, random)
            case "coloured":
                return coloured_noise(length, random.uniform(0, 2), random)
        return clatter(length, self._rate, random) + random.uniform(0, 0.7) * coloured_noise(length, 1, random)


def excerpt(recording: np.ndarray, length: int, random: np.random.Generator) -> np.ndarray:
    """A random stretch, of the recording played in a loop if it is too short."""
    if len(recording) >= length:
        start = random.integers(len(recording) - length + 1)
        return recording[start : start + length]
    return np.resize(np.roll(recording, random.integers(len(recording) + 1)), length)


def _filtered(samples: np.ndarray, sample_rate: int, gain: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Filter with zero phase, and so no delay. `gain` maps frequencies in Hz to amplitudes."""
    size = _fft_size(len(samples) + _FILTER_TAIL)
    grid = np.linspace(0, checked_rate(sample_rate) / 2, 1025)
    curve = np.interp(np.fft.rfftfreq(size, 1 / sample_rate), grid, gain(grid)).astype(np.float32)
    return _unclipped(np.fft.irfft(np.fft.rfft(np.asarray(samples, np.float32), size) * curve, size)[: len(samples)])


def _fft_size(length: int) -> int:
    """A size of at least `length` with only small factors, for which the FFT is fast."""
    unit = 1 << max(length.bit_length() - 5, 0)
    return next(factor * unit for factor in (16, 18, 20, 24, 25, 27, 30, 32) if factor * unit >= length)


def _power(samples: np.ndarray) -> float:
    return float(np.square(samples, dtype=np.float32).mean()) if len(samples) else 0.0


def _loudest_block_power(samples: np.ndarray) -> float:
    whole = len(samples) // _LOUDEST_BLOCK * _LOUDEST_BLOCK
    if not whole:
        return _power(samples)
    return float(np.square(samples[:whole]).reshape(-1, _LOUDEST_BLOCK).mean(axis=1).max())


def _unit_power(samples: np.ndarray) -> np.ndarray:
    return samples / (_power(samples) ** 0.5 or 1.0)


def _unclipped(samples: np.ndarray) -> np.ndarray:
    peak = float(np.abs(samples).max(initial=0))
    return (samples / peak if peak > 1 else samples).astype(np.float32, copy=False)
