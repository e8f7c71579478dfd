"""Kernels and their cache, mostly in processes of their own."""

import os
import subprocess
import sys
from typing import Annotated, NamedTuple

import numpy as np
import pytest

from wfst_hybrid._base import jit
from wfst_hybrid._base.jit import Array, Doubles, compiled
from wfst_hybrid._base.kernel_cache import symbol_of

POINT = np.dtype([("x", "i2"), ("y", "f8")], align=True)
MODULE = """
from wfst_hybrid._base.jit import compiled

FACTOR = 2

def helper(number):
    return FACTOR * number

@compiled
def double(number: int) -> int:
    return helper(number)
"""


class Cloud(NamedTuple):
    points: Annotated[Array, POINT, 3]
    shift: int


@pytest.fixture
def kernel_of(monkeypatch, tmp_path):
    """Makes kernels that no later test will compile along with its own."""
    monkeypatch.setattr(jit, "KERNELS", [])
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(sys, "executable", "an embedding program")
    return compiled


def run(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=True)


def test_a_kernel_does_what_its_python_does(kernel_of):
    def summary(cloud: Cloud, scale: float, negate: bool, out: Doubles) -> tuple[int, float, bool]:
        if scale < 0:
            raise ValueError
        for index in range(len(out)):
            out[index] = scale * cloud.points[1, index, 3]["y"]
        return cloud.points[1, 2, 1]["x"] + cloud.shift, -out[1] if negate else out[1], negate

    points = np.zeros((2, 3, 4), POINT)
    points["x"] = points["y"] = np.arange(24).reshape(points.shape)
    points.flags.writeable = False
    cloud, found, expected = Cloud(points, np.int32(-30)), np.zeros(3), np.zeros(3)
    kernel = kernel_of(summary)
    assert kernel(cloud, 0.5, True, found) == summary(cloud, 0.5, True, expected) == (-9, -9.5, True)
    np.testing.assert_array_equal(found, expected)
    with pytest.raises(RuntimeError, match="summary failed"):
        kernel(cloud, -1, True, found)
    for wrong in np.zeros(3, np.float32), np.zeros((3, 1)), np.zeros(6)[::2], np.zeros(3, ">f8"), [0.0] * 3:
        with pytest.raises(TypeError, match="takes out as a contiguous 1-dimensional array of float64"):
            kernel(cloud, 1, True, wrong)


def test_a_kernel_that_allocates_is_refused(kernel_of):
    def total(count: int) -> float:
        return np.empty(count)[0]

    with pytest.raises(TypeError, match="makes an array"):
        kernel_of(total)(3)


def test_the_name_of_machine_code_follows_its_content_and_not_its_place(kernel_of):
    def symbol(source):
        exec(source, namespace := {"__name__": "any"})
        return symbol_of(namespace["double"])

    assert symbol("# A comment moves every line.\n" + MODULE) == symbol(MODULE)
    changes = [("= 2", "= 3"), ("FACTOR *", "FACTOR +"), (": int", ": float"), ("-> int", "-> float")]
    assert len({symbol(MODULE), *(symbol(MODULE.replace(*change)) for change in changes)}) == 1 + len(changes)


def test_code_is_loaded_without_numba_and_compiled_again_if_damaged(tmp_path):
    (tmp_path / "doubling.py").write_text(MODULE)
    code = f"""
import logging, sys
logging.basicConfig(level=logging.INFO)
sys.path.append({str(tmp_path)!r})
from doubling import double
print(double(21), "numba" in sys.modules)
"""

    def compiles():
        done = run(code, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
        assert done.stdout == "42 False\n"
        return "compiling" in done.stderr

    assert [compiles(), compiles()] == [True, False]
    (path,) = tmp_path.rglob("*.kernel")
    os.truncate(path, path.stat().st_size // 2)
    assert [compiles(), compiles()] == [True, False]

    done = run(code, NUMBA_CACHE_DIR=str(tmp_path / "doubling.py"))
    assert done.stdout == "42 False\n"
    assert "every run will compile its kernels again" in done.stderr


def test_a_generic_target_has_one_tile_width_on_every_host():
    code = """
import llvmlite.binding, types
llvmlite.binding.get_host_cpu_features = lambda: types.SimpleNamespace(flatten=lambda: "+avx512bw")
from wfst_hybrid.acoustic.hybrid.int8 import COLUMNS
print(COLUMNS)
"""
    assert run(code, NUMBA_CPU_NAME="generic").stdout == "8\n"


def test_weights_packed_for_another_processor_are_refused():
    from wfst_hybrid.acoustic.hybrid.int8 import project, rounded_layers

    layers = rounded_layers([np.ones((4, 32), np.float32)], [np.zeros(32, np.float32)])
    other_width = layers._replace(weights=np.ascontiguousarray(layers.weights[:, :, :, :4]))
    with pytest.raises(ValueError, match="another kind of processor"):
        project(np.ones((1, 4), np.float32), other_width, 0)
