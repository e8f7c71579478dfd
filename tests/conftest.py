import contextlib
import io
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.kernel_cache import kernel_folder
from wfst_hybrid._base.resources import cache_folder
from wfst_hybrid.acoustic.named import ENGLISH_MEDIUM, MULTILINGUAL_LARGE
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
def fetch():
    """Run a download: `fetch(snapshot_download, name)`. If it fails, so does the test in CI; elsewhere it skips."""

    def run(download, *arguments, **options):
        try:
            return download(*arguments, **options)
        except (InputError, OSError) as error:
            if os.environ.get("CI"):
                raise
            pytest.skip(f"a model could not be downloaded: {error}")

    return run


@pytest.fixture(scope="session")
def whisper_folder(fetch):
    """The folder in the hub's cache that holds english-medium's encoder."""
    return ENGLISH_MEDIUM.cached() or fetch(ENGLISH_MEDIUM.download)


@pytest.fixture(scope="session")
def english_medium(whisper_folder):
    """Its name, once its files are here."""
    return ENGLISH_MEDIUM.name


@pytest.fixture(scope="session")
def multilingual_large(fetch):
    """Its name, once its files are here. english-large has no fixture, which spares CI another 2.4 GB."""
    if not MULTILINGUAL_LARGE.cached():
        fetch(MULTILINGUAL_LARGE.download)
    return MULTILINGUAL_LARGE.name


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """The workers of a run share its graphs. Converted models and kernels are slow to make, so they are the user's."""
    own = tmp_path_factory.getbasetemp()
    cache = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "shared-cache"
    models = cache_folder().absolute() / "models"
    for folder in cache, models:
        folder.mkdir(parents=True, exist_ok=True)
    with contextlib.suppress(FileExistsError):  # another worker was first
        (cache / "models").symlink_to(models)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("NUMBA_CACHE_DIR", str(kernel_folder().absolute()))
        patch.setenv("WFST_HYBRID_CACHE", str(cache))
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
