"""The layers that a Parakeet is made of, and the form in which their weights are kept. All values are float32."""

import ctypes
import math
from collections.abc import Iterator, Mapping

import numpy as np

from wfst_hybrid.acoustic.parakeet import kernels
from wfst_hybrid.acoustic.parakeet.tile import COLUMNS, PAIR_LEVELS, ROWS

Weights = Mapping[str, np.ndarray]
Arrays = Iterator[tuple[str, np.ndarray]]  # with their names, in turn, so that a conversion holds few at once

ALIGNMENT = 64  # bytes. A vector that straddles two cache lines takes twice as long to load


def _empty(*shape: int) -> np.ndarray:
    memory = np.empty(4 * math.prod(shape) + ALIGNMENT, np.uint8)
    address = ctypes.addressof(ctypes.c_char.from_buffer(memory.data))  # in a third of the time of `memory.ctypes`
    return np.ndarray(shape, np.float32, memory, -address % ALIGNMENT)


def in_panels(matrix: np.ndarray) -> np.ndarray:
    """[outputs, depth] as [panels, depth, COLUMNS], filled up with zeros."""
    panels = _empty(-(-len(matrix) // COLUMNS), matrix.shape[1], COLUMNS).view(matrix.dtype)
    panels[-1] = 0
    for panel, first in zip(panels, range(0, len(matrix), COLUMNS), strict=True):
        panel[:, : len(matrix) - first] = matrix[first : first + COLUMNS].T
    return panels


def linear_arrays(name: str, matrix: np.ndarray, bias: np.ndarray, int8: bool) -> Arrays:
    """What `linear` needs, for a `matrix` of [outputs, inputs]. Each output has the finest step that is safe."""
    if int8:
        matrix = np.pad(matrix, [(0, 0), (0, -matrix.shape[1] % 4)])
        peaks = np.maximum(np.abs(matrix).max(axis=1), np.abs(matrix[:, ::2] + matrix[:, 1::2]).max(axis=1))
        steps = np.maximum(peaks, 1e-20) / (PAIR_LEVELS - 1)  # rounding may add one
        rounded = np.rint(matrix / steps[:, None]).astype(np.int8, order="C")
        yield f"{name}.panels", in_panels(rounded.view(np.int32))
        yield f"{name}.terms", np.array([steps, rounded.sum(axis=1), bias], np.float32)
    else:
        yield f"{name}.panels", in_panels(matrix.astype(np.float32))
        yield f"{name}.terms", np.array([np.ones_like(bias), np.zeros_like(bias), bias], np.float32)


def linear(weights: Weights, name: str, rows: np.ndarray, floor: float = -np.inf) -> np.ndarray:
    """`rows` × a matrix + its bias, but at least `floor`. A row is rounded by itself, so others don't change it."""
    panels = weights[f"{name}.panels"]
    terms = weights[f"{name}.terms"]
    scales = np.empty((len(rows), 2), np.float32)
    if panels.dtype == np.float32:
        scales[:] = 1, 0
        words = rows
        multiply = kernels.multiply_floats
    else:
        words = np.empty((len(rows), -(-rows.shape[1] // 4)), np.int32)
        kernels.round_rows(rows, words.view(np.uint8), scales)
        multiply = kernels.multiply_bytes
    _check(words.shape[1] == panels.shape[1], name)
    outputs = _empty(len(rows), terms.shape[1])
    multiply(words, scales, panels, terms, floor, _empty(ROWS, COLUMNS), outputs)
    return outputs


def normalised(rows: np.ndarray, gain: np.ndarray) -> np.ndarray:
    _check(gain.shape == rows.shape[1:], "a normalisation")
    outputs = _empty(*rows.shape)
    kernels.normalise(rows, gain, outputs)
    return outputs


def gated(values: np.ndarray, gates: np.ndarray) -> np.ndarray:
    """`values` × the sigmoid of `gates`."""
    _check(values.shape == gates.shape, "a gate")
    outputs = _empty(*values.shape)
    kernels.gate(values.ravel(), gates.ravel(), outputs.ravel())
    return outputs


def swished(rows: np.ndarray) -> np.ndarray:
    """`gated` by themselves, in place: a second array of this size would not fit the cache."""
    kernels.swish(rows.reshape(-1))
    return rows


def depthwise(weights: Weights, name: str, image: np.ndarray, stride: int) -> np.ndarray:
    """A convolution of each channel of an image, [time, frequency, channels]."""
    taps = weights[f"{name}.taps"]
    bias = weights[f"{name}.bias"]
    _check(image.shape[2] == taps.shape[2] == len(bias), name)
    outputs = _empty(-(-image.shape[0] // stride), -(-image.shape[1] // stride), len(bias))
    kernels.filter_channels(image, taps, bias, stride, outputs)
    return outputs


def attention(weights: Weights, name: str, queries: np.ndarray, keys: np.ndarray, values: np.ndarray) -> np.ndarray:
    """With relative positions (Dai and others, 2019). Each operand is [frames, heads × depth]."""
    distances = weights[f"{name}.distances"]
    biases = weights[f"{name}.distance_biases"]
    heads, panels, depth, _ = distances.shape
    count = len(queries)
    _check(queries.shape == keys.shape == values.shape == (count, heads * depth), name)
    _check(2 * count <= panels * COLUMNS, name)
    scratch = _empty(3, ROWS, max(panels * COLUMNS, depth) + COLUMNS)
    key_panels = _empty(-(-count // COLUMNS), depth, COLUMNS)
    value_panels = _empty(-(-depth // COLUMNS), count, COLUMNS)
    key_panels[-1] = value_panels[-1] = 0
    outputs = _empty(count, heads * depth)
    for head in range(heads):
        kernels.fill_panels(head * depth, keys, values, key_panels, value_panels)
        kernels.attend(head * depth, queries, key_panels, value_panels, distances[head], biases[head], scratch, outputs)
    return outputs


def log_posteriors(logits: np.ndarray, allowed: np.ndarray, blank: int) -> np.ndarray:
    """Units that aren't `allowed` are all but impossible. Given to the blank too, their share would delete words."""
    _check(blank < len(allowed) <= logits.shape[1], "the last layer")
    outputs = _empty(len(logits), len(allowed))
    kernels.log_posteriors(logits, allowed, blank, outputs)
    return outputs


def _check(fits: bool, name: str) -> None:
    if not fits:
        raise ValueError(f"the weights of {name} don't fit its input")
