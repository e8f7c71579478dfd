import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.search.oracle import random_case, sentence_costs
from wfst_hybrid._base.arcs import PAUSE, RESUME, STRADDLE, UNIT, WORD
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.graph.arc_list import ArcList, flatten
from wfst_hybrid.search import beam_search as decoder_module
from wfst_hybrid.search.beam_search import BeamSearch, SearchSettings, force_align

seeds, penalties = st.integers(0, 10**6), st.sampled_from([0.0, 1.5, -2.0])


def unpruned(scale=0.7, penalty=0.0, lookahead=0.0):
    return SearchSettings(math.inf, 10**9, scale, penalty, acoustic_lookahead=lookahead)


def chain(length):
    """Each state reads its own column, at least once."""
    rows = [(n, n + 1 | UNIT, 0, 0, n + 1) for n in range(length)] + [(n, n, 0, 0, n) for n in range(1, length + 1)]
    return flatten(ArcList.from_rows(rows, {length: 0.0}), length)


def summary(path):
    return path.words, path.times.tolist(), round(path.acoustic_cost, 1), round(path.graph_cost, 1)


@given(seeds, st.integers(0, 25), penalties, st.sampled_from([0.0, 3.0]), st.sampled_from([0.0, 1.0, 100.0]))
def test_equals_the_simple_decoder(seed, frames, penalty, lattice_beam, lookahead):
    transducer, graph, scores = random_case(seed, frames)
    path = BeamSearch(graph, unpruned(0.7, penalty, lookahead), lattice_beam=lattice_beam).decode(scores)
    expected = sentence_costs(transducer, scores, 0.7, penalty, keep=1)
    assert path.reached_final == bool(expected)
    if expected:
        assert (path.cost, path.graph_cost) == pytest.approx(min(expected.values()), abs=1e-3)


def test_looking_ahead_prunes_by_a_units_cost_and_changes_no_cost():
    """Word 1 starts 3 behind for its sound, word 2 for its graph cost, and both win later."""
    rows = [(0, 1, 1, 0, 1), (0, 2, 2, 3, 2), (0, 2, 3, 0, 3), (1, 1, 0, 0, 4), (2, 1, 0, 1, 4), (3, 1, 0, 9, 4)]
    graph = flatten(ArcList.from_rows(rows, {4: 0.0}), 2)
    scores = np.array([[-3.0, 0.0], [0.0, 0.0]])
    plain, ahead = (
        BeamSearch(graph, SearchSettings(5, 9, 1, acoustic_lookahead=each)).decode(scores) for each in (0, 1)
    )
    assert (plain.words, plain.cost) == ([1], 3)
    assert (ahead.words, ahead.cost) == ([2], 4)


@given(seeds, penalties)
def test_equals_the_shortest_path_of_openfst(seed, penalty):
    pynini = pytest.importorskip("pynini")
    transducer, graph, scores = random_case(seed, 20, states=12, arcs=50)
    frames, fst = pynini.Fst(), pynini.Fst()
    frames.add_states(len(scores) + 1)
    for (frame, column), score in np.ndenumerate(scores):
        frames.add_arc(frame, pynini.Arc(column + 1, column + 1, -0.7 * score, frame + 1))
    frames.set_start(0).set_final(len(scores))
    fst.add_states(transducer.states)
    for source, (label, word, cost, target) in zip(transducer.sources.tolist(), transducer.arcs.tolist(), strict=True):
        fst.add_arc(source, pynini.Arc(label, word, cost + penalty * bool(word), target))
    for state, cost in enumerate(transducer.final_costs.tolist()):
        fst.set_final(state, cost)
    best = pynini.shortestpath(pynini.compose(frames, fst.set_start(0))).paths()
    path = BeamSearch(graph, unpruned(0.7, penalty)).decode(scores)
    assert path.cost == pytest.approx(float(best.weight()), abs=1e-3)
    assert sorted(path.words) == sorted(word for word in best.olabels() if word)  # loops may tie in either order


@given(seeds, st.integers(1, 9), st.sampled_from([0.0, 4.0]))
def test_chunks_collection_and_reuse_change_nothing(seed, chunk, lattice_beam):
    _, graph, scores = random_case(seed, 60, states=30, arcs=120)
    settings = SearchSettings(6, 12, 0.7, 0.5)
    expected = BeamSearch(graph, settings).decode(scores)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(decoder_module, "_MIN_RECORDS", 4)
        decoder = BeamSearch(graph, settings, lattice_beam=lattice_beam)
        decoder.decode(scores[::-1])
        decoder.begin()
        for first in range(0, len(scores), chunk):
            decoder.step(scores[first : first + chunk])
            decoder.partial(), decoder.end(), decoder.trellis()
    assert summary(decoder.end()) == summary(expected)


def test_records_are_reclaimed():
    _, graph, scores = random_case(1, 5000, states=200, arcs=1500)
    decoder = BeamSearch(graph, unpruned())
    assert decoder.decode(scores).frames == 5000
    assert len(decoder._records) < 3 * decoder_module._MIN_RECORDS


def test_serial_numbers_may_wrap():
    _, graph, scores = random_case(2, 40)
    decoder = BeamSearch(graph, unpruned())
    expected = decoder.decode(scores)
    decoder._search["serial"] = 2**31 - 50
    assert summary(decoder.decode(scores)) == summary(expected)
    assert decoder._search["serial"] < 1000


