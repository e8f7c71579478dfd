"""A network's layers with 8-bit weights and 16-bit inputs.

A live stream reads all the weights for every few frames, so their size limits its speed more than the arithmetic does.
Each frame is rounded by itself and the sums are exact, so neither blocks nor batches change anything.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from wfst_hybrid._base.jit import vectorised

ROWS = 8

_BYTE = ir.IntType(8)
_SHORT = ir.IntType(16)
_INT = ir.IntType(32)

NORM_EPSILON = 1e-5
_WEIGHT_LEVELS = 127
_INPUT_LEVELS = 32000
_MAX_SUM = 2_000_000_000


def _target_features(settings: Any) -> str:
    """The processor features that Numba compiles for. It files cached kernels under them, so a tile's width may
    depend on nothing else. With NUMBA_CPU_NAME=generic they are an empty string, whatever the host has.
    """
    if settings.CPU_FEATURES is not None:
        return settings.CPU_FEATURES
    try:
        return binding.get_host_cpu_features().flatten() if settings.ENABLE_AVX else ""
    except RuntimeError:  # LLVM can't tell on every platform.
        return ""


# One register's worth, so that a tile's sums all stay in registers.
COLUMNS = 16 if "+avx512bw" in _target_features(config) else 8


def _multiply_tile(_typing: Any, rows: Any, panel: Any, sums: Any) -> Any:
    """int32 `sums`[ROWS, COLUMNS] = int16 `rows`[ROWS, 2 × pairs] × int8 `panel`[pairs, COLUMNS, 2]. All contiguous.

    It is plain LLVM vector code, so it runs anywhere. On x86 it becomes the instruction that multiplies pairs of 16-bit
    numbers and adds them up, which does twice the work of a float one.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right, result = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args, arguments, strict=True)
        )
        pairs = builder.extract_value(right.shape, 0)
        lanes = ir.VectorType(_INT, COLUMNS)

        def item(array: Any, kind: Any, index: Any) -> Any:
            return builder.gep(builder.bitcast(array.data, kind.as_pointer()), [index], source_etype=kind)

        def pick(vector: Any, places: Any) -> Any:
            return builder.shuffle_vector(vector, vector, ir.VectorType(_INT, len(places))(list(places)))

        totals = [cgutils.alloca_once_value(builder, lanes(None)) for _ in range(ROWS)]
        with cgutils.for_range(builder, pairs) as loop:
            wide = ir.VectorType(_INT, 2 * COLUMNS)
            packed = ir.VectorType(_BYTE, 2 * COLUMNS)
            weights = builder.sext(builder.load(item(right, packed, loop.index), align=1, typ=packed), wide)
            for row, total in enumerate(totals):
                place = builder.add(loop.index, builder.mul(pairs, pairs.type(row)))
                pair = builder.load(item(left, _INT, place), align=2, typ=_INT)
                repeated = pick(builder.insert_element(lanes(None), pair, _INT(0)), [0] * COLUMNS)
                inputs = builder.sext(builder.bitcast(repeated, ir.VectorType(_SHORT, 2 * COLUMNS)), wide)
                products = builder.mul(weights, inputs)
                both = builder.add(*(pick(products, range(first, 2 * COLUMNS, 2)) for first in (0, 1)))
                builder.store(builder.add(builder.load(total), both), total)
        for row, total in enumerate(totals):
            builder.store(builder.load(total), item(result, lanes, pairs.type(row)), align=4)
        return context.get_dummy_value()

    return types.void(rows, panel, sums), generate


multiply_tile: Any = intrinsic(_multiply_tile)


class Layers(NamedTuple):
    """Layers of one size. Pairs of inputs and panels of outputs are filled up with zeros."""

    weights: np.ndarray  # int8 [layers, panels, pairs, COLUMNS, 2]
    steps: np.ndarray  # [layers, outputs]: what a weight of one stands for
    biases: np.ndarray  # [layers, outputs]


