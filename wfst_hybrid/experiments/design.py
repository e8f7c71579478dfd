"""What an experiment compares, and on what. All of it can be sent to a cluster's workers."""

import logging
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Protocol

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.acoustic import Model
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.graph.units import Topology
from wfst_hybrid.search.beam_search import SearchSettings
from wfst_hybrid.training import Recipe, Sources
from wfst_hybrid.training.workspace import digest

logger = logging.getLogger(__name__)

_DEV_SHARE = 0.1
_MAX_SEEDS = 100


@dataclass(frozen=True)
class Variation:
    """Changes to a trained model that need no training. None leaves a thing as it is."""

    streams: tuple[str, ...] | None = None
    merge: str | None = None
    prior_scale: float | None = None
    topology: Topology | None = None

    def apply(self, model: Model) -> Model:
        changes = {name: value for name, value in vars(self).items() if value is not None and name != "streams"}
        return replace(model if self.streams is None else model.with_streams(self.streams), **changes)


@dataclass(frozen=True)
class Setting:
    """One system. Settings whose recipes begin alike share those stages."""

    name: str
    recipe: Recipe
    variation: Variation = field(default_factory=Variation)
    repeat: int = 0  # added to the networks' seed. Repeats share their features, distorted copies and GMM


class Transform(Protocol):
    """A change to test audio, such as noise."""

    @property
    def key(self) -> str:
        """For the cache: it must change whenever the output would."""

    def __call__(self, samples: np.ndarray, sample_rate: int, seed: int) -> np.ndarray:
        """`seed` is fixed for each utterance, so that all settings hear the same."""


@dataclass(frozen=True)
class Condition:
    """Utterances with transcripts to decode, as they are or transformed."""

    name: str
    utterances: Sequence[Utterance]
    transform: Transform | None = None

    @property
    def key(self) -> str:
        listing = [(each.id, each.fingerprint, each.words) for each in self.utterances]
        return digest(listing, self.transform and self.transform.key)

    def read(self, utterance: Utterance, sample_rate: int) -> np.ndarray:
        samples = utterance.read(sample_rate)
        return self.transform(samples, sample_rate, zlib.crc32(utterance.id.encode())) if self.transform else samples

    def check_transcribed(self) -> None:
        if not any(each.words for each in self.utterances):
            raise InputError("no utterance has a transcript", self.name)


@dataclass(frozen=True)
class TuningPlan:
    """Where the tuning of every setting starts, on how much speech, and the beams that it and the tests use."""

    beam: float = 14.0
    max_active: int = 7000
    tuning_beam: float | None = None  # by default `beam`
    tuning_utterances: int | None = None  # tune on a fixed part of the dev set; all of it is still decoded
    acoustic_scale: float | None = None  # where tuning starts; by default the model's
    word_penalty: float = 0.0

    def __post_init__(self) -> None:
        for beam in (self.beam, self.tuning_beam):
            SearchSettings(self.beam if beam is None else beam, self.max_active)
        if self.acoustic_scale is not None:
            SearchSettings(acoustic_scale=self.acoustic_scale, word_penalty=self.word_penalty)
        if self.tuning_utterances is not None and self.tuning_utterances < 1:
            raise InputError("tuning_utterances must be at least 1")

    def tuning_part(self, dev: Condition) -> Condition:
        ordered = sorted(dev.utterances, key=lambda each: digest(each.id))
        return replace(dev, utterances=ordered[: self.tuning_utterances])


@dataclass(frozen=True)
class Experiment:
    """Each setting is trained on `sources`, tuned on `dev`, and tested with one of `lm` and `grammar`."""

    settings: Sequence[Setting]
    sources: Sources
    dev: Condition
    tests: Sequence[Condition]
    lm: Path | None = None
    grammar: Path | None = None
    search: TuningPlan = field(default_factory=TuningPlan)

    def __post_init__(self) -> None:
        if (self.lm is None) == (self.grammar is None):
            raise InputError("give one of --lm and --grammar")
        for kind, parts in (("settings", self.settings), ("test sets", self.tests)):
            if twice := [name for name, count in Counter(each.name for each in parts).items() if count > 1]:
                raise InputError(f"two {kind} are named {twice[0]!r}")
        for condition in (self.dev, *self.tests):
            condition.check_transcribed()


def check_seeds(seeds: int) -> None:
    if not 1 <= seeds <= _MAX_SEEDS:
        raise InputError(f"seeds must be from 1 to {_MAX_SEEDS}, not {seeds}")


def transcribed(name: str, utterances: Sequence[Utterance]) -> Condition:
    """The condition of those utterances that have a transcript."""
    kept = [each for each in utterances if each.words is not None]
    if kept and len(kept) < len(utterances):
        logger.warning("%s: left out, for want of a transcript: %d utterances", name, len(utterances) - len(kept))
    return Condition(name, kept)


def hold_out_dev(utterances: Sequence[Utterance]) -> tuple[list[Utterance], Condition]:
    """For a corpus with no dev set: the training set without a fixed tenth of its speakers, and those speakers."""
    speakers = sorted({each.speaker for each in utterances}, key=lambda speaker: digest("dev", speaker))
    if len(speakers) < 2:
        raise InputError("the corpus has one speaker, so none can be held out for tuning; give --dev")
    held = set(speakers[: max(1, round(_DEV_SHARE * len(speakers)))])
    dev = transcribed("held-out speakers", [each for each in utterances if each.speaker in held])
    return [each for each in utterances if each.speaker not in held], dev
