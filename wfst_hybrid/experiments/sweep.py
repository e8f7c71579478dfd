"""A diphone sweep: inventories that branch from one checkpoint and get the same training, and the choice among them."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Literal

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath
from wfst_hybrid._base.resources import DATA
from wfst_hybrid.acoustic.hybrid.encoder import ENCODER
from wfst_hybrid.acoustic.hybrid.model import MERGE_RULES
from wfst_hybrid.acoustic.hybrid.network import Shape
from wfst_hybrid.corpus import corpus_lexicon, read_corpus
from wfst_hybrid.experiments.design import (
    Experiment,
    Setting,
    TuningPlan,
    Variation,
    check_seeds,
    hold_out_dev,
    transcribed,
)
from wfst_hybrid.experiments.results import RepeatedResults, Repeats, Results
from wfst_hybrid.experiments.runner import run_with_seeds
from wfst_hybrid.experiments.statistics import SIGNIFICANCE
from wfst_hybrid.lexicon import read_lexicon
from wfst_hybrid.training import Recipe, Sources
from wfst_hybrid.training.recipe import DataSettings, EncoderSettings, read_settings
from wfst_hybrid.training.stages import AlignStage, FlatStartStage, FramesStage, GmmStage, Optimisation

_MAX_ROUNDS = 20
_READY_SWEEPS = DATA / "sweeps"

Measured = Mapping[str, Repeats]


@dataclass(frozen=True)
class System:
    """One row of the sweep."""

    units: Literal["mono", "three-state", "diphones"]
    coverage: float = 0.0
    cross_word: bool = False
    blind: bool = False

    @property
    def name(self) -> str:
        reach = "cross-word" if self.cross_word else "word-internal"
        names = {"mono": "monophones", "diphones": f"{100 * self.coverage:g}% {reach}"}
        return names.get(self.units, self.units) + (", blind" if self.blind else "")


MONOPHONES = System("mono").name
THREE_STATE = System("three-state").name


@dataclass(frozen=True)
class Training(Optimisation):
    """Each round of a setting. The schedule can't stop early, so that all settings get the same number of updates."""

    epochs: float = 2.0
    batch: int = 1024
    learning_rate: float = 0.002
    schedule: Literal["linear"] = "linear"


@dataclass(frozen=True)
class Sweep:
    """What a sweep's TOML file holds. In the lists of coverages, 0 is the three-state system."""

    corpus: str | None = None
    dev: str | None = None  # by default, a tenth of the training speakers
    tests: tuple[str, ...] = ()
    lm: str | None = None
    grammar: str | None = None
    lexicon: str | None = None
    coverages: tuple[float, ...] = (0.2, 0.4, 0.5, 0.6, 0.7, 0.8)
    cross_word: tuple[float, ...] = (0.8, 0.95)
    blind: tuple[float, ...] = (0.0, 0.8)  # word-internal, from the blind start
    compare_streams: bool = True
    start_epochs: float = 3.0  # of the checkpoint that the settings branch from
    rounds: int = 2  # of training for each setting, with a new alignment between them
    streams: tuple[str, ...] = ("plp", "rasta", "msg")
    seed: int = 0
    seeds: int = 1  # runs of each setting, from `seed` on
    network: Shape = field(default_factory=Shape)
    data: DataSettings = field(default_factory=DataSettings)
    gmm: GmmStage = field(default_factory=GmmStage)
    training: Training = field(default_factory=Training)
    search: TuningPlan = field(default_factory=TuningPlan)
    skip_nucleus: bool = False
    from_transcripts: bool = False  # count diphones there, so that all seeds have one inventory, and one graph
    encoder: EncoderSettings = field(default_factory=EncoderSettings)  # for the stream of that name
    flat_start: FlatStartStage = field(default_factory=FlatStartStage)  # takes the GMM's place over an encoder

    def __post_init__(self) -> None:
        for coverage in (*self.coverages, *self.cross_word, *self.blind):
            if not 0 <= coverage <= 1:
                raise InputError(f"a coverage is a fraction from 0 to 1, such as 0.8, not {coverage:g}")
        if not (1 <= self.rounds <= _MAX_ROUNDS and self.start_epochs > 0):
            raise InputError(f"rounds must be from 1 to {_MAX_ROUNDS}, and start_epochs positive")
        check_seeds(self.seeds)
        if self.gmm.units != "three-state":
            raise InputError("gmm.units can't be chosen: each start has its own")
        if ENCODER in self.streams and self.blind:
            raise InputError("an encoder has no blind start; give --blind none, or blind = [] in the file")
        self.recipe(System("mono"))  # checks the streams and the network

    @property
    def systems(self) -> list[System]:
        """The baselines, and then the others in the order in which they are listed."""

        def system(coverage: float, cross_word: bool = False, blind: bool = False) -> System:
            return System("diphones", coverage, cross_word, blind) if coverage else System("three-state", blind=blind)

        listed = [
            System("mono"),
            *map(system, (0.0, *self.coverages)),
            *(system(coverage, cross_word=True) for coverage in self.cross_word),
            *(system(coverage, blind=True) for coverage in self.blind),
        ]
        return list(dict.fromkeys(listed))

    def recipe(self, system: System) -> Recipe:
        """In the blind start nothing knows a phone's parts, until a whole-phone alignment is split by rule."""
        first: Literal["mono", "three-state"] = "mono" if system.blind else "three-state"
        common = FramesStage(**asdict(self.training), skip_nucleus=self.skip_nucleus)
        aligner = self.flat_start if ENCODER in self.streams else replace(self.gmm, units=first)
        start = aligner, replace(common, units=first, epochs=self.start_epochs)
        own = replace(common, units=system.units)
        if system.units == "diphones":
            own = replace(
                own, coverage=system.coverage, cross_word=system.cross_word, from_transcripts=self.from_transcripts
            )
        stages = (*start, *(AlignStage(), own) * self.rounds)
        return Recipe(stages, self.streams, self.network, self.data, self.seed, encoder=self.encoder)

    def experiment(self, allow_commands: bool = False) -> Experiment:
        """Read the corpora and the lexicon."""
        if self.corpus is None:
            raise InputError("give a training corpus, as an argument or in the TOML file")
        if not self.tests:
            raise InputError("give at least one --test corpus")
        utterances = read_corpus(self.corpus, allow_commands)
        lexicon = self.lexicon or corpus_lexicon(self.corpus)
        if self.dev is None:
            utterances, dev = hold_out_dev(utterances)
        else:
            dev = transcribed(Path(self.dev).name, read_corpus(self.dev, allow_commands, default_part="dev"))
        short = [Path(each).name for each in self.tests]
        tests = [
            transcribed(name, read_corpus(source, allow_commands, default_part="test"))
            for source, name in zip(self.tests, short if len(set(short)) == len(short) else self.tests, strict=True)
        ]
        return Experiment(
            [Setting(system.name, self.recipe(system)) for system in self.systems],
            Sources(utterances, read_lexicon(lexicon) if lexicon else None),
            dev,
            tests,
            Path(self.lm) if self.lm else None,
            Path(self.grammar) if self.grammar else None,
            self.search,
        )


