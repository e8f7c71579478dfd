from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from tests.lm import oracle
from wfst_hybrid.lm import perplexity, to_acceptor, train_ngrams
from wfst_hybrid.lm.automaton import lookahead_model


@given(oracle.tables(), oracle.sentences, st.integers(0, 8))
def test_backing_off_is_never_the_cheapest_way(read, table, words, bigrams):
    small = lookahead_model(read(oracle.arpa_text(table)), bigrams)
    assert sum(small.counts[1:]) <= bigrams
    assert oracle.walk(to_acceptor(small), words, exact=False) == approx(small.score(words), abs=1e-4)


def test_more_bigrams_predict_better():
    text = [[*words, *reversed(words)] for words in oracle.zipf_text(500)]
    model = train_ngrams(text, 3)
    none, some, many = (perplexity(lookahead_model(model, bigrams), text) for bigrams in (0, 50, 1000))
    assert none > some > many > perplexity(model, text)
