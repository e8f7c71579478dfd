"""Getting a pretrained encoder's weights: from its publisher's page on the Hugging Face hub, or from a folder."""

import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.acoustic.named import ENGLISH_MEDIUM

_WEIGHTS_FILE = "model.safetensors"
_PREFIX = "model.encoder."

Weights = dict[str, np.ndarray]


@dataclass(frozen=True)
class Publication:
    width: int
    layers: int
    checksum: int  # of the encoder's weights: a network that was trained on them works with no others


PUBLICATIONS = {"openai/whisper-base": Publication(512, 6, 0xDC2DF986)}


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
        path = (ENGLISH_MEDIUM.cached() or ENGLISH_MEDIUM.download()) / _WEIGHTS_FILE
        remedy = f"mend it with: wfst-hybrid models download {ENGLISH_MEDIUM.name}"
    if (weights := _read(path, choice.name)) is None:
        raise InputError(f"damaged, or not the weights of {choice.name}; {remedy}", path)
    return weights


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
