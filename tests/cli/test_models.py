import subprocess
import sys
from pathlib import Path

from wfst_hybrid.cli.models import KERNEL_MODULES

CLIPS = Path(__file__).parents[1] / "clips"


def test_the_list_gives_sizes_and_licences(cli):
    _, small, medium, large, multilingual = cli("models", "list").out.splitlines()
    assert small.split()[0] == "english-small"
    assert int(small.split()[1]) <= 15
    assert medium.split()[0] == "english-medium"
    assert "Apache-2.0" in medium
    assert large.split()[:4] == ["english-large", "2436", "MB", "CC-BY-4.0"]
    assert multilingual.split()[0] == "multilingual-large"


def test_a_downloaded_model_starts_warm(cli):
    assert cli("models", "download", "english-small").status == 0
    command = [sys.executable, "-m", "wfst_hybrid", "transcribe", CLIPS / "light.flac", "--model", "english-small"]
    done = subprocess.run([*command, "--format", "json", "--mbr"], capture_output=True, text=True, check=True)
    assert "compiling" not in done.stderr


def test_a_download_compiles_every_kernel_that_recognition_has():
    imports = "".join(f"import wfst_hybrid.{name}\n" for name in KERNEL_MODULES)
    code = f"{imports}from wfst_hybrid._base import jit; print(len(jit.KERNELS))"
    sources = (path for path in (CLIPS.parents[1] / "wfst_hybrid").rglob("*.py") if "training" not in path.parts[-3:])
    lines = (line for path in sources for line in path.read_text().splitlines())
    marked = sum(line in ("@compiled", "@vectorised") for line in lines)
    assert int(subprocess.check_output([sys.executable, "-c", code])) == marked


def test_an_unknown_model_is_refused(cli):
    outcome = cli("models", "download", "english-tiny")
    assert outcome.status == 2
    assert "english-small, english-medium" in outcome.err


def test_the_default_model_has_a_name(cli):
    outcome = cli("transcribe", CLIPS / "light.flac", "--grammar", "lights", "--model", "English-Small")
    assert outcome.out == "light turn on the kitchen light\n"
