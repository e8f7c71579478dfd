"""A model on disk: a folder with `model.json`, which names the files of its weights, lexicon and guesser.

Format 2 added the calibration, the guesser, the language, and a pretrained encoder as the front end. A causal model
beside it was then the built-in one. Format 3 has a copy in a subfolder, so that new built-in weights change nothing.
"""

import json
import re
import shutil
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath, file_digest, naming_failures, read_text, replacing, write_text
from wfst_hybrid._base.storage import load_arrays, save_arrays
from wfst_hybrid.acoustic.calibration import Calibration
from wfst_hybrid.acoustic.hybrid.encoder import Encoder, EncoderFrontEnd
from wfst_hybrid.acoustic.hybrid.features import DIMENSIONS
from wfst_hybrid.acoustic.hybrid.frontend import FrontEnd
from wfst_hybrid.acoustic.hybrid.model import AnyFrontEnd, Model
from wfst_hybrid.acoustic.hybrid.network import Network, Shape
from wfst_hybrid.acoustic.hybrid.whisper import EncoderChoice
from wfst_hybrid.acoustic.named import ENGLISH_MEDIUM, ENGLISH_SMALL, MODELS
from wfst_hybrid.graph.units import Inventory, Topology
from wfst_hybrid.lexicon import write_lexicon
from wfst_hybrid.lexicon.formats import DeferredLexicon

FORMAT_VERSION = 3
_WEIGHTS_VERSION = 1
_INDEX = "model.json"
_SETTINGS = (
    "acoustic_scale", "word_penalty", "merge", "prior_scale", "background_cost", "int8", "language", "speech_only",
    "origin",
)  # fmt: skip
_PART = re.compile(r"(weights|lexicon|guesser|causal)-[0-9a-f]{12}(\.safetensors|\.dict)?")


def check_model_target(folder: StrPath) -> None:
    """Refuse to write a model over anything but a model or an empty folder."""
    path = Path(folder)
    with naming_failures(path, "write"):
        if path.exists() and not (path / _INDEX).is_file() and (not path.is_dir() or any(path.iterdir())):
            raise InputError("exists and is not a model; choose another name", folder)


def save_model(model: Model, folder: StrPath) -> None:
    """Write a model, or replace one. An interruption leaves the earlier model whole."""
    check_model_target(folder)
    path = Path(folder)
    with naming_failures(path, "write"):
        if (path / _INDEX).is_file():
            _write(model, path)
        else:
            with replacing(path) as temporary:
                _write(model, temporary)


def _write(model: Model, folder: Path) -> None:
    """Files are named by their content and the index is written last, so old and new can't mix."""
    arrays = {"mean": model.front_end.mean, "deviation": model.front_end.deviation, "log_priors": model.log_priors}
    precision = np.float32 if model.shape.gaussians else np.float16  # a log density is a difference of large terms
    for stream, network in enumerate(model.networks):
        if network.codebook is not None:
            arrays[f"{stream}.codebook"] = network.codebook
        for layer, (weights, bias) in enumerate(zip(network.weights, network.biases, strict=True)):
            arrays |= {f"{stream}.{layer}.weights": weights.astype(precision), f"{stream}.{layer}.bias": bias}
    save_arrays(folder / "weights.safetensors", "weights", _WEIGHTS_VERSION, None, arrays)
    files = {"weights": _name_by_content(folder / "weights.safetensors"), "lexicon": None, "guesser": None}
    if model.lexicon is not None:
        write_lexicon(model.lexicon, folder / "lexicon.new")
        files["lexicon"] = _name_by_content(folder / "lexicon.new", ".dict")
    if model.guesser is not None:
        with naming_failures(model.guesser):
            shutil.copyfile(model.guesser, folder / "guesser.new")
        files["guesser"] = _name_by_content(folder / "guesser.new", ".safetensors")
    if model.light and folder.resolve() != ENGLISH_MEDIUM.folder.resolve():  # which ships beside its causal model
        files["causal"] = _write_causal(model.light, folder)
    index = {
        "format": "wfst-hybrid model",
        "version": FORMAT_VERSION,
        **{name: getattr(model, name) for name in _SETTINGS},
        "calibration": model.calibration and asdict(model.calibration),
        **files,
        "encoder": _encoder_json(model.front_end),
        "light_share": model.light_share if model.light else None,
        "sample_rate": model.sample_rate,
        "features": model.front_end.kinds,
        "streams": [network.kinds for network in model.networks],
        "shape": asdict(model.shape),
        "topology": model.topology.to_json(),
        "inventory": model.inventory.to_json(),
    }
    lines = ",\n".join(f" {json.dumps(name)}: {json.dumps(value)}" for name, value in index.items())
    write_text(folder / _INDEX, f"{{\n{lines}\n}}\n")
    for old in [path for path in folder.iterdir() if _PART.fullmatch(path.name) and path.name not in files.values()]:
        if old.is_dir():
            shutil.rmtree(old)
        else:
            old.unlink()


def _write_causal(model: Model, folder: Path) -> str:
    """The name of its subfolder. An index names its files by their content, so its own digest stands for them all."""
    draft = folder / "causal.new"
    _write(model, draft)
    name = f"causal-{file_digest(draft / _INDEX)[:12]}"
    if (folder / name).exists():
        shutil.rmtree(draft)
    else:
        draft.rename(folder / name)
    return name


def _encoder_json(front_end: AnyFrontEnd) -> dict[str, Any] | None:
    if isinstance(front_end, FrontEnd):
        return None
    return {"name": front_end.encoder.choice.name, "layers": front_end.encoder.choice.layers}


