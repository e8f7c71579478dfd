"""The kernel cache, in processes of their own."""

import os
import subprocess
import sys

import numpy as np
import pytest

KERNEL = """
from wfst_hybrid._base.jit import compiled

@compiled
def double(number):
    return 2 * number

print(double(21), sum(double.stats.cache_hits.values()))
"""


def run(*arguments, **environment):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, env=os.environ | environment, stdout=subprocess.PIPE, text=True, check=True).stdout


@pytest.fixture
def run_kernel(tmp_path):
    def run_after(preamble=""):
        (tmp_path / "kernel.py").write_text(preamble + KERNEL)
        os.utime(tmp_path / "kernel.py", (0, 0))  # Numba's cache follows this time.
        return run(tmp_path / "kernel.py", NUMBA_CACHE_DIR=str(tmp_path / "cache"))

    return run_after


def test_damaged_files_are_compiled_and_stored_again(run_kernel, tmp_path):
    assert run_kernel() == "42 0\n"
    for pattern in "*.nbc", "*.nbi":
        (path,) = tmp_path.rglob(pattern)
        os.truncate(path, path.stat().st_size // 2)
        assert run_kernel() == "42 0\n"
        assert run_kernel() == "42 1\n"


def test_kernels_are_cached_without_numbas_private_names(run_kernel):
    preamble = "import sys\nsys.modules['wfst_hybrid._base.kernel_cache'] = None  # so importing it fails\n"
    assert [run_kernel(preamble), run_kernel(preamble)] == ["42 0\n", "42 1\n"]


def test_a_generic_target_has_one_tile_width_on_every_host():
    code = """
import llvmlite.binding, types
llvmlite.binding.get_host_cpu_features = lambda: types.SimpleNamespace(flatten=lambda: "+avx512bw")
from wfst_hybrid.acoustic.hybrid.int8 import COLUMNS
print(COLUMNS)
"""
    assert run("-c", code, NUMBA_CPU_NAME="generic") == "8\n"


def test_weights_packed_for_another_processor_are_refused():
    from wfst_hybrid.acoustic.hybrid.int8 import project, rounded_layers

    layers = rounded_layers([np.ones((4, 32), np.float32)], [np.zeros(32, np.float32)])
    other_width = layers._replace(weights=np.ascontiguousarray(layers.weights[:, :, :, :4]))
    with pytest.raises(ValueError, match="another kind of processor"):
        project(np.ones((1, 4), np.float32), other_width, 0)
