"""Training, interpolation and pruning."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from tests.lm import oracle
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.lm import interpolate, perplexity, prune, train_ngrams
from wfst_hybrid.lm.estimation import mixture


def check_normalised(table):
    totals = oracle.totals(table)
    assert totals == approx([1] * len(totals), abs=1e-4)


def check_equations(table, text, order):
    assert {g: p for g, (p, _) in table.items() if g != ("<s>",)} == approx(oracle.kneser_ney(text, order), abs=1e-5)


@given(oracle.texts, st.integers(1, 8))
def test_tiny_texts_give_proper_models(table_of, text, order):
    table = table_of(train_ngrams(text, order))
    check_equations(table, text, order)
    check_normalised(table)


def test_estimated_discounts_follow_the_equations(table_of):
    text = oracle.zipf_text(500)
    check_equations(table_of(train_ngrams(iter(text), 4)), text, 4)


def test_markers_and_empty_lines_in_the_text_change_nothing(table_of):
    marked = [[], ["<s>", "a", "b", "</s>", "<S>", "b", "</S>"], ["<s>", "</s>"]]
    assert table_of(train_ngrams(marked, 3)) == table_of(train_ngrams([["a", "b"], ["b"]], 3))


def test_words_outside_the_vocabulary_count_as_unk(table_of):
    text = [list("abcab"), list("dcb")]
    expected = table_of(train_ngrams([["a", "b", "<unk>", "a", "b"], ["<UNK>", "<unk>", "b"]], 2))
    assert table_of(train_ngrams(text, 2, vocabulary_size=2)) == expected  # a and c tie; the spelling decides
    assert table_of(train_ngrams(text, 2, vocabulary=["a", "b"])) == expected
    assert train_ngrams(text, 2, vocabulary_size=1, vocabulary="acdz").words == ("a",)


def test_a_given_vocabulary_sets_the_spelling_and_may_hold_unseen_words(table_of):
    model = train_ngrams([["go", "Go"]], 2, vocabulary=["GO", "STOP"])
    assert model.words == ("GO", "STOP")
    assert ("GO", "GO") in table_of(model)
    check_normalised(table_of(model))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: train_ngrams([], 2), "no words"),
        (lambda: train_ngrams([["<s>"], []], 2), "no words"),
        (lambda: train_ngrams([["a"]], 0), "order"),
        (lambda: train_ngrams([["a"]], 33), "order"),
        (lambda: train_ngrams([["a"]], 2, vocabulary_size=0), "size"),
        (lambda: train_ngrams([["a"]], 2, vocabulary=["b"]), "no words of the vocabulary"),
        (lambda: train_ngrams([["a b"]], 2), "white space"),
        (lambda: interpolate(*[train_ngrams([["a"]], 2)] * 2, math.nan), "weight"),
        (lambda: prune(train_ngrams([["a"]], 2)), "threshold or a size"),
        (lambda: prune(train_ngrams([["a"]], 2), threshold=-1), "threshold"),
        (lambda: prune(train_ngrams([["a"]], 2), size=3), "4 unigrams"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(InputError, match=message):
        call()


@given(oracle.texts, oracle.texts, st.integers(1, 4), st.integers(1, 4), st.sampled_from([0, 0.3, 1]))
def test_a_mixture_is_exact_where_listed_and_sums_to_one(table_of, text_a, text_b, order_a, order_b, weight):
    a, b = train_ngrams(text_a, order_a), train_ngrams(text_b, order_b)
    tables, mixed = (table_of(a), table_of(b)), table_of(interpolate(a, b, weight))
    assert set(mixed) == {*tables[0], *tables[1]}
    for ngram, (log_prob, _) in mixed.items():
        p, q = (10 ** oracle.log_prob(table, ngram) if ngram[-1:] in table else 0 for table in tables)
        assert 10**log_prob == approx(weight * p + (1 - weight) * q, abs=1e-6)
    check_normalised(mixed)


def test_a_mixture_joins_words_that_differ_only_in_case(read, table_of):
    a = train_ngrams([["go", "us"]], 2)
    b = read(oracle.arpa_text(table_of(train_ngrams([["GO", "US", "Us"]], 2))).replace("<unk>", "<UNK>"))
    mixed = interpolate(a, b, 0.5)
    assert (mixed.words, mixed.counts[0]) == (("go", "us", "US", "Us"), 7)
    check_normalised(table_of(mixed))


@given(oracle.texts, st.integers(1, 5), st.integers(7, 40))
def test_pruning_meets_the_size_and_keeps_a_proper_model(table_of, text, order, size):
    model = train_ngrams(text, order)
    full, pruned = table_of(model), table_of(prune(model, size=size))
    assert len(pruned) == min(size, len(full))
    assert all(full[ngram][0] == log_prob for ngram, (log_prob, _) in pruned.items())
    assert all(ngram[:-1] in pruned for ngram in pruned if len(ngram) > 1)
    check_normalised(pruned)


@given(oracle.tables())
def test_pruning_copes_with_models_that_do_not_sum_to_one(read, table_of, table):
    pruned = table_of(prune(read(oracle.arpa_text(table)), size=8))
    assert len(pruned) <= 8
    assert np.isfinite(list(pruned.values())).all()


def test_the_threshold_is_the_rise_in_perplexity_by_brute_force(table_of):
    model = train_ngrams([list(s) for s in ("abc", "abd", "aab", "cab", "dd", "abab", "c")], 2)
    table = table_of(model)
    words = ["</s>", "<unk>", *model.words]
    rows = np.array([[10 ** oracle.log_prob(table, (h, w)) for w in words] for h in ["<s>", *words[1:]]])
    shares = np.linalg.matrix_power(rows, 500)[0]  # </s> leads to <s>, so the two share a row and column.
    unigrams = np.array([10 ** table[w,][0] for w in words])
    rises = {}
    for (i, history), (j, word) in itertools.product(enumerate(["<s>", *words[1:]]), enumerate(words)):
        if (history, word) in table:
            listed = np.array([(history, w) in table for w in words]) & (np.arange(len(words)) != j)
            without = np.where(listed, rows[i], unigrams * rows[i][~listed].sum() / unigrams[~listed].sum())
            rises[history, word] = math.expm1(shares[i] * (rows[i] * np.log(rows[i] / without)).sum())
    for bigram, rise in rises.items():
        assert bigram in table_of(prune(model, threshold=rise * 0.98))
        assert bigram not in table_of(prune(model, threshold=rise * 1.02))


def test_pruning_more_fits_the_text_less():
    text = oracle.zipf_text(300)
    model = train_ngrams(text, 3)
    models = [prune(model, threshold) for threshold in (0, 1e-4, 1e-3, 1)]
    figures = [perplexity(each, text) for each in models]
    assert figures == sorted(set(figures))
    assert (models[0].counts, models[-1].order) == (model.counts, 1)


def test_rare_long_ngrams_can_be_left_out(table_of):
    text = oracle.zipf_text(200)
    full = table_of(train_ngrams(text, 3))
    table = table_of(train_ngrams(text, 3, min_count=2))
    seen = Counter(tuple(["<s>", *words, "</s>"][i : i + 3]) for words in text for i in range(len(words)))
    assert set(table) == {ngram for ngram in full if len(ngram) < 3 or seen[ngram] > 1}
    assert all(table[ngram][0] == full[ngram][0] for ngram in table)
    assert oracle.totals(table) == approx([1] * len(oracle.totals(table)), abs=1e-4)


def test_mixing_by_history_trusts_the_model_that_expected_the_history(table_of):
    parts = [train_ngrams(text, 2, vocabulary="abcd") for text in (["a b"] * 9 + ["d"], ["a c"] + ["d"] * 9)]
    first, second = map(table_of, parts)
    shares = 0.3 * 10 ** first["a",][0], 0.7 * 10 ** second["a",][0]
    expected = shares[0] * 10 ** first["a", "b"][0] + shares[1] * 10 ** oracle.log_prob(second, ("a", "b"))
    table = table_of(mixture(parts, [0.3, 0.7], by_history=True))
    assert 10 ** table["a", "b"][0] == approx(expected / sum(shares), rel=1e-4)
    assert oracle.totals(table) == approx([1] * len(oracle.totals(table)), abs=1e-4)
