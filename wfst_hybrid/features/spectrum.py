"""The short-time power spectrum that every feature starts from, and the filter banks over it."""

from functools import cache

import numpy as np

FRAME_SHIFT = 0.01
FRAME_LENGTH = 0.025
# The power of one step of 16-bit noise, added to every bin so that digital silence looks like a quiet room.
_FLOOR = 2.0**-30


def fft_size(sample_rate: int) -> int:
    return 1 << (round(FRAME_LENGTH * sample_rate) - 1).bit_length()


class Spectrum:
    """Frame `t` is a Hamming window centred on the middle of the `t`-th 10 ms. Only whole shifts give a frame."""

    def __init__(self, sample_rate: int) -> None:
        self._shift = round(FRAME_SHIFT * sample_rate)
        length = round(FRAME_LENGTH * sample_rate)
        window = np.hamming(length)
        self._size = fft_size(sample_rate)
        # NumPy's unscaled transform works in float64, at a third of the speed. So the window undoes a scaled one.
        self._window = (self._size * window / np.linalg.norm(window)).astype(np.float32)
        self._margin = length - self._shift
        self._samples: np.ndarray = np.zeros(0, np.float32)

    def __call__(self, samples: np.ndarray, final: bool) -> np.ndarray:
        # The ends repeat their outermost sample, since zeros would make a click out of a constant offset.
        before = np.repeat(samples[:1], self._margin // 2) if not len(self._samples) else self._samples
        held = np.concatenate([before, samples], dtype=np.float32)
        if final:
            held = np.concatenate([held, np.repeat(held[-1:], self._margin - self._margin // 2)])
        count = max(0, (len(held) - self._margin) // self._shift)
        self._samples = held[count * self._shift :]
        frames = np.ndarray((count, len(self._window)), np.float32, held, strides=(4 * self._shift, 4))
        padded = np.zeros((count, self._size), np.float32)
        np.multiply(frames - frames.mean(axis=1, keepdims=True), self._window, out=padded[:, : len(self._window)])
        spectrum = np.fft.rfft(padded, norm="forward")
        return spectrum.real**2 + spectrum.imag**2 + np.float32(_FLOOR)


def _frequencies(sample_rate: int) -> np.ndarray:
    return np.fft.rfftfreq(fft_size(sample_rate), 1 / sample_rate)


def _bark(hertz: np.ndarray) -> np.ndarray:
    return 6 * np.arcsinh(hertz / 600)


def _triangles(positions: np.ndarray, low: float, high: float, bands: int) -> np.ndarray:
    centres, width = np.linspace(low, high, bands + 2, retstep=True)
    return np.maximum(0, 1 - np.abs(positions[:, None] - centres[1:-1]) / width).astype(np.float32)


@cache
def mel_bank(sample_rate: int, bands: int) -> np.ndarray:
    """[bins, bands]: triangles, even on the mel scale, from 20 Hz to 95% of the Nyquist frequency."""
    low, high = np.log1p(np.array([20, 0.475 * sample_rate]) / 700)
    return _triangles(np.log1p(_frequencies(sample_rate) / 700), low, high, bands)


@cache
def bark_bank(sample_rate: int, bands: int) -> np.ndarray:
    """[bins, bands]: triangles, even on the Bark scale, from 100 Hz to 95% of the Nyquist frequency."""
    low, high = _bark(np.array([100, 0.475 * sample_rate]))
    return _triangles(_bark(_frequencies(sample_rate)), low, high, bands)


@cache
def critical_bands(sample_rate: int) -> tuple[np.ndarray, np.ndarray]:
    """Hermansky's masking curves about one Bark apart, [bins, bands], and each band's equal-loudness weight."""
    barks = _bark(_frequencies(sample_rate))
    centres = np.linspace(0, barks[-1], int(np.ceil(barks[-1])) + 1)
    above = barks[:, None] - centres
    curves = 10 ** np.minimum(0, np.minimum(above + 0.5, -2.5 * (above - 0.5)))
    curves[(above < -2.5) | (above > 1.3)] = 0
    squared = (2 * np.pi * 600 * np.sinh(centres / 6)) ** 2
    loudness = (squared + 56.8e6) * squared**2 / ((squared + 6.3e6) ** 2 * (squared + 0.38e9))
    return curves.astype(np.float32), loudness.astype(np.float32)
