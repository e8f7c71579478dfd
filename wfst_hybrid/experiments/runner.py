"""Measuring every setting, here or on a cluster. One that fails loses no other."""

import json
import logging
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, astuple, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wfst_hybrid._base.cluster import cluster_map
from wfst_hybrid._base.errors import WfstHybridError
from wfst_hybrid._base.files import StrPath, file_digest, read_text, write_text
from wfst_hybrid._base.parallel import ordered_map
from wfst_hybrid._base.progress import progress, waiting
from wfst_hybrid._base.resources import VERSION
from wfst_hybrid._base.storage import load_arrays, save_arrays
from wfst_hybrid.acoustic import Model, load_model, save_model
from wfst_hybrid.acoustic.hybrid.encoder import EncoderFrontEnd
from wfst_hybrid.acoustic.hybrid.model import AnyFrontEnd
from wfst_hybrid.audio import audio_duration
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.decoding.engine import Engine
from wfst_hybrid.decoding.graphs import GraphSource
from wfst_hybrid.decoding.lattices import LatticeOptions
from wfst_hybrid.evaluation import ErrorCounts, count_errors
from wfst_hybrid.experiments.design import Condition, Experiment, Setting
from wfst_hybrid.experiments.measurements import Decoded, Measurement, Results
from wfst_hybrid.grammar import find_grammar, read_grammar
from wfst_hybrid.graph.stored import Graph, load_graph, save_graph
from wfst_hybrid.recognizer.acoustics import Acoustics
from wfst_hybrid.search.beam_search import SearchSettings
from wfst_hybrid.training.data import prepare
from wfst_hybrid.training.pipeline import Run
from wfst_hybrid.training.stages import key_settings
from wfst_hybrid.training.tuning import decode_all, tune_scores
from wfst_hybrid.training.workspace import Workspace, array_digest, digest

logger = logging.getLogger(__name__)

# The features of dev and test sets. Many systems hear each set, so its features are computed once and cached.

_VERSION = 1
_SHARD = 64  # utterances in one cache file


@dataclass(frozen=True)
class Shard:
    """Some utterances in a row."""

    features: list[np.ndarray]
    audio_seconds: float
    seconds: float  # of processor time for the features, without reading and transforming the audio


