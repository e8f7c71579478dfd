"""How far to trust a path, from how much worse it fits the sound than a free phone loop does.

A posterior inside the graph can't tell: when the speaker says something else, some sentence still wins.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from wfst_hybrid._base.arcs import PAUSE, PHONE, UNIT
from wfst_hybrid.decoding.engine import Found
from wfst_hybrid.grammar import Grammar, Parse, interpret, parse
from wfst_hybrid.search.path import SearchPath, Span

if TYPE_CHECKING:
    from wfst_hybrid.search.lattice.model import Hypothesis

_LEAST_SHARE = 1e-3  # a lattice is pruned, so it can't tell smaller shares apart
_PAUSE_REACH = 0.3  # seconds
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


def _cost_until(path: SearchPath, frames: np.ndarray) -> np.ndarray:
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
    own, rival = (np.diff(_cost_until(each, edges))[:, 0] for each in (path, free))
    shares = np.ones(len(edges)) if posteriors is None else posteriors
    mismatches = [np.sqrt(np.maximum(cost, 0) / seconds) for cost in (own - rival, own)]
    return np.column_stack([np.ones(len(edges)), *mismatches, np.log(seconds), _log_odds(shares)])


def tag_evidence(
    path: SearchPath, free: SearchPath, spans: Sequence[Span], words: slice, shift: float, posterior: float
) -> np.ndarray:
    """For a tag over some `words` of a sentence, whose value has that `posterior`. One bad word makes it wrong.

    A word's gap takes in the edges of the pauses around it, since the rest of what was really said ends up there.
    """
    edges = np.array(spans).reshape(-1, 2)
    reach = _PAUSE_REACH / shift
    starts = np.maximum(edges[:, 0] - reach, [0, *edges[:-1, 1]])
    ends = np.minimum(edges[:, 1] + reach, [*edges[1:, 0], path.frames])
    widened = np.column_stack([starts, ends])[words]
    gap = np.diff(_cost_until(path, widened) - _cost_until(free, widened)).max()
    seconds = max(np.diff(edges[words]).sum(), 1) * shift
    mismatch = np.diff(_cost_until(path, edges[words])).sum() / seconds
    return np.array([1, _log_odds(posterior), *np.sqrt(np.maximum([gap, mismatch], 0)), np.log(len(widened))])


def _log_odds(shares: float | Sequence[float] | np.ndarray) -> np.ndarray:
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


# How far to trust each tag. A wrong value either had a rival in the grammar, or fits the sound badly.

_HYPOTHESES = 12


class _Filling(NamedTuple):
    """A tag in one hypothesis."""

    tag: str
    value: Any
    span: Span | None  # None if it covers no words

    def agrees_with(self, other: "_Filling") -> bool:
        """A tag may occur more than once, so the two must also overlap."""
        if (self.tag, self.value) != (other.tag, other.value):
            return False
        return not (self.span and other.span) or (self.span[0] <= other.span[1] and other.span[0] <= self.span[1])


class Rivals:
    """The best sentences of an utterance's lattice, as the values that they give to tags."""

    def __init__(self, grammar: Grammar, found: Found, frame_shift: float) -> None:
        self._grammar = grammar
        self._found = found
        self._frame_shift = frame_shift

    def confidences(self, weights: Sequence[float], sentence: Evidence, parsed: Parse) -> list[float]:
        return probability(weights, self.evidence(parsed, sentence)).tolist()

    def evidence(self, parsed: Parse, sentence: Evidence) -> np.ndarray:
        """A row for each tag of a sentence. A tag that covers no words is judged by all of them."""
        posteriors = self._posteriors(parsed, sentence.words, sentence.spans)
        covered = [slice(tag.start, tag.end) if tag.end > tag.start else slice(None) for tag in parsed.tags]
        path, free = self._found.path, self._found.free
        assert path and free
        pairs = zip(covered, posteriors, strict=True)
        return np.array([tag_evidence(path, free, sentence.spans, words, self._frame_shift, p) for words, p in pairs])

    def _posteriors(self, parsed: Parse, words: Sequence[str], spans: Sequence[Span]) -> np.ndarray:
        """Of each tag's value. Synonyms are no rivals, but a missing tag is."""
        if len(self._hypotheses) < 2:
            return np.ones(len(parsed.tags))
        posteriors = np.array([each.posterior for each in self._hypotheses])
        agreements = [
            [any(map(own.agrees_with, theirs)) for theirs in self._all_fillings]
            for own in self._fillings(parsed, words, spans)
        ]
        return np.reshape(agreements, (-1, len(posteriors))) @ posteriors / posteriors.sum()

    @cached_property
    def _hypotheses(self) -> list["Hypothesis"]:
        return self._found.lattice.nbest(_HYPOTHESES) if self._found.lattice else []

    @cached_property
    def _all_fillings(self) -> list[list[_Filling]]:
        return [self._fillings(parse(self._grammar, each.words), each.words, each.spans) for each in self._hypotheses]

    def _fillings(self, parsed: Parse | None, words: Sequence[str], spans: Sequence[Span]) -> list[_Filling]:
        if parsed is None:
            return []
        values: Sequence[Any]
        if self._grammar.has_scripts:  # They may be slow, or fail, on a sentence that nobody said.
            values = [tuple(words[tag.start : tag.end]) for tag in parsed.tags]
        else:
            values = interpret(self._grammar, parsed, words).tags
        return [
            _Filling(tag.tag, value, (spans[tag.start][0], spans[tag.end - 1][1]) if tag.end > tag.start else None)
            for tag, value in zip(parsed.tags, values, strict=True)
        ]
