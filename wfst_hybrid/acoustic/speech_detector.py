"""Telling speech from quiet, noise and music, in any language and at any level.

A small network of causal, dilated convolutions hears only the telephone band, so the sample rate doesn't matter.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wfst_hybrid._base.resources import DATA
from wfst_hybrid._base.storage import load_arrays
from wfst_hybrid.audio.buffer import SampleBuffer

WEIGHTS = DATA / "speech-detector.safetensors"
FRAME_SHIFT = 0.02
BANDS = 48
DILATIONS = (1, 2, 4, 8, 16, 32)
LOOKAHEAD_FRAMES = 14  # The network's output for a frame comes this much later.
LEVEL_FRAMES = 32  # A frame's level is taken against the mean of this many.
HISTORY_FRAMES = 2 * sum(DILATIONS) + LEVEL_FRAMES - 1
_SURE_LOG_ODDS = 3.5
_SURE_FRAMES = 4
_WINDOW_SECONDS = 0.032
_LOWEST_HERTZ = 60
_HIGHEST_HERTZ = 3800
_QUIETEST_POWER = 1e-14  # below the rounding noise of 16-bit samples


def band_powers(samples: np.ndarray, sample_rate: int) -> np.ndarray:
    """[frames, bands], for each window that lies wholly inside the samples."""
    window, bank = _analysis(sample_rate)
    if len(samples) < len(window):
        return np.zeros((0, BANDS), np.float32)
    frames = sliding_window_view(samples, len(window))[:: _hop(sample_rate)]
    spectra = np.fft.rfft((frames - frames.mean(axis=1, keepdims=True)) * window)[:, : len(bank)]
    return (spectra.real**2 + spectra.imag**2).astype(np.float32) @ bank


def features(powers: np.ndarray) -> np.ndarray:
    """Each frame's spectral shape and its level against the frames before, of which the first ones have too few."""
    logs = np.log(powers + np.float32(_QUIETEST_POWER))
    levels = logs.mean(axis=1, keepdims=True)
    recent = sliding_window_view(levels, LEVEL_FRAMES, axis=0).mean(axis=2)
    first = LEVEL_FRAMES - 1
    return np.hstack([(logs - levels)[first:], np.clip(levels[first:] - recent, -8, 8)]) / 2


def speech_log_odds(powers: np.ndarray, weights: dict[str, np.ndarray]) -> np.ndarray:
    """One for each frame after the first `HISTORY_FRAMES`."""
    hidden = np.maximum(features(powers) @ weights["input"] + weights["input.bias"], 0)
    for layer, step in enumerate(DILATIONS):
        taps = np.hstack([hidden[: -2 * step], hidden[step:-step], hidden[2 * step :]])
        hidden = hidden[2 * step :] + np.maximum(taps @ weights[f"{layer}"] + weights[f"{layer}.bias"], 0)
    return (hidden @ weights["output"] + weights["output.bias"])[:, 0]


def is_surely_speech(log_odds: Sequence[float] | np.ndarray) -> bool:
    """Whether a stretch has the surest part of a word in it. Music and noise only come near that, now and then."""
    return int(np.count_nonzero(np.greater(log_odds, _SURE_LOG_ODDS))) >= _SURE_FRAMES


def holds_speech(samples: np.ndarray, sample_rate: int) -> bool:
    return is_surely_speech(SpeechDetector(sample_rate).feed(samples, final=True))


class SpeechDetector:
    """The log odds of speech in each frame of one recording, as its samples arrive."""

    def __init__(self, sample_rate: int) -> None:
        self.frame_size = _hop(sample_rate)
        self._rate = sample_rate
        self._audio = SampleBuffer()
        self._history = np.zeros((HISTORY_FRAMES, BANDS), np.float32)
        self._early = LOOKAHEAD_FRAMES  # outputs that belong to the time before the recording

    def feed(self, samples: np.ndarray, final: bool = False) -> np.ndarray:
        audio = self._audio
        audio.append(samples)
        if final:
            audio.append(np.zeros((LOOKAHEAD_FRAMES + 1) * self.frame_size, np.float32))
        powers = band_powers(audio.read(audio.start), self._rate)
        if not len(powers):
            return np.zeros(0, np.float32)
        audio.drop_before(audio.start + len(powers) * self.frame_size)
        powers = np.concatenate([self._history, powers])
        self._history = powers[-HISTORY_FRAMES:]
        log_odds = speech_log_odds(powers, _weights())
        early = min(self._early, len(log_odds))
        self._early -= early
        return log_odds[early:]


@cache
def _weights() -> dict[str, np.ndarray]:
    _, arrays = load_arrays(WEIGHTS, "speech detector", 1)
    return {name: array.astype(np.float32) for name, array in arrays.items()}


def _hop(sample_rate: int) -> int:
    return round(FRAME_SHIFT * sample_rate)


@cache
def _analysis(sample_rate: int) -> tuple[np.ndarray, np.ndarray]:
    """The window, and triangular mel filters, [bins, bands], that give the mean power in each band."""
    window = np.hanning(round(_WINDOW_SECONDS * sample_rate))
    hertz = np.fft.rfftfreq(len(window), 1 / sample_rate)
    mels = np.log1p(hertz[hertz <= _HIGHEST_HERTZ] / 700)
    edges, width = np.linspace(np.log1p(_LOWEST_HERTZ / 700), np.log1p(_HIGHEST_HERTZ / 700), BANDS + 2, retstep=True)
    bank = np.maximum(1 - np.abs(mels[:, None] - edges[1:-1]) / width, 0)
    bank /= np.maximum(bank.sum(axis=0), 1e-9)
    return (window / window.sum()).astype(np.float32), bank.astype(np.float32)