@dataclass(frozen=True)
class CachedFeatures:
    front_end: AnyFrontEnd
    condition: Condition
    workspace: Workspace
    jobs: int = 1

    def shards(self, task: str) -> Iterator[Shard]:
        """In the condition's order. The progress of whoever reads them is shown as `task`."""
        front_end = self.front_end
        kinds = repr(front_end.encoder.choice) if isinstance(front_end, EncoderFrontEnd) else front_end.kinds
        key = digest(_VERSION, self.condition.key, kinds, array_digest(front_end.mean, front_end.deviation))
        firsts = range(0, len(self.condition.utterances), _SHARD)
        with progress(task, len(firsts)) as advance:
            for first in firsts:
                path = self.workspace.result("set-features", f"{key}-{first // _SHARD}", partial(self._write, first))
                details, arrays = load_arrays(path, "features", _VERSION)
                yield Shard(np.split(arrays["rows"], arrays["ends"][:-1]), **details)
                advance()

    def _write(self, first: int, path: Path) -> None:
        front_end = self.front_end
        rate = front_end.sample_rate
        read = partial(self.condition.read, sample_rate=rate)
        audio = list(ordered_map(read, self.condition.utterances[first : first + _SHARD], self.jobs))
        front_end(np.zeros(rate // 4, np.float32))  # so that loading kernels and weights is not timed
        started = time.process_time()
        parts = list(ordered_map(front_end, audio, self.jobs))
        details = {"audio_seconds": sum(map(len, audio)) / rate, "seconds": time.process_time() - started}
        arrays = {"rows": np.concatenate(parts), "ends": np.cumsum([len(each) for each in parts])}
        save_arrays(path, "features", _VERSION, details, arrays)


# From a setting to its measurement: model, graph, tuning and decoding, each cached by its inputs.

_WARM_UP_FRAMES = 25  # are decoded first, so that loading the kernels is not timed


@dataclass(frozen=True)
class Stages:
    experiment: Experiment
    workspace: Workspace
    jobs: int = 1
    device: str = "cpu"

    def measure(self, setting: Setting) -> Measurement:
        untuned = self._model(setting)
        model = load_model(untuned)
        graph_path = self._graph(model)
        graph = load_graph(graph_path)
        # A model's index names its weights and its lexicon by their content.
        key = digest(VERSION, file_digest(untuned / "model.json"), graph_path.name)
        tuned = self._tuned(model, graph, key)
        model = replace(model, **tuned)
        search = SearchSettings(self.experiment.search.beam, self.experiment.search.max_active, **tuned)
        return Measurement(
            self.workspace.result("tuned-model", digest(key, tuned), lambda path: save_model(model, path)),
            model.inventory,
            model.parameters,
            model.origin["history"],
            graph.hclg.states,
            len(graph.hclg.arcs),
            model.acoustic_scale,
            model.word_penalty,
            self._decoded(model, graph, search, self.experiment.dev, key),
            {each.name: self._decoded(model, graph, search, each, key) for each in self.experiment.tests},
        )

    def _model(self, setting: Setting) -> Path:
        data = prepare(self.experiment.sources, setting.recipe, self.workspace, self.jobs)
        recipe = replace(setting.recipe, seed=setting.recipe.seed + setting.repeat)
        run = Run(data, recipe, self.workspace, self.jobs, self.device)
        key = digest(data.key, recipe.to_json(), asdict(setting.variation))
        return self.workspace.result(
            "system", key, lambda path: save_model(setting.variation.apply(run.finished_model()), path)
        )

    def _graph(self, model: Model) -> Path:
        """Models with the same units share a graph."""
        acoustics = Acoustics(model)
        lm = self.experiment.lm
        source = GraphSource(acoustics, cache=False)
        grammar = self.experiment.grammar
        language = file_digest(lm) if lm else [file_digest(each) for each in read_grammar(str(grammar)).sources]
        key = digest(VERSION, language, acoustics.lexicon.digest, model.inventory.to_json(), model.topology.to_json())
        return self.workspace.result(
            "graph", key, lambda path: save_graph(source.for_lm(lm) if lm else source.for_grammar(str(grammar)), path)
        )

    def _tuned(self, model: Model, graph: Graph, key: str) -> dict[str, Any]:
        search = self.experiment.search
        dev = replace(self.experiment.dev, transform=None)
        part = search.tuning_part(dev)
        scale = search.acoustic_scale or model.acoustic_scale
        start = SearchSettings(search.tuning_beam or search.beam, search.max_active, scale, search.word_penalty)

        def find() -> dict[str, float]:
            shards = self._features(model, dev).shards(f"features of {dev.name}")
            in_order = [each for shard in shards for each in shard.features]
            features = {each.id: rows for each, rows in zip(dev.utterances, in_order, strict=True)}
            references = {each.id: each.words for each in part.utterances if each.words is not None}
            with waiting(f"tuning on {len(references)} utterances of {part.name}"):
                scores = list(ordered_map(model.score_features, [features[name] for name in references], self.jobs))
                best = tune_scores(Engine(graph, start, LatticeOptions()), list(references.values()), scores, self.jobs)
            return {"acoustic_scale": best.acoustic_scale, "word_penalty": best.word_penalty}

        return self._json("tuning", digest(key, part.key, key_settings(start)), find)

    def _decoded(self, model: Model, graph: Graph, search: SearchSettings, condition: Condition, key: str) -> Decoded:
        def run() -> dict[str, Any]:
            decoded = decode(model, graph, search, self._features(model, condition), self.jobs)
            return {**vars(decoded), "counts": [astuple(each) for each in decoded.counts]}

        stored = self._json("decoding", digest(key, condition.key, key_settings(search)), run)
        return Decoded(**{**stored, "counts": [ErrorCounts(*each) for each in stored["counts"]]})

    def _features(self, model: Model, condition: Condition) -> CachedFeatures:
        return CachedFeatures(model.front_end, condition, self.workspace, self.jobs)

    def _json(self, kind: str, key: str, compute: Callable[[], Any]) -> Any:
        path = self.workspace.result(kind, key, lambda path: write_text(path, json.dumps(compute())))
        return json.loads(read_text(path))


def decode(model: Model, graph: Graph, search: SearchSettings, features: CachedFeatures, jobs: int = 1) -> Decoded:
    """Recognise and count the errors. The time that the features took counts, although they are cached."""
    condition = features.condition
    heard: list[list[str]] = []
    audio_seconds = scoring_seconds = search_seconds = 0.0
    for shard in features.shards(f"decoding {condition.name}"):
        if not heard:
            decode_all(graph, [model.score_features(shard.features[0][:_WARM_UP_FRAMES])], search)
        started = time.process_time()
        scores = list(ordered_map(model.score_features, shard.features, jobs))
        scored = time.process_time()
        heard += decode_all(graph, scores, search, jobs)
        search_seconds += time.process_time() - scored
        scoring_seconds += shard.seconds + scored - started
        audio_seconds += shard.audio_seconds
    pairs = list(zip(condition.utterances, heard, strict=True))
    hypotheses = {each.id: " ".join(words) for each, words in pairs}
    counts = [count_errors(each.words or (), words) for each, words in pairs]
    return Decoded(hypotheses, counts, audio_seconds, scoring_seconds, search_seconds)


def run_experiment(
    experiment: Experiment, work_folder: StrPath, jobs: int = 1, device: str = "cpu", scheduler: str | None = None
) -> Results:
    """Compute what `work_folder` lacks, with `jobs` cores for each setting, here or on the Dask `scheduler`."""
    experiment = _with_absolute_paths(experiment)
    check_inputs(experiment)
    attempt = partial(_attempt, Stages(experiment, Workspace(Path(work_folder).absolute()), jobs, device))
    settings = experiment.settings
    outcomes: Iterable[Measurement | Exception]
    if scheduler is None:
        outcomes = map(attempt, settings)
    else:
        outcomes = cluster_map(scheduler, attempt, settings, own_process=True)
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


def _attempt(stages: Stages, setting: Setting) -> Measurement | WfstHybridError:
    logger.info("setting: %s", setting.name)
    try:
        return stages.measure(setting)
    except WfstHybridError as error:
        return WfstHybridError(str(error))
    except Exception as error:  # such as running out of memory
        logger.debug("%s failed", setting.name, exc_info=True)
        return WfstHybridError(f"{type(error).__name__}: {error}")


def check_inputs(experiment: Experiment) -> None:
    """Find now what would otherwise fail every setting, each after its training."""
    from wfst_hybrid.lm import read_arpa

    if experiment.lm:
        read_arpa(experiment.lm)
    if experiment.grammar:
        read_grammar(experiment.grammar)
    conditions = (experiment.dev, *experiment.tests)
    for recording in sorted({u.recording for each in conditions for u in each.utterances if u.command is None}):
        audio_duration(recording)
    trained = {each.fingerprint for each in experiment.sources.utterances}
    for condition in conditions:
        if seen := sum(each.fingerprint in trained for each in condition.utterances):
            logger.warning("%s shares %d utterances with the training set", condition.name, seen)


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
