"""Run the tests with the lowest version of each dependency that pyproject.toml allows.

    python3.11 -m tools.installation.lowest_versions [--core] [PYTEST ARGUMENTS]

Old releases have no wheels for new Pythons, so use the oldest Python that the package supports.
"""

import argparse
import os
import re
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
CORE_TEST_TOOLS = ["hypothesis", "kaldifst", "praatio", "pytest", "srt", "webvtt-py"]


def floors() -> list[str]:
    """A pin for each requirement that has a lower bound."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    bounds = (re.match(r"([\w.-]+)(?:\[.*])?>=([\d.]+)", each) for group in groups for each in group)
    return sorted({f"{bound[1]}=={bound[2]}" for bound in bounds if bound})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0], allow_abbrev=False)
    parser.add_argument("--core", action="store_true", help="of the extras, install only serve; the rest take 7 GB")
    options, pytest_arguments = parser.parse_known_args()

    folder = ROOT / ".lowest" / ("core" if options.core else "all")
    python = folder / "bin" / "python"
    if not python.exists():
        venv.create(folder, with_pip=True, symlinks=True)
    pins = folder / "floors.txt"
    pins.write_text("\n".join(floors()) + "\n")
    wanted = [".[serve]", *CORE_TEST_TOOLS] if options.core else [".[test,hf,listen]"]
    install = ["install", "--quiet", "--disable-pip-version-check", "--no-compile", "--constraint", pins, "--editable"]
    if status := subprocess.call([python, "-m", "pip", *install, *wanted], cwd=ROOT):
        sys.exit(status)

    # Cached machine code would spare this version of Numba its test.
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels"), "PYTHONDONTWRITEBYTECODE": ""}
    sys.exit(subprocess.call([python, "-m", "pytest", *pytest_arguments], cwd=ROOT, env=environment))


if __name__ == "__main__":
    main()
