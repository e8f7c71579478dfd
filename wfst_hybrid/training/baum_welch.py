"""What is estimated by counting, without gradients: self-loop probabilities, a discrete HMM and a GMM-HMM.

Each HMM is stored as a network with no hidden layer, whose logits are log likelihoods plus log priors. By Bayes' rule
its softmax gives posteriors, and division by the priors gives the likelihoods back, less a constant for each frame.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from wfst_hybrid._base.arcs import LOW_BITS, UNIT, SearchGraph
from wfst_hybrid._base.parallel import ordered_map
from wfst_hybrid._base.progress import progress
from wfst_hybrid.acoustic import Model
from wfst_hybrid.acoustic.hybrid.frontend import nearest_prototypes
from wfst_hybrid.acoustic.hybrid.network import Network
from wfst_hybrid.graph.compiler import HclgCompiler
from wfst_hybrid.graph.units import Topology
from wfst_hybrid.search.forward_backward import ForwardBackward
from wfst_hybrid.training.bootstrap import gmm
from wfst_hybrid.training.data import TrainingData

_MOST_CERTAIN = 0.999

_PSEUDO_COUNT = 0.1
_STEPS_FOR_EACH_SIZE = 3
_LEAST_POSTERIOR = 1e-3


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
    compiler = HclgCompiler(model.inventory, model.topology)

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


def _rows(data: TrainingData, utterances: Sequence[int]) -> np.ndarray:
    return np.concatenate([data.starts[each, 0] + np.arange(data.lengths[each, 0]) for each in utterances])


def _features(data: TrainingData, rows: np.ndarray, network: Network) -> np.ndarray:
    return data.features.take(rows)[:, data.front_end.columns(network.kinds)].astype(np.float32)


def count_discrete(data: TrainingData, utterances: Sequence[int], labels: np.ndarray, model: Model) -> Model:
    """Fill an untrained model in with the relative frequency of each prototype in each unit."""
    rows = _rows(data, utterances)
    networks = []
    for network in model.networks:
        counts = np.full(network.weights[0].shape, _PSEUDO_COUNT, np.float32)
        codes = nearest_prototypes(_features(data, rows, network), np.asarray(network.codebook))
        np.add.at(counts, (codes, labels[rows]), 1)
        networks.append(replace(network, weights=(np.log(counts / counts.sum(axis=0)),), biases=(model.log_priors,)))
    return replace(model, networks=tuple(networks))


def _with_mixtures(model: Model, streams: Sequence[gmm.GaussianMixtures]) -> Model:
    networks = []
    for network, mixtures in zip(model.networks, streams, strict=True):
        projection = mixtures.projection()
        weights = projection[..., :-1]
        bias = projection[..., -1] + model.log_priors
        networks.append(Network(network.kinds, (weights.reshape(bias.size, -1).T.copy(),), (bias.ravel(),)))
    return replace(model, networks=tuple(networks), acoustic_scale=gmm.ACOUSTIC_SCALE)


def train_mixtures(
    data: TrainingData, utterances: Sequence[int], labels: np.ndarray, model: Model, iterations: int, jobs: int = 1
) -> Model:
    """Fill an untrained model in: grow mixtures on the labelled frames by splitting, then run Baum-Welch."""
    rows = _rows(data, utterances)
    gaussians = model.shape.gaussians
    streams = []
    for network in model.networks:
        features = _features(data, rows, network)
        streams.append(gmm.GaussianMixtures.flat(len(model.units), features.shape[1]))
        for doubling in np.arange(gaussians.bit_length() + 1).repeat(_STEPS_FOR_EACH_SIZE):
            streams[-1].update(features, labels[rows], min(2 ** int(doubling), gaussians))
    model = _with_mixtures(model, streams)
    for _ in range(iterations):
        likely = []
        counts = np.zeros((2, len(model.units)))
        for utterance, posteriors, uses in expectations(data, utterances, model, jobs):
            frames, units = np.nonzero(posteriors > _LEAST_POSTERIOR)
            likely.append((frames + data.starts[utterance, 0], units, posteriors[frames, units]))
            counts += uses
        if likely:
            rows, units, weights = map(np.concatenate, zip(*likely, strict=True))
            for network, mixtures in zip(model.networks, streams, strict=True):
                mixtures.update(_features(data, rows, network), units, gaussians, weights)
        model = reestimated(_with_mixtures(model, streams), counts)
    return model


def held_out_fit(
    data: TrainingData, utterances: Sequence[int], labels: np.ndarray, model: Model
) -> tuple[float, float]:
    """The cross-entropy and the accuracy of the posteriors, for each frame."""
    totals = np.zeros(3)
    for utterance in utterances:
        posteriors = model.score_features(data.original(utterance, model.front_end.kinds)) + model.log_priors
        wanted = labels[_rows(data, [utterance])]
        loss = -posteriors[np.arange(len(wanted)), wanted].sum()
        totals += len(wanted), loss, (posteriors.argmax(axis=1) == wanted).sum()
    return float(totals[1] / totals[0]), float(totals[2] / totals[0])
