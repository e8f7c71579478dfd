import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wfst_hybrid._base.arcs import LOW_BITS
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.graph.arc_list import ArcList, flatten
from wfst_hybrid.graph.compiler import HclgCompiler
from wfst_hybrid.graph.units import Inventory, Topology
from wfst_hybrid.search.forward_backward import ForwardBackward

COLUMNS = 3


def paths(graph, scores):
    """Every complete path: its log weight, its arcs, and its column in each frame."""
    sources, emits = graph.sources()

    def walk(state, weight, arcs, columns):
        if len(columns) == len(scores) and math.isfinite(graph.final_costs[state]):
            yield weight - float(graph.final_costs[state]), arcs, columns
        for arc in np.flatnonzero(sources == state):
            label, _, cost, target = graph.arcs[arc].tolist()
            if not emits[arc]:
                yield from walk(target, weight - cost, [*arcs, arc], columns)
            elif len(columns) < len(scores):
                column = (label & LOW_BITS) - 1
                score = float(scores[len(columns), column])
                yield from walk(target, weight - cost + score, [*arcs, arc], [*columns, column])

    return list(walk(graph.start, 0.0, [], []))


def check_against_enumeration(graph, scores):
    found, every = ForwardBackward(graph)(scores), paths(graph, scores)
    if not every:
        assert found is None
        return
    total = np.logaddexp.reduce([weight for weight, _, _ in every])
    units, uses = np.zeros(scores.shape), np.zeros(len(graph.arcs))
    for weight, arcs, columns in every:
        units[range(len(scores)), columns] += math.exp(weight - total)
        np.add.at(uses, np.array(arcs, int), math.exp(weight - total))
    assert found.log_total == pytest.approx(total, abs=1e-4)
    np.testing.assert_allclose(found.units, units, atol=1e-5)
    np.testing.assert_allclose(found.arcs, uses, atol=1e-5)


@st.composite
def graphs(draw):
    """Chains of empty arcs, parallel arcs, dead ends and negative costs all occur."""
    order = draw(st.permutations(range(draw(st.integers(1, 4)))))
    states, costs = st.sampled_from(order), st.floats(-1, 3, width=32)
    rows = draw(st.lists(st.tuples(states, st.integers(1, COLUMNS), st.just(0), costs, states), min_size=2, max_size=6))
    for source, cost, target in draw(st.lists(st.tuples(states, costs, states), max_size=4)):
        if order.index(source) < order.index(target):
            rows.append((source, 0, 0, cost, target))
    return flatten(ArcList.from_rows(rows, draw(st.dictionaries(states, costs, min_size=1)), draw(states)), COLUMNS)


def random_scores(frames, columns=COLUMNS, seed=0):
    return np.random.default_rng(seed).normal(0, 2, (frames, columns)).astype(np.float32)


@given(graphs(), st.integers(0, 4), st.integers(0, 100))
def test_random_graphs_against_enumeration(graph, frames, seed):
    check_against_enumeration(graph, random_scores(frames, seed=seed))


@pytest.mark.parametrize(
    ("inventory", "topology"),
    [
        (Inventory(("a", "b"), split=False), Topology(2, loop_probabilities={"a": 0.8, "sil": 0.3})),
        (Inventory(("a", "b"), diphones=(("a", "b"),), cross_word=True), Topology(skip_nucleus=True)),
    ],
)
def test_compiled_graphs_against_enumeration(inventory, topology):
    graph = HclgCompiler(inventory, topology).phone_graph()
    check_against_enumeration(graph, random_scores(5, graph.columns))


def test_posteriors_are_the_gradient_of_the_total():
    graph = HclgCompiler(Inventory(("a", "b")), Topology()).phone_graph()
    total, scores = ForwardBackward(graph), random_scores(9, graph.columns)
    slopes = np.zeros(scores.shape)
    for place in np.ndindex(scores.shape):
        step = np.zeros_like(scores)
        step[place] = 0.02
        slopes[place] = (total(scores + step).log_total - total(scores - step).log_total) / 0.04
    np.testing.assert_allclose(total(scores).units, slopes, atol=2e-4)


def test_long_utterances_and_huge_scores_stay_in_range():
    graph = flatten(ArcList.from_rows([(0, column + 1, 0, 0, 0) for column in range(COLUMNS)], {0: 0.0}), COLUMNS)
    scores = 20 * random_scores(20_000) - 5000
    found = ForwardBackward(graph)(scores)
    assert found.log_total == pytest.approx(np.logaddexp.reduce(scores.astype(float), axis=1).sum(), abs=0.01)
    np.testing.assert_allclose(found.units.sum(axis=1), 1, atol=1e-5)


@pytest.mark.parametrize("scores", [np.zeros((2, COLUMNS + 1)), np.full((2, COLUMNS), np.nan)])
def test_bad_scores_are_refused(scores):
    with pytest.raises(InputError, match="scores must be"):
        ForwardBackward(flatten(ArcList.from_rows([(0, 1, 0, 0, 0)], {0: 0.0}), COLUMNS))(scores)
