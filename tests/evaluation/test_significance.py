import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.evaluation import ErrorCounts, bootstrap_interval, paired_test


def counts(errors):
    return [ErrorCounts(20, int(count)) for count in errors]


def test_the_interval_agrees_with_scipy_and_is_seeded():
    random = np.random.default_rng(0)
    words = random.integers(1, 30, 200)
    errors = random.binomial(words, 0.2)
    sample = [ErrorCounts(int(w), int(e)) for w, e in zip(words, errors, strict=True)]

    def rate(errors, words, axis):
        return 100 * errors.sum(axis) / words.sum(axis)

    expected = stats.bootstrap((errors, words), rate, paired=True, method="percentile", random_state=1)
    assert bootstrap_interval(sample) == pytest.approx(tuple(expected.confidence_interval), abs=0.1)
    assert bootstrap_interval(sample) == bootstrap_interval(sample[::-1])
    assert bootstrap_interval(counts([5])) == (25, 25)


@given(st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), max_size=9))
def test_the_paired_test_equals_enumeration(pairs):
    differences = [a - b for a, b in pairs]
    totals = [sum(signed) for signed in itertools.product(*[(d, -d) for d in differences])]
    expected = np.mean(np.abs(totals) >= abs(sum(differences)))
    assert paired_test(counts(a for a, _ in pairs), counts(b for _, b in pairs)) == pytest.approx(expected)


def test_unit_differences_give_the_sign_test():
    first = counts([1] * 2100 + [0] * 1900)
    second = counts([0] * 2100 + [1] * 1900)
    assert paired_test(first, second) == pytest.approx(stats.binomtest(2100, 4000).pvalue)


def test_unpaired_or_empty_samples_are_refused():
    with pytest.raises(InputError, match="2 and 1"):
        paired_test(counts([1, 2]), counts([1]))
    with pytest.raises(InputError, match="at least one"):
        bootstrap_interval([])
