"""The kernels against NumPy, at sizes that fill several tiles and leave ragged edges."""

import os
import subprocess
import sys

import numpy as np
import pytest

from wfst_hybrid._base.kernel_cache import processor
from wfst_hybrid.acoustic.parakeet import layers, tile

# The largest inputs against weights of one sign, which overflow 16 bits unless the weights were rounded with care.
EXTREME_PRODUCT = """
import numpy as np
from wfst_hybrid._base import jit
from wfst_hybrid.acoustic.parakeet import layers, tile
jit.KERNELS.clear()  # so that only those that run are compiled
random = np.random.default_rng(0)
matrix = random.uniform(-1, 1, (70, 255)).astype(np.float32)
matrix[:8] = np.abs(matrix[:8])
matrix[8:12] = [[1], [-1], [0], [1e-30]]
matrix[12, ::2], matrix[12, 1::2] = 1, -1
rows = np.float32([[1], [1000], [0.001], [-1], [0], [1], [1]]) * np.ones(255, np.float32)
rows[:, 0] = 0
rows[5, ::2] = 0
rows[6] = random.uniform(-1, 1, 255)
product = layers.linear(dict(layers.linear_arrays("a", matrix, np.zeros(70), int8=True)), "a", rows)
exact = rows @ matrix.T
assert (np.abs(product - exact) <= 0.3 * np.abs(rows).max(axis=1, keepdims=True) + 0.01 * np.abs(exact)).all()
print(tile.INSTRUCTIONS)
"""


def normal(*shape):
    return np.random.default_rng(shape).normal(size=shape).astype(np.float32)


def softmax(values):
    chances = np.exp(values - values.max(axis=-1, keepdims=True))
    return chances / chances.sum(axis=-1, keepdims=True)


@pytest.mark.parametrize(("int8", "tolerance"), [(False, 1e-5), (True, 0.02)])
@pytest.mark.parametrize(("count", "inputs", "outputs"), [(1, 9, 5), (6, 64, 64), (20, 130, 200)])
def test_a_product(int8, tolerance, count, inputs, outputs):
    rows, matrix, bias = normal(count, inputs), normal(outputs, inputs), normal(outputs)
    weights = dict(layers.linear_arrays("a", matrix, bias, int8))
    product = layers.linear(weights, "a", rows)
    assert (product - (rows @ matrix.T + bias)).std() < tolerance * inputs**0.5
    np.testing.assert_array_equal(layers.linear(weights, "a", rows[-1:], floor=0), product[-1:].clip(0))


@pytest.mark.parametrize("instructions", ["avx512bw", "avxvnni", "avx2", "dotprod", "portable"])
def test_no_instructions_overflow(instructions):
    feature = "" if instructions == "portable" else f"+{instructions}"
    if feature and feature not in processor()[1].split(","):
        pytest.skip(f"this processor lacks {instructions}")
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": feature}
    done = subprocess.run([sys.executable, "-c", EXTREME_PRODUCT], env=environment, capture_output=True, text=True)
    assert done.stdout.strip() == instructions, done.stderr


@pytest.mark.parametrize(("count", "depth"), [(1, 4), (65, 72), (128, 128)])
def test_attention(count, depth):
    queries, keys, values = normal(3, count, 2 * depth)
    distances, biases = normal(2, 256, depth), normal(2, 256)
    weights = {"a.distances": np.array([layers.in_panels(each) for each in distances]), "a.distance_biases": biases}
    found = layers.attention(weights, "a", queries, keys, values)
    places = 128 + np.arange(count) - np.arange(count)[:, None]
    for head, own in enumerate(np.arange(2 * depth).reshape(2, -1)):
        by_distance = np.take_along_axis(queries[:, own] @ distances[head].T + biases[head], places, axis=1)
        expected = softmax(queries[:, own] @ keys[:, own].T + by_distance) @ values[:, own]
        np.testing.assert_allclose(found[:, own], expected, atol=2e-4)


def test_gates_of_any_size():
    gates = np.float32([-1e30, -200, *np.linspace(-20, 20, 999), 200, 1e30])
    expected = (1 + np.tanh(gates.astype(float) / 2)) / 2
    np.testing.assert_allclose(layers.gated(np.ones_like(gates), gates), expected, rtol=1e-5, atol=1e-15)


def test_a_banned_tokens_share_goes_to_other_tokens_and_not_to_the_blank():
    logits = np.log(np.float32([[0.7, 0.03, 0.07, 0.2, 5]])) + 500
    scores = layers.log_posteriors(logits, np.array([False, True, True, True]), blank=3)
    np.testing.assert_allclose(np.exp(scores), [[0, 0.24, 0.56, 0.2]], atol=1e-4)


def test_rows_of_another_width_are_refused():
    weights = dict(layers.linear_arrays("entry", normal(tile.COLUMNS, 8), normal(tile.COLUMNS), int8=True))
    with pytest.raises(ValueError, match="entry"):
        layers.linear(weights, "entry", normal(2, 4))
