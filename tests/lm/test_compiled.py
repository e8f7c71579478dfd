import gzip
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from tests.lm import oracle
from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.storage import load_arrays, save_arrays
from wfst_hybrid.lm import read_model, train_ngrams, write_compiled
from wfst_hybrid.lm.compiled import write_packed

KIND = "language model"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("compiled") / "model.lm"


@given(oracle.tables(), oracle.sentences)
def test_a_compiled_model_is_the_same_model(read, table_of, path, table, words):
    model = read(oracle.arpa_text(table))
    write_compiled(model, path)
    mapped = read_model(path)
    assert mapped.score(words) == approx(oracle.score(table, words))
    assert mapped.counts == model.counts
    assert table_of(mapped) == table_of(model)


@given(oracle.tables())
def test_packing_only_rounds(read, table_of, path, table):
    model = read(oracle.arpa_text(table))
    write_packed(model, path, "credit")
    assert table_of(read_model(path)) == {ngram: approx(pair, abs=0.021) for ngram, pair in table_of(model).items()}


@pytest.mark.parametrize("name", ["model-1.lm", "model-1-packed.lm"])
def test_files_of_format_1_open(name):
    assert read_model(Path(__file__).parent / name).score("go stop") == approx(-1.4, abs=0.06)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data[:-5], "damaged"),
        (lambda data: data[:-5] + bytes([data[-5] ^ 1]) + data[-4:], "damaged"),
        (gzip.compress, "can't be compressed"),
    ],
)
def test_a_spoilt_file_is_refused(read, path, spoil, message):
    write_compiled(read(oracle.GO_STOP), path)
    path.write_bytes(spoil(path.read_bytes()))
    with pytest.raises(InputError, match=rf"model\.lm: .*{message}"):
        read_model(path)


@pytest.mark.parametrize(
    ("name", "place", "value"),
    [
        ("last_words", -1, 7),
        ("last_words", -1, -1),
        ("states", 3, 10**6),
        ("states", 3, -1),
        ("first_children", 4, 10**6),
        ("first_children", -1, 10**6),
        ("suffixes", 4, 4),
        ("suffixes", 4, -1),
        ("log_probs", 2, np.nan),
        ("backoffs", 2, np.inf),
    ],
)
def test_wrong_tables_are_refused_although_the_checksum_is_right(path, name, place, value):
    write_compiled(train_ngrams(["a b c", "b c d"], 3), path)
    details, arrays = load_arrays(path, KIND, 1)
    arrays[name][place] = value
    save_arrays(path, KIND, 1, details, arrays)
    with pytest.raises(InputError, match="damaged"):
        read_model(path)


@given(st.integers(0, 10**6))
def test_whatever_tables_are_accepted_can_be_used(path, seed):
    random = np.random.default_rng(seed)
    write_compiled(train_ngrams(["a b c", "b c d"], 3), path)
    details, arrays = load_arrays(path, KIND, 1)
    spoilt = arrays[random.choice(sorted(arrays))]
    spoilt[random.integers(len(spoilt))] = random.integers(-1, 25)
    save_arrays(path, KIND, 1, details, arrays)
    try:
        model = read_model(path)
    except InputError:
        return
    assert np.isfinite(model.score("a b c d a c b b d"))
