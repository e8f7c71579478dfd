from collections import Counter
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.graph.units import count_diphones, select_diphones

PHONES = st.sampled_from(["a", "ab", "b", "c", "sil"])
SENTENCES = st.lists(st.lists(st.lists(PHONES, max_size=4), max_size=5), max_size=4)
COUNTS = st.dictionaries(st.tuples(PHONES, PHONES), st.integers(1, 9))


@given(SENTENCES, st.booleans())
def test_counts_equal_those_in_the_written_out_sentence(sentences, cross_word):
    expected = Counter()
    for words in sentences:
        symbols = (" " if cross_word else " sil ").join(" ".join(word) or "sil" for word in words).split()
        expected.update(pair for pair in zip(symbols, symbols[1:], strict=False) if "sil" not in pair)  # noqa: RUF007
    assert count_diphones(sentences, cross_word) == expected


@given(COUNTS, st.integers(0, 100))
def test_the_list_is_the_shortest_that_reaches_the_coverage(counts, percent):
    chosen = select_diphones(counts, percent / 100)
    needed = Fraction(percent, 100) * sum(counts.values())
    assert sum(counts[pair] for pair in chosen) >= needed
    assert not chosen or sum(sorted(counts.values(), reverse=True)[: len(chosen) - 1]) < needed
    assert chosen == select_diphones(dict(reversed(counts.items())), percent / 100)


def test_ties_are_broken_by_name():
    assert select_diphones({("b", "a"): 2, ("a", "c"): 2, ("a", "b"): 2, ("z", "z"): 3}, 0.75) == (
        ("z", "z"),
        ("a", "b"),
        ("a", "c"),
    )


def test_coverage_is_exact_where_floats_are_not():
    assert len(select_diphones({("a", f"p{n}"): 1 for n in range(100)}, 0.07)) == 7


@pytest.mark.parametrize(
    ("limits", "size"),
    [({"number": 0}, 0), ({"number": 2}, 2), ({"number": 9}, 3), ({"min_count": 3}, 2), ({"min_count": 7}, 0)],
)
def test_the_strictest_limit_cuts_the_list(limits, size):
    counts = {("a", "b"): 6, ("b", "c"): 3, ("c", "a"): 1}
    assert len(select_diphones(counts, **limits)) == size
    assert len(select_diphones(counts, 0.5, **limits)) == min(size, 1)


@pytest.mark.parametrize("coverage", [-0.1, 80, float("nan"), float("inf")])
def test_a_coverage_is_a_fraction(coverage):
    with pytest.raises(InputError, match="fraction"):
        select_diphones({}, coverage)
