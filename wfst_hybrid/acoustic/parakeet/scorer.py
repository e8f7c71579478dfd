"""Parakeet models as scorers: the named ones, and any other in a folder."""

import hashlib
import json
import shutil
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import read_text
from wfst_hybrid.acoustic.calibration import Calibration
from wfst_hybrid.acoustic.external.function import FunctionScorer
from wfst_hybrid.acoustic.named import NamedModel
from wfst_hybrid.acoustic.parakeet.checkpoint import FILES
from wfst_hybrid.acoustic.parakeet.converted import Network, convert, converted_folder, stored_network
from wfst_hybrid.acoustic.parakeet.encoder import FRAME_SHIFT, SAMPLE_RATE
from wfst_hybrid.acoustic.parakeet.transducer import ROW_SHIFT
from wfst_hybrid.acoustic.windows import Windows
from wfst_hybrid.graph.units import SPECIAL_UNIT
from wfst_hybrid.text.languages import primary_language

_WINDOWS = Windows(step=32.0, history=4.0, lookahead=4.0)  # up to 36 s are heard in one run
_ACOUSTIC_SCALE = 2.0  # for a model that has none fitted. It has learnt much of the language, so an n-gram counts less
_SCRIPTS = {"bg": "CYRILLIC", "ru": "CYRILLIC", "uk": "CYRILLIC", "el": "GREEK"}  # the other known languages are Latin


@dataclass(frozen=True, eq=False, kw_only=True)
class ParakeetScorer(FunctionScorer):
    network: Network
    languages: tuple[str, ...] = ()  # that it was trained on, if known

    def score(self, samples: np.ndarray) -> np.ndarray:
        """Unchecked: the network's scores are finite logs already, and a segment's are 20 MB to copy."""
        return self.function(samples)

    def load_weights(self) -> None:
        self.network.warm_up()

    def in_language(self, language: str) -> "ParakeetScorer":
        """The same model, which writes only in that language's script."""
        if not self.languages:
            return replace(self, language=language)
        if (primary := primary_language(language)) not in self.languages:
            raise InputError(f"this model doesn't know the language {language}, only {', '.join(self.languages)}")
        allowed = _in_script(self.units, _SCRIPTS.get(primary, "LATIN"))
        return replace(self, function=partial(self.network.scores, allowed=allowed), language=language)


def _in_script(units: Sequence[str], script: str) -> np.ndarray:
    letters = {letter for unit in units for letter in unit if letter.isalpha()}
    others = {letter for letter in letters if not unicodedata.name(letter, "").startswith(script)}
    return np.array([others.isdisjoint(unit) or bool(SPECIAL_UNIT.fullmatch(unit)) for unit in units])


def folder_scorer(folder: Path) -> ParakeetScorer:
    """Any Parakeet CTC, RNN-T or TDT model in transformers' format."""
    return _scorer(_from_folder(folder))


def named_scorer(model: NamedModel, folder: Path | None = None) -> ParakeetScorer:
    """`folder` holds the publisher's files. Without it, they come from the hub."""
    network = _from_folder(folder) if folder else prepare(model)
    path = model.folder / "settings.json"
    settings = json.loads(read_text(path)) if path.is_file() else {}
    if settings.get("calibration"):
        settings["calibration"] = Calibration.from_json(settings["calibration"])
    language = model.languages[0] if len(model.languages) == 1 else None
    return _scorer(network, languages=model.languages, language=language, **settings)


def _conversion_of(model: NamedModel) -> Path:
    """Where a named model is kept once it is converted."""
    assert model.published
    return converted_folder(f"{model.name}-{model.published.revision[:12]}")


def is_prepared(model: NamedModel) -> bool:
    return stored_network(_conversion_of(model)) is not None


def prepare(model: NamedModel, verify: bool = False) -> Network:
    """Download and convert a named model, unless that is done. With `verify`, a damaged conversion is made again."""
    return convert(model.name, model.download, _conversion_of(model), verify)


def _from_folder(source: Path) -> Network:
    if missing := [name for name in FILES if not (source / name).is_file()]:
        raise InputError(f"it lacks {', '.join(missing)}; copy them from the model's page on the hub", source)
    paths = [(source / name).resolve() for name in FILES]
    place = _key(paths)
    version = _key([(path.stat().st_size, path.stat().st_mtime_ns) for path in paths])
    network = convert(str(source), lambda: source, converted_folder(f"{place}-{version}"))
    for other in network.folder.parent.glob(f"{place}-*/"):  # else each round of fine-tuning would leave 700 MB
        if version not in other.name:
            shutil.rmtree(other, ignore_errors=True)
    return network


def _key(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def _scorer(network: Network, **settings: Any) -> ParakeetScorer:
    layout = network.layout
    settings.setdefault("acoustic_scale", _ACOUSTIC_SCALE)
    return ParakeetScorer(
        network.scores,
        layout.units,
        network=network,
        sample_rate=SAMPLE_RATE,
        frame_shift=ROW_SHIFT if layout.predictor_layers else FRAME_SHIFT,
        speech_only=True,
        windows=_WINDOWS,
        **settings,
    )
