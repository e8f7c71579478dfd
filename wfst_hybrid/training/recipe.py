"""A recipe: the data, the networks, and the stages that train them, read from TOML."""

import dataclasses
import difflib
import tomllib
import types
import typing
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Literal, TypeVar

from wfst_hybrid.acoustic.network import Shape
from wfst_hybrid.errors import InputError
from wfst_hybrid.features import DIMENSIONS
from wfst_hybrid.files import StrPath, read_text
from wfst_hybrid.resources import DATA

Settings = TypeVar("Settings")
RECIPES = DATA / "recipes"


def _check(condition: bool, complaint: str) -> None:
    if not condition:
        raise InputError(complaint)


@dataclass(frozen=True)
class DataSettings:
    sample_rate: int = 16000
    hours: float | None = None  # use only this much, spread evenly over the speakers
    held_out: float = 0.05  # the share of speakers for cross-validation, if there is no dev corpus
    copies: int = 0  # distorted copies of each training utterance; an epoch takes one version of each

    def __post_init__(self) -> None:
        _check(self.sample_rate in range(8000, 48001, 200), "sample_rate must be a multiple of 200 from 8000 to 48000")
        _check(self.hours is None or self.hours > 0, "hours must be positive")
        _check(0 < self.held_out <= 0.5, "held_out must be above 0 and at most 0.5")


@dataclass(frozen=True)
class GmmStage:
    """From a flat start to a GMM-HMM, and its alignment of the corpus."""

    method: ClassVar[str] = "gmm"
    units: Literal["mono", "three-state"] = "three-state"
    features: str = "mfcc"
    gaussians: int = 16  # for each unit, at most
    iterations: int = 20
    hours: float = 1.5  # of the shortest utterances

    def __post_init__(self) -> None:
        _check(min(self.gaussians, self.iterations, self.hours) > 0, "gaussians, iterations and hours must be positive")


@dataclass(frozen=True)
class AlignStage:
    """Align the corpus again with the networks so far."""

    method: ClassVar[str] = "align"


@dataclass(frozen=True)
class Optimisation:
    """What every stage that trains the networks has."""

    epochs: float = 4.0
    batch: int = 512  # frames
    learning_rate: float = 0.001
    schedule: Literal["halving", "linear"] = "halving"
    optimiser: Literal["adam", "muon"] = "adam"
    weight_decay: float = 0.01
    dropout: float = 0.0
    masks: int = 0  # runs of feature columns that are blanked in each example

    def __post_init__(self) -> None:
        _check(min(self.epochs, self.batch, self.learning_rate) > 0, "epochs, batch and learning_rate must be positive")
        _check(self.dropout < 1, "dropout must be below 1")


@dataclass(frozen=True)
class FramesStage(Optimisation):
    """Train on the latest alignment's labels, by cross-entropy."""

    method: ClassVar[str] = "frames"
    units: Literal["mono", "three-state", "diphones"] = "three-state"
    coverage: float = 0.8
    cross_word: bool = False
    min_frames: int | None = None  # by default 30 ms for a whole phone, and one frame for a part of one
    skip_nucleus: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        _check(self.coverage <= 1, "coverage is a fraction, such as 0.8")
        _check(self.min_frames is None or 1 <= self.min_frames <= 50, "min_frames must be from 1 to 50")


@dataclass(frozen=True)
class MmiStage(Optimisation):
    """Lattice-free MMI against a phone bigram."""

    method: ClassVar[str] = "mmi"
    schedule: Literal["halving", "linear"] = "linear"
    batch: int = 4096
    learning_rate: float = 0.0002
    acoustic_scale: float | None = None  # in the criterion; by default 0.2 for each 10 ms of frame shift
    smoothing: float = 0.1  # the weight of each stream's cross-entropy against the transcript's posteriors


Stage = GmmStage | AlignStage | FramesStage | MmiStage


