"""Self-loop probabilities: their Baum-Welch estimates, and the counts that those come from."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from wfst_hybrid._base.arcs import LOW_BITS, UNIT, SearchGraph
from wfst_hybrid._base.parallel import ordered_map
from wfst_hybrid._base.progress import progress
from wfst_hybrid.acoustic import Model
from wfst_hybrid.graph.compiler import GraphCompiler
from wfst_hybrid.graph.units import Topology
from wfst_hybrid.search.forward_backward import ForwardBackward
from wfst_hybrid.training.data import TrainingData

_MOST_CERTAIN = 0.999


def loop_probabilities(model: Model) -> np.ndarray:
    return np.array([model.topology.loop_probabilities.get(unit, 0.5) for unit in model.units])


def with_loop_probabilities(model: Model, probabilities: np.ndarray) -> Topology:
    bounded = probabilities.astype(float).clip(1 - _MOST_CERTAIN, _MOST_CERTAIN)
    return replace(model.topology, loop_probabilities=dict(zip(model.units, bounded.tolist(), strict=True)))


def transition_counts(graph: SearchGraph, uses: np.ndarray) -> np.ndarray:
    """[2, units]: how often each unit loops, and how often it is left, from the uses of each arc."""
    sources, emits = graph.sources()
    labels = graph.arcs["label"]
    enters = emits & (labels & UNIT != 0)  # A unit is left as often as it is entered.
    loops = emits & ~enters & (sources == graph.arcs["target"])
    return np.array([np.bincount((labels[arcs] & LOW_BITS) - 1, uses[arcs], graph.columns) for arcs in (loops, enters)])


def reestimated(model: Model, counts: np.ndarray) -> Model:
    """One pseudo-count of each kind leaves an unseen unit at one half."""
    return replace(model, topology=with_loop_probabilities(model, (counts[0] + 1) / (counts.sum(axis=0) + 2)))


def expectations(
    data: TrainingData, utterances: Sequence[int], model: Model, jobs: int = 1
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Baum-Welch's E step. For each utterance that fits its transcript: its number, unit posteriors and counts."""
    compiler = GraphCompiler(model.inventory, model.topology)

    def expect(utterance: int) -> tuple[int, np.ndarray, np.ndarray] | None:
        graph = compiler.transcript_graph(data.transcripts[utterance], data.pronunciations)
        found = ForwardBackward(graph)(model.score_features(data.original(utterance, model.front_end.kinds)))
        return (utterance, found.units, transition_counts(graph, found.arcs)) if found else None

    with progress("Baum-Welch", len(utterances)) as advance:
        for result in ordered_map(expect, utterances, jobs):
            if result:
                yield result
            advance()


def train_transitions(
    data: TrainingData, utterances: Sequence[int], model: Model, iterations: int, jobs: int = 1
) -> Model:
    for _ in range(iterations):
        counts = (each for _, _, each in expectations(data, utterances, model, jobs))
        model = reestimated(model, sum(counts, np.zeros((2, len(model.units)))))
    return model
