"""A recipe: the data, the networks, and the stages that train them, read from TOML."""

import dataclasses
import difflib
import tomllib
import types
import typing
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, TypeVar

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath, read_text
from wfst_hybrid._base.resources import DATA
from wfst_hybrid.acoustic.hybrid.encoder import ENCODER
from wfst_hybrid.acoustic.hybrid.features import DIMENSIONS
from wfst_hybrid.acoustic.hybrid.network import Shape
from wfst_hybrid.acoustic.hybrid.whisper import SAMPLE_RATE, EncoderChoice
from wfst_hybrid.training.stages import (
    AlignStage,
    CountStage,
    CtcStage,
    FirstAlignment,
    FlatStartStage,
    FramesStage,
    GmmStage,
    LikelihoodStage,
    MixturesStage,
    MmiStage,
    Optimisation,
    Stage,
    UnitChoice,
    ViterbiStage,
    check,
    describe,
)

Settings = TypeVar("Settings")
RECIPES = DATA / "recipes"
MAX_WEIGHTS = 200_000_000  # in one stream, the output layer aside


@dataclass(frozen=True)
class DataSettings:
    sample_rate: int = 16000
    hours: float | None = None  # use only this much, spread evenly over the speakers
    held_out: float = 0.05  # the share of speakers for cross-validation, if there is no dev corpus
    copies: int = 0  # distorted copies of each training utterance; an epoch takes one version of each
    copied_share: float = 1.0  # of the utterances; the others have no copies
    everyday: bool = False  # distort with extreme levels and with loud chimes and knocks too
    silences: float = 0.0  # recordings without speech that are added, for each training utterance
    tempo: float = 1.0  # half of the copies are spoken up to this many times as fast, in the same voice
    single_words: float = 0.0  # words that are cut out and added as utterances, for each training utterance
    codes: float = 0.0  # new strings of the corpus's spelt letters and digits, for each training utterance

    def __post_init__(self) -> None:
        check(self.sample_rate in range(8000, 48001, 200), "sample_rate must be a multiple of 200 from 8000 to 48000")
        check(self.hours is None or self.hours > 0, "hours must be positive")
        check(0 < self.held_out <= 0.5, "held_out must be above 0 and at most 0.5")
        check(self.copies <= 100, "copies must be at most 100")
        check(self.copied_share <= 1, "copied_share is a fraction, such as 0.5")
        check(self.silences <= 1, "silences is a fraction, such as 0.04")
        check(max(self.single_words, self.codes) <= 1, "single_words and codes are fractions, such as 0.1")
        check(1 <= self.tempo <= 2, "tempo must be from 1 to 2")


@dataclass(frozen=True)
class EncoderSettings:
    """For the stream `encoder`."""

    name: str = "openai/whisper-base"
    layers: tuple[int, ...] = (4, 6)

    def __post_init__(self) -> None:
        self.choice()  # refuses an unknown name or layer

    def choice(self) -> EncoderChoice:
        return EncoderChoice(self.name, self.layers)


