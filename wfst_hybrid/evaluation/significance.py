"""How far an error rate can be trusted. Utterances are the independent units, since errors cluster within them."""

from collections.abc import Sequence

import numpy as np

from wfst_hybrid.errors import InputError
from wfst_hybrid.evaluation.counts import ErrorCounts

_RESAMPLES = 10_000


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
