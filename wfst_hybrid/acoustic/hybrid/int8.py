"""A network's layers with 8-bit weights and 16-bit inputs.

A live stream reads all the weights for every few frames, so their size limits its speed more than the arithmetic does.
Each frame is rounded by itself and the sums are exact, so neither blocks nor batches change anything.
"""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np

from wfst_hybrid._base.jit import Array, FloatRows, Floats, Intrinsic, LongRows, Longs, vectorised
from wfst_hybrid._base.kernel_cache import processor

ROWS = 8
# One register's worth, so that a tile's sums all stay in registers.
COLUMNS = 16 if "+avx512bw" in processor()[1] else 8

NORM_EPSILON = 1e-5
_WEIGHT_LEVELS = 127
_INPUT_LEVELS = 32000
_MAX_SUM = 2_000_000_000


@Intrinsic
def multiply_tile(_typing: Any, rows: Any, panel: Any, sums: Any) -> Any:
    """int32 `sums`[ROWS, COLUMNS] = int16 `rows`[ROWS, 2 × pairs] × int8 `panel`[pairs, COLUMNS, 2]. All contiguous.

    It is plain LLVM vector code, so it runs anywhere. On x86 it becomes the instruction that multiplies pairs of 16-bit
    numbers and adds them up, which does twice the work of a float one.
    """
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils

    int8, int16, int32 = map(ir.IntType, (8, 16, 32))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right, result = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args, arguments, strict=True)
        )
        pairs = builder.extract_value(right.shape, 0)
        lanes = ir.VectorType(int32, COLUMNS)

        def item(array: Any, kind: Any, index: Any) -> Any:
            return builder.gep(builder.bitcast(array.data, kind.as_pointer()), [index], source_etype=kind)

        def pick(vector: Any, places: Any) -> Any:
            return builder.shuffle_vector(vector, vector, ir.VectorType(int32, len(places))(list(places)))

        totals = [cgutils.alloca_once_value(builder, lanes(None)) for _ in range(ROWS)]
        with cgutils.for_range(builder, pairs) as loop:
            wide = ir.VectorType(int32, 2 * COLUMNS)
            packed = ir.VectorType(int8, 2 * COLUMNS)
            weights = builder.sext(builder.load(item(right, packed, loop.index), align=1, typ=packed), wide)
            for row, total in enumerate(totals):
                place = builder.add(loop.index, builder.mul(pairs, pairs.type(row)))
                pair = builder.load(item(left, int32, place), align=2, typ=int32)
                repeated = pick(builder.insert_element(lanes(None), pair, int32(0)), [0] * COLUMNS)
                inputs = builder.sext(builder.bitcast(repeated, ir.VectorType(int16, 2 * COLUMNS)), wide)
                products = builder.mul(weights, inputs)
                both = builder.add(*(pick(products, range(first, 2 * COLUMNS, 2)) for first in (0, 1)))
                builder.store(builder.add(builder.load(total), both), total)
        for row, total in enumerate(totals):
            builder.store(builder.load(total), item(result, lanes, pairs.type(row)), align=4)
        return context.get_dummy_value()

    return types.void(rows, panel, sums), generate


class Layers(NamedTuple):
    """Layers of one size. Pairs of inputs and panels of outputs are filled up with zeros."""

    weights: Annotated[Array, np.int8, 5]  # [layers, panels, pairs, COLUMNS, 2]
    steps: FloatRows  # [layers, outputs]: what a weight of one stands for
    biases: FloatRows  # [layers, outputs]


