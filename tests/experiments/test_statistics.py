"""The statistics over seeds, against SciPy where it has the same test, and against simulated truths elsewhere."""

import numpy as np
import pytest

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.evaluation import ErrorCounts, paired_test
from wfst_hybrid.experiments.statistics import Differences, Runs, holm, trend

WORDS = 40  # in each utterance


def runs(errors):
    return Runs([[ErrorCounts(WORDS, count) for count in run] for run in np.asarray(errors).tolist()])


@pytest.mark.parametrize("utterances", [2, 5, 300])
def test_identical_runs_give_the_paired_t_test(utterances):
    stats = pytest.importorskip("scipy.stats")
    first, second = np.random.default_rng(utterances).poisson([[6], [4]], (2, utterances))
    ours = runs([first] * 3)
    assert ours.p_value(runs([second] * 2)) == pytest.approx(stats.ttest_rel(first, second).pvalue, rel=1e-3)
    expected = stats.ttest_1samp(100 * first / WORDS, 0).confidence_interval()
    assert ours.interval == pytest.approx((max(0, expected.low), expected.high), rel=1e-3)


def test_identical_utterances_give_welchs_test():
    stats = pytest.importorskip("scipy.stats")
    first = [9, 12, 11]
    second = [5, 6, 4, 9]
    ours = runs(np.repeat(first, 5).reshape(3, 5))
    theirs = runs(np.repeat(second, 5).reshape(4, 5))
    assert ours.p_value(theirs) == pytest.approx(stats.ttest_ind(first, second, equal_var=False).pvalue, rel=1e-3)
    assert ours.spread == pytest.approx(stats.tstd(ours.wers))


def test_a_trend_in_single_runs_is_the_t_test_of_each_utterances_slope():
    stats = pytest.importorskip("scipy.stats")
    x = [20, 40, 95]
    errors = np.random.default_rng(0).poisson([[6], [5], [4]], (3, 30))
    slopes = [stats.linregress(x, 100 * column / WORDS).slope for column in errors.T]
    expected = np.mean(slopes), stats.ttest_1samp(slopes, 0).pvalue
    assert trend(x, [runs([each]) for each in errors]) == pytest.approx(expected, rel=1e-3)


def simulated(random, seed_effect, ratio, seeds=3, utterances=60):
    """A system and its baseline. Utterances differ in difficulty, and in how they suit each system."""
    difficulty = random.gamma(2, 2, utterances)
    rates = [mean * difficulty * random.gamma(10, 0.1, utterances) for mean in (ratio, 1)]
    return [runs(random.poisson(each * (1 + seed_effect * random.normal(size=(seeds, 1))))) for each in rates]


@pytest.mark.parametrize("seed_effect", [0, 0.05, 0.15])
def test_false_alarms_stay_near_the_level_whatever_the_seeds_do(seed_effect):
    random = np.random.default_rng(0)
    pairs = [simulated(random, seed_effect, ratio=1) for _ in range(600)]
    assert 0.015 < np.mean([ours.p_value(theirs) < 0.05 for ours, theirs in pairs]) < 0.075
    if seed_effect > 0.1:  # A test over utterances alone is fooled.
        assert np.mean([paired_test(ours.counts[0], theirs.counts[0]) < 0.05 for ours, theirs in pairs[:100]]) > 0.15


def test_intervals_cover_the_truth_and_agree_with_the_test():
    random = np.random.default_rng(1)
    covered = []
    found = []
    for _ in range(300):
        ours, theirs = simulated(random, seed_effect=0.05, ratio=0.7)
        low, high = ours.gain_interval(theirs)
        assert low < ours.gain(theirs) < high
        assert (low > 0) == (ours.p_value(theirs) < 0.05)
        covered.append((low < 30 < high, theirs.interval[0] < 100 * 4 / WORDS < theirs.interval[1]))
        found.append(low > 0)
    assert all(0.91 < share < 0.99 for share in np.mean(covered, axis=0))
    assert np.mean(found) > 0.8


def test_one_run_of_each_gets_the_exact_test():
    assert runs([[1] * 5]).p_value(runs([[0] * 5])) == 2 / 32
    assert runs([[1] * 5]).spread is None


def test_sets_that_say_next_to_nothing():
    perfect = runs(np.zeros((2, 3), int))
    assert (perfect.p_value(perfect), perfect.interval) == (1, (0, 0))
    assert (perfect.gain(perfect), perfect.gain_interval(perfect)) == (None, None)
    assert perfect.gain_interval(runs([[0, 0, 1], [0, 0, 0]])) is None
    single = runs([[4], [8]])
    assert (single.p_value(runs([[0], [0]])), single.interval, single.gain_interval(single)) == (1, (10, 20), None)
    with pytest.raises(InputError, match="same utterances"):
        single.p_value(perfect)


def test_holm_steps_down_and_keeps_the_order():
    assert holm([0.04, 0.01, 0.03, 0.005, 0.9]) == pytest.approx([0.09, 0.04, 0.09, 0.025, 0.9])
    assert holm([0.6, 0.7]) == [1, 1]
    assert holm([]) == []


@pytest.mark.parametrize("seed", range(5))
def test_systems_share_a_letter_unless_they_differ(seed):
    random = np.random.default_rng(seed)
    differences = Differences({str(mean): runs(random.poisson(mean, (6, 30))) for mean in random.uniform(3, 8, 7)})
    letters = differences.letters
    assert {pair.differs for pair in differences.pairs} == {False, True}
    assert all(pair.differs == set(letters[pair.better]).isdisjoint(letters[pair.worse]) for pair in differences.pairs)
    assert letters[differences.ranking[0]].startswith("a")
