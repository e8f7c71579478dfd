"""How far to trust a path, from how much worse it fits the sound than a free phone loop does.

A posterior inside the graph can't tell: when the speaker says something else, some sentence still wins.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wfst_hybrid._base.arcs import PAUSE, PHONE, UNIT
from wfst_hybrid.search.path import SearchPath, Span

_LEAST_SHARE = 1e-3  # a lattice is pruned, so it can't tell smaller shares apart
_SHORTEST_WORD = 0.25  # seconds; below it, the fitted model would take a larger gap for a better sign


@dataclass(frozen=True, eq=False)
class Evidence:
    """A sentence, and what the confidence models are given about it."""

    words: Sequence[str]
    spans: Sequence[Span]
    word_rows: np.ndarray
    utterance_row: np.ndarray


def probability(weights: Sequence[float], evidence: np.ndarray) -> np.ndarray:
    """A logistic regression, on each row of evidence."""
    return 0.5 + 0.5 * np.tanh(0.5 * evidence @ np.array(weights))


def cost_until(path: SearchPath, frames: np.ndarray) -> np.ndarray:
    """The path's acoustic cost before each frame, interpolated between the arcs that were traced."""
    after = np.minimum(path.times + (path.labels & UNIT != 0), path.frames)
    return np.interp(frames, [0, *after, path.frames], [0, *path.acoustic_costs, path.acoustic_cost])


def word_evidence(
    path: SearchPath,
    free: SearchPath,
    spans: Sequence[Span],
    shift: float,
    posteriors: Sequence[float] | np.ndarray | None = None,
) -> np.ndarray:
    """A row for each word. Without `posteriors` from a lattice, no word is taken to have had a rival."""
    edges = np.array(spans).reshape(-1, 2)
    seconds = np.maximum(edges[:, 1] - edges[:, 0], 1) * shift
    own, rival = (np.diff(cost_until(each, edges))[:, 0] for each in (path, free))
    shares = np.ones(len(edges)) if posteriors is None else posteriors
    mismatches = [np.sqrt(np.maximum(cost, 0) / seconds) for cost in (own - rival, own)]
    return np.column_stack([np.ones(len(edges)), *mismatches, np.log(seconds), log_odds(shares)])


def log_odds(shares: float | Sequence[float] | np.ndarray) -> np.ndarray:
    clipped = np.clip(shares, _LEAST_SHARE, 1 - _LEAST_SHARE)
    return np.log(clipped / (1 - clipped))


def utterance_evidence(path: SearchPath, free: SearchPath, spans: Sequence[Span], shift: float) -> np.ndarray:
    """The gap covers pauses too, since speech that the grammar lacks often ends up in one.

    The loop's phones count in the sentence's favour: a word forced onto noise has a small gap, but no phones. And the
    longer the speech, the more surely a given gap for each second tells.
    """
    seconds = max(sum(end - start for start, end in spans), 1) * shift
    gap = (path.acoustic_cost - free.acoustic_cost) / seconds
    noise = max(free.acoustic_cost, 0) / seconds
    phones = np.count_nonzero(free.labels & (PHONE | PAUSE) == PHONE)
    root = np.sign(gap) * np.sqrt(abs(gap))
    length = np.log(max(seconds, _SHORTEST_WORD))
    return np.array([1, root, np.log(seconds), np.log1p(phones), np.sqrt(noise), root * length, gap])
