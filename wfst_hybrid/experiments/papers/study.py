"""What the user gives a paper's experiment, and the ways to run things on it."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from wfst_hybrid._base.cluster import cluster_map
from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import file_digest, read_text, write_text
from wfst_hybrid._base.parallel import ordered_map
from wfst_hybrid.acoustic import Model
from wfst_hybrid.evaluation import ErrorCounts
from wfst_hybrid.experiments.design import Condition, Experiment, SearchPlan, Setting
from wfst_hybrid.experiments.runner import CachedFeatures, check_inputs
from wfst_hybrid.experiments.seeds import check_seeds
from wfst_hybrid.grammar import read_grammar
from wfst_hybrid.training import Recipe, Sources, read_recipe
from wfst_hybrid.training.data import prepare
from wfst_hybrid.training.pipeline import Run
from wfst_hybrid.training.recipe import RECIPES, DataSettings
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

    @cached_property
    def language_key(self) -> str:
        files = [self.lm] if self.lm else read_grammar(str(self.grammar)).sources
        return digest([file_digest(each) for each in files])

    def tuning_part(self) -> Condition:
        return self.search.tuning_part(self.dev)

    def training(self, recipe: Recipe, repeat: int = 0) -> Run:
        """All repeats share their features and their GMM's alignment."""
        data = prepare(self.sources, recipe, self.workspace, self.jobs)
        return Run(data, replace(recipe, seed=recipe.seed + repeat), self.workspace, self.jobs, self.device)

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
        cached = CachedFeatures(model.front_end, condition, self.workspace, self.jobs)
        features = [each for shard in cached.shards(f"features of {condition.name}") for each in shard.features]
        return list(ordered_map(model.score_features, features, self.jobs))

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
