"""Training a setting from each seed, tuning it on the dev set, and counting its word errors.

The learning rate and the acoustic scale are chosen with the first seed. Each seed has its own word penalty, which is
all that the papers tune. Tuning decodes again and again: with small graphs and weak models, lattices cost far more.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, astuple, dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from wfst_hybrid._base.errors import InputError, WfstHybridError
from wfst_hybrid._base.progress import waiting
from wfst_hybrid.acoustic import load_model, save_model
from wfst_hybrid.decoding.graphs import GraphSource
from wfst_hybrid.evaluation import ErrorCounts, count_errors
from wfst_hybrid.experiments.design import Condition, Setting
from wfst_hybrid.experiments.papers.study import Study
from wfst_hybrid.experiments.statistics import Runs
from wfst_hybrid.graph.stored import Graph
from wfst_hybrid.recognizer.acoustics import Acoustics
from wfst_hybrid.search.beam_search import SearchSettings
from wfst_hybrid.training.tuning import Tuned, climb, decode_all
from wfst_hybrid.training.workspace import digest

logger = logging.getLogger(__name__)

ErrorsAt = Callable[[float], ErrorCounts]

_REACH = 32  # how far from its start a penalty may move


def fewest_errors(errors_at: ErrorsAt, start: float) -> float:
    """Long steps come first, since noise moves the best penalty far, and small error counts are bumpy."""
    here = start
    for step in (3, 1):
        before = None
        while here != before:
            before = here
            near = [each for each in (here, here + step, here - step) if abs(each - start) <= _REACH]
            here = min(near, key=lambda penalty: errors_at(penalty).errors)
    return here


def few_insertions(errors_at: ErrorsAt, start: float) -> float:
    """Bourlard and Morgan's rule: the least penalty, to a half, at which insertions don't exceed deletions."""

    def is_enough(penalty: float) -> bool:
        errors = errors_at(penalty)
        return errors.insertions <= errors.deletions

    here = start
    while is_enough(here - 0.5) and here > start - _REACH:
        here -= 0.5
    while not is_enough(here) and here < start + _REACH:
        here += 0.5
    return here


@dataclass(frozen=True)
class System:
    """One setting's models, in the order of their seeds."""

    paths: Sequence[Path]

    def mean(self, figure: str) -> float:
        """Of `updates` or `seconds`, summed over the stages that make a model."""
        return fmean(sum(stage[figure] for stage in history) for history in self._histories)

    @property
    def frame_accuracy(self) -> float:
        """In per cent, on the speakers that training held out."""
        return 100 * fmean(history[-1]["frame_accuracy"] for history in self._histories)

    @cached_property
    def _histories(self) -> list[list[dict[str, Any]]]:
        return [load_model(path).origin["history"] for path in self.paths]


def train(study: Study, settings: Sequence[Setting]) -> tuple[dict[str, System], dict[str, str]]:
    """The systems by name, and why each run failed that did. A failure loses no other run."""
    runs = [replace(each, repeat=repeat) for repeat in range(study.seeds) for each in settings]
    paths: dict[str, list[Path]] = {}
    failed = {}
    for number, outcome in study.map(partial(_attempt, study), dict(enumerate(runs)), own_process=True).items():
        run = runs[number]
        if isinstance(outcome, Path):
            paths.setdefault(run.name, []).append(outcome)
        else:
            failed[f"{run.name}, seed {study.seed + run.repeat}"] = outcome
    if not paths:
        raise InputError(f"every setting failed: {next(iter(failed.values()))}")
    return {name: System(each) for name, each in paths.items()}, failed


def _attempt(study: Study, setting: Setting) -> Path | str:
    """The model's folder, or why it could not be trained."""
    logger.info("setting: %s, seed %d", setting.name, study.seed + setting.repeat)
    run = study.training(setting.recipe, setting.repeat)
    key = digest(run.data.key, run.recipe.to_json(), asdict(setting.variation))
    try:
        return study.workspace.result(
            "system", key, lambda path: save_model(setting.variation.apply(run.finished_model()), path)
        )
    except (WfstHybridError, MemoryError) as error:
        logger.warning("%s: %s", setting.name, error)
        return str(error) or type(error).__name__


