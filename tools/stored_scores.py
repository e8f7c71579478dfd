"""english-large is slow, so the tools that measure it score each set of recordings once."""

from collections.abc import Iterable, Mapping
from itertools import groupby
from pathlib import Path

import numpy as np

from wfst_hybrid.acoustic import Scorer
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.graph.spelling import joined
from wfst_hybrid.graph.units import BLANK

RATE = 16000
Scores = Mapping[str, np.ndarray]


def stored(path: Path, scorer: Scorer, recordings: Iterable[tuple[str, np.ndarray]]) -> Scores:
    """The scores of each named recording. The recordings are read only if `path` is missing."""
    if not path.exists():
        np.savez(path, **{name: scorer.stream().feed(samples, True) for name, samples in recordings})
    return dict(np.load(path))


def of_utterances(path: Path, scorer: Scorer, utterances: Iterable[Utterance]) -> Scores:
    return stored(path, scorer, ((each.id, each.read(RATE)) for each in utterances))


def best_tokens(scorer: Scorer, scores: np.ndarray) -> list[str]:
    """The words that a CTC model spells by itself."""
    tokens = [scorer.units[column] for column, _ in groupby(scores.argmax(axis=1))]
    return joined([token for token in tokens if token != BLANK]).split()
