"""Check that pip needs no compiler for the package and its extras, on each platform and Python that it supports.

    python -m tools.installation.check_wheels

uv resolves the requirements as the target would; pip's --platform would judge environment markers by this machine.
"""

import os
import subprocess
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PYTHONS = ("3.11", "3.12", "3.13")
DEVELOPERS_EXTRAS = ("test", "lint")


@dataclass(frozen=True)
class Platform:
    name: str
    target: str  # as uv names it
    binding: str
    macos: str = ""
    lacking: tuple[str, ...] = ()  # the extras that have no wheels there


PLATFORMS = (
    Platform("Linux on x86-64", "x86_64-manylinux_2_28", "pynini"),
    Platform("Linux on 64-bit Arm", "aarch64-manylinux_2_28", "kaldifst"),
    Platform("macOS on Apple silicon", "aarch64-apple-darwin", "kaldifst", macos="14.0"),
    Platform("macOS on Intel", "x86_64-apple-darwin", "kaldifst", macos="14.0", lacking=("train", "hf")),
    Platform("Windows on x64", "x86_64-pc-windows-msvc", "kaldifst"),
)


def resolve(platform: Platform, python: str, *arguments: str, requirements: str = "") -> str:
    """The chosen versions, one to a line. It raises CalledProcessError if there are none."""
    command = [sys.executable, "-m", "uv", "pip", "compile", "--no-header", "--no-annotate", "--no-python-downloads"]
    command += ["--python-platform", platform.target, "--python-version", python, *arguments]
    environment = os.environ | {"MACOSX_DEPLOYMENT_TARGET": platform.macos}
    return subprocess.run(
        command, input=requirements, cwd=ROOT, env=environment, capture_output=True, text=True, check=True
    ).stdout


def fault(platform: Platform, python: str, extras: list[str]) -> str | None:
    """pip takes the newest version even if it has no wheel, so versions are chosen first, and wheels sought after."""
    wanted = [f"--extra={extra}" for extra in extras if extra not in platform.lacking]
    try:
        versions = resolve(platform, python, "pyproject.toml", *wanted)
        resolve(platform, python, "-", "--no-deps", "--only-binary=:all:", requirements=versions)
    except subprocess.CalledProcessError as error:
        return error.stderr
    if not any(line.startswith(f"{platform.binding}==") for line in versions.splitlines()):
        return f"{platform.binding} is not installed, so no graph can be compiled"
    return None


def main() -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [name for name in project["optional-dependencies"] if name not in DEVELOPERS_EXTRAS]
    has_failed = False
    for platform in PLATFORMS:
        but = f" but {' and '.join(platform.lacking)}" if platform.lacking else ""
        for python in PYTHONS:
            found = fault(platform, python, extras)
            print(f"{platform.name}, Python {python}: {found or f'wheels, with every extra{but}'}", flush=True)
            has_failed |= found is not None
    sys.exit(has_failed)


if __name__ == "__main__":
    main()