class _Recogniser:
    """One model with the study's language. The workspace keeps the errors of every decoding."""

    def __init__(self, study: Study, path: Path, log_priors: Sequence[float] | None = None) -> None:
        self._study = study
        self._model = load_model(path)
        if log_priors is not None:
            self._model = replace(self._model, log_priors=np.array(log_priors, np.float32))
        self._key = digest(path.name, log_priors, study.language_key, study.search.beam, study.search.max_active)
        self._scores: dict[str, list[np.ndarray]] = {}

    @cached_property
    def _graph(self) -> Graph:
        graphs = GraphSource(Acoustics(self._model))
        return graphs.for_lm(self._study.lm) if self._study.lm else graphs.for_grammar(str(self._study.grammar))

    def counts(self, condition: Condition, scale: float, penalty: float) -> list[ErrorCounts]:
        study = self._study
        key = condition.key

        def decode() -> list[tuple[int, ...]]:
            if key not in self._scores:
                self._scores = {key: study.scores(self._model, condition)}
            # A penalty as large as the beam would prune every word at its start.
            settings = SearchSettings(study.search.beam + max(0, penalty), study.search.max_active, scale, penalty)
            pairs = zip(
                condition.utterances, decode_all(self._graph, self._scores[key], settings, study.jobs), strict=True
            )
            return [astuple(count_errors(each.words or (), words)) for each, words in pairs]

        return [ErrorCounts(*each) for each in study.remembered("errors", [self._key, key, scale, penalty], decode)]

    def errors(self, condition: Condition, scale: float, penalty: float) -> ErrorCounts:
        return sum(self.counts(condition, scale, penalty), ErrorCounts())

    def tuned(self) -> Tuned:
        """The scale and the penalty with the fewest errors on the clean dev set."""
        errors_at = partial(self.errors, self._study.tuning_part())
        scale = self._study.search.acoustic_scale or self._model.acoustic_scale
        return climb(errors_at, scale, fewest_errors(partial(errors_at, scale), self._study.search.word_penalty))


@dataclass(frozen=True)
class Candidate:
    """A setting's model from the first seed, and its errors on the dev set."""

    path: Path
    errors: ErrorCounts


def try_on_dev(study: Study, settings: Mapping[Any, Setting]) -> dict[Any, Candidate]:
    """For choosing among settings without the test set. One whose training fails, as by diverging, is absent."""
    outcomes = study.map(partial(_try_on_dev, study), settings, own_process=True)
    return {key: each for key, each in outcomes.items() if each}


def _try_on_dev(study: Study, setting: Setting) -> Candidate | None:
    path = _attempt(study, setting)
    return Candidate(path, _Recogniser(study, path).tuned().errors) if isinstance(path, Path) else None


@dataclass(frozen=True)
class Trial:
    """A system to test, with the word penalty that `rule` finds on `dev`."""

    system: System
    dev: Condition
    tests: Sequence[Condition]
    rule: Callable[[ErrorsAt, float], float] = fewest_errors
    log_priors: Sequence[float] | None = None  # in place of the models'


@dataclass(frozen=True)
class Tested:
    tests: Sequence[Runs]  # in the trial's order
    acoustic_scale: float
    word_penalty: float  # the mean over the seeds


def run_trials(study: Study, trials: Mapping[Any, Trial]) -> dict[Any, Tested]:
    with waiting(f"tuning and testing {len(trials)} systems and conditions"):
        return study.map(partial(_run_trial, study), trials)


def _run_trial(study: Study, trial: Trial) -> Tested:
    first = _Recogniser(study, trial.system.paths[0]).tuned()
    scale = first.acoustic_scale
    penalties = [first.word_penalty]
    counts = []
    for path in trial.system.paths:
        recogniser = _Recogniser(study, path, trial.log_priors)
        penalties.append(trial.rule(partial(recogniser.errors, trial.dev, scale), penalties[-1]))
        counts.append([recogniser.counts(each, scale, penalties[-1]) for each in trial.tests])
    return Tested([Runs(each) for each in zip(*counts, strict=True)], scale, fmean(penalties[1:]))
