"""The one table of the models that are known by name, which of them is the default, and downloading their files."""

import logging
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import file_digest, naming_failures
from wfst_hybrid._base.resources import DATA
from wfst_hybrid.text.languages import is_english, primary_language


@dataclass(frozen=True)
class Published:
    """Files on their publisher's page of the Hugging Face hub, at one commit, so that later ones change nothing."""

    repository: str
    revision: str
    megabytes: int
    digests: Mapping[str, str]  # the SHA-256 of each file


@dataclass(frozen=True)
class NamedModel:
    name: str
    folder: Path  # of what this package holds of it
    summary: str
    licence: str
    languages: tuple[str, ...] = ("en",)
    is_hybrid: bool = True  # a `Model` that this project trained, which can be adapted and saved. Else a Parakeet
    published: Published | None = None

    def megabytes(self) -> int:
        own = sum(path.stat().st_size for path in self.folder.glob("*"))
        return round(own / 1e6) + (self.published.megabytes if self.published else 0)

    def cached(self) -> Path | None:
        """The folder of the published files, if the hub's cache has them all. The hub is not asked."""
        from huggingface_hub import try_to_load_from_cache

        source = self._source()
        found = [try_to_load_from_cache(source.repository, file, revision=source.revision) for file in source.digests]
        return Path(str(found[0])).parent if all(isinstance(path, str) for path in found) else None

    def download(self) -> Path:
        """The folder of the published files in the hub's cache. Those that are missing or damaged are fetched."""
        folder = self.cached() or self._fetch(list(self._source().digests), again=False)
        if damaged := self._damaged(folder):
            for file in damaged:  # else the client would leave it pointing at the wrong content
                with naming_failures(folder / file, "replace"):
                    (folder / file).unlink()
            self._fetch(damaged, again=True)
            if self._damaged(folder):
                raise InputError(f"the download is not the {self._source().repository} that {self.name} needs", folder)
        return folder

    def _source(self) -> Published:
        if self.published is None:
            raise InputError(f"{self.name} is built in, and has nothing to download")
        return self.published

    def _damaged(self, folder: Path) -> list[str]:
        return [file for file, digest in self._source().digests.items() if file_digest(folder / file) != digest]

    def _fetch(self, files: list[str], again: bool) -> Path:
        """One by one, as a mirror may list none."""
        from huggingface_hub import hf_hub_download

        source = self._source()
        # Printed, as the client's bar is: a program that sets up no logging must say it too, and it is no warning.
        print(
            f"downloading {self.name} ({source.megabytes:,} MB) from {source.repository} on the Hugging Face hub, "
            f"once. Smaller models: {self._smaller_models()}",
            file=sys.stderr,
        )
        try:
            with _quiet_client():
                paths = [
                    hf_hub_download(source.repository, file, revision=source.revision, force_download=again)
                    for file in files
                ]
        except Exception as error:  # the hub's client passes on those of whichever transport it uses
            raise InputError(
                f"cannot fetch {source.repository} from the Hugging Face hub ({_first_cause(error)}); "
                f"try again with: wfst-hybrid models download {self.name}"
            ) from error
        return Path(paths[0]).parent

    def _smaller_models(self) -> str:
        smaller = [model for model in MODELS.values() if 2 * model.megabytes() < self.megabytes()]
        sizes = (f"{model.megabytes()} MB" if model.published else "built in" for model in smaller)
        return ", ".join(f"{model.name} ({size})" for model, size in zip(smaller, sizes, strict=True))


ENGLISH_SMALL = NamedModel("english-small", DATA / "english", "commands, streaming, small machines", "Apache-2.0")
ENGLISH_MEDIUM = NamedModel(
    "english-medium",
    DATA / "english-medium",
    "harder commands, accents and children; adapting",
    "Apache-2.0",
    published=Published(
        "openai/whisper-base",
        "e37978b90ca9030d5170a5c07aadb050351a65bb",
        290,
        {"model.safetensors": "07cadb9f25677c8d50df603e66a98fbd842cce45047139baeb16e6219a1e807b"},
    ),
)
ENGLISH_LARGE = NamedModel(
    "english-large",
    DATA / "english-large",
    "English recordings, as plain lower-case words",
    "CC-BY-4.0",
    is_hybrid=False,
    published=Published(
        "nvidia/parakeet-ctc-0.6b",
        "ad09ba1cc62743fbc9814de5d2016fca9096485a",
        2436,
        {
            "config.json": "5949e3fa6c27692c60a73ffd374fbaa076dd5cd96128c03830757b97b14d097d",
            "tokenizer.json": "f3f1dd45c3889ed2b5bf67180caf05f51d7d7e4948c20e5f24d8c24df9cc47aa",
            "model.safetensors": "a1f5b1d2bc66d4a812a1c8ea48a9aa8678f863e1bd3ecbec3c75abd720897fda",
        },
    ),
)
MULTILINGUAL_LARGE = NamedModel(
    "multilingual-large",
    DATA / "multilingual-large",
    "dictation, with capitals and punctuation, in 25 languages",
    "CC-BY-4.0",
    languages=tuple("bg cs da de el en es et fi fr hr hu it lt lv mt nl pl pt ro ru sk sl sv uk".split()),  # noqa: SIM905
    is_hybrid=False,
    published=Published(
        "nvidia/parakeet-tdt-0.6b-v3",
        "541d1f99c6b0c3cd0b11a95167540bb8edefd82b",
        2509,
        {
            "config.json": "e747b85e1bdfd300c8b8ac63bac8dd5221f8fe9bc275b48d06c735fcd6971b6e",
            "tokenizer.json": "bd321b096832a3f270bd3b2a88823957920f1a5c5ada71114a26ea729d0cbe91",
            "model.safetensors": "3a2026366188c8c68598edbbff92f8d11590a08e0ae2e6775544e7b07d6a5e11",
        },
    ),
)
MODELS = {model.name: model for model in (ENGLISH_SMALL, ENGLISH_MEDIUM, ENGLISH_LARGE, MULTILINGUAL_LARGE)}


def default_model(is_dictation: bool, language: str | None = None) -> str:
    """The model for a job that names none.

    `is_dictation` means that the job has no grammar, language model or graph. `language` is the speech's, if known.
    """
    is_another_known = not is_english(language) and primary_language(language or "") in MULTILINGUAL_LARGE.languages
    return (MULTILINGUAL_LARGE if is_dictation or is_another_known else ENGLISH_SMALL).name


def _first_cause(error: Exception) -> str:
    while isinstance(error.__cause__, Exception):
        error = error.__cause__
    return str(error).partition("\n")[0].rstrip(".") or type(error).__name__


@contextmanager
def _quiet_client() -> Iterator[None]:
    """It would warn of each retry, and of a full disk, before the error that says the same."""
    hub_logger = logging.getLogger("huggingface_hub")
    level = hub_logger.level
    hub_logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        hub_logger.setLevel(level)
