"""A decoder for shorten, Tony Robinson's lossless compression, in which the LDC ships WSJ and other corpora.

A stream is a series of commands. Most give one block of one channel: a predictor, then its Rice-coded residuals.
"""

import functools
from collections import deque
from collections.abc import Iterator

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.jit import Bytes, Longs, compiled
from wfst_hybrid.audio.samples import BLOCK_FRAMES

_DIFF0, _DIFF1, _DIFF2, _DIFF3, _QUIT, _BLOCK_SIZE, _BIT_SHIFT, _LPC, _ZERO, _VERBATIM = range(10)
_ULAW = 0
_PCM_BIG_ENDIAN = 3
_PCM_LITTLE_ENDIAN = 5
_ULAW_WITH_TWO_ZEROS = 8
_LPC_BITS = 5  # Coefficients are fixed-point numbers with this many bits after the point.
_POLYNOMIALS = {
    command: np.array(weights, np.int64) << _LPC_BITS
    for command, weights in {_DIFF0: [], _DIFF1: [1], _DIFF2: [2, -1], _DIFF3: [3, -3, 1]}.items()
}
_MAX_BLOCK_SIZE = 65535
_MAX_ORDER = 1024
_MAX_SHIFT = 16
_DAMAGED = "the shorten-compressed audio is damaged or cut short"


def decode_shorten(data: np.ndarray, channels: int) -> Iterator[np.ndarray]:
    """Blocks of shape [n, channels] from a stream's bytes: int16 for PCM, and uint8 codes for µ-law."""
    if len(data) < 5 or data[:4].tobytes() != b"ajkg":
        raise InputError(_DAMAGED)
    version = int(data[4])
    if version not in (1, 2):
        raise InputError(f"shorten version {version} is not supported; only 1 and 2 are")
    bits = _Bits(data[5:])
    kind = bits.number()
    if kind not in (_ULAW, _PCM_BIG_ENDIAN, _PCM_LITTLE_ENDIAN, _ULAW_WITH_TWO_ZEROS):
        raise InputError(f"shorten sample type {kind} is not supported; only 16-bit PCM and lossless µ-law are")
    if bits.number() != channels:
        raise InputError("the SPHERE header and the shorten stream differ in their number of channels")
    pending: list[list[np.ndarray]] = [[] for _ in range(channels)]
    count = 0
    for channel, values, shift in _channel_blocks(bits, version, channels):
        pending[channel].append(_samples(values, kind, shift))
        if channel == channels - 1 and (count := count + len(values)) >= BLOCK_FRAMES:
            yield _interleaved(pending)
            pending = [[] for _ in range(channels)]
            count = 0
    if pending[0]:
        yield _interleaved(pending)


def _channel_blocks(bits: "_Bits", version: int, channels: int) -> Iterator[tuple[int, np.ndarray, int]]:
    """Run the commands. Yields a channel, its next values, and the number of low bits that they lack."""
    size = bits.number(_MAX_BLOCK_SIZE)
    max_order = bits.number(_MAX_ORDER)
    mean_count = bits.number(_MAX_ORDER)
    bits.skip(bits.number(), 7)
    states = [_Channel(version, max(max_order, 3), mean_count) for _ in range(channels)]
    channel = shift = 0
    while (command := bits.unsigned(2, _VERBATIM)) != _QUIT:
        if command == _BLOCK_SIZE:
            size = bits.number(_MAX_BLOCK_SIZE)
        elif command == _BIT_SHIFT:
            shift = bits.unsigned(2, _MAX_SHIFT)
        elif command == _VERBATIM:
            bits.skip(bits.unsigned(5), 8)
        else:
            yield channel, states[channel].read_block(bits, command, size, shift), shift
            channel = (channel + 1) % channels


