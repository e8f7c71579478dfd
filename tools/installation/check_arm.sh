#!/usr/bin/env bash
# Recognise clips as a Raspberry Pi 4 would, under QEMU, and compare the results with this machine's: Debian's arm64
# Python and the aarch64 wheels compile the graph with kaldifst, and Numba compiles the kernels to Arm code.
#
# It needs Debian, and uv and the package's dependencies in the `python` on the PATH. All that it downloads, and the
# kernels, stay in the folder given (.arm by default). The first run takes about three minutes of processor time.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/../.." && pwd)
mkdir -p "${1:-$checkout/.arm}"
cd "${1:-$checkout/.arm}"

# Unpack Debian's packages for an architecture, and what they depend on. The system's own apt state is left alone.
unpack() {
    local architecture=$1 apt=$PWD/apt-$1
    shift
    [ ! -d "$architecture" ] || return 0
    mkdir -p "$apt/lists/partial" "$apt/archives/partial"
    touch "$apt/status"
    local options=(-qq -o "APT::Architecture=$architecture" -o "APT::Architectures=$architecture"
        -o "Dir::State::Lists=$apt/lists" -o "Dir::State::status=$apt/status" -o "Dir::Cache=$apt"
        -o "APT::Sandbox::User=$(id -un)")
    apt-get "${options[@]}" update
    apt-get "${options[@]}" install --yes --download-only --no-install-recommends "$@"
    for package in "$apt"/archives/*.deb; do
        dpkg-deb --extract "$package" "$apt/unpacked"
    done
    mv "$apt/unpacked" "$architecture"
    rm -r "$apt"
}
host=$(dpkg --print-architecture)
unpack "$host" qemu-user-static
unpack arm64 python3 libstdc++6
arm_python=("$host/usr/bin/qemu-aarch64-static" -cpu cortex-a72 -L arm64 arm64/usr/bin/python3)

version=$("${arm_python[@]}" -c 'import platform; print(platform.python_version())')
python -m uv pip install --quiet --no-python-downloads --only-binary :all: --target wheels \
    --python-platform aarch64-manylinux_2_28 --python-version "$version" --requirements "$checkout/pyproject.toml"

rm -rf cache
export WFST_HYBRID_CACHE=$PWD/cache
transcribe=(-m wfst_hybrid transcribe "$checkout"/tests/clips/{light,banana}.flac --grammar lights --format json)
PYTHONPATH=$checkout python "${transcribe[@]}" >here.jsonl
# QEMU shows this machine's /proc/cpuinfo, so Numba has to be told which processor it is.
PYTHONPATH=$checkout:$PWD/wheels NUMBA_CACHE_DIR=$PWD/kernels NUMBA_CPU_NAME=cortex-a72 \
    "${arm_python[@]}" "${transcribe[@]}" >arm.jsonl

python - <<'END'
import json
import sys
from pathlib import Path


def read(name):
    """The results with their fractions blanked out, and the fractions, which may differ by rounding."""
    numbers = []
    lines = Path(name).read_text().splitlines()
    return [json.loads(line, parse_float=lambda text: numbers.append(float(text))) for line in lines], numbers


here, our_numbers = read("here.jsonl")
arm, arm_numbers = read("arm.jsonl")
if not here or arm != here:
    sys.exit(f"the results differ: compare here.jsonl and arm.jsonl in {Path.cwd()}")
gap = max(abs(ours - theirs) for ours, theirs in zip(our_numbers, arm_numbers, strict=True))
print(f"Arm gives the same words and tags; times and confidences differ by at most {gap:.4f}")
sys.exit(gap > 0.005)
END