@dataclass(frozen=True)
class Recipe:
    stages: tuple[Stage, ...]
    streams: tuple[str, ...] = ("plp", "rasta", "msg")  # one network each; "plp+msg" is one stream of two kinds
    network: Shape = field(default_factory=Shape)
    data: DataSettings = field(default_factory=DataSettings)
    seed: int = 0
    whole_words: bool = False  # give each word states of its own, one for each of its phones
    continues: bool = False  # go on from a given model, whose features, networks and units replace the recipe's
    retain: float = 0.0  # the share of that model's weights that is mixed back in at the end, against forgetting
    encoder: EncoderSettings = field(default_factory=EncoderSettings)
    calibrate: bool = False  # finally fit the weights of the search and the confidences to the held-out utterances

    def __post_init__(self) -> None:
        widths = DIMENSIONS | {ENCODER: self.encoder.choice().width}
        for kind in self.kinds:
            check(kind in widths, f"unknown features {kind!r}; choose from {', '.join(widths)}")
        check(0 < len(set(self.streams)) == len(self.streams), "streams must be listed once each, and at least one")
        _check_shape(self.network, max(sum(widths[kind] for kind in name.split("+")) for name in self.streams))
        check(bool(self.stages), "a recipe needs at least one stage")
        check(self.retain < 1, "retain is a fraction, such as 0.4")
        check(self.continues or not self.retain, "retain needs continues = true")
        if self.continues:
            allowed = all(isinstance(stage, AlignStage | FramesStage | MmiStage | CtcStage) for stage in self.stages)
            check(allowed, 'a recipe that continues may have only "align", "frames", "mmi" and "ctc" stages')
            return
        check(not (self.data.single_words or self.data.codes), "single_words and codes need continues = true")
        _check_encoder(self)
        if self.letters:
            _check_letters(self)
        else:
            _check_order(self.stages)
        for stage in self.stages:
            _check_suits(stage, self.network)
            if isinstance(stage, Optimisation) and stage.warp:
                check("logmel" in self.kinds, "warp needs logmel among the streams")

    def balanced(self, share: float) -> "Recipe":
        """The recipe with each of its frame-training stages on a balanced `share` of the frames."""
        check(any(isinstance(each, FramesStage) for each in self.stages), 'only "frames" stages can be balanced')
        stages = (replace(each, balance=share) if isinstance(each, FramesStage) else each for each in self.stages)
        return replace(self, stages=tuple(stages))

    @property
    def letters(self) -> bool:
        """Whether its units are letters, so that it needs no lexicon."""
        return any(isinstance(stage, CtcStage) for stage in self.stages)

    @property
    def kinds(self) -> tuple[str, ...]:
        """Every kind of feature that some stage reads."""
        names = [*self.streams, *(stage.features for stage in self.stages if isinstance(stage, GmmStage))]
        return tuple(sorted({kind for name in names for kind in name.split("+")}))

    def to_json(self) -> dict[str, Any]:
        """This goes into the keys of stored sweeps, so what is not in use is left out."""
        stored: dict[str, Any] = dataclasses.asdict(self) | {"stages": [describe(stage) for stage in self.stages]}
        if ENCODER not in self.kinds:
            del stored["encoder"]
        if not self.calibrate:
            del stored["calibrate"]
        for name in ("silences", "tempo", "single_words", "codes"):
            if getattr(self.data, name) == getattr(DataSettings, name):
                del stored["data"][name]
        return stored


def _check_shape(shape: Shape, dimension: int) -> None:
    check(shape.context % 2 == 1 and 1 <= shape.stride <= shape.context, "context must be odd, and at least stride")
    check(all(size > 0 for size in shape.hidden + shape.splices), "hidden and splices must be positive")
    check(bool(shape.hidden) or not shape.splices, "splices need a hidden layer below them")
    check(max(shape.padding) <= 500, "context and splices may reach at most 500 frames to each side")
    check(shape.prototypes <= 4096 and shape.gaussians <= 256, "the limits are 4096 prototypes and 256 gaussians")
    check(not (shape.prototypes and shape.gaussians), "a network has prototypes or gaussians, not both")
    weights = sum(inputs * outputs for inputs, outputs in shape.sizes(dimension, 0))
    check(weights <= MAX_WEIGHTS, f"a network would have {weights:,} weights, and the limit is {MAX_WEIGHTS:,}")


def _check_encoder(recipe: Recipe) -> None:
    if ENCODER not in recipe.kinds:
        has_flat_start = any(isinstance(stage, FlatStartStage) for stage in recipe.stages)
        check(not has_flat_start, f'a "flat-start" stage needs streams = ["{ENCODER}"]')
        return
    has_gmm = any(isinstance(stage, GmmStage) for stage in recipe.stages)
    check(not has_gmm, 'over an encoder, a "flat-start" stage takes the place of "gmm"')
    check(recipe.streams == (ENCODER,), f'"{ENCODER}" must be the only stream, as its frames are longer than others')
    check(recipe.data.sample_rate == SAMPLE_RATE, f"the encoder needs data.sample_rate = {SAMPLE_RATE}")


