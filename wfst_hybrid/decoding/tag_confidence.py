"""How far to trust each tag. A wrong value either had a rival in the grammar, or fits the sound badly."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from wfst_hybrid.decoding.confidence import Evidence, probability, tag_evidence
from wfst_hybrid.decoding.utterance import Found
from wfst_hybrid.grammar import Grammar, Parse, interpret, parse
from wfst_hybrid.grammar.model import has_scripts
from wfst_hybrid.search.path import Span

if TYPE_CHECKING:
    from wfst_hybrid.search.lattice.model import Hypothesis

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
        if has_scripts(self._grammar):  # They may be slow, or fail, on a sentence that nobody said.
            values = [tuple(words[tag.start : tag.end]) for tag in parsed.tags]
        else:
            values = interpret(self._grammar, parsed, words).tags
        return [
            _Filling(tag.tag, value, (spans[tag.start][0], spans[tag.end - 1][1]) if tag.end > tag.start else None)
            for tag, value in zip(parsed.tags, values, strict=True)
        ]
