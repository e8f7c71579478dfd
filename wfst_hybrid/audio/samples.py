"""Samples in memory: their one form, changes of rate, and how a decoder of files provides them."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wfst_hybrid._base.errors import InputError, warn_once

BLOCK_FRAMES = 1 << 16
MIN_RATE = 1_000
MAX_RATE = 768_000
MAX_CHANNELS = 64
# Float audio may overshoot 1 a little. Far above that, it is integer audio that was cast without scaling.
MAX_FLOAT_PEAK = 16.0
# Channels cancel if their mean has less than this share of the power that unrelated channels would leave in it.
_CANCELLED = 0.25
_FRAMES_TO_JUDGE = 32


def checked_rate(rate: float) -> int:
    """The sample rate as an int, if audio can have it."""
    if not isinstance(rate, Real) or not MIN_RATE <= rate <= MAX_RATE or rate != int(rate):
        raise InputError(f"the sample rate must be a whole number from {MIN_RATE:,} to {MAX_RATE:,} Hz, not {rate!r}")
    return int(rate)


def as_samples(data: ArrayLike | bytes | bytearray | memoryview) -> np.ndarray:
    """Mono float32 samples in [-1, 1], from an array or list of shape [n] or [n, channels], or 16-bit bytes.

    Integer arrays span their type's range. Lists of ints and int64 arrays hold 16-bit values, and so does an int32
    array that stays within their range.
    """
    array = _as_array(data)
    if array.size == 0:
        return np.zeros(0, np.float32)
    if array.ndim == 2 and len(array) == 1 and array.shape[1] > MAX_CHANNELS:
        array = array[0]  # Mono, channels first, as torch audio libraries give it.
    if array.ndim not in (1, 2) or (array.ndim == 2 and array.shape[1] > MAX_CHANNELS):
        raise InputError(
            f"samples must have the shape [n] or [n, channels], with up to {MAX_CHANNELS} channels, "
            f"not {list(array.shape)}"
        )
    return mix_down(_scaled(array))


def _as_array(data: ArrayLike | bytes | bytearray | memoryview) -> np.ndarray:
    if isinstance(data, bytes | bytearray) or (isinstance(data, memoryview) and data.itemsize == 1):
        raw = bytes(data)
        if len(raw) % 2:
            raise InputError(f"raw audio must be whole 16-bit samples, but has {len(raw)} bytes")
        return np.frombuffer(raw, "<i2")
    try:
        return np.asarray(data)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"samples must be an array of numbers ({error})") from error


def _scaled(array: np.ndarray) -> np.ndarray:
    match array.dtype.kind, array.dtype.itemsize:
        case "f", _:
            return within_full_scale(array).astype(np.float32, copy=False)
        case "i", 8:
            if not _fits_16_bits(array):
                raise InputError("plain integers must be 16-bit samples; pass an int32 array for 32-bit ones")
            return array.astype(np.float32) / 32768
        case "i", 4 if _fits_16_bits(array) and (array & 0xFF).any():  # Faint 24-bit audio has a low byte of zero.
            return array.astype(np.float32) / 32768
        case "i", size:
            return array.astype(np.float32) / 2.0 ** (8 * size - 1)
        case "u", 1:
            return (array.astype(np.float32) - 128) / 128
    raise InputError(f"samples must be floats, signed integers or 16-bit bytes, not {array.dtype}")


def _fits_16_bits(array: np.ndarray) -> bool:
    return array.min() >= -32768 and array.max() <= 32767


def within_full_scale(array: np.ndarray) -> np.ndarray:
    """Float samples, clipped to [-1, 1]. Values that no recording has are refused."""
    peak = float(np.abs(array).max(initial=0))
    if not np.isfinite(peak):
        raise InputError("the samples include NaN or infinity")
    if peak > MAX_FLOAT_PEAK:
        raise InputError(f"float samples must lie in [-1, 1], but reach {peak:g}; divide 16-bit values by 32768")
    return np.clip(array, -1, 1) if peak > 1 else array


def mix_down(array: np.ndarray, channel: int | None = None) -> np.ndarray:
    """One `channel` of [n] or [n, channels], counted from 1, or else their mean.

    If they cancel, as when one is inverted, the first loud one stands for the mean.
    """
    if array.ndim == 1 or array.shape[1] == 1:
        return np.ascontiguousarray(array.reshape(-1), np.float32)
    if channel is not None:  # A file that was joined from several may have fewer channels in places.
        return np.ascontiguousarray(array[:, min(channel, array.shape[1]) - 1], np.float32)
    channels = array.T
    mono = sum(channels[1:], channels[0]) / len(channels)  # ten times as fast as mean() over so short an axis
    if len(mono) >= _FRAMES_TO_JUDGE:
        powers = np.array([np.einsum("i,i", channel, channel) for channel in channels])
        if np.einsum("i,i", mono, mono) < _CANCELLED * powers.mean() / len(channels):
            mono = channels[np.argmax(powers >= powers.max() / 2)]
    return np.ascontiguousarray(mono, np.float32)


class Resampler:
    """Changes the rate of a stream, without delaying it. The total output doesn't depend on the sizes of the chunks."""

    def __init__(self, from_rate: int, to_rate: int) -> None:
        from_rate = checked_rate(from_rate)
        to_rate = checked_rate(to_rate)
        self._stream = None
        if from_rate != to_rate:
            import soxr

            self._stream = soxr.ResampleStream(from_rate, to_rate, 1, dtype="float32")

    def feed(self, samples: np.ndarray, final: bool = False) -> np.ndarray:
        """The output that is ready. `final` flushes the rest, and the next call starts a new stream."""
        samples = as_samples(samples)
        if self._stream is None:
            return samples
        output = self._stream.resample_chunk(samples, last=final)
        if final:
            self._stream.clear()
        return np.clip(output, -1, 1)


