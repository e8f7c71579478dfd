"""The arithmetic of a Parakeet. The sizes of arrays go unchecked here: `layers` calls these safely."""

from typing import Annotated, Any

import numpy as np

from wfst_hybrid._base.jit import Array, FloatRows, Floats, IntRows, vectorised
from wfst_hybrid.acoustic.parakeet.tile import COLUMNS, LOWEST_INPUT, ROWS, multiply_tile

FloatBlock = Annotated[Array, np.float32, 3]
IntBlock = Annotated[Array, np.int32, 3]
ByteRows = Annotated[Array, np.uint8, 2]
Flags = Annotated[Array, np.bool_, 1]

VARIANCE_GUARD = 1e-5
LOWEST_SCORE = np.float32(-69)  # the log of 1e-30
_ONE = np.float32(1)


def _exp(value: Any) -> np.float32:
    """Right to five digits. The C library's can't be vectorised."""
    exponent = min(max(value * np.float32(1.442695), np.float32(-100)), np.float32(100))
    whole = np.int32(exponent + np.float32(127.5))  # with the bias of a float's exponent
    rest = exponent - np.float32(np.int32(whole - 127))
    power = np.float32(0.0095701) * rest + np.float32(0.0559179)
    power = power * rest + np.float32(0.2402474)
    power = power * rest + np.float32(0.6931218)
    power = power * rest + np.float32(0.9999993)
    return power * np.int32(whole << 23).view(np.float32)


def _ordered(bits: Any) -> np.int32:
    """Between a float's bits and an integer of the same order. Only the maximum of integers is vectorised."""
    return np.int32(bits ^ ((bits >> 31) & 0x7FFFFFFF))


def _extremes(values: Floats, count: int) -> tuple[Any, Any]:
    low = high = _ordered(np.float32(values[0]).view(np.int32))
    for index in range(count):
        each = _ordered(np.float32(values[index]).view(np.int32))
        low = min(low, each)
        high = max(high, each)
    return np.int32(_ordered(low)).view(np.float32), np.int32(_ordered(high)).view(np.float32)


@vectorised
def round_rows(rows: FloatRows, rounded: ByteRows, scales: FloatRows) -> None:
    """To 8 bits. Each row gets `scales` of its own: its step, and the number that stands for zero."""
    width = rows.shape[1]
    for row in range(len(rows)):
        low, high = _extremes(rows[row], width)
        low = min(low, np.float32(0))
        step = max(max(high, np.float32(0)) - low, np.float32(1e-20)) / np.float32(254)  # zero's rounding takes one
        factor = _ONE / step
        zero = np.ceil(-low * factor)
        for column in range(width):
            rounded[row, column] = np.int32(rows[row, column] * factor + (zero + np.float32(0.5))) + LOWEST_INPUT
        scales[row, 0] = step
        scales[row, 1] = zero + LOWEST_INPUT


@vectorised
def multiply_bytes(
    rows: IntRows,
    scales: FloatRows,
    panels: IntBlock,
    terms: FloatRows,
    floor: float,
    sums: FloatRows,
    outputs: FloatRows,
) -> None:
    _multiply(rows, scales, panels, terms, floor, sums, outputs)


@vectorised
def multiply_floats(
    rows: FloatRows,
    scales: FloatRows,
    panels: FloatBlock,
    terms: FloatRows,
    floor: float,
    sums: FloatRows,
    outputs: FloatRows,
) -> None:
    _multiply(rows, scales, panels, terms, floor, sums, outputs)