class _Channel:
    """What a channel's predictors remember: its last samples, and the means of its last blocks."""

    def __init__(self, version: int, max_order: int, mean_count: int) -> None:
        self._version = version
        self._history = np.zeros(max_order, np.int64)
        self._means = deque([0] * mean_count, maxlen=mean_count)

    def read_block(self, bits: "_Bits", command: int, size: int, shift: int) -> np.ndarray:
        order = len(self._history)
        buffer = np.zeros(order + size, np.int64)
        buffer[:order] = self._history
        if self._version < 2:
            shift = 0  # Version 1 doesn't rescale its means.
        total = 0
        if command != _ZERO:
            width = bits.unsigned(3, 31) + 1
            if command == _LPC:
                weights = np.array([bits.signed(_LPC_BITS + 1) for _ in range(bits.unsigned(2, order))], np.int64)
            else:
                weights = _POLYNOMIALS[command]
            offset = self._mean(sum(self._means), len(self._means)) >> shift if command in (_DIFF0, _LPC) else 0
            bias = 1 << _LPC_BITS if command == _LPC and self._version >= 2 else 0
            total = bits.predicted(width, weights, offset, bias, buffer, order)
        self._means.append(self._mean(total, size) << shift)
        self._history = buffer[size:]
        return buffer[order:]

    def _mean(self, total: int, count: int) -> int:
        """Rounded as the format's C code does it: towards zero, after adding a half from version 2 on."""
        return int((total + (count // 2 if self._version >= 2 else 0)) / count) if count else 0


class _Bits:
    """A reader of Rice codes. `width` is the number of low bits that are stored plainly."""

    def __init__(self, data: np.ndarray) -> None:
        self._data = data
        self._position = 0

    def unsigned(self, width: int, limit: int = 1 << 32) -> int:
        value, self._position = _rice(self._data, self._position, width)
        if not 0 <= value <= limit:
            raise InputError(_DAMAGED)
        return value

    def signed(self, width: int) -> int:
        value = self.unsigned(width)
        return (value >> 1) ^ -(value & 1)

    def number(self, limit: int = 1 << 32) -> int:
        """A number that gives its own width first."""
        return self.unsigned(self.unsigned(2, 32), limit)

    def skip(self, count: int, width: int) -> None:
        for _ in range(count):
            self.unsigned(width)

    def predicted(self, width: int, weights: np.ndarray, offset: int, bias: int, buffer: np.ndarray, first: int) -> int:
        """Fill `buffer` from `first` on with predictions plus residuals. Returns the sum of the new values."""
        total, self._position = _predict(self._data, self._position, width, weights, offset, bias, buffer, first)
        if self._position < 0:
            raise InputError(_DAMAGED)
        return total


@compiled
def _rice(data: Bytes, position: int, width: int) -> tuple[int, int]:
    """The value at a bit position, and the position after it. The value is -1 if the data ends first."""
    value = 0
    end = 8 * len(data)
    while position < end and not (int(data[position >> 3]) >> (7 - (position & 7))) & 1:
        value += 1
        position += 1
    position += 1
    if position + width > end:
        return -1, end
    for bit in range(position, position + width):
        value = value << 1 | (int(data[bit >> 3]) >> (7 - (bit & 7))) & 1
    return value, position + width


@compiled
def _predict(
    data: Bytes,
    position: int,
    width: int,
    weights: Longs,
    offset: int,
    bias: int,
    out: Longs,
    first: int,
) -> tuple[int, int]:
    """The sum of the new values and the bit position after them, which is -1 if they can't be 16-bit samples."""
    total = 0
    for index in range(first, len(out)):
        code, position = _rice(data, position, width)
        prediction = bias
        for lag in range(len(weights)):
            prediction += weights[lag] * (out[index - 1 - lag] - offset)
        out[index] = ((code >> 1) ^ -(code & 1)) + (prediction >> _LPC_BITS) + offset
        if code < 0 or not -32768 <= out[index] <= 32767:
            return 0, -1
        total += out[index]
    return total, position


def _samples(values: np.ndarray, kind: int, shift: int) -> np.ndarray:
    if kind in (_PCM_BIG_ENDIAN, _PCM_LITTLE_ENDIAN):
        return (values << shift).astype(np.int16)
    codes = _ulaw_codes(shift, kind == _ULAW_WITH_TWO_ZEROS)
    return codes.take(values + len(codes) - 128, mode="clip")


@functools.cache
def _ulaw_codes(shift: int, two_zeros: bool) -> np.ndarray:
    """The µ-law bytes in the order of the values that stand for them, the last of which is 127.

    Counting outwards from zero, the levels that a multiple of 2 ** shift falls on come first, and then the others.
    """
    level = np.arange(128)
    lower_edges = ((16 + level % 16) << (level // 16)) - 16
    hit = np.unique(np.searchsorted(lower_edges, np.arange(0, 4080, 1 << shift), side="right") - 1)
    positive = np.concatenate([hit, np.setdiff1d(level, hit)])
    hit = np.union1d(hit, [127])  # Two's complement reaches one step further below zero.
    negative = np.concatenate([hit[0 if two_zeros else 1 :], np.setdiff1d(level, hit[1:])])
    return np.concatenate([127 - negative[::-1], 255 - positive]).astype(np.uint8)


def _interleaved(blocks: list[list[np.ndarray]]) -> np.ndarray:
    if len({sum(map(len, channel)) for channel in blocks}) > 1 or not blocks[-1]:
        raise InputError(_DAMAGED)
    return np.stack([np.concatenate(channel) for channel in blocks], axis=1)
