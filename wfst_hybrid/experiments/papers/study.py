"""What the user gives a paper's experiment, and how its systems are tuned and tested.

The learning rate and the acoustic scale are chosen with the first seed. Each seed has its own word penalty, which is
all that the papers tune. Tuning decodes again and again: with small graphs and weak models, lattices cost far more.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from statistics import fmean
from typing import Any

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.progress import waiting
from wfst_hybrid.acoustic import load_model
from wfst_hybrid.evaluation import ErrorCounts
from wfst_hybrid.experiments.design import Condition, Experiment, Setting, check_seeds
from wfst_hybrid.experiments.results import Decoded
from wfst_hybrid.experiments.runner import Runner, TrainedSystem, check_inputs
from wfst_hybrid.experiments.statistics import Runs
from wfst_hybrid.search.beam_search import SearchSettings
from wfst_hybrid.training import Recipe, read_recipe
from wfst_hybrid.training.recipe import RECIPES, DataSettings
from wfst_hybrid.training.tuning import ErrorsAt, Tuned, climb, fewest_errors

logger = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Study(Runner):
    test: Condition
    noise: Path | None = None
    hours: float | None = None  # of the training corpus; by default all of it
    hidden: int | None = None  # the width of the hidden layers; by default the paper's
    seed: int = 0
    seeds: int = 1  # each system is trained from `seed` and from those that follow it
    headline: bool = False  # leave out all but the systems of the paper's main claims

    def __post_init__(self) -> None:
        check_seeds(self.seeds)
        DataSettings(hours=self.hours)
        for condition in (self.dev, self.test):
            condition.check_transcribed()

    def recipe(self, name: str) -> Recipe:
        """A ready recipe, at this study's size."""
        recipe = read_recipe(RECIPES / f"{name}.toml")
        network = replace(recipe.network, hidden=tuple(self.hidden or width for width in recipe.network.hidden))
        return replace(recipe, network=network, data=replace(recipe.data, hours=self.hours), seed=self.seed)

    def check_inputs(self) -> None:
        """Find now what would otherwise fail after the training. Only word recognition needs a language."""
        check_inputs(Experiment((), self.sources, self.dev, [self.test], self.lm, self.grammar, self.search))

    def settings(self, scale: float, penalty: float) -> SearchSettings:
        """A penalty as large as the beam would prune every word at its start."""
        return SearchSettings(self.search.beam + max(0, penalty), self.search.max_active, scale, penalty)

    def details(self, settings: Sequence[Setting]) -> dict[str, Any]:
        """For the report: how it was run."""
        sizes = {"training": self.sources.utterances, "dev": self.dev.utterances, "test": self.test.utterances}
        return {
            "utterances": {name: len(utterances) for name, utterances in sizes.items()},
            "hours": self.hours,
            "seeds": list(range(self.seed, self.seed + self.seeds)),
            "language": Path(self.lm or self.grammar or "").name,
            "search": vars(self.search),
            "recipes": {each.name: each.recipe.to_json() for each in settings},
        }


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
    for run, outcome in zip(runs, study.attempts(study.trained, runs), strict=True):
        if isinstance(outcome, Path):
            paths.setdefault(run.name, []).append(outcome)
        else:
            failed[f"{run.name}, seed {study.seed + run.repeat}"] = str(outcome)
            logger.error("%s: %s", run.name, outcome)
    if not paths:
        raise InputError(f"every setting failed: {next(iter(failed.values()))}")
    return {name: System(each) for name, each in paths.items()}, failed


def _decoded(study: Study, system: TrainedSystem, condition: Condition, scale: float, penalty: float) -> Decoded:
    return system.decoded(condition, study.settings(scale, penalty))


def _errors(study: Study, system: TrainedSystem, condition: Condition, scale: float, penalty: float) -> ErrorCounts:
    return _decoded(study, system, condition, scale, penalty).total


def _tuned(study: Study, path: Path) -> Tuned:
    """The scale and the penalty with the fewest errors on the clean dev set."""
    system = TrainedSystem(study, path, holds_scores=True)
    errors_at = partial(_errors, study, system, study.tuning_part())
    scale = study.search.acoustic_scale or system.model.acoustic_scale
    return climb(errors_at, scale, fewest_errors(partial(errors_at, scale), study.search.word_penalty))


@dataclass(frozen=True)
class Candidate:
    """A setting's model from the first seed, and its errors on the dev set."""

    path: Path
    errors: ErrorCounts


def try_on_dev(study: Study, settings: Mapping[Any, Setting]) -> dict[Any, Candidate]:
    """For choosing among settings without the test set. One whose training fails, as by diverging, is absent."""
    outcomes = study.attempts(partial(_try_on_dev, study), list(settings.values()))
    candidates = {}
    for (key, setting), outcome in zip(settings.items(), outcomes, strict=True):
        if isinstance(outcome, Candidate):
            candidates[key] = outcome
        else:
            logger.warning("%s: %s", setting.name, outcome)
    return candidates


def _try_on_dev(study: Study, setting: Setting) -> Candidate:
    path = study.trained(setting)
    return Candidate(path, _tuned(study, path).errors)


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
    first = _tuned(study, trial.system.paths[0])
    scale = first.acoustic_scale
    penalties = [first.word_penalty]
    counts = []
    for path in trial.system.paths:
        system = TrainedSystem(study, path, trial.log_priors, holds_scores=True)
        penalties.append(trial.rule(partial(_errors, study, system, trial.dev, scale), penalties[-1]))
        counts.append([_decoded(study, system, each, scale, penalties[-1]).counts for each in trial.tests])
    return Tested([Runs(each) for each in zip(*counts, strict=True)], scale, fmean(penalties[1:]))
