"""Getting a pretrained encoder's weights: from its publisher's page on the Hugging Face hub, or from a folder."""

import logging
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import numpy as np

from wfst_hybrid.errors import InputError
from wfst_hybrid.optional import require

logger = logging.getLogger(__name__)

PURPOSE = "A model with a pretrained encoder"
EXTRA = "'wfst-hybrid[medium]'"
_WEIGHTS_FILE = "model.safetensors"
_PREFIX = "model.encoder."
_MEND = "wfst-hybrid models download english-medium"

Weights = dict[str, np.ndarray]


@dataclass(frozen=True)
class Publication:
    width: int
    layers: int
    megabytes: int
    checksum: int  # of the encoder's weights: a network that was trained on them works with no others


PUBLICATIONS = {"openai/whisper-base": Publication(512, 6, 290, 0xDC2DF986)}


@dataclass(frozen=True)
class EncoderChoice:
    name: str
    layers: tuple[int, ...]  # whose outputs are the features, counted from 1
    folder: Path | None = None  # that holds the publisher's file, in place of the hub

    def __post_init__(self) -> None:
        if self.name not in PUBLICATIONS:
            raise InputError(f"unknown encoder {self.name!r}; choose from {', '.join(PUBLICATIONS)}")
        if not (self.layers and all(1 <= layer <= self.publication.layers for layer in self.layers)):
            raise InputError(f"{self.name} has the layers 1 to {self.publication.layers}, not {list(self.layers)}")

    @property
    def publication(self) -> Publication:
        return PUBLICATIONS[self.name]

    @property
    def width(self) -> int:
        return len(self.layers) * self.publication.width


def encoder_weights(choice: EncoderChoice) -> Weights:
    """The hub is asked only if its cache lacks the file."""
    if choice.folder is not None:
        path = choice.folder / _WEIGHTS_FILE
        if not path.is_file():
            raise InputError(f"no such file; copy it there from the hub page of {choice.name}", path)
        remedy = f"copy it again from the hub page of {choice.name}"
    else:
        path = cached_file(choice.name) or _fetch(choice.name)
        remedy = f"mend it with: {_MEND}"
    if (weights := _read(path, choice.name)) is None:
        raise InputError(f"damaged, or not the weights of {choice.name}; {remedy}", path)
    return weights


def cached_file(name: str) -> Path | None:
    found = _hub().try_to_load_from_cache(name, _WEIGHTS_FILE)
    return Path(found) if isinstance(found, str) else None


def download(name: str) -> Path:
    """Make the hub's cache hold a sound copy."""
    cached = cached_file(name)
    if cached and _read(cached, name):
        return cached
    path = _fetch(name, again=cached is not None)
    if not _read(path, name):
        raise InputError(f"the download is not the {name} that the model was trained on; try again later", path)
    return path


def _hub() -> ModuleType:
    return require("huggingface_hub", PURPOSE, EXTRA)


def _fetch(name: str, again: bool = False) -> Path:
    logger.info("fetching %s (%d MB) from the Hugging Face hub", name, PUBLICATIONS[name].megabytes)
    hub = _hub()
    try:
        with _without_retry_warnings():
            return Path(hub.hf_hub_download(name, _WEIGHTS_FILE, force_download=again))
    except Exception as error:  # the hub's client passes on those of whichever transport it uses
        cause = error
        while cause.__cause__ and isinstance(cause.__cause__, Exception):
            cause = cause.__cause__
        reason = str(cause).partition("\n")[0].rstrip(".") or type(cause).__name__
        raise InputError(
            f"cannot fetch {name} from the Hugging Face hub ({reason}); try again with: {_MEND}"
        ) from error


@contextmanager
def _without_retry_warnings() -> Iterator[None]:
    hub_logger = logging.getLogger("huggingface_hub")
    level = hub_logger.level
    hub_logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        hub_logger.setLevel(level)


def _read(path: Path, name: str) -> Weights | None:
    """None unless the file holds the published encoder."""
    import safetensors

    try:
        with safetensors.safe_open(path, "np") as file:
            keys = sorted(file.keys())
            weights = {key.removeprefix(_PREFIX): file.get_tensor(key) for key in keys if key.startswith(_PREFIX)}
    except (safetensors.SafetensorError, OSError, TypeError):
        return None
    checksum = 0
    for array in weights.values():
        checksum = zlib.crc32(array.data, checksum)
    return weights if checksum == PUBLICATIONS[name].checksum else None
