"""Counts of word errors."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from wfst_hybrid.evaluation.alignment import Step, Words, align_graphs, as_graph


@dataclass(frozen=True)
class ErrorCounts:
    """Errors against a reference of `words` words. Counts add up with `+` and `sum`."""

    words: int = 0
    substitutions: int = 0
    deletions: int = 0
    insertions: int = 0

    @property
    def correct(self) -> int:
        return self.words - self.substitutions - self.deletions

    @property
    def errors(self) -> int:
        return self.substitutions + self.deletions + self.insertions

    @property
    def wer(self) -> float:
        """The word error rate in per cent; infinite if there are errors but no reference words."""
        if not self.words:
            return math.inf if self.errors else 0.0
        return 100 * self.errors / self.words

    def __add__(self, other: "ErrorCounts") -> "ErrorCounts":
        if not isinstance(other, ErrorCounts):
            return NotImplemented
        return ErrorCounts(
            self.words + other.words,
            self.substitutions + other.substitutions,
            self.deletions + other.deletions,
            self.insertions + other.insertions,
        )

    def __radd__(self, other: int) -> "ErrorCounts":
        return self if other == 0 else NotImplemented  # sum() starts from 0.


def count_errors(ref: Words, hyp: Words) -> ErrorCounts:
    """The errors in one utterance, as sclite counts them. Letter case is ignored."""
    return tally(align_graphs(as_graph(ref), as_graph(hyp)))


def tally(steps: Iterable[Step]) -> ErrorCounts:
    """The errors in an alignment."""
    words = substitutions = deletions = insertions = 0
    for ref, hyp, correct in steps:
        if correct:
            words += 1
        elif ref is None:
            insertions += 1
        else:
            words += 1
            deletions += hyp is None
            substitutions += hyp is not None
    return ErrorCounts(words, substitutions, deletions, insertions)
