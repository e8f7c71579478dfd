"""Causal acoustic features: PLP, log-RASTA, MSG, MFCC and log-mel.

Each kind is a stateful step from short-time power spectra to frames, and may hold a few frames back.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from wfst_hybrid._base.jit import DoubleRows, Doubles, FloatRows, Floats, compiled

FRAME_SHIFT = 0.01
FRAME_LENGTH = 0.025
# The power of one step of 16-bit noise, added to every bin so that digital silence looks like a quiet room.
_FLOOR = 2.0**-30

# The running mean starts as if it had seen 0.6 s of average speech, and forgets over 6 s of speech.
_PRIOR_FRAMES = 60.0
_MEMORY_FRAMES = 600.0
# In natural logs of power: the noise floor rises by 9 dB a second, and speech lies 6.5 to 13 dB above it.
_FLOOR_RISE = 0.02
_SPEECH_MARGIN = 1.5

Step = Callable[[np.ndarray, bool], np.ndarray]

CEPSTRA = 13
STATIC_CEPSTRA = 9
SLOPE = np.array([-0.2, -0.1, 0, 0.1, 0.2], np.float32)  # the delta filter, and RASTA's numerator
RASTA_POLE = 0.94
MSG_BANDS = 14
MSG_REACH = 8
_MSG_TIME_CONSTANTS = (0.16, 0.32)
_TYPICAL_LOG_ENERGY = -1.0
_LEAST_DEVIATION = 1e-3  # so that digital silence stays near zero

DIMENSIONS = {
    "plp": 2 * CEPSTRA, "rasta": 2 * CEPSTRA, "msg": 2 * MSG_BANDS, "mfcc": 3 * CEPSTRA, "logmel": 40,
    "mfcc9": STATIC_CEPSTRA, "cmvn": 3 * CEPSTRA,
}  # fmt: skip
FRAMES_AHEAD = {"plp": 2, "rasta": 4, "msg": MSG_REACH, "mfcc": 4, "logmel": 0, "mfcc9": 0, "cmvn": math.inf}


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


class Window:
    """Slides over `span` frames, `stride` at a time. `padding` is how often the first and last frames are repeated.

    By default that is half the span, which centres a window on every frame.
    """

    def __init__(self, span: int, stride: int = 1, padding: tuple[int, int] | None = None) -> None:
        self._span = span
        self._stride = stride
        self._before, self._after = padding or (span // 2, span // 2)
        self._held: np.ndarray | None = None
        self._skip = 0

    def __call__(self, rows: np.ndarray, final: bool) -> np.ndarray:
        """[windows, span, dimensions]: a view of the windows that these rows complete."""
        start = np.repeat(rows[:1], self._before, axis=0) if self._held is None else self._held
        held = np.ascontiguousarray(np.concatenate([start, rows]))
        if final:
            held = np.concatenate([held, np.repeat(held[-1:], self._after, axis=0)])
        count = max(0, (len(held) - self._skip - self._span) // self._stride + 1)
        row = held.shape[1] * held.itemsize
        item = held.itemsize
        shape = (count, self._span, held.shape[1])
        strides = (row * self._stride, row, item)
        windows = np.ndarray(shape, held.dtype, held, offset=row * self._skip if count else 0, strides=strides)
        if len(held):
            # The last frame stays even if no window needs it, because the end is padded with it.
            used = self._skip + count * self._stride
            kept = min(used, len(held) - 1)
            self._held = held[kept:]
            self._skip = used - kept
        return windows


def speech_weights(log_energy: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """From 0 to 1: how far each frame stands out from the noise floor, which is tracked in `floor[0]`."""
    weights = _copied(log_energy)
    _weigh(weights, floor)
    return weights


@compiled
def _weigh(values: Floats, floor: Doubles) -> None:
    for frame in range(len(values)):
        floor[0] = min(values[frame], floor[0] + _FLOOR_RISE)
        values[frame] = min(1.0, max(0.0, (values[frame] - floor[0]) / _SPEECH_MARGIN - 1))


def subtract_running_mean(rows: np.ndarray, weights: np.ndarray, mean: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Only speech moves the mean, so that a long pause before a command changes nothing. Updates `mean` and `seen`."""
    rows = _copied(rows)
    _subtract_running_mean(rows, _copied(weights), mean, seen)
    return rows


@compiled
def _subtract_running_mean(rows: FloatRows, weights: Floats, mean: Doubles, seen: Doubles) -> None:
    for frame in range(len(rows)):
        seen[0] = min(seen[0] + weights[frame], _MEMORY_FRAMES - _PRIOR_FRAMES)
        rate = weights[frame] / (seen[0] + _PRIOR_FRAMES)
        for index in range(len(mean)):
            mean[index] += rate * (rows[frame, index] - mean[index])
            rows[frame, index] -= mean[index]


