"""What the user gives a paper's experiment, and the ways to run things on it."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from wfst_hybrid.acoustic import Model
from wfst_hybrid.cluster import cluster_map
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.errors import InputError
from wfst_hybrid.evaluation import ErrorCounts
from wfst_hybrid.experiments.design import Condition, Experiment, SearchPlan, Setting
from wfst_hybrid.experiments.measurements import Results
from wfst_hybrid.experiments.runner import run_experiment
from wfst_hybrid.files import read_text, write_text
from wfst_hybrid.parallel import ordered_map
from wfst_hybrid.storage import load_arrays, save_arrays
from wfst_hybrid.training import Recipe, Sources, read_recipe
from wfst_hybrid.training.data import prepare
from wfst_hybrid.training.pipeline import Run
from wfst_hybrid.training.recipe import RECIPES
from wfst_hybrid.training.workspace import Workspace, digest

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_VERSION = 1


@dataclass(frozen=True)
class Study:
    """All paths are absolute, since a cluster's workers read them."""

    sources: Sources
    dev: Condition
    test: Condition
    workspace: Workspace
    lm: Path | None = None
    grammar: Path | None = None
    search: SearchPlan = field(default_factory=SearchPlan)
    noise: Path | None = None
    hours: float | None = None  # of the training corpus; by default all of it
    hidden: int | None = None  # the width of the hidden layers; by default the paper's
    seed: int = 0
    jobs: int = 1
    device: str = "cpu"
    scheduler: str | None = None

    def __post_init__(self) -> None:
        for condition in (self.dev, self.test):
            condition.check_transcribed()

    def recipe(self, name: str) -> Recipe:
        """A ready recipe, at this study's size."""
        recipe = read_recipe(RECIPES / f"{name}.toml")
        network = replace(recipe.network, hidden=tuple(self.hidden or width for width in recipe.network.hidden))
        return replace(recipe, network=network, data=replace(recipe.data, hours=self.hours), seed=self.seed)

    def experiment(self, settings: Sequence[Setting] = (), more_tests: Sequence[Condition] = ()) -> Experiment:
        tests = [self.test, *more_tests]
        return Experiment(settings, self.sources, self.dev, tests, self.lm, self.grammar, self.search)

    def measure(self, settings: Sequence[Setting], more_tests: Sequence[Condition] = ()) -> Results:
        """Train each setting, tune it on the dev set, and count its word errors."""
        experiment = self.experiment(settings, more_tests)
        results = run_experiment(experiment, self.workspace.folder, self.jobs, self.device, self.scheduler)
        if not results.measured:
            raise InputError("every setting failed")
        return results

    def tuning_part(self) -> Condition:
        """The part of the dev set that `measure` tunes on."""
        return self.search.tuning_part(self.dev)

    def training(self, recipe: Recipe) -> Run:
        data = prepare(self.sources, recipe, self.workspace, self.jobs)
        return Run(data, recipe, self.workspace, self.jobs, self.device)

    def map(
        self, function: Callable[[Item], Outcome], items: Mapping[Any, Item], own_process: bool = False
    ) -> dict[Any, Outcome]:
        """Apply `function` to each value, on the cluster if there is one. Training needs `own_process`."""
        values = list(items.values())
        outcomes: Iterable[Outcome | InputError]
        if self.scheduler is None:
            outcomes = map(function, values)
        else:
            outcomes = cluster_map(self.scheduler, function, values, own_process)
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

    def scores(self, model: Model, condition: Condition) -> list[np.ndarray]:
        """For each utterance. Its features are cached, since many models hear the same condition."""
        front_end = model.front_end

        def features(utterance: Utterance) -> np.ndarray:
            return front_end(condition.read(utterance, model.sample_rate))

        def extract(path: Path) -> None:
            parts = list(ordered_map(features, condition.utterances, self.jobs))
            save_arrays(path, "features", _VERSION, [len(each) for each in parts], {"rows": np.concatenate(parts)})

        key = digest(_VERSION, condition.key, front_end.kinds, front_end.mean.tolist(), front_end.deviation.tolist())
        lengths, arrays = load_arrays(self.workspace.result("test-features", key, extract), "features", _VERSION)
        return list(ordered_map(model.score_features, np.split(arrays["rows"], np.cumsum(lengths)[:-1]), self.jobs))

    def details(self, settings: Sequence[Setting]) -> dict[str, Any]:
        """For the report: how it was run."""
        sizes = {"training": self.sources.utterances, "dev": self.dev.utterances, "test": self.test.utterances}
        return {
            "utterances": {name: len(utterances) for name, utterances in sizes.items()},
            "hours": self.hours,
            "language": Path(self.lm or self.grammar or "").name,
            "search": vars(self.search),
            "recipes": {each.name: each.recipe.to_json() for each in settings},
        }


@dataclass(frozen=True)
class Outcomes:
    """The errors in each test utterance, at the settings that were tuned on the dev set."""

    counts: Sequence[ErrorCounts]
    acoustic_scale: float
    word_penalty: float

    def to_json(self) -> dict[str, Any]:
        return {**vars(self), "counts": [astuple(each) for each in self.counts]}

    @classmethod
    def from_json(cls, value: dict[str, Any]) -> "Outcomes":
        return cls(**{**value, "counts": [ErrorCounts(*each) for each in value["counts"]]})
