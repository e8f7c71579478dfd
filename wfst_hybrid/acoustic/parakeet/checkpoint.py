"""A Parakeet model as its publisher, or transformers' `save_pretrained`, stores it."""

import json
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import opened, read_text
from wfst_hybrid.acoustic.external.unit_lists import units_by_index
from wfst_hybrid.graph.units import BLANK

CONFIG = "config.json"
TOKENIZER = "tokenizer.json"
WEIGHTS = "model.safetensors"
FILES = (CONFIG, TOKENIZER, WEIGHTS)

_KINDS = ("parakeet_ctc", "parakeet_rnnt", "parakeet_tdt")
_STORED_TYPES = {"F32": "<f4", "F16": "<f2", "BF16": "<u2"}
_MAX_HEADER_BYTES = 100 << 20
# What every published Parakeet has, and so all that the encoder here is built for.
_ENCODER_CONSTANTS = {
    "hidden_act": "silu",
    "subsampler_hidden_act": "relu",
    "subsampling_factor": 8,
    "subsampling_conv_kernel_size": 3,
    "subsampling_conv_stride": 2,
}


@dataclass(frozen=True)
class Layout:
    """What running a converted model needs to know."""

    units: tuple[str, ...]
    bands: int
    blocks: int
    predictor_layers: int = 0  # none in a CTC model
    predictor_width: int = 0
    durations: tuple[int, ...] = ()  # the jumps, in frames, that a TDT model chooses from
    max_tokens_per_frame: int = 0


def is_parakeet(folder: Path) -> bool:
    with reading(folder / CONFIG):
        return json.loads(read_text(folder / CONFIG)).get("model_type") in _KINDS


class Checkpoint:
    """Weights are read one at a time, and not mapped, so that converting 2.5 GB takes little memory."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / WEIGHTS
        self.on_read: Callable[[], None] = lambda: None
        with reading(folder / TOKENIZER):
            names = _token_names(json.loads(read_text(folder / TOKENIZER)))
        with reading(folder / CONFIG):
            config = json.loads(read_text(folder / CONFIG))
            self.layout = _layout(config, names)
            self.scales_input: bool = config["encoder_config"]["scale_input"]
        with reading(self.path), opened(self.path) as file:
            header_size = int.from_bytes(file.read(8), "little")
            header = json.loads(file.read(min(header_size, _MAX_HEADER_BYTES)))
            self._entries = {name: entry for name, entry in header.items() if name != "__metadata__"}
            self._body = 8 + header_size

    def __len__(self) -> int:
        return sum(entry["dtype"] in _STORED_TYPES for entry in self._entries.values())

    def __getitem__(self, name: str) -> np.ndarray:
        with reading(self.path), opened(self.path) as file:
            entry = self._entries[name]
            file.seek(self._body + entry["data_offsets"][0])
            values = np.fromfile(file, _STORED_TYPES[entry["dtype"]], math.prod(entry["shape"])).reshape(entry["shape"])
        self.on_read()
        if entry["dtype"] == "BF16":  # the upper half of a float32, for which NumPy has no type
            return (values.astype(np.uint32) << 16).view(np.float32)
        return values.astype(np.float32, copy=False)

    def layer(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Its weights, [outputs, ...], and its bias, which is zero if it has none."""
        weights = self[f"{name}.weight"]
        has_bias = f"{name}.bias" in self._entries
        return weights, self[f"{name}.bias"] if has_bias else np.zeros(len(weights), np.float32)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.path = error.path or path
        raise
    except KeyError as error:
        raise InputError(f"damaged, or not a Parakeet model's: it lacks {error}", path) from error
    except (ValueError, TypeError, AttributeError) as error:
        raise InputError(
            "damaged or cut short, or not of the same model as the files beside it; copy them again", path
        ) from error


def _token_names(tokenizer: dict[str, Any]) -> dict[int, str]:
    vocabulary = tokenizer["model"]["vocab"]
    if isinstance(vocabulary, list):  # a unigram model lists its pieces in order, each with a score
        vocabulary = {piece: index for index, (piece, _) in enumerate(vocabulary)}
    added = {token["id"]: token["content"] for token in tokenizer.get("added_tokens", [])}
    return {index: piece for piece, index in vocabulary.items()} | added


def _layout(config: dict[str, Any], names: dict[int, str]) -> Layout:
    if config["model_type"] not in _KINDS:
        raise InputError(f"expected a model_type of {', '.join(_KINDS)}, not {config['model_type']!r}")
    encoder = config["encoder_config"]
    for name, value in _ENCODER_CONSTANTS.items():
        if encoder.get(name, value) != value:
            raise InputError(f"the encoder's {name} must be {value!r}, not {encoder[name]!r}")
    is_ctc = config["model_type"] == "parakeet_ctc"
    blank = config["pad_token_id" if is_ctc else "blank_token_id"]
    units = units_by_index(names | {blank: BLANK}, config["vocab_size"])
    if is_ctc:
        return Layout(units, encoder["num_mel_bins"], encoder["num_hidden_layers"])
    if config["hidden_act"] != "relu":
        raise InputError(f"the joint network's hidden_act must be 'relu', not {config['hidden_act']!r}")
    return Layout(
        units,
        encoder["num_mel_bins"],
        encoder["num_hidden_layers"],
        config["num_decoder_layers"],
        config["decoder_hidden_size"],
        tuple(config.get("durations", ())),
        config["max_symbols_per_step"],
    )
