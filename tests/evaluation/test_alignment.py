import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.evaluation import ErrorCounts, align_words, count_errors, fold_timit

sentences = st.lists(st.sampled_from("abc"), max_size=6)


def cheapest(ref, hyp):
    if not ref or not hyp:
        return 3 * len(ref + hyp)
    paired = 4 * (ref[0] != hyp[0]) + cheapest(ref[1:], hyp[1:])
    return min(paired, 3 + cheapest(ref[1:], hyp), 3 + cheapest(ref, hyp[1:]))


@given(sentences, sentences)
def test_the_alignment_is_the_cheapest_and_loses_no_word(ref, hyp):
    pairs = align_words(ref, hyp)
    counts = count_errors(ref, hyp)
    assert [word for word, _ in pairs if word] == ref
    assert [word for _, word in pairs if word] == hyp
    assert 4 * counts.substitutions + 3 * (counts.deletions + counts.insertions) == cheapest(ref, hyp)


def test_case_and_composition_are_ignored_and_no_word_is_special():
    assert count_errors("CAFÉ { @", ["cafe\u0301", "{"]) == ErrorCounts(3, 0, 1, 0)


def test_counts_add_up():
    total = sum([count_errors("a b c d", "a x d e"), count_errors("", "a"), count_errors("a", "")])
    assert (total, total.errors, total.wer) == (ErrorCounts(5, 1, 2, 2), 5, 100)
    assert (count_errors("", "").wer, count_errors("", "a").wer) == (0, math.inf)


def test_ten_thousand_words():
    ref = [str(index) for index in range(10_000)]
    hyp = ["x" if index % 100 == 50 else word for index, word in enumerate(ref) if index % 100]
    assert count_errors(ref, [*hyp, "y"]) == ErrorCounts(10_000, 100, 100, 1)
    with pytest.raises(InputError, match="limit"):
        count_errors(ref * 4, ref * 4)


def test_timit_folds_from_61_phones_to_39():
    phones = """b d g p t k dx q bcl dcl gcl pcl tcl kcl jh ch s sh z zh f th v dh m n ng em en eng nx l r w y hh hv el
        iy ih eh ey ae aa aw ay ah ao oy ow uh uw ux er ax ix axr ax-h pau epi h#"""
    assert (len(set(phones.split())), len(set(fold_timit(phones.split())))) == (61, 39)
    assert fold_timit(["h#", "q", "AO", "zh", "tcl", "t"]) == ["sil", "aa", "sh", "sil", "t"]