def rounded_layers(weights: Sequence[np.ndarray], biases: Sequence[np.ndarray]) -> Layers:
    """From float weights, each [inputs, outputs]."""
    inputs, outputs = weights[0].shape
    packed = np.zeros((len(weights), -(-outputs // COLUMNS), -(-inputs // 2), COLUMNS, 2), np.int8)
    peaks = np.array([np.maximum(each.max(axis=0), -each.min(axis=0)) for each in weights], np.float32)
    steps = np.maximum(peaks, np.float32(1e-20)) / _WEIGHT_LEVELS
    for layer, each in enumerate(weights):
        _pack(np.ascontiguousarray(each, np.float32), 1 / steps[layer], packed[layer])
    return Layers(packed, steps, np.array(biases, np.float32))


@vectorised
def _check_panels(weights: np.ndarray) -> None:
    """COLUMNS is fixed in the machine code, which checks no bounds. Weights packed elsewhere may have another width."""
    if weights.shape[2] != COLUMNS:
        raise ValueError("these weights were packed for another kind of processor; load the model again")


@vectorised
def _pack(weights: np.ndarray, factors: np.ndarray, packed: np.ndarray) -> None:
    _check_panels(packed)
    rounded = np.zeros(len(packed) * COLUMNS, np.int8)
    for row in range(len(weights)):
        for column in range(len(factors)):
            rounded[column] = np.int32(np.rint(weights[row, column] * factors[column]))
        for panel in range(len(packed)):
            for column in range(COLUMNS):
                packed[panel, row // 2, column, row % 2] = rounded[panel * COLUMNS + column]


@vectorised
def project(rows: np.ndarray, layers: Layers, layer: int) -> np.ndarray:
    """`rows` × the layer's weights + its bias. The rows must be contiguous, and as wide as the layer's inputs."""
    weights = layers.weights[layer]
    steps = layers.steps[layer]
    bias = layers.biases[layer]
    _check_panels(weights)
    count, width = rows.shape
    levels = np.float32(min(_INPUT_LEVELS, _MAX_SUM // (_WEIGHT_LEVELS * width)))
    tiles = np.zeros((-(-count // ROWS), ROWS, 2 * weights.shape[1]), np.int16)
    row_steps = np.empty(count, np.float32)
    for row in range(count):
        row_steps[row] = peak(rows[row]) / levels
        factor = np.float32(1) / row_steps[row]
        rounded = tiles[row // ROWS, row % ROWS]
        for column in range(width):
            rounded[column] = np.int32(np.rint(rows[row, column] * factor))
    sums = np.empty((len(weights), ROWS, COLUMNS), np.int32)
    outputs = np.empty((count, len(bias)), np.float32)
    line = np.empty(len(weights) * COLUMNS, np.float32)
    for tile in range(len(tiles)):
        for panel in range(len(weights)):
            multiply_tile(tiles[tile], weights[panel], sums[panel])
        for row in range(tile * ROWS, min(count, (tile + 1) * ROWS)):
            for panel in range(len(weights)):
                for column in range(COLUMNS):
                    line[panel * COLUMNS + column] = sums[panel, row % ROWS, column]
            for column in range(len(bias)):
                outputs[row, column] = line[column] * (row_steps[row] * steps[column]) + bias[column]
    return outputs


@vectorised
def peak(values: np.ndarray) -> float:
    """The largest magnitude of contiguous float32 values, but never so small that its inverse overflows."""
    # Without its sign, a float orders as its bits do, and only a maximum of integers is vectorised.
    bits = values.view(np.int32)
    largest = np.int32(0)
    for index in range(len(bits)):
        largest = max(largest, np.int32(bits[index] & 0x7FFFFFFF))
    return max(np.int32(largest).view(np.float32), np.float32(1e-20))  # type: ignore[return-value]


@vectorised
def normalised(rows: np.ndarray) -> np.ndarray:
    """Each row with a mean of zero and a variance of one."""
    result = np.empty_like(rows)
    width = rows.shape[1]
    for row in range(len(rows)):
        mean = variance = np.float32(0)
        for column in range(width):
            mean += rows[row, column]
        mean /= np.float32(width)
        for column in range(width):
            variance += (rows[row, column] - mean) * (rows[row, column] - mean)
        factor = np.float32(1 / np.sqrt(variance / width + NORM_EPSILON))
        for column in range(width):
            result[row, column] = (rows[row, column] - mean) * factor
    return result


@vectorised
def through_splices(
    rows: np.ndarray, lengths: np.ndarray, layers: Layers, spacings: np.ndarray, held: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """All the spliced layers, for the rows of several recordings in turn. `lengths` is updated to fit the result.

    Each layer keeps the rows that it will need again: `counts[recording, layer]` of them, in `held`.
    """
    width = rows.shape[1]
    for layer, spacing in enumerate(spacings):
        spliced = np.empty((len(rows), 3 * width), np.float32)
        middles = np.empty((len(rows), width), np.float32)
        read = written = 0
        for recording in range(len(lengths)):
            count = counts[recording, layer]
            joined = np.empty((count + lengths[recording], width), np.float32)
            _copy(held[recording, layer, :count].ravel(), joined.ravel())
            _copy(rows[read : read + lengths[recording]].ravel(), joined[count:].ravel())
            read += lengths[recording]
            length = lengths[recording] = max(0, len(joined) - 2 * spacing)
            counts[recording, layer] = len(joined) - length
            _copy(joined[length:].ravel(), held[recording, layer].ravel())
            inputs = normalised(joined)
            for row in range(length):
                _copy(joined[row + spacing], middles[written])
                for tap in range(3):
                    _copy(inputs[row + tap * spacing], spliced[written, tap * width :])
                written += 1
        rows = project(spliced[:written], layers, layer)
        for row in range(written):
            for column in range(width):
                rows[row, column] = middles[row, column] + max(rows[row, column], np.float32(0))
    return rows


@vectorised
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """Assigning to a slice is slower, and takes seconds to compile."""
    for index in range(len(source)):
        target[index] = source[index]