def test_too_many_rivals_in_a_frame_cost_only_rivals(monkeypatch):
    monkeypatch.setattr(decoder_module, "_MAX_RIVAL_RECORDS", 2)
    monkeypatch.setattr(decoder_module, "_MIN_RECORDS", 4)
    _, graph, scores = random_case(3, 30, states=10, arcs=400)
    expected = BeamSearch(graph, unpruned()).decode(scores)
    assert summary(BeamSearch(graph, unpruned(), lattice_beam=50).decode(scores)) == summary(expected)


@pytest.mark.parametrize(
    ("beam", "min_active", "max_active", "word"),
    [(10, 0, 10, 2), (4, 0, 10, 1), (10, 0, 1, 1), (4, 2, 10, 2), (4, 1, 10, 1), (4, 2, 1, 1)],
)
def test_pruning_loses_a_path_that_starts_badly(beam, min_active, max_active, word):
    rows = [(0, 1, 1, 0, 1), (1, 1, 0, 9, 3), (0, 1, 2, 5, 2), (2, 1, 0, 0, 3)]
    settings = SearchSettings(beam, max_active, min_active=min_active)
    assert BeamSearch(flatten(ArcList.from_rows(rows, {3: 0.0}), 1), settings).decode(np.zeros((2, 1))).words == [word]


@pytest.mark.parametrize("gap", [3, 1e20])
@pytest.mark.parametrize("min_active", [2, 3, 4])
def test_min_active_keeps_the_best_paths_however_far_behind(min_active, gap):
    """Each of five words starts worse than the one before, and ends so much better that it wins if it survives."""
    rows = [row for n in range(1, 6) for row in [(0, 1, n, n * gap, n), (n, 1, 0, (5 - n) * 2 * gap, 6)]]
    decoder = BeamSearch(flatten(ArcList.from_rows(rows, {6: 0.0}), 1), SearchSettings(1, min_active=min_active))
    assert decoder.decode(np.zeros((2, 1))).words == [min_active]


@given(seeds, penalties)
def test_min_active_above_the_number_of_states_undoes_any_beam(seed, penalty):
    _, graph, scores = random_case(seed, 20, states=12, arcs=50)
    path = BeamSearch(graph, SearchSettings(0.01, 10**9, 0.7, penalty, graph.states + 1)).decode(scores)
    assert summary(path) == summary(BeamSearch(graph, unpruned(0.7, penalty)).decode(scores))


def test_no_token_left_and_no_final_state():
    decoder = BeamSearch(flatten(ArcList.from_rows([(0, 1, 1, 0, 1), (1, 1, 0, 0, 2)], {2: 0.0}), 1), unpruned())
    assert not decoder.decode(np.zeros((1, 1))).reached_final
    assert decoder.decode(np.zeros((5, 1))) is None
    assert decoder.trellis() is None
    assert decoder.decode(np.zeros((2, 1))).reached_final


def test_word_times_come_from_marks():
    marks = [PAUSE, WORD, 0, WORD | STRADDLE, 0, RESUME, 0, PAUSE]
    rows = [(n, 1 | mark, {2: 1, 6: 2}.get(n, 0), 0, n + 1) for n, mark in enumerate(marks)]
    path = BeamSearch(flatten(ArcList.from_rows(rows, {8: 0.0}), 1), unpruned()).decode(np.zeros((8, 1)))
    assert (path.words, path.word_spans()) == ([1, 2], [(1, 4), (4, 7)])


@pytest.mark.parametrize(
    ("scores", "message"),
    [
        (np.zeros((3, 5)), r"4 units.*\[3, 5\]"),
        (np.zeros(4), "frames, 4"),
        (np.array([[0, 0, np.nan, 0]]), "frame 0, column 2"),
        (np.array([[0, -np.inf, 0, 0]]), "finite"),
        ("text", "numbers"),
    ],
)
def test_bad_scores_are_refused(scores, message):
    with pytest.raises(InputError, match=message):
        BeamSearch(random_case(0, 0)[1], unpruned()).step(scores)


@pytest.mark.parametrize(
    "settings", [{"beam": 0}, {"beam": math.nan}, {"max_active": 0}, {"min_active": -1}, {"acoustic_scale": -1}]
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(InputError):
        SearchSettings(**settings)


def test_epsilon_cycles_are_refused():
    with pytest.raises(InputError, match="cycle"):
        flatten(ArcList.from_rows([(0, 0, 0, 1, 1), (1, 0, 0, 1, 0)], {1: 0.0}), 1)


def test_alignment_says_how_many_frames_it_needs():
    with pytest.raises(InputError, match="needs 30 frames, has 20"):
        force_align(chain(30), np.zeros((20, 30)), 1.0)


def test_alignment_widens_a_beam_that_is_too_small():
    scores = np.tile([0.0, -10, -10], (5, 1))
    assert not BeamSearch(chain(3), SearchSettings(1, 100, 1.0)).decode(scores).reached_final
    columns, _, edges = force_align(chain(3), scores, 1.0, beam=1).units()
    assert (columns.tolist(), edges.tolist()) == ([0, 1, 2], [0, 3, 4, 5])
