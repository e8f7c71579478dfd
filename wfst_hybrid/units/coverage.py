"""Counting diphones, and picking the commonest."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from itertools import pairwise

from wfst_hybrid.errors import InputError
from wfst_hybrid.units.inventory import SILENCE, Diphone, diphone_name


def count_diphones(sentences: Iterable[Sequence[Sequence[str]]], cross_word: bool = False) -> Counter[Diphone]:
    """Count adjacent phones. A sentence is a list of pronunciations; an empty one is a gap that no diphone spans."""
    counts: Counter[Diphone] = Counter()
    for words in sentences:
        for word in words:
            counts.update(pairwise(word))
        if cross_word:
            counts.update((left[-1], right[0]) for left, right in pairwise(words) if left and right)
    return Counter({pair: count for pair, count in counts.items() if SILENCE not in pair})


def select_diphones(
    counts: Mapping[Diphone, int], coverage: float = 1.0, number: int | None = None, min_count: int = 1
) -> tuple[Diphone, ...]:
    """The shortest list, commonest first and ties by name, that reaches `coverage`, unless another limit cuts it."""
    if not 0 <= coverage <= 1:
        raise InputError(f"coverage is a fraction from 0 to 1, such as 0.8, not {coverage:g}")
    # Exact arithmetic: in floating point, 0.07 of 100 is more than 7.
    missing = Fraction(str(coverage)) * sum(counts.values())
    chosen = []
    for pair in sorted(counts, key=lambda pair: (-counts[pair], diphone_name(pair)))[:number]:
        if missing <= 0 or counts[pair] < min_count:
            break
        chosen.append(pair)
        missing -= counts[pair]
    return tuple(chosen)
