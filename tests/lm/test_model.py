import pytest
from hypothesis import given
from pytest import approx

from tests.lm import oracle
from tests.lm.oracle import GO_STOP
from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.resources import DICTATION_LM
from wfst_hybrid.lm import perplexity, read_arpa, score_text


def with_unigrams(lines):
    return GO_STOP.replace("1=4", f"1={4 + len(lines)}").replace("-0.6", "\n".join([*lines, "-0.6"]))


@given(oracle.tables(), oracle.sentences)
def test_scores_follow_the_definition_of_backing_off(read, table, words):
    assert read(oracle.arpa_text(table)).score(words) == approx(oracle.score(table, words))


def test_a_listed_ngram_wins_even_where_backing_off_is_likelier(read):
    assert read(GO_STOP.replace("-0.3\tgo stop", "-2.0\tgo stop")).score(["go", "stop"]) == approx(-3.1)


def test_a_back_off_weight_may_be_positive(read):
    assert read(GO_STOP.replace("stop\t-0.3", "stop\t+0.3")).score(["go", "stop"]) == approx(-0.8)


def test_histories_with_the_same_future_share_a_state(read):
    model = read(with_unigrams(["-1 a", "-1 b"]))

    def after(sentence):
        state = model.start_state
        for word in sentence.split():
            state = model.advance(state, word)[1]
        return state

    assert after("go stop") == after("stop") != after("go")
    assert after("a") == after("go b") != after("stop")
    assert model.finish(after("stop")) == approx(-0.9)


def test_case_and_unicode_form_are_matched_unless_ambiguous(read):
    model = read(with_unigrams(["-1 us", "-2 US", "-3 café"]))
    assert model.score(["GO", "Stop"]) == approx(-1.4)
    assert [model.score([word]) for word in ("us", "US", "CAFE\u0301")] == approx([-1.8, -2.8, -3.8])
    assert "Us" not in model


@pytest.mark.parametrize("lines", [["-2 <unk>"], ["-2 <UNK>"], ["-7 <unk>", "-2 <UNK>"]])
def test_unknown_words_use_either_spelling_of_unk(read, lines):
    model = read(with_unigrams(lines))
    assert model.words == ("go", "stop")
    assert model.score(["banana"]) == approx(-2.8)


def test_without_unk_an_unknown_word_costs_100_and_ends_the_history(read):
    assert read(GO_STOP).score(["go", "banana", "stop"]) == approx(-0.2 - 100 - 0.5 - 0.9)


def test_markers_are_not_counted_twice(read):
    assert read(GO_STOP).score(["<s>", "go", "stop", "</s>"]) == approx(-1.4)


def test_perplexity_leaves_out_unknown_words_and_empty_sentences(read):
    model = read(GO_STOP)
    assert perplexity(model, [["go", "stop"], [], ["stop"]]) == approx(10 ** (3 / 5))
    result = score_text(model, [["go", "banana"]])
    assert (result.words, result.unknown_words, result.perplexity) == (2, 1, approx(10 ** (0.8 / 2)))
    with pytest.raises(InputError, match="no words"):
        perplexity(model, [[]])


def test_the_dictation_model_knows_english_word_order():
    model = read_arpa(DICTATION_LM)
    assert (model.order, len(model.words)) == (4, approx(90_000, rel=0.01))
    assert all(word.islower() for word in model.words)
    assert model.score("there is no time") > model.score("their is know thyme") + 5
    assert sum(10 ** model.advance(model.start_state, w)[0] for w in (*model.words, "<unk>", "</s>")) == approx(1, 0.02)