def read_sweep(path: StrPath) -> Sweep:
    """A TOML file, or a ready sweep by name. Paths in the file are relative to its folder."""
    ready = {each.stem: each for each in _READY_SWEEPS.glob("*.toml")}
    if not Path(path).is_file():  # A folder of that name may well be the sweep's own output.
        path = ready.get(str(path), path)
    sweep = read_settings(Sweep, path)
    folder = Path(path).parent

    def located(name: str | None) -> str | None:
        return name and str(folder / Path(name).expanduser())

    is_file = sweep.grammar and Path(str(located(sweep.grammar))).exists()  # else the name of a ready grammar
    return replace(
        sweep,
        corpus=located(sweep.corpus),
        dev=located(sweep.dev),
        tests=tuple(str(located(each)) for each in sweep.tests),
        lm=located(sweep.lm),
        grammar=located(sweep.grammar) if is_file else sweep.grammar,
        lexicon=located(sweep.lexicon),
    )


def best(measured: Measured) -> str:
    """The setting with the fewest errors on the dev set; of equals, the smallest."""
    return min(measured, key=lambda name: (measured[name].dev.wer, measured[name].units))


def recommended(measured: Measured) -> str:
    """The smallest inventory that is not significantly worse than the best, on the dev set."""
    leader = measured[best(measured)].dev
    close = [name for name, each in measured.items() if each.dev.p_value(leader) >= SIGNIFICANCE]
    return min(close, key=lambda name: (measured[name].units, measured[name].dev.wer))


def recommended_model(measured: Measured) -> Path:
    """From the seed with the fewest errors on the dev set."""
    return min(measured[recommended(measured)].by_seed.values(), key=lambda run: run.dev.wer).model_path


def stream_settings(recipe: Recipe) -> list[Setting]:
    """Each stream alone, and all of them under each merge rule. The first rule is the one that models have."""
    alone = [Setting(f"{name} alone", recipe, Variation(streams=(name,))) for name in recipe.streams]
    own, *others = MERGE_RULES
    merged = [Setting(f"merged: {rule}", recipe, Variation(merge=rule)) for rule in others]
    return [Setting(f"merged: {own}", recipe), *merged, *alone]


def run_sweep(
    sweep: Sweep, experiment: Experiment, run: Callable[[Experiment], Results]
) -> tuple[RepeatedResults, RepeatedResults]:
    """The results of the inventories, and those of the best one's streams."""
    results = run_with_seeds(experiment, sweep.seeds, run)
    if not (sweep.compare_streams and len(sweep.streams) > 1 and results.measured):
        return results, RepeatedResults({}, {})
    leader = next(each for each in experiment.settings if each.name == best(results.measured))
    return results, run_with_seeds(replace(experiment, settings=stream_settings(leader.recipe)), sweep.seeds, run)
