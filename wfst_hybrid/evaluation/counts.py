"""Counts of word errors, and how far they can be trusted.

Utterances are the independent units, since errors cluster within them.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.evaluation.alignment import Step, Words, align_graphs, as_graph

_RESAMPLES = 10_000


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


def bootstrap_interval(counts: Sequence[ErrorCounts], confidence: float = 0.95, seed: int = 0) -> tuple[float, float]:
    """The percentile bootstrap interval of the word error rate, in per cent, from one count for each utterance."""
    if not 0 < confidence < 1:
        raise InputError(f"the confidence must be between 0 and 1, not {confidence}")
    if not counts:
        raise InputError("an interval needs at least one utterance")
    # Drawing how often each distinct (errors, words) occurs costs the same however large the test set is.
    kinds, sizes = np.unique([(count.errors, count.words) for count in counts], axis=0, return_counts=True)
    random = np.random.default_rng(seed)
    batches = [random.multinomial(len(counts), sizes / len(counts), _RESAMPLES // 20) @ kinds for _ in range(20)]
    errors, words = np.concatenate(batches).T
    low, high = np.quantile(100 * errors / np.maximum(words, 1), [(1 - confidence) / 2, (1 + confidence) / 2])
    return float(low), float(high)


def paired_test(first: Sequence[ErrorCounts], second: Sequence[ErrorCounts]) -> float:
    """The two-sided p-value that two systems make equally many errors, from their counts on the same utterances.

    This is the exact permutation test: the share of all ways to swap the systems' outputs, utterance by utterance,
    that give a difference in errors at least as large as the one seen.
    """
    if len(first) != len(second):
        raise InputError(f"a paired test needs the same utterances, but got {len(first)} and {len(second)}")
    differences = [a.errors - b.errors for a, b in zip(first, second, strict=True) if a.errors != b.errors]
    # chances[k]: the probability that the differences which get a plus sign have sizes that add up to `offset` + k.
    chances = np.ones(1)
    offset = 0
    for size in sorted(map(abs, differences)):
        grown = np.zeros(len(chances) + size)
        grown[:-size] = chances / 2
        grown[size:] += chances / 2
        negligible = int(np.argmax(grown > 1e-100))  # Trimming both tails keeps large test sets quick.
        chances = grown[negligible : len(grown) - negligible]
        offset += negligible
    totals = 2 * (offset + np.arange(len(chances))) - sum(map(abs, differences))
    return min(1.0, float(chances[np.abs(totals) >= abs(sum(differences))].sum()))
