import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from tests.lm import oracle
from tests.lm.oracle import GO_STOP
from wfst_hybrid.lm import to_acceptor, train_ngrams


def reachable(acceptor):
    states = {acceptor.start}
    while more := set(acceptor.targets[np.isin(acceptor.sources, list(states))]) - states:
        states |= more
    return states


@given(oracle.tables(), oracle.sentences, st.sets(st.sampled_from("abc")))
def test_with_failure_arcs_it_is_the_model(read, table, words, dropped):
    acceptor = to_acceptor(read(oracle.arpa_text(table)), keep=set("abcz") - dropped)
    words = [word for word in words if word not in dropped]
    assert set(acceptor.words) == set("abc") - dropped
    assert oracle.walk(acceptor, words, exact=True) == approx(oracle.score(table, words), abs=1e-4)
    states = set(range(len(acceptor.final_costs)))
    assert reachable(acceptor) == states
    continued = {*acceptor.sources[acceptor.labels > 0], *np.flatnonzero(np.isfinite(acceptor.final_costs))}
    assert states - continued <= {acceptor.start}
    arcs = list(zip(acceptor.sources, acceptor.labels, strict=True))
    assert arcs == sorted(set(arcs))


def test_an_empty_arc_can_undercut_a_listed_ngram(read):
    acceptor = to_acceptor(read(GO_STOP.replace("-0.3\tgo stop", "-2.0\tgo stop")))
    assert oracle.walk(acceptor, ["go", "stop"], exact=False) == approx(-1.7)


def test_a_positive_back_off_weight_is_kept(read):
    acceptor = to_acceptor(read(GO_STOP.replace("stop\t-0.3", "stop\t0.3")))
    assert oracle.walk(acceptor, ["go", "stop"], exact=False) == approx(-0.8)


def test_keep_matches_case_and_unk_is_dropped(read):
    assert to_acceptor(read(GO_STOP), keep={"GO"}).words == ("go",)
    assert to_acceptor(train_ngrams([["a", "<UNK>", "b"]], 2), keep={"a", "<unk>", "<s>"}).words == ("a",)


def test_impossible_arcs_and_what_they_cut_off_are_left_out(read):
    acceptor = to_acceptor(read(GO_STOP.replace("-0.4", "-inf").replace("-0.2\t<s> go", "-inf\t<s> go")))
    assert np.isfinite(acceptor.costs).all()
    assert reachable(acceptor) == set(range(len(acceptor.final_costs))) == {0, 1}
    assert oracle.walk(acceptor, ["stop"], exact=False) == approx(-1.6)
    assert oracle.walk(acceptor, ["go"], exact=False) == -math.inf


def test_array_types(read):
    acceptor = to_acceptor(read(GO_STOP))
    assert acceptor.sources.dtype == acceptor.targets.dtype == acceptor.labels.dtype == np.int32
    assert acceptor.costs.dtype == acceptor.final_costs.dtype == np.float32
