"""The integer kernels, against NumPy's floats."""

import os
import platform
import subprocess
import sys

import numpy as np
import pytest

from wfst_hybrid.acoustic.hybrid import int8
from wfst_hybrid.acoustic.hybrid.network import Network, NetworkStream, Shape


@pytest.mark.parametrize(("rows", "inputs", "outputs"), [(0, 4, 4), (1, 1, 1), (9, 33, 17), (16, 960, 320)])
def test_weights_that_need_no_rounding_give_the_float_product(rows, inputs, outputs):
    random = np.random.default_rng(0)
    weights = random.integers(-127, 128, (inputs, outputs))
    weights[0] = 127
    weights = (weights * random.uniform(1e-4, 1e-2, outputs)).astype("f4")
    bias = random.normal(size=outputs)
    given = (random.normal(size=(rows, inputs)) * 10 ** random.uniform(-3, 3, (rows, 1))).astype("f4")
    found = int8.project(given, int8.rounded_layers([weights], [bias]), 0)
    assert found.shape == (rows, outputs)
    assert (np.abs(found - (given @ weights + bias)) <= 2e-4 * np.abs(given) @ np.abs(weights) + 1e-6).all()


@pytest.mark.parametrize("inputs", [492, 493, 100_000])
def test_the_largest_sums_do_not_overflow(inputs):
    layers = int8.rounded_layers([np.ones((inputs, 1), "f4") * [1, -1, 0]], [np.zeros(3)])
    found = int8.project(np.ones((2, inputs), "f4") * np.float32([[1], [0]]), layers, 0)
    np.testing.assert_allclose(found, [[inputs, -inputs, 0], [0, 0, 0]], rtol=1e-5)


@pytest.mark.parametrize("shape", [Shape(3, ()), Shape(3, (9, 7), activation="sigmoid"), Shape(5, (21,), (1, 3, 2), 3)])
def test_a_network_stays_near_its_floats_whatever_the_blocks(shape):
    random = np.random.default_rng(0)
    sizes = shape.sizes(5, 19)
    weights = tuple(random.normal(0, size[0] ** -0.5, size).astype("f4") for size in sizes)
    network = Network(("any",), weights, tuple(random.normal(size=size[1]).astype("f4") for size in sizes))
    features = random.normal(size=(70, 5)).astype("f4")
    floats, whole = (NetworkStream(network, shape, rounded).feed(features, True) for rounded in (False, True))
    assert 1e-4 < np.abs(whole - floats).max() < 0.05

    stream = NetworkStream(network, shape, True)
    blocks = np.split(features, [0, 1, 2, 2, 30, 33, 70])
    pieces = [stream.feed(block, block is blocks[-1]) for block in blocks]
    np.testing.assert_array_equal(np.concatenate(pieces), whole)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names an x86 processor")
def test_a_processor_with_narrow_registers_gets_the_same_sums(tmp_path):
    oldest = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "+sse2", "NUMBA_CACHE_DIR": str(tmp_path)}
    script = f"""
import runpy
tests = runpy.run_path({__file__!r})
assert tests["int8"].COLUMNS == 8
tests["test_weights_that_need_no_rounding_give_the_float_product"](9, 33, 17)
"""
    subprocess.run([sys.executable, "-c", script], env=os.environ | oldest, check=True)