def _check_letters(recipe: Recipe) -> None:
    stages = recipe.stages
    allowed = isinstance(stages[0], CtcStage) and all(isinstance(stage, CtcStage | AlignStage) for stage in stages)
    check(allowed, 'a recipe with a "ctc" stage must begin with one, and may have only "align" stages besides')
    check(recipe.network.output == "softmax", 'a "ctc" stage needs a softmax output')
    check(not (recipe.whole_words or recipe.network.prototypes), 'a "ctc" stage takes no whole_words or prototypes')


def _check_order(stages: tuple[Stage, ...]) -> None:
    first_methods = '"gmm" or "segment", "flat-start" over an encoder, or "ctc" for letters'
    check(isinstance(stages[0], FirstAlignment), f"the first stage must have method = {first_methods}")
    if first := next((stage for stage in stages if not isinstance(stage, FirstAlignment)), None):
        needed = 'a "frames", "count" or "mixtures" stage'
        check(isinstance(first, UnitChoice), f'{needed} must come before "{first.method}"')
    for before, stage in pairwise(stages):
        if isinstance(stage, ViterbiStage):
            repeatable = isinstance(before, UnitChoice)
            check(repeatable, 'a "viterbi" stage must directly follow a "frames", "count" or "mixtures" stage')


def _check_suits(stage: Stage, shape: Shape) -> None:
    is_bare = (shape.context, shape.hidden, shape.output) == (1, (), "softmax")
    if isinstance(stage, CountStage | MixturesStage):
        setting = "prototypes" if isinstance(stage, CountStage) else "gaussians"
        needs = f"{setting}, context = 1, hidden = [] and a softmax output"
        check(is_bare and getattr(shape, setting), f'a "{stage.method}" stage needs a network with {needs}')
    if isinstance(stage, Optimisation):
        check(not shape.gaussians, f'a network with gaussians is trained by "mixtures", not by "{stage.method}"')
    if isinstance(stage, LikelihoodStage):
        check(stage.amplitudes == "fixed" or not shape.splices, "trainable amplitudes need a network without splices")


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
    origin = typing.get_origin(kind)
    options = typing.get_args(kind)
    if kind == Stage:
        check(isinstance(value, dict), f"{place} must be a table")
        methods = {option.method: option for option in options}
        check(str(value.get("method")) in methods, f"{place}.method must be one of {', '.join(methods)}")
        return _convert(methods[value["method"]], {key: value[key] for key in value.keys() - {"method"}}, place)
    if origin in (types.UnionType, typing.Union):
        return _convert(options[0], value, place)  # TOML has no None
    if origin is Literal:
        check(value in options, f"{place} must be one of {', '.join(map(str, options))}, not {value!r}")
        return value
    if origin is tuple:
        check(isinstance(value, list), f"{place} must be a list")
        return tuple(_convert(options[0], item, f"{place}[{number}]") for number, item in enumerate(value, 1))
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        check(isinstance(value, dict), f"{place} must be a table")
        return _table(kind, value, f"{place}." if place else "")
    wanted = {int: "a whole number", float: "a number", bool: "true or false", str: "text in quotes"}[kind]
    check(type(value) is kind or (kind, type(value)) == (float, int), f"{place} must be {wanted}, not {value!r}")
    check(kind is str or 0 <= value < 1e9, f"{place} must be from 0 to a billion, not {value!r}")
    return kind(value)


def _table(kind: type, table: Mapping[str, Any], prefix: str) -> Any:
    hints = typing.get_type_hints(kind)
    fields = {each.name: each for each in dataclasses.fields(kind)}
    for key in sorted(table.keys() - fields.keys()):
        near = difflib.get_close_matches(key.lower(), fields, n=1)
        hint = f"did you mean {near[0]}?" if near else f"choose from {', '.join(fields) or 'none'}"
        raise InputError(f"unknown setting {prefix}{key}; {hint}")
    for name, each in fields.items():
        optional = each.default is not dataclasses.MISSING or each.default_factory is not dataclasses.MISSING
        check(optional or name in table, f"{prefix}{name} is missing")
    values = {key: _convert(hints[key], value, prefix + key) for key, value in table.items()}
    try:
        return kind(**values)
    except InputError as error:
        raise InputError(f"{prefix[:-1]}: {error.cause}" if prefix else error.cause) from None
