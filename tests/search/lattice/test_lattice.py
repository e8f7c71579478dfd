import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from tests.search.lattice.cases import WORDS, all_paths, edit_distance, parallel, random_lattice
from tests.search.oracle import random_case
from wfst_hybrid._base.acceptor import GARBAGE
from wfst_hybrid._base.arcs import PAUSE, RESUME, STRADDLE, WORD
from wfst_hybrid.graph.arc_list import ArcList, flatten
from wfst_hybrid.search import beam_search as decoder_module
from wfst_hybrid.search.beam_search import BeamSearch, SearchSettings
from wfst_hybrid.search.lattice import building
from wfst_hybrid.search.lattice.building import build_lattice
from wfst_hybrid.search.lattice.model import concatenate

seeds = st.integers(0, 10**6)
CLOSE = 0.02  # paths for one sentence that tie this closely may stand in for each other


@given(seeds, st.sampled_from([0.5, 3.0, 7.0]), st.sampled_from([0.0, 1.0, -1.0]), st.sampled_from([4, 1000]))
def test_holds_each_sentence_within_the_beam_once_with_its_best_cost(seed, beam, penalty, records):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(decoder_module, "_MIN_RECORDS", records)
        lattice, expected = random_lattice(seed, beam, penalty)
    assume(expected)
    paths, best = all_paths(lattice), min(expected.values())
    found = {words: lattice.costs[path].sum() for words, path in paths}
    assert len(found) == len(paths)
    assert all(cost > expected[words][0] - 1e-3 for words, cost in found.items())
    for words, (cost, _) in expected.items():
        if cost < best[0] + beam - CLOSE:
            assert found[words] == pytest.approx(cost, abs=CLOSE)
    arcs = lattice.arcs[lattice.best_paths(1)[0]]
    assert arcs["graph"].sum() + penalty * np.count_nonzero(arcs["word"]) == pytest.approx(best[1], abs=1e-3)


@given(seeds)
def test_nbest_and_posteriors_equal_enumeration(seed):
    lattice, _ = random_lattice(seed)
    paths = all_paths(lattice)
    costs = np.array([lattice.costs[path].sum() for _, path in paths])
    shares = np.exp(-costs) / np.exp(-costs).sum()
    by_words = {words: (cost, share) for (words, _), cost, share in zip(paths, costs, shares, strict=True)}
    nbest = lattice.nbest(20)
    assert [each.cost for each in nbest] == pytest.approx(sorted(costs)[:20], abs=1e-4)
    assert all((each.cost, each.posterior) == pytest.approx(by_words[each.words]) for each in nbest)
    expected = np.zeros(len(lattice.arcs))
    for (_, path), share in zip(paths, shares, strict=True):
        expected[path] += share
    assert lattice.posteriors == pytest.approx(expected)


@given(seeds, st.lists(st.sampled_from("abcd"), max_size=6))
def test_oracle_equals_enumeration(seed, reference):
    lattice, _ = random_lattice(seed)
    expected = min(edit_distance(words, reference) for words, _ in all_paths(lattice))
    assert lattice.oracle_errors([word.upper() for word in reference]) == expected


def test_posteriors_of_costs_200_and_201():
    lattice = parallel({"go left": 200, "go right": 201})
    first, second = lattice.nbest(5)
    assert (first.cost, first.posterior, second.posterior) == pytest.approx((200, 0.731, 0.269), abs=1e-3)
    assert (second.words, second.spans) == (("go", "right"), ((0, 10), (10, 20)))
    assert lattice.word_posteriors(second.words, second.spans) == pytest.approx([1, 0.269], abs=1e-3)


def test_least_risk_takes_each_word_by_its_votes():
    lattice = parallel({"a b c": -math.log(0.4), "a d x": -math.log(0.3), "a d y": -math.log(0.3)})
    assert lattice.best().words == ("a", "b", "c")
    chosen = lattice.least_risky()
    assert (chosen.words, chosen.spans) == (("a", "d", "c"), ((0, 10), (10, 20), (20, 30)))
    assert lattice.least_risky(lattice.nbest(3)).words[:2] == ("a", "d")


def test_least_risk_lowers_expected_errors():
    risks = np.zeros(2)
    for seed in range(20):
        lattice, _ = random_lattice(seed, beam=3)
        for index, guess in enumerate((lattice.best(), lattice.least_risky())):
            risks[index] += sum(each.posterior * edit_distance(each.words, guess.words) for each in lattice.nbest(100))
    assert risks[1] < risks[0]


def test_times_equal_those_of_the_path():
    marks = [PAUSE, WORD, 0, WORD | STRADDLE, 0, RESUME | WORD | STRADDLE, RESUME, PAUSE, WORD, 0, PAUSE]
    rows = [(n, 1 | mark, {2: 1, 3: 2, 6: 3, 9: 1}.get(n, 0), 0, n + 1) for n, mark in enumerate(marks)]
    decoder = BeamSearch(flatten(ArcList.from_rows(rows, {11: 0.0}), 1), SearchSettings(), lattice_beam=5)
    path = decoder.decode(np.zeros((11, 1)))
    best = build_lattice(decoder.trellis(), WORDS).best()
    assert best.words == ("a", "b", "c", "a")
    assert list(best.spans) == path.word_spans() == [(1, 4), (4, 5.5), (5.5, 7), (8, 10)]


def test_no_frames_give_one_empty_path():
    decoder = BeamSearch(random_case(0, 0)[1], SearchSettings(), lattice_beam=1e-3)
    lattice = build_lattice(decoder.trellis(), WORDS)
    assert (lattice.frames, lattice.best().words) == (0, tuple(WORDS[n - 1] for n in decoder.end().words))


def test_all_paths_tied_stay_within_the_limits(monkeypatch):
    monkeypatch.setattr(building, "_MAX_OPEN_SEGMENTS", 2000)
    monkeypatch.setattr(building, "_MIN_ARC_LIMIT", 100)
    monkeypatch.setattr(building, "_MAX_ARCS_PER_FRAME", 1)
    transducer, _, _ = random_case(5, 0, states=20, arcs=150)
    transducer.arcs["cost"] = 0
    decoder = BeamSearch(flatten(transducer, 4), SearchSettings(), lattice_beam=math.inf)
    path = decoder.decode(np.zeros((80, 4)))
    lattice = build_lattice(decoder.trellis(), WORDS)
    assert lattice.best().cost == pytest.approx(path.cost, abs=1e-3)
    assert len(lattice.arcs) < 5000


def test_garbage_is_no_word():
    lattice = parallel({"a": 0, "a x": 1, "b": 2})
    lattice = type(lattice)(lattice.arcs, ("a", GARBAGE, "b"), 20, 1.0, 0.0)
    assert [each.words for each in lattice.nbest(3)] == [("a",), ("b",)]
    assert lattice.oracle_errors(["a", "x"]) == 1


def test_pieces_are_joined_with_their_times():
    joined = concatenate([(0, parallel({"a": 0, "b": 1})), (50, parallel({"c b": 0, "a a": 3}))])
    assert [" ".join(each.words) for each in joined.nbest(9)] == ["a c b", "b c b", "a a a", "b a a"]
    assert (joined.best().spans, joined.frames) == (((0, 10), (50, 60), (60, 70)), 70)
