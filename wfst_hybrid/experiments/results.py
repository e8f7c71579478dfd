"""What is measured of each setting, from one seed and from several. Times are processor seconds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from statistics import fmean
from typing import Any

from wfst_hybrid.evaluation import ErrorCounts
from wfst_hybrid.experiments.statistics import Runs
from wfst_hybrid.graph.units import Inventory


@dataclass(frozen=True)
class Decoded:
    """One setting's result in one condition, utterance by utterance."""

    hypotheses: Mapping[str, str]  # by ID
    counts: Sequence[ErrorCounts]
    audio_seconds: float
    scoring_seconds: float  # features and networks
    search_seconds: float

    @property
    def total(self) -> ErrorCounts:
        return sum(self.counts, ErrorCounts())

    @property
    def wer(self) -> float:
        return self.total.wer

    @property
    def speed(self) -> float:
        """Seconds of audio for each second of one core."""
        return self.audio_seconds / max(self.scoring_seconds + self.search_seconds, 1e-9)


@dataclass(frozen=True)
class Measurement:
    model_path: Path  # in the workspace, with the tuned scale and penalty
    inventory: Inventory
    parameters: int
    history: Sequence[Mapping[str, Any]]  # of each training stage: updates, loss, frame_accuracy, seconds
    graph_states: int
    graph_arcs: int
    acoustic_scale: float
    word_penalty: float
    dev: Decoded
    tests: Mapping[str, Decoded]  # by the condition's name

    @property
    def updates(self) -> int:
        return sum(stage["updates"] for stage in self.history)

    @property
    def training_seconds(self) -> float:
        """Of the networks' stages, the shared ones included."""
        return sum(stage["seconds"] for stage in self.history)

    @property
    def frame_accuracy(self) -> float:
        """In per cent, on held-out speakers, after the last stage and before any variation."""
        return 100 * self.history[-1]["frame_accuracy"]


@dataclass(frozen=True)
class Results:
    """By the settings' names, in the experiment's order. Each is either measured or has failed, with the reason."""

    measured: Mapping[str, Measurement]
    failed: Mapping[str, str]


@dataclass(frozen=True)
class Repeats:
    """One setting's measurements."""

    by_seed: Mapping[int, Measurement]

    @cached_property
    def dev(self) -> Runs:
        return Runs([each.dev.counts for each in self.by_seed.values()])

    @cached_property
    def tests(self) -> dict[str, Runs]:
        runs = list(self.by_seed.values())
        return {name: Runs([each.tests[name].counts for each in runs]) for name in runs[0].tests}

    @property
    def units(self) -> float:
        """Diphones are counted on each run's own alignment, so the size of the inventory may vary a little."""
        return self.mean(lambda run: len(run.inventory.units))

    def mean(self, figure: Callable[[Measurement], float]) -> float:
        return fmean(map(figure, self.by_seed.values()))


@dataclass(frozen=True)
class RepeatedResults:
    measured: Mapping[str, Repeats]  # by the setting's name; it has the seeds that did not fail
    failed: Mapping[str, str]  # by the run's name, with the reason
