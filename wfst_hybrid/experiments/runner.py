"""The one runner of experiments: from settings to models, graphs and decodings, here or on a cluster.

Each step is cached by its inputs, and a setting that fails loses no other.
"""

import json
import logging
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, astuple, dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from wfst_hybrid._base.cluster import cluster_map
from wfst_hybrid._base.errors import WfstHybridError
from wfst_hybrid._base.files import StrPath, file_digest, read_text, write_text
from wfst_hybrid._base.parallel import ordered_map
from wfst_hybrid._base.progress import progress, waiting
from wfst_hybrid._base.resources import VERSION
from wfst_hybrid._base.storage import load_arrays, save_arrays
from wfst_hybrid.acoustic import Model, load_model, save_model
from wfst_hybrid.acoustic.description import describe
from wfst_hybrid.acoustic.hybrid.encoder import EncoderFrontEnd
from wfst_hybrid.acoustic.hybrid.model import AnyFrontEnd
from wfst_hybrid.audio import audio_duration
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.decoding.engine import Engine
from wfst_hybrid.decoding.graphs import GraphCache
from wfst_hybrid.decoding.lattices import LatticeOptions
from wfst_hybrid.evaluation import ErrorCounts, count_errors
from wfst_hybrid.experiments.design import Condition, Experiment, Setting, TuningPlan, check_seeds
from wfst_hybrid.experiments.results import Decoded, Measurement, RepeatedResults, Repeats, Results
from wfst_hybrid.grammar import find_grammar, read_grammar
from wfst_hybrid.graph.stored import Graph, load_graph, save_graph
from wfst_hybrid.lm import read_model
from wfst_hybrid.search.beam_search import SearchSettings
from wfst_hybrid.training import Recipe, Sources
from wfst_hybrid.training.data import prepare
from wfst_hybrid.training.pipeline import Run
from wfst_hybrid.training.stages import key_settings
from wfst_hybrid.training.tuning import decode_all, tune_scores
from wfst_hybrid.training.workspace import Workspace, array_digest, digest

logger = logging.getLogger(__name__)

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_VERSION = 1
_SHARD = 64  # utterances in one cache file
_WARM_UP_FRAMES = 25  # are decoded first, so that loading the kernels is not timed


class _Shard(NamedTuple):
    """The features or the scores of some utterances in a row."""

    matrices: list[np.ndarray]
    audio_seconds: float
    seconds: float  # of processor time that they took, without reading and transforming the audio


