"""The generative baselines: a discrete HMM and a GMM-HMM.

Each is stored as a network without a hidden layer whose logits are log likelihoods plus log priors. By Bayes' rule its
softmax gives posteriors, and division by the priors gives the likelihoods back, less a constant for each frame.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wfst_hybrid.acoustic import Model
from wfst_hybrid.acoustic.hybrid.frontend import nearest_prototypes
from wfst_hybrid.acoustic.hybrid.network import Network
from wfst_hybrid.training import gmm, transitions
from wfst_hybrid.training.data import TrainingData

_PSEUDO_COUNT = 0.1
_STEPS_FOR_EACH_SIZE = 3
_LEAST_POSTERIOR = 1e-3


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
        for utterance, posteriors, uses in transitions.expectations(data, utterances, model, jobs):
            frames, units = np.nonzero(posteriors > _LEAST_POSTERIOR)
            likely.append((frames + data.starts[utterance, 0], units, posteriors[frames, units]))
            counts += uses
        if likely:
            rows, units, weights = map(np.concatenate, zip(*likely, strict=True))
            for network, mixtures in zip(model.networks, streams, strict=True):
                mixtures.update(_features(data, rows, network), units, gaussians, weights)
        model = transitions.reestimated(_with_mixtures(model, streams), counts)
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
