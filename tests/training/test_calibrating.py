import numpy as np

from wfst_hybrid._base.acceptor import GARBAGE
from wfst_hybrid.decoding.wording import wording_of
from wfst_hybrid.grammar import parse
from wfst_hybrid.lexicon import default_lexicon
from wfst_hybrid.training.regression import Example, fit_product
from wfst_hybrid.training.trials import Spoken, TrialMaker, Vocabulary

ENGLISH = wording_of("en")
WORDS = ["lock", "block", "clock", "rock", "gate", "date", "late", "garden", "window", "write", "right", "close"]


def drawn(weights, count=6000):
    """Examples with one row of the first kind and up to three of the second, each of which must hold."""
    random = np.random.default_rng(0)
    for _ in range(count):
        rows = [np.column_stack([np.ones(n), random.normal(size=n), np.zeros(n)]) for n in (1, random.integers(4))]
        chances = np.concatenate([1 / (1 + np.exp(-each @ own)) for each, own in zip(rows, weights, strict=True)])
        yield Example(rows, bool((random.random(len(chances)) < chances).all()))


def test_the_fit_finds_each_factor_or_keeps_its_prior():
    fitted = fit_product(list(drawn([(1, -1, 0), (2, 1, 0)])), [(0, 0, 3), (0, 0, -4)], 0.1)
    np.testing.assert_allclose(fitted, [(1, -1, 3), (2, 1, -4)], atol=0.2)


def test_evidence_against_a_result_never_counts_for_it():
    first, second = fit_product(list(drawn([(1, -1, 0), (2, 1, 0)], 1000)), [(0, 0, 0)] * 2, 0.1, (".-.", ".-."))
    assert first[1] < -0.5 and second[1] == 0


def test_no_examples_leave_the_prior():
    assert fit_product([], [(1.0, 2.0)], 1.0) == [(1.0, 2.0)]


def test_what_counts_as_the_same_meaning():
    def same(heard, said):
        heard = [GARBAGE if word == "*" else word for word in heard.split()]
        return Vocabulary(WORDS, default_lexicon(), ENGLISH).means_the_same(heard, said.split())

    assert same("lock gate", "um lock the gate please") and same("write", "right") and same("lock *", "lock my gate")
    assert not (same("lock the gate", "never lock the gate") or same("lock *", "block my gate") or same("*", ""))


def test_two_grammars_hold_a_command_and_two_only_come_near_it():
    clip = Spoken(("lock", "garden", "gate"), np.zeros(0))
    for seed in range(20):
        maker = TrialMaker(Vocabulary(WORDS, default_lexicon(), ENGLISH), ENGLISH, np.random.default_rng(seed))
        holds = [parse(trial.grammar, clip.words) is not None for trial in maker.trials([clip])]
        assert holds[:4] == [True, True, False, False]