@dataclass(frozen=True)
class Recipe:
    stages: tuple[Stage, ...]
    streams: tuple[str, ...] = ("plp", "rasta", "msg")  # one network each; "plp+msg" is one stream of two kinds
    network: Shape = field(default_factory=Shape)
    data: DataSettings = field(default_factory=DataSettings)
    seed: int = 0

    def __post_init__(self) -> None:
        for kind in self.kinds:
            _check(kind in DIMENSIONS, f"unknown features {kind!r}; choose from {', '.join(DIMENSIONS)}")
        _check(0 < len(set(self.streams)) == len(self.streams), "streams must be listed once each, and at least one")
        shape = self.network
        _check(
            shape.context % 2 == 1 and 1 <= shape.stride <= shape.context, "context must be odd, and at least stride"
        )
        _check(all(size > 0 for size in shape.hidden + shape.splices), "hidden and splices must be positive")
        methods = [stage.method for stage in self.stages]
        _check(methods[:1] == ["gmm"], 'the first stage must have method = "gmm"')
        trained = methods.index("frames") if "frames" in methods else len(methods)
        _check(set(methods[:trained]) == {"gmm"}, 'a "frames" stage must come before "align" and "mmi"')

    @property
    def kinds(self) -> tuple[str, ...]:
        """Every kind of feature that some stage reads."""
        names = [*self.streams, *(stage.features for stage in self.stages if isinstance(stage, GmmStage))]
        return tuple(sorted({kind for name in names for kind in name.split("+")}))

    def to_json(self) -> dict[str, Any]:
        return dataclasses.asdict(self) | {"stages": [describe(stage) for stage in self.stages]}


def describe(stage: Stage) -> dict[str, Any]:
    return {"method": stage.method, **dataclasses.asdict(stage)}


def read_recipe(source: StrPath) -> Recipe:
    """A TOML file, or a ready recipe by name."""
    ready = {path.stem: path for path in sorted(RECIPES.glob("*.toml"))}
    path = Path(source) if Path(source).is_file() else ready.get(str(source))
    if path is None:
        raise InputError(f"no such file, and no such ready recipe; those are {', '.join(ready)}", source)
    return read_settings(Recipe, path)


def read_settings(kind: type[Settings], path: StrPath) -> Settings:
    """A TOML file as a dataclass, whose annotations say what it may hold."""
    try:
        return _convert(kind, tomllib.loads(read_text(path, max_bytes=1 << 20)), "")
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}", path) from None
    except InputError as error:
        raise InputError(error.cause, path, error.line) from None


def _convert(kind: Any, value: Any, place: str) -> Any:
    origin, options = typing.get_origin(kind), typing.get_args(kind)
    if kind == Stage and isinstance(value, dict):
        methods = {option.method: option for option in options}
        _check(str(value.get("method")) in methods, f"{place}.method must be one of {', '.join(methods)}")
        return _convert(methods[value["method"]], {key: value[key] for key in value.keys() - {"method"}}, place)
    if origin in (types.UnionType, typing.Union):
        return _convert(options[0], value, place)  # TOML has no None
    if origin is Literal:
        _check(value in options, f"{place} must be one of {', '.join(map(str, options))}, not {value!r}")
        return value
    if origin is tuple:
        _check(isinstance(value, list), f"{place} must be a list")
        return tuple(_convert(options[0], item, f"{place}[{number}]") for number, item in enumerate(value, 1))
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        _check(isinstance(value, dict), f"{place} must be a table")
        return _table(kind, value, f"{place}." if place else "")
    wanted = {int: "a whole number", float: "a number", bool: "true or false", str: "text in quotes"}[kind]
    _check(type(value) is kind or (kind, type(value)) == (float, int), f"{place} must be {wanted}, not {value!r}")
    _check(kind is str or 0 <= value < 1e9, f"{place} must be from 0 to a billion, not {value!r}")
    return kind(value)


def _table(kind: type, table: Mapping[str, Any], prefix: str) -> Any:
    hints, fields = typing.get_type_hints(kind), {each.name: each for each in dataclasses.fields(kind)}
    for key in sorted(table.keys() - fields.keys()):
        near = difflib.get_close_matches(key.lower(), fields, n=1)
        hint = f"did you mean {near[0]}?" if near else f"choose from {', '.join(fields) or 'none'}"
        raise InputError(f"unknown setting {prefix}{key}; {hint}")
    for name, each in fields.items():
        optional = each.default is not dataclasses.MISSING or each.default_factory is not dataclasses.MISSING
        _check(optional or name in table, f"{prefix}{name} is missing")
    values = {key: _convert(hints[key], value, prefix + key) for key, value in table.items()}
    try:
        return kind(**values)
    except InputError as error:
        raise InputError(f"{prefix[:-1]}: {error.cause}" if prefix else error.cause) from None
