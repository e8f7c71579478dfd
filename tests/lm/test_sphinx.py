"""PocketSphinx 5.1.1 converted the files beside this one, from what `train_ngrams` makes of TEXT."""

import lzma
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.lm import read_model, train_ngrams

TEXT = ["go stop", "go home now", "stop go home", "go go stop now"]
HERE = Path(__file__).parent
BIGRAM = lzma.decompress((HERE / "sphinx-2.lm.bin.xz").read_bytes())


@pytest.mark.parametrize("order", [1, 2, 4])
def test_a_binary_model_holds_the_ngrams_that_it_was_made_from(table_of, order):
    expected = {ngram: approx(pair, abs=1e-3) for ngram, pair in table_of(train_ngrams(TEXT, order)).items()}
    assert table_of(read_model(HERE / f"sphinx-{order}.lm.bin.xz")) == expected


@pytest.mark.parametrize("size", [22, 1000, len(BIGRAM) - 60, len(BIGRAM) - 1])
def test_a_cut_file_is_refused(read, size):
    with pytest.raises(InputError, match="cut short"):
        read(BIGRAM[:size])


@given(st.integers(19, 27) | st.integers(-200, -1), st.integers(0, 255))
def test_a_changed_byte_gives_a_model_or_an_error(read, place, value):
    data = bytearray(BIGRAM)
    data[place] = value
    try:
        model = read(bytes(data))
    except InputError:
        return
    model.tables.check(len(model.vocabulary.tokens))