def rounded_layers(weights: Sequence[np.ndarray], biases: Sequence[np.ndarray]) -> Layers:
    """From float weights, each [inputs, outputs]."""
    inputs, outputs = weights[0].shape
    packed = np.zeros((len(weights), -(-outputs // COLUMNS), -(-inputs // 2), COLUMNS, 2), np.int8)
    peaks = np.array([np.maximum(each.max(axis=0), -each.min(axis=0)) for each in weights], np.float32)
    steps = np.maximum(peaks, np.float32(1e-20)) / _WEIGHT_LEVELS
    rounded = np.zeros(packed.shape[1] * COLUMNS, np.int8)
    for layer, each in enumerate(weights):
        _pack(np.ascontiguousarray(each, np.float32), 1 / steps[layer], rounded, packed[layer])
    return Layers(packed, steps, np.array(biases, np.float32))


@vectorised
def _pack(
    weights: FloatRows, factors: Floats, rounded: Annotated[Array, np.int8, 1], packed: Annotated[Array, np.int8, 4]
) -> None:
    for row in range(len(weights)):
        for column in range(len(factors)):
            rounded[column] = np.int32(np.rint(weights[row, column] * factors[column]))
        for panel in range(len(packed)):
            for column in range(COLUMNS):
                packed[panel, row // 2, column, row % 2] = rounded[panel * COLUMNS + column]


class _Tile(NamedTuple):
    """Room for the product of a few rows."""

    inputs: Annotated[Array, np.int16, 2]  # [ROWS, 2 × pairs]
    steps: Floats  # what an input of one stands for, in each row
    sums: Annotated[Array, np.int32, 3]  # [panels, ROWS, COLUMNS]
    line: Floats  # one row of the sums

    @classmethod
    def for_layers(cls, layers: Layers) -> "_Tile":
        _, panels, pairs, columns, _ = layers.weights.shape
        if columns != COLUMNS:  # It is fixed in the machine code, which checks no bounds.
            raise ValueError("these weights were packed for another kind of processor; load the model again")
        return cls(
            np.zeros((ROWS, 2 * pairs), np.int16),
            np.empty(ROWS, np.float32),
            np.empty((panels, ROWS, COLUMNS), np.int32),
            np.empty(panels * COLUMNS, np.float32),
        )


def project(rows: np.ndarray, layers: Layers, layer: int) -> np.ndarray:
    """`rows` × the layer's weights + its bias. The rows must be contiguous, and as wide as the layer's inputs."""
    outputs = np.empty((len(rows), layers.biases.shape[1]), np.float32)
    _project(rows, len(rows), layers, layer, _Tile.for_layers(layers), outputs)
    return outputs


@vectorised
def _project(rows: FloatRows, count: int, layers: Layers, layer: int, tile: _Tile, outputs: FloatRows) -> None:
    weights = layers.weights[layer]
    steps = layers.steps[layer]
    bias = layers.biases[layer]
    inputs, row_steps, sums, line = tile
    width = rows.shape[1]
    levels = np.float32(min(_INPUT_LEVELS, _MAX_SUM // (_WEIGHT_LEVELS * width)))
    for first in range(0, count, ROWS):
        for row in range(min(ROWS, count - first)):
            values = rows[first + row]
            row_steps[row] = peak(values) / levels
            factor = np.float32(1) / row_steps[row]
            for column in range(width):
                inputs[row, column] = np.int32(np.rint(values[column] * factor))
        for panel in range(len(weights)):
            multiply_tile(inputs, weights[panel], sums[panel])
        for row in range(min(ROWS, count - first)):
            for panel in range(len(weights)):
                for column in range(COLUMNS):
                    line[panel * COLUMNS + column] = sums[panel, row, column]
            output = outputs[first + row]
            for column in range(len(bias)):
                output[column] = line[column] * (row_steps[row] * steps[column]) + bias[column]


def peak(values: np.ndarray) -> float:
    """The largest magnitude of contiguous float32 values, but never so small that its inverse overflows."""
    # Without its sign, a float orders as its bits do, and only a maximum of integers is vectorised.
    largest = np.int32(0)
    for index in range(len(values)):
        largest = max(largest, np.int32(np.float32(values[index]).view(np.int32) & 0x7FFFFFFF))
    return max(np.int32(largest).view(np.float32), np.float32(1e-20))  # type: ignore[return-value]


def normalised(rows: np.ndarray) -> np.ndarray:
    """Each row with a mean of zero and a variance of one."""
    result = np.empty(rows.shape, np.float32)
    _normalise(np.ascontiguousarray(rows, np.float32), len(rows), result)
    return result


@vectorised
def _normalise(rows: FloatRows, count: int, result: FloatRows) -> None:
    width = rows.shape[1]
    for row in range(count):
        mean = variance = np.float32(0)
        for column in range(width):
            mean += rows[row, column]
        mean /= np.float32(width)
        for column in range(width):
            variance += (rows[row, column] - mean) * (rows[row, column] - mean)
        factor = np.float32(1 / np.sqrt(variance / width + NORM_EPSILON))
        for column in range(width):
            result[row, column] = (rows[row, column] - mean) * factor


def through_splices(
    rows: np.ndarray, lengths: np.ndarray, layers: Layers, spacings: np.ndarray, held: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """All the spliced layers, for the rows of several recordings in turn. `lengths` is updated to fit the result.

    Each layer keeps the rows that it will need again: `counts[recording, layer]` of them, in `held`.
    """
    rows = rows.copy()
    width = rows.shape[1]
    spliced = np.empty((len(rows), 3 * width), np.float32)
    joined, inputs = np.empty((2, len(rows) + held.shape[2], width), np.float32)
    room = _Splicing(joined, inputs, spliced, np.empty_like(rows))
    _through_splices(rows, lengths, layers, spacings, held, counts, room, _Tile.for_layers(layers))
    return rows[: lengths.sum()]


class _Splicing(NamedTuple):
    """Room for a spliced layer."""

    joined: FloatRows  # one recording's held rows, then its new ones
    inputs: FloatRows  # those, normalised
    spliced: FloatRows
    middles: FloatRows


@vectorised
def _through_splices(
    rows: FloatRows, lengths: Longs, layers: Layers, spacings: Longs, held: Annotated[Array, np.float32, 4],
    counts: LongRows, room: _Splicing, tile: _Tile,
) -> None:  # fmt: skip
    joined, inputs, spliced, middles = room
    width = rows.shape[1]
    for layer in range(len(spacings)):
        spacing = spacings[layer]
        read = written = np.int64(0)
        for recording in range(len(lengths)):
            kept = held[recording, layer]
            count = counts[recording, layer]
            total = count + lengths[recording]
            for row in range(total):
                _copy(kept[row] if row < count else rows[read + row - count], joined[row])
            read += lengths[recording]
            length = lengths[recording] = max(0, total - 2 * spacing)
            counts[recording, layer] = total - length
            for row in range(total - length):
                _copy(joined[length + row], kept[row])
            _normalise(joined, total, inputs)
            for row in range(length):
                _copy(joined[row + spacing], middles[written])
                for tap in range(3):
                    _copy(inputs[row + tap * spacing], spliced[written, tap * width :])
                written += 1
        _project(spliced, written, layers, layer, tile, rows)
        for row in range(written):
            for column in range(width):
                rows[row, column] = middles[row, column] + max(rows[row, column], np.float32(0))


def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for index in range(len(source)):
        target[index] = source[index]