def resample(samples: np.ndarray, from_rate: int, to_rate: int) -> np.ndarray:
    """The same sound at another sample rate."""
    return Resampler(from_rate, to_rate).feed(samples, final=True)


def resample_blocks(blocks: Iterable[np.ndarray], from_rate: int, to_rate: int) -> Iterator[np.ndarray]:
    """A whole stream at another sample rate, in blocks that are never empty."""
    resampler = Resampler(from_rate, to_rate)
    for block in blocks:
        if len(output := resampler.feed(block)):
            yield output
    if len(output := resampler.feed(np.zeros(0, np.float32), final=True)):
        yield output


@dataclass(frozen=True)
class Source:
    """An open recording.

    `blocks(first, channel)`, called once, yields mono float32 samples from frame `first` on, as `mix_down` gives them.
    """

    rate: int
    channels: int
    frames: int | None  # None when only decoding can tell
    blocks: Callable[[int, int | None], Iterator[np.ndarray]]
    stated_seconds: float | None = None  # by a header that may be wrong


def warn_of_loss(name: str, fault: str) -> None:
    warn_once(f"{name}: {fault}; the audio that is left is used")


class FileView:
    """A file from `start` on, for a decoding library. It has no name, so the library judges the content alone."""

    def __init__(self, file: Any, start: int = 0) -> None:
        self._file = file
        self._start = start
        self.read = file.read
        self.readinto = file.readinto
        file.seek(start)

    def tell(self) -> int:
        return self._file.tell() - self._start

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        try:
            self._file.seek(offset + self._start if whence == os.SEEK_SET else offset, whence)
        except OSError:  # Probing a tiny file seeks to before its start.
            return -1
        return self.tell()


def skipping(blocks: Iterable[np.ndarray], count: int) -> Iterator[np.ndarray]:
    """The blocks without their first `count` samples: seeking, for formats that can't do it exactly."""
    for block in blocks:
        if count < len(block):
            yield block[count:]
        count = max(0, count - len(block))