def integrate(rows: np.ndarray, pole: float, state: np.ndarray) -> np.ndarray:
    """y[t] = x[t] + pole * y[t-1], with the last output kept in `state`."""
    rows = _copied(rows)
    _integrate(rows, pole, state)
    return rows


@compiled
def _integrate(rows: FloatRows, pole: float, state: Doubles) -> None:
    for frame in range(len(rows)):
        for index in range(len(state)):
            state[index] = rows[frame, index] + pole * state[index]
            rows[frame, index] = state[index]


def control_gain(rows: np.ndarray, pole: float, gain: np.ndarray) -> np.ndarray:
    """y = x / g, where g is |y| through a one-pole low-pass filter: steady input comes out as its square root."""
    rows = _copied(rows)
    _control_gain(rows, pole, gain)
    return rows


@compiled
def _control_gain(rows: FloatRows, pole: float, gain: Doubles) -> None:
    for frame in range(len(rows)):
        for index in range(len(gain)):
            past = pole * gain[index]
            gain[index] = max(1e-6, (past + np.sqrt(past * past + 4 * (1 - pole) * abs(rows[frame, index]))) / 2)
            rows[frame, index] /= gain[index]


def _copied(values: np.ndarray) -> np.ndarray:
    """For a kernel to work on in place."""
    return np.array(values, np.float32, order="C")


def all_pole_cepstra(autocorrelations: np.ndarray) -> np.ndarray:
    """The cepstrum of the all-pole model of each row, by Levinson's recursion. The first is the log of its gain."""
    result = np.empty(autocorrelations.shape, np.float32)
    scratch = np.zeros((3, autocorrelations.shape[1]))
    _levinson(np.ascontiguousarray(autocorrelations, np.float64), *scratch, result)
    return result


@compiled
def _levinson(
    autocorrelations: DoubleRows, predictor: Doubles, previous: Doubles, cepstrum: Doubles, result: FloatRows
) -> None:
    frames, size = autocorrelations.shape
    for frame in range(frames):
        lags = autocorrelations[frame]
        error = lags[0] * (1 + 1e-6)
        for order in range(1, size):
            residual = lags[order] * 1.0
            for index in range(1, order):
                residual -= predictor[index] * lags[order - index]
                previous[index] = predictor[index]
            reflection = min(0.9999, max(-0.9999, residual / error))
            for index in range(1, order):
                predictor[index] -= reflection * previous[order - index]
            predictor[order] = reflection
            error *= 1 - reflection * reflection
        result[frame, 0] = np.log(error)
        for order in range(1, size):
            cepstrum[order] = predictor[order]
            for index in range(1, order):
                cepstrum[order] += index / order * cepstrum[index] * predictor[order - index]
            result[frame, order] = cepstrum[order]


def log_energy(power: np.ndarray) -> np.ndarray:
    return np.log(power.sum(axis=1))


class _Deltas:
    """Appends the first derivative."""

    def __init__(self) -> None:
        self._window = Window(5)

    def __call__(self, rows: np.ndarray, final: bool) -> np.ndarray:
        windows = self._window(rows, final)
        return np.concatenate([windows[:, 2], SLOPE @ windows], axis=1)


class Plp:
    """Perceptual linear prediction (Hermansky, 1990): 13 cepstra of an order-12 model, and their deltas."""

    def __init__(self, sample_rate: int) -> None:
        self._bank, self._loudness = critical_bands(sample_rate)
        bands = len(self._loudness)
        self._to_lags = np.fft.irfft(np.eye(bands))[:, :CEPSTRA]
        self._deltas = _Deltas()

    def __call__(self, power: np.ndarray, final: bool) -> np.ndarray:
        return self._cepstra(power @ self._bank, final)

    def _cepstra(self, bands: np.ndarray, final: bool) -> np.ndarray:
        loudness = np.cbrt(bands * self._loudness)
        loudness[:, 0], loudness[:, -1] = loudness[:, 1], loudness[:, -2]  # the outer bands are cut in half
        return self._deltas(all_pole_cepstra(loudness @ self._to_lags), final)


class RastaFilter:
    """0.1 (2z² + z − 1/z − 2/z²) / (1 − 0.94/z) on each column."""

    def __init__(self, columns: int) -> None:
        self._window = Window(5)
        self._state = np.zeros(columns)

    def __call__(self, rows: np.ndarray, final: bool) -> np.ndarray:
        return integrate(SLOPE @ self._window(rows, final), RASTA_POLE, self._state)


