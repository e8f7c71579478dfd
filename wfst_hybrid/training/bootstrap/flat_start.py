"""A first alignment from a pretrained encoder's frames: Baum-Welch training of Gaussians that share one covariance.

Such a model is a linear classifier, which is enough to tell phones apart in those frames, and it has too few weights
to learn a wrong alignment by heart.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from wfst_hybrid._base.parallel import ordered_map
from wfst_hybrid._base.progress import progress
from wfst_hybrid.graph.compiler import HclgCompiler
from wfst_hybrid.graph.units import SILENCE, Inventory, Topology
from wfst_hybrid.search.forward_backward import ForwardBackward
from wfst_hybrid.training.alignments import Alignments, align_all
from wfst_hybrid.training.data import TrainingData
from wfst_hybrid.training.stages import FlatStartStage

_RIDGE = 0.05  # the features have a variance of about one
_PRIOR_FRAMES = 20.0  # of the global mean, in each unit's
_ACOUSTIC_SCALE = 0.3
# For each frame. Without it, common first and last phones learn the pauses beside them, and silence gets no frames.
_SILENCE_BONUS = 1.5 / _ACOUSTIC_SCALE


@dataclass(frozen=True, eq=False)
class _Gaussians:
    """Their log densities, less what all units share, are `features @ weights + biases`."""

    weights: np.ndarray
    biases: np.ndarray

    def scores(self, features: np.ndarray) -> np.ndarray:
        return features @ self.weights + self.biases


def _features(data: TrainingData, utterance: int) -> np.ndarray:
    return data.original(utterance, data.front_end.kinds)


def _mean_and_precision(data: TrainingData, utterances: list[int]) -> tuple[np.ndarray, np.ndarray]:
    width = len(data.front_end.mean)
    total = np.zeros(width)
    scatter = np.zeros((width, width))
    for features in map(partial(_features, data), utterances):
        total += features.sum(axis=0)
        scatter += features.T @ features
    frames = data.lengths[utterances, 0].sum()
    mean = total / frames
    return mean, np.linalg.inv(scatter / frames - np.outer(mean, mean) + _RIDGE * np.eye(width))


def _trained(data: TrainingData, stage: FlatStartStage, compiler: HclgCompiler, jobs: int) -> _Gaussians:
    utterances = data.shortest(stage.hours).tolist()
    graphs = [ForwardBackward(compiler.transcript_graph(data.transcripts[u], data.pronunciations)) for u in utterances]
    mean, precision = _mean_and_precision(data, utterances)
    units = len(compiler.units)
    bonuses = np.float32(_SILENCE_BONUS) * (np.array(compiler.units) == SILENCE)
    gaussians = _Gaussians(np.zeros((len(mean), units), np.float32), bonuses)

    def statistics(number: int) -> tuple[np.ndarray, np.ndarray] | None:
        features = _features(data, utterances[number])
        occupancy = graphs[number](_ACOUSTIC_SCALE * gaussians.scores(features))
        return (occupancy.units.sum(axis=0), occupancy.units.T @ features) if occupancy else None

    with progress("flat start", stage.iterations) as advance:
        for _ in range(stage.iterations):
            counts = np.full(units, _PRIOR_FRAMES)
            sums = np.outer(counts, mean)
            for frames, totals in filter(None, ordered_map(statistics, range(len(utterances)), jobs)):
                counts += frames
                sums += totals
            means = sums / counts[:, None]
            weights = (means - mean) @ precision
            biases = bonuses - 0.5 * (weights * (means + mean)).sum(axis=1)
            gaussians = _Gaussians(weights.T.astype(np.float32), biases.astype(np.float32))
            advance()
    return gaussians


def align_from_flat_start(data: TrainingData, stage: FlatStartStage, jobs: int = 1) -> Alignments:
    compiler = HclgCompiler(Inventory(data.phones), Topology(skip_nucleus=True))
    gaussians = _trained(data, stage, compiler, jobs)

    def score(utterance: int) -> np.ndarray:
        return gaussians.scores(_features(data, utterance))

    return align_all(data, compiler, score, _ACOUSTIC_SCALE, data.front_end.frame_shift, jobs)
