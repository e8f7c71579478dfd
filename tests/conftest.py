import io
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.acoustic.pretrained import download
from wfst_hybrid.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.register_profile("thorough", derandomize=False, deadline=None, max_examples=3000, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def corpora():
    """The folder that holds the real speech in `data/` and the public test files in `formats/`."""
    folder = os.environ.get("WFST_HYBRID_TEST_DATA")
    if not folder or not Path(folder, "data").is_dir():
        pytest.skip("WFST_HYBRID_TEST_DATA does not name a folder with data/ and formats/")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def whisper_folder():
    """The folder in the hub's cache that holds english-medium's encoder. It is fetched if need be."""
    for module in ("huggingface_hub", "onnx", "onnxruntime"):
        pytest.importorskip(module)
    try:
        return download("openai/whisper-base").parent
    except InputError as error:
        pytest.skip(str(error))


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WFST_HYBRID_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run the command line in this process: `cli("lm", "score", path, stdin="go stop")`."""

    def run(*arguments, stdin=""):
        data = stdin.encode() if isinstance(stdin, str) else stdin
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data), encoding="utf-8"))
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run