def _multiply(
    rows: Array, scales: Array, panels: Array, terms: Array, floor: float, sums: Array, outputs: Array
) -> None:
    """`terms` are each output's step, sum of weights and bias. A panel serves all rows while the next is fetched."""
    tiles = (len(rows) + ROWS - 1) // ROWS
    for panel in range(len(panels)):
        first = panel * COLUMNS
        count = min(COLUMNS, outputs.shape[1] - first)
        steps = terms[0, first:]
        totals = terms[1, first:]
        biases = terms[2, first:]
        for top in range(0, len(rows), ROWS):
            multiply_tile(rows[top:], panels[panel], sums, top // ROWS, tiles)
            for row in range(min(ROWS, len(rows) - top)):
                step = scales[top + row, 0]
                zero = scales[top + row, 1]
                output = outputs[top + row, first:]
                for column in range(count):
                    value = (sums[row, column] - zero * totals[column]) * step * steps[column] + biases[column]
                    output[column] = max(value, np.float32(floor))


@vectorised
def normalise(rows: FloatRows, gain: Floats, outputs: FloatRows) -> None:
    width = rows.shape[1]
    for row in range(len(rows)):
        mean = variance = np.float32(0)
        for column in range(width):
            mean += rows[row, column]
        mean /= np.float32(width)
        for column in range(width):
            variance += (rows[row, column] - mean) * (rows[row, column] - mean)
        factor = np.float32(1 / np.sqrt(variance / width + VARIANCE_GUARD))
        for column in range(width):
            outputs[row, column] = (rows[row, column] - mean) * factor * gain[column]


@vectorised
def gate(values: Floats, gates: Floats, outputs: Floats) -> None:
    for index in range(len(values)):
        outputs[index] = values[index] / (_ONE + _exp(-gates[index]))


@vectorised
def swish(values: Floats) -> None:
    for index in range(len(values)):
        values[index] /= _ONE + _exp(-values[index])


@vectorised
def filter_channels(image: FloatBlock, taps: FloatBlock, bias: Floats, stride: int, outputs: FloatBlock) -> None:
    """A depthwise convolution, with zeros beyond the edges. Images and taps are [time, frequency, channels]."""
    for row in range(outputs.shape[0]):
        for column in range(outputs.shape[1]):
            output = outputs[row, column]
            for channel in range(len(bias)):
                output[channel] = bias[channel]
            top = row * stride - taps.shape[0] // 2
            left = column * stride - taps.shape[1] // 2
            for down in range(max(0, -top), min(taps.shape[0], image.shape[0] - top)):
                for across in range(max(0, -left), min(taps.shape[1], image.shape[1] - left)):
                    source = image[top + down, left + across]
                    tap = taps[down, across]
                    for channel in range(len(bias)):
                        output[channel] += source[channel] * tap[channel]


@vectorised
def fill_panels(
    first: int, keys: FloatRows, values: FloatRows, key_panels: FloatBlock, value_panels: FloatBlock
) -> None:
    """With the head whose columns start at `first`."""
    depth = key_panels.shape[1]
    for frame in range(len(keys)):
        key = keys[frame, first:]
        panel = key_panels[frame // COLUMNS]
        for column in range(depth):
            panel[column, frame % COLUMNS] = key[column]
        for number in range(len(value_panels)):
            source = values[frame, first + number * COLUMNS :]
            target = value_panels[number, frame]
            for column in range(min(COLUMNS, depth - number * COLUMNS)):
                target[column] = source[column]


@vectorised
def attend(
    first: int,
    queries: FloatRows,
    keys: FloatBlock,
    values: FloatBlock,
    distances: FloatBlock,
    distance_biases: Floats,
    scratch: FloatBlock,
    outputs: FloatRows,
) -> None:
    """The head whose columns start at `first`. The middle column of the panels of `distances` is for none.

    A tile of queries is finished at a time, and meets only the distances that it has to some key.
    """
    count = len(queries)
    middle = len(distances) * COLUMNS // 2
    weights = scratch[0]
    by_distance = scratch[1]
    sums = scratch[2]
    for top in range(0, count, ROWS):
        rows = min(ROWS, count - top)
        for panel in range(len(keys)):
            multiply_tile(queries[top:, first:], keys[panel], weights[:, panel * COLUMNS :], 0, len(queries))
        for panel in range((middle - top - rows + 1) // COLUMNS, (middle - top + count - 1) // COLUMNS + 1):
            multiply_tile(queries[top:, first:], distances[panel], by_distance[:, panel * COLUMNS :], 0, len(queries))
        for row in range(rows):
            scores = weights[row]
            shifted = by_distance[row, middle - top - row :]
            biases = distance_biases[middle - top - row :]
            for key in range(count):
                scores[key] += shifted[key] + biases[key]
            peak = _extremes(scores, count)[1]
            total = np.float32(0)
            for key in range(count):
                scores[key] = _exp(max(scores[key] - peak, np.float32(-40)))  # less would end in slow denormal numbers
                total += scores[key]
            factor = _ONE / total
            for key in range(count):
                scores[key] *= factor
        for panel in range(len(values)):
            multiply_tile(weights[:rows], values[panel], sums[:, panel * COLUMNS :], 0, len(queries))
        for row in range(rows):
            output = outputs[top + row, first:]
            for column in range(keys.shape[1]):
                output[column] = sums[row, column]


@vectorised
def log_posteriors(logits: FloatRows, allowed: Flags, blank: int, outputs: FloatRows) -> None:
    """Of the first `len(allowed)` columns. What tokens that aren't allowed would get goes to the other tokens."""
    width = len(allowed)
    for row in range(len(logits)):
        output = outputs[row]
        for unit in range(width):
            output[unit] = logits[row, unit]
        output[blank] = -1e30
        peak = _extremes(output, width)[1]
        spoken = kept = np.float32(0)
        for unit in range(width):
            chance = _exp(output[unit] - peak)
            spoken += chance
            kept += chance if allowed[unit] else np.float32(0)
        all_tokens = peak + np.log(spoken)
        total = np.logaddexp(all_tokens, logits[row, blank])
        shift = np.float32(np.log(spoken / kept) - total)
        for unit in range(width):
            score = max(output[unit] + shift, LOWEST_SCORE)
            output[unit] = score if allowed[unit] else LOWEST_SCORE
        output[blank] = max(logits[row, blank] - total, LOWEST_SCORE)