def _name_by_content(path: Path, suffix: str | None = None) -> str:
    return path.replace(path.with_name(f"{path.stem}-{file_digest(path)[:12]}{suffix or path.suffix}")).name


def model_folder(source: StrPath) -> Path:
    """Of a stored model, or of a named one."""
    if Path(source, _INDEX).is_file():
        return Path(source)
    named = MODELS.get(str(source).partition(":")[0].lower())
    if named is None:
        raise InputError(
            f"not a model: a folder that holds {_INDEX} was expected, or one of {', '.join(MODELS)}", source
        )
    if not named.is_hybrid:
        hybrids = " or ".join(name for name, each in MODELS.items() if each.is_hybrid)
        raise InputError(f"{named.name} is not a hybrid model, so it can't be adapted or saved; choose {hybrids}")
    return named.folder


def load_model(folder: StrPath | None = None) -> Model:
    """A stored model, or a named one; by default, `english-small`.

    `english-medium:FOLDER` reads the pretrained encoder from that folder, and not from the hub.
    """
    source = ENGLISH_SMALL.folder if folder is None else folder
    path = model_folder(source)
    encoder_folder = "" if path == Path(source) else str(source).partition(":")[2]
    model = _load(path)
    return _with_encoder_in(model, Path(encoder_folder).expanduser()) if encoder_folder else model


def _load(path: Path) -> Model:
    try:
        index = json.loads(read_text(path / _INDEX))
        if index["version"] > FORMAT_VERSION:
            raise InputError(f"model format {index['version']} needs a newer wfst-hybrid")
        return _read(index, path)
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error.msg}", path / _INDEX, error.lineno, error.colno) from None
    except InputError as error:
        error.path = error.path or path / _INDEX
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"the model is damaged ({type(error).__name__}: {error})", path / _INDEX) from error


def _with_encoder_in(model: Model, folder: Path) -> Model:
    if isinstance(model.front_end, FrontEnd):
        raise InputError("this model has no pretrained encoder, so it takes no folder after its name", folder)
    encoder = Encoder(replace(model.front_end.encoder.choice, folder=folder))
    return replace(model, front_end=replace(model.front_end, encoder=encoder))


def _read_causal(index: dict[str, Any], folder: Path) -> Model | None:
    if index.get("causal"):
        return _load(folder / Path(index["causal"]).name)
    return None if index.get("light_share") is None else _load(ENGLISH_SMALL.folder)


def _read(index: dict[str, Any], folder: Path) -> Model:
    _, arrays = load_arrays(folder / Path(index["weights"]).name, "weights", _WEIGHTS_VERSION)

    def array(name: str, *shape: int) -> np.ndarray:
        if arrays[name].shape != shape:
            raise ValueError(f"{name} has the shape {arrays[name].shape}, not {shape}")
        return arrays[name].astype(np.float32)

    inventory = Inventory.from_json(index["inventory"])
    layers = index["shape"]
    shape = Shape(**layers | {"hidden": tuple(layers["hidden"]), "splices": tuple(layers["splices"])})
    if shape.activation not in ("relu", "sigmoid") or shape.output not in ("softmax", "sigmoid"):
        raise ValueError(f"unknown functions {shape.activation!r} and {shape.output!r}")
    front_end: AnyFrontEnd
    if index.get("encoder"):
        choice = EncoderChoice(index["encoder"]["name"], tuple(index["encoder"]["layers"]))
        front_end = EncoderFrontEnd(Encoder(choice), array("mean", choice.width), array("deviation", choice.width))
    else:
        features = tuple(index["features"])
        width = sum(DIMENSIONS[kind] for kind in features)
        front_end = FrontEnd(index["sample_rate"], features, array("mean", width), array("deviation", width))
    networks = []
    for stream, kinds in enumerate(index["streams"]):
        if not set(kinds) <= set(index["features"]):
            raise ValueError(f"the stream {kinds} is not among the features")
        dimension = len(front_end.columns(kinds))
        sizes = list(enumerate(shape.sizes(dimension, len(inventory.units))))
        weights = tuple(array(f"{stream}.{layer}.weights", *size) for layer, size in sizes)
        biases = tuple(array(f"{stream}.{layer}.bias", size[1]) for layer, size in sizes)
        codebook = array(f"{stream}.codebook", shape.prototypes, dimension) if shape.prototypes else None
        networks.append(Network(tuple(kinds), weights, biases, codebook))
    if not (
        networks and 4000 <= index["sample_rate"] <= 192_000 and all(n > 0 for n in (shape.stride, *shape.splices))
    ):
        raise ValueError("its streams, sample rate or shape make no sense")
    return Model(
        front_end,
        shape,
        tuple(networks),
        array("log_priors", len(inventory.units)),
        inventory,
        Topology.from_json(index["topology"]),
        acoustic_scale=float(index["acoustic_scale"]),
        word_penalty=float(index["word_penalty"]),
        merge=index["merge"],
        prior_scale=float(index["prior_scale"]),
        lexicon=DeferredLexicon(folder / Path(index["lexicon"]).name) if index["lexicon"] else None,
        origin=index["origin"],
        background_cost=None if index.get("background_cost") is None else float(index["background_cost"]),
        int8=bool(index.get("int8")),
        calibration=Calibration.from_json(index["calibration"]) if index.get("calibration") else None,
        guesser=folder / Path(index["guesser"]).name if index.get("guesser") else None,
        speech_only=bool(index.get("speech_only")),
        language=str(index["language"]) if index.get("language") else None,
        light=_read_causal(index, folder),
        light_share=float(index.get("light_share") or 0),
    )