class Rasta(Plp):
    """Log-RASTA PLP (Hermansky and Morgan, 1994): the log of each band is band-pass filtered over time."""

    def __init__(self, sample_rate: int) -> None:
        super().__init__(sample_rate)
        self._filter = RastaFilter(len(self._loudness))

    def __call__(self, power: np.ndarray, final: bool) -> np.ndarray:
        return self._cepstra(np.exp(self._filter(np.log(power @ self._bank), final)), final)


def modulation_filters() -> np.ndarray:
    """[2, 17]: Kaiser-windowed filters that pass modulations of 0 to 8 Hz, and of 8 to 16 Hz."""
    taps = np.arange(-MSG_REACH, MSG_REACH + 1)
    low, wide = (np.sinc(2 * hertz * FRAME_SHIFT * taps) * np.kaiser(len(taps), 2.0) for hertz in (8, 16))
    return np.array([low / low.sum(), wide / wide.sum() - low / low.sum()], np.float32)


class Msg:
    """The modulation-filtered spectrogram: 14 band amplitudes through two filters, then two gain controls."""

    def __init__(self, sample_rate: int) -> None:
        self._bank = bark_bank(sample_rate, MSG_BANDS)
        self._filters = modulation_filters()
        self._window = Window(2 * MSG_REACH + 1)
        self._gains = np.full((2, 2 * MSG_BANDS), 0.2)
        self._floor = np.full(1, np.inf)
        self._level = np.full(1, _TYPICAL_LOG_ENERGY)
        self._seen = np.zeros(1)

    def __call__(self, power: np.ndarray, final: bool) -> np.ndarray:
        # A recording's gain would scale these features, which no later mean removal undoes. So it goes first.
        energy = log_energy(power)[:, None]
        weights = speech_weights(energy[:, 0], self._floor)
        level = energy - subtract_running_mean(energy, weights, self._level, self._seen)
        amplitudes = np.sqrt(power @ self._bank * np.exp(-level))
        rows = (self._filters @ self._window(amplitudes, final)).reshape(-1, 2 * MSG_BANDS)
        for seconds, gain in zip(_MSG_TIME_CONSTANTS, self._gains, strict=True):
            rows = control_gain(rows, np.exp(-FRAME_SHIFT / seconds), gain)
        return rows


class LogMel:
    """The log power in 40 mel bands."""

    def __init__(self, sample_rate: int) -> None:
        self._bank = mel_bank(sample_rate, DIMENSIONS["logmel"])

    def __call__(self, power: np.ndarray, final: bool) -> np.ndarray:
        return np.log(power @ self._bank)


class Mfcc:
    """13 cepstra of 23 mel bands, with first and second derivatives."""

    def __init__(self, sample_rate: int) -> None:
        bands = 23
        self._bank = mel_bank(sample_rate, bands)
        self._window = Window(9)
        cosines = np.cos(np.pi / bands * np.outer(np.arange(bands) + 0.5, np.arange(CEPSTRA)))
        self._dct = (cosines / np.linalg.norm(cosines, axis=0)).astype(np.float32)
        self._filters = np.array([np.eye(9)[4], np.pad(SLOPE, 2), np.convolve(SLOPE, SLOPE)], np.float32)

    def __call__(self, power: np.ndarray, final: bool) -> np.ndarray:
        return (self._filters @ self._window(np.log(power @ self._bank) @ self._dct, final)).reshape(-1, 3 * CEPSTRA)


class StaticMfcc(Mfcc):
    """The first 9 cepstra alone, as in early digit recognisers."""

    def __call__(self, power: np.ndarray, final: bool) -> np.ndarray:
        return np.log(power @ self._bank) @ self._dct[:, :STATIC_CEPSTRA]


class UtteranceMfcc(Mfcc):
    """MFCC with the whole utterance's mean and variance normalised (CMVN), so no frame comes out before its end."""

    def __init__(self, sample_rate: int) -> None:
        super().__init__(sample_rate)
        self._held: list[np.ndarray] = []

    def __call__(self, power: np.ndarray, final: bool) -> np.ndarray:
        self._held.append(super().__call__(power, final))
        if not final:
            return self._held[-1][:0]
        rows = np.concatenate(self._held, dtype=np.float64)
        if len(rows):
            rows = (rows - rows.mean(axis=0)) / (rows.std(axis=0) + _LEAST_DEVIATION)
        return rows.astype(np.float32)


STEPS: dict[str, Callable[[int], Step]] = {
    "plp": Plp, "rasta": Rasta, "msg": Msg, "mfcc": Mfcc, "logmel": LogMel, "mfcc9": StaticMfcc, "cmvn": UtteranceMfcc,
}  # fmt: skip
