"""What is measured of each setting. Times are processor seconds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from wfst_hybrid.evaluation import ErrorCounts, bootstrap_interval, paired_test
from wfst_hybrid.graph.units import Inventory

SIGNIFICANCE = 0.05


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

    @cached_property
    def interval(self) -> tuple[float, float]:
        """The 95% bootstrap interval of `wer`."""
        return bootstrap_interval(self.counts)

    @property
    def speed(self) -> float:
        """Seconds of audio for each second of one core."""
        return self.audio_seconds / max(self.scoring_seconds + self.search_seconds, 1e-9)

    def p_value(self, other: "Decoded") -> float:
        return paired_test(self.counts, other.counts)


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