@dataclass(frozen=True, kw_only=True)
class Runner:
    """What all systems of an experiment share. Its paths are absolute, since a cluster's workers read them."""

    sources: Sources
    dev: Condition
    workspace: Workspace
    lm: Path | None = None
    grammar: Path | None = None
    search: TuningPlan = field(default_factory=TuningPlan)
    jobs: int = 1  # cores for each setting
    device: str = "cpu"
    scheduler: str | None = None  # Dask's

    def attempts(
        self, function: Callable[[Setting], Outcome], settings: Sequence[Setting]
    ) -> Iterable[Outcome | WfstHybridError]:
        """For each setting, what `function` gives, or why it failed. On a cluster each has a process to train in."""
        attempt = partial(_attempt, function)
        if self.scheduler is None:
            return map(attempt, settings)
        return cluster_map(self.scheduler, attempt, settings, own_process=True)

    def map(
        self, function: Callable[[Item], Outcome], items: Mapping[Any, Item], own_process: bool = False
    ) -> dict[Any, Outcome]:
        """Apply `function` to each value, where nothing may fail. Training needs `own_process`."""
        if self.scheduler is None:
            return {name: function(item) for name, item in items.items()}
        outcomes = cluster_map(self.scheduler, function, list(items.values()), own_process)
        done = {}
        for name, outcome in zip(items, outcomes, strict=True):
            if isinstance(outcome, Exception):
                raise outcome
            done[name] = outcome
        return done

    def remembered(self, kind: str, inputs: Any, compute: Callable[[], Any]) -> Any:
        """A JSON value that the workspace keeps."""
        path = self.workspace.result(kind, digest(_VERSION, inputs), lambda to: write_text(to, json.dumps(compute())))
        return json.loads(read_text(path))

    def tuning_part(self) -> Condition:
        return self.search.tuning_part(self.dev)

    def training(self, recipe: Recipe, repeat: int = 0) -> Run:
        """All repeats share their features and their GMM's alignment."""
        data = prepare(self.sources, recipe, self.workspace, self.jobs)
        return Run(data, replace(recipe, seed=recipe.seed + repeat), self.workspace, self.jobs, self.device)

    def trained(self, setting: Setting) -> Path:
        """The folder of the setting's model."""
        run = self.training(setting.recipe, setting.repeat)
        key = digest(run.data.key, run.recipe.to_json(), asdict(setting.variation))
        return self.workspace.result(
            "system", key, lambda path: save_model(setting.variation.apply(run.finished_model()), path)
        )

    def graph(self, model: Model) -> Path:
        """Models with the same units share a graph."""
        graphs = GraphCache(describe(model), store=False)

        def make(path: Path) -> None:
            save_graph(graphs.for_lm(self.lm) if self.lm else graphs.for_grammar(str(self.grammar)), path)

        key = digest(
            VERSION, self._language, graphs.lexicon.digest, model.inventory.to_json(), model.topology.to_json()
        )
        return self.workspace.result("graph", key, make)

    @cached_property
    def _language(self) -> list[str]:
        return [file_digest(each) for each in ([self.lm] if self.lm else read_grammar(str(self.grammar)).sources)]

    def scores(self, model: Model, condition: Condition) -> list[np.ndarray]:
        """For each utterance."""
        return [each for shard in self.score_shards(model, condition) for each in shard.matrices]

    def score_shards(self, model: Model, condition: Condition) -> Iterator[_Shard]:
        """The time that the features took counts, although they are cached."""
        for features in self.feature_shards(model.front_end, condition):
            model.score_features(features.matrices[0][:_WARM_UP_FRAMES])
            started = time.process_time()
            scores = list(ordered_map(model.score_features, features.matrices, self.jobs))
            yield _Shard(scores, features.audio_seconds, features.seconds + time.process_time() - started)

    def feature_shards(self, front_end: AnyFrontEnd, condition: Condition) -> Iterator[_Shard]:
        """Many systems hear each set, so its features are computed once."""
        kinds = repr(front_end.encoder.choice) if isinstance(front_end, EncoderFrontEnd) else front_end.kinds
        key = digest(_VERSION, condition.key, kinds, array_digest(front_end.mean, front_end.deviation))
        firsts = range(0, len(condition.utterances), _SHARD)
        with progress(f"hearing {condition.name}", len(firsts)) as advance:
            for first in firsts:
                write = partial(self._write_features, front_end, condition, first)
                path = self.workspace.result("set-features", f"{key}-{first // _SHARD}", write)
                details, arrays = load_arrays(path, "features", _VERSION)
                yield _Shard(np.split(arrays["rows"], arrays["ends"][:-1]), **details)
                advance()

    def _write_features(self, front_end: AnyFrontEnd, condition: Condition, first: int, path: Path) -> None:
        rate = front_end.sample_rate
        read = partial(condition.read, sample_rate=rate)
        audio = list(ordered_map(read, condition.utterances[first : first + _SHARD], self.jobs))
        front_end(np.zeros(rate // 4, np.float32))  # so that loading kernels and weights is not timed
        started = time.process_time()
        parts = list(ordered_map(front_end, audio, self.jobs))
        details = {"audio_seconds": sum(map(len, audio)) / rate, "seconds": time.process_time() - started}
        arrays = {"rows": np.concatenate(parts), "ends": np.cumsum([len(each) for each in parts])}
        save_arrays(path, "features", _VERSION, details, arrays)


class TrainedSystem:
    """A stored model with the experiment's graph. The workspace keeps each of its decodings.

    `log_priors` replace the model's. `holds_scores` keeps those of the latest condition in memory, to decode it often.
    """

    def __init__(
        self, runner: Runner, folder: Path, log_priors: Sequence[float] | None = None, holds_scores: bool = False
    ) -> None:
        self._runner = runner
        self.model = load_model(folder)
        if log_priors is not None:
            self.model = replace(self.model, log_priors=np.array(log_priors, np.float32))
        self._graph_path = runner.graph(self.model)
        # A model's index names its weights and its lexicon by their content.
        self.key = digest(file_digest(folder / "model.json"), log_priors, self._graph_path.name)
        self._holds_scores = holds_scores
        self._held: dict[str, list[_Shard]] = {}

    @cached_property
    def graph(self) -> Graph:
        return load_graph(self._graph_path)

    def decoded(self, condition: Condition, search: SearchSettings) -> Decoded:
        def decode() -> dict[str, Any]:
            decoded = self._decode(condition, search)
            return {**vars(decoded), "counts": [astuple(each) for each in decoded.counts]}

        stored = self._runner.remembered("decoding", [self.key, condition.key, key_settings(search)], decode)
        return Decoded(**{**stored, "counts": [ErrorCounts(*each) for each in stored["counts"]]})

    def tuned_on_lattices(self) -> dict[str, float]:
        """The acoustic scale and the word penalty."""
        runner = self._runner
        plan = runner.search
        part = runner.tuning_part()
        scale = plan.acoustic_scale or self.model.acoustic_scale
        start = SearchSettings(plan.tuning_beam or plan.beam, plan.max_active, scale, plan.word_penalty)

        def tune() -> dict[str, float]:
            in_order = (
                each for shard in runner.feature_shards(self.model.front_end, runner.dev) for each in shard.matrices
            )
            features = {each.id: rows for each, rows in zip(runner.dev.utterances, in_order, strict=True)}
            references = {each.id: each.words for each in part.utterances if each.words is not None}
            with waiting(f"tuning on {len(references)} utterances of {part.name}"):
                scores = list(
                    ordered_map(self.model.score_features, (features[name] for name in references), runner.jobs)
                )
                engine = Engine(self.graph, start, LatticeOptions())
                best = tune_scores(engine, list(references.values()), scores, runner.jobs)
            return {"acoustic_scale": best.acoustic_scale, "word_penalty": best.word_penalty}

        return runner.remembered("tuning", [self.key, part.key, key_settings(start)], tune)

    def _decode(self, condition: Condition, search: SearchSettings) -> Decoded:
        heard: list[list[str]] = []
        audio_seconds = scoring_seconds = search_seconds = 0.0
        for shard in self._score_shards(condition):
            if not heard:
                decode_all(self.graph, [shard.matrices[0][:_WARM_UP_FRAMES]], search)
            started = time.process_time()
            heard += decode_all(self.graph, shard.matrices, search, self._runner.jobs)
            search_seconds += time.process_time() - started
            scoring_seconds += shard.seconds
            audio_seconds += shard.audio_seconds
        pairs = list(zip(condition.utterances, heard, strict=True))
        hypotheses = {each.id: " ".join(words) for each, words in pairs}
        counts = [count_errors(each.words or (), words) for each, words in pairs]
        return Decoded(hypotheses, counts, audio_seconds, scoring_seconds, search_seconds)

    def _score_shards(self, condition: Condition) -> Iterable[_Shard]:
        shards = self._runner.score_shards(self.model, condition)
        if not self._holds_scores:
            return shards
        if (key := condition.key) not in self._held:
            self._held = {key: list(shards)}
        return self._held[key]


def run_experiment(
    experiment: Experiment, work_folder: StrPath, jobs: int = 1, device: str = "cpu", scheduler: str | None = None
) -> Results:
    """Compute what `work_folder` lacks, with `jobs` cores for each setting, here or on the Dask `scheduler`."""
    experiment = _with_absolute_paths(experiment)
    check_inputs(experiment)
    runner = Runner(
        sources=experiment.sources,
        dev=experiment.dev,
        workspace=Workspace(Path(work_folder).absolute()),
        lm=experiment.lm,
        grammar=experiment.grammar,
        search=experiment.search,
        jobs=jobs,
        device=device,
        scheduler=scheduler,
    )
    settings = experiment.settings
    outcomes = runner.attempts(partial(_measure, runner, experiment.tests), settings)
    measured = {}
    failed = {}
    for number, (setting, outcome) in enumerate(zip(settings, outcomes, strict=True), 1):
        place = f"setting {number} of {len(settings)}, {setting.name}"
        if isinstance(outcome, Exception):
            failed[setting.name] = str(outcome)
            logger.error("%s: %s", place, outcome)
        else:
            measured[setting.name] = outcome
            logger.info("%s: %.2f%% word errors on %s", place, outcome.dev.wer, experiment.dev.name)
    return Results(measured, failed)


def run_with_seeds(experiment: Experiment, seeds: int, run: Callable[[Experiment], Results]) -> RepeatedResults:
    """Measure each setting from its recipe's seed, and from the `seeds` − 1 that follow it."""
    check_seeds(seeds)

    def run_name(setting: Setting, repeat: int) -> str:
        return f"{setting.name}, seed {setting.recipe.seed + repeat}" if seeds > 1 else setting.name

    settings = experiment.settings
    runs = [replace(each, name=run_name(each, repeat), repeat=repeat) for repeat in range(seeds) for each in settings]
    results = run(replace(experiment, settings=runs))
    measured = {}
    for setting in settings:
        names = {setting.recipe.seed + repeat: run_name(setting, repeat) for repeat in range(seeds)}
        if by_seed := {seed: results.measured[name] for seed, name in names.items() if name in results.measured}:
            measured[setting.name] = Repeats(by_seed)
    return RepeatedResults(measured, results.failed)


def _attempt(function: Callable[[Setting], Outcome], setting: Setting) -> Outcome | WfstHybridError:
    logger.info("setting: %s", setting.name)
    try:
        return function(setting)
    except WfstHybridError as error:
        return WfstHybridError(str(error))
    except Exception as error:  # such as running out of memory
        logger.debug("%s failed", setting.name, exc_info=True)
        return WfstHybridError(f"{type(error).__name__}: {error}")


def _measure(runner: Runner, tests: Sequence[Condition], setting: Setting) -> Measurement:
    system = TrainedSystem(runner, runner.trained(setting))
    tuned: dict[str, Any] = system.tuned_on_lattices()
    model = replace(system.model, **tuned)
    search = SearchSettings(runner.search.beam, runner.search.max_active, **tuned)
    return Measurement(
        runner.workspace.result("tuned-model", digest(system.key, tuned), partial(save_model, model)),
        model.inventory,
        model.parameters,
        model.origin["history"],
        system.graph.hclg.states,
        len(system.graph.hclg.arcs),
        model.acoustic_scale,
        model.word_penalty,
        system.decoded(runner.dev, search),
        {each.name: system.decoded(each, search) for each in tests},
    )


def check_inputs(experiment: Experiment) -> None:
    """Find now what would otherwise fail every setting, each after its training."""
    if experiment.lm:
        read_model(experiment.lm)
    if experiment.grammar:
        read_grammar(experiment.grammar)
    conditions = (experiment.dev, *experiment.tests)
    for recording in sorted({u.recording for each in conditions for u in each.utterances if u.command is None}):
        audio_duration(recording)
    for overlap in overlaps(experiment.sources, conditions):
        logger.warning("%s", overlap)


def overlaps(sources: Sources, conditions: Iterable[Condition]) -> list[str]:
    """A sentence for each set that was partly trained on. A report says it first, since it outlives the log."""
    trained = {each.fingerprint for each in sources.utterances}
    seen = {each.name: sum(u.fingerprint in trained for u in each.utterances) for each in conditions}
    return [
        f"{name} shares {count} utterances with the training set, so its figures are too good."
        for name, count in seen.items()
        if count
    ]


def _with_absolute_paths(experiment: Experiment) -> Experiment:
    """A worker may run in another folder."""

    def absolute(utterances: Sequence[Utterance]) -> list[Utterance]:
        return [replace(each, recording=each.recording.absolute()) for each in utterances]

    sources = experiment.sources
    conditions = (experiment.dev, *experiment.tests)
    dev, *tests = (replace(each, utterances=absolute(each.utterances)) for each in conditions)
    noises = [Path(each).absolute() for each in sources.noises]
    return replace(
        experiment,
        sources=replace(sources, utterances=absolute(sources.utterances), dev=absolute(sources.dev), noises=noises),
        dev=dev,
        tests=tests,
        lm=Path(experiment.lm).absolute() if experiment.lm else None,
        grammar=Path(find_grammar(experiment.grammar)).absolute() if experiment.grammar else None,
    )
