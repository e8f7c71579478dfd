"""A GMM-HMM from a flat start, by Viterbi training. It gives the networks their first labels."""

import contextlib
from dataclasses import dataclass

import numpy as np

from wfst_hybrid._base.arcs import SearchGraph
from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.parallel import ordered_map
from wfst_hybrid._base.progress import progress
from wfst_hybrid.acoustic.hybrid.features import FRAME_SHIFT
from wfst_hybrid.graph.compiler import HclgCompiler
from wfst_hybrid.graph.units import SILENCE, Inventory, Topology
from wfst_hybrid.search.beam_search import force_align
from wfst_hybrid.training.alignments import Alignments, align_all
from wfst_hybrid.training.data import TrainingData
from wfst_hybrid.training.stages import GmmStage

ACOUSTIC_SCALE = 0.1
_VARIANCE_FLOOR = 0.02  # the features have a variance of about one
_FRAMES_PER_GAUSSIAN = 40
_ABSENT = -1e4  # the log weight of a Gaussian that is not in use


@dataclass(eq=False)
class GaussianMixtures:
    """Diagonal Gaussians: [gaussians, units, dimensions]."""

    means: np.ndarray
    variances: np.ndarray
    log_weights: np.ndarray

    @classmethod
    def flat(cls, units: int, dimensions: int) -> "GaussianMixtures":
        return cls(np.zeros((1, units, dimensions)), np.ones((1, units, dimensions)), np.zeros((1, units)))

    def projection(self) -> np.ndarray:
        """[gaussians, units, 2 × dimensions + 1]: a weighted log density is linear in x, x² and 1."""
        precisions = 1 / self.variances
        constants = self.log_weights - 0.5 * (np.log(2 * np.pi * self.variances) + self.means**2 * precisions).sum(-1)
        return np.concatenate([self.means * precisions, -0.5 * precisions, constants[..., None]], -1, dtype=np.float32)

    def update(
        self, features: np.ndarray, labels: np.ndarray, gaussians: int, weights: np.ndarray | None = None
    ) -> None:
        """One step of EM on each unit's frames, then split its heaviest Gaussians until it has `gaussians`.

        A frame counts for its share in `weights`, or for one.
        """
        projection = self.projection()
        dimensions = features.shape[1]
        growth = ((0, gaussians - len(self.means)), (0, 0), (0, 0))
        self.means = np.pad(self.means, growth)
        self.variances = np.pad(self.variances, growth, constant_values=1)
        self.log_weights = np.pad(self.log_weights, growth[:2], constant_values=_ABSENT)
        for unit in np.unique(labels):
            frames = _moments(features[labels == unit])
            densities = frames @ projection[:, unit].T
            shares = np.exp(np.maximum(densities - densities.max(axis=1, keepdims=True), -50))
            shares /= shares.sum(axis=1, keepdims=True)
            if weights is not None:
                shares *= weights[labels == unit, None]
            sums = shares.T @ frames
            sums = sums[sums[:, -1] >= min(3, sums[:, -1].max())]
            counts = sums[:, -1]
            means = sums[:, :dimensions] / sums[:, -1:]
            # One frame of the global variance keeps a Gaussian with few frames from collapsing.
            variances = (sums[:, dimensions:-1] - sums[:, -1:] * means**2 + 1) / (sums[:, -1:] + 1)
            variances = np.maximum(variances, _VARIANCE_FLOOR)
            affordable = (len(frames) if weights is None else int(counts.sum())) // _FRAMES_PER_GAUSSIAN
            for heavy in np.argsort(-counts)[: max(0, min(gaussians, affordable) - len(counts))]:
                nudge = 0.2 * np.sqrt(variances[heavy]) * np.random.default_rng(len(counts)).choice([-1, 1], dimensions)
                counts[heavy] /= 2
                counts = np.append(counts, counts[heavy])
                variances = np.vstack([variances, variances[heavy]])
                means = np.vstack([means, means[heavy] + nudge])
                means[heavy] -= nudge
            used = len(counts)
            self.means[:used, unit] = means
            self.variances[:used, unit] = variances
            self.log_weights[:used, unit] = np.log(counts / counts.sum())
            self.log_weights[used:, unit] = _ABSENT


def _moments(features: np.ndarray) -> np.ndarray:
    return np.concatenate([features, features**2, np.ones((len(features), 1), np.float32)], axis=1)


def best_gaussian_scores(projection: np.ndarray, features: np.ndarray) -> np.ndarray:
    """Each unit's log likelihood by its best Gaussian alone, which aligns as well and needs no exponentials."""
    densities = _moments(features) @ projection.reshape(-1, projection.shape[2]).T
    return densities.reshape(len(features), *projection.shape[:2]).max(axis=1)


def _even_labels(data: TrainingData, inventory: Inventory, utterance: int) -> np.ndarray:
    """The flat start: each unit of the transcript, and silence at both ends, gets an equal share of the frames."""
    words = [data.pronunciations[word][0].phones for word in data.transcripts[utterance] if word in data.pronunciations]
    pause = [(SILENCE,)] * len(inventory.parts(inventory.phones[0]))
    columns = np.array([inventory.units.index(unit) for unit in inventory.spell([*pause, *words, *pause])])
    frames = data.lengths[utterance, 0]
    return columns[np.arange(frames) * len(columns) // frames]


def train_gmm(data: TrainingData, stage: GmmStage, compiler: HclgCompiler, jobs: int = 1) -> GaussianMixtures:
    chosen = data.shortest(stage.hours)
    features = [data.original(utterance, stage.features.split("+")) for utterance in chosen]
    graphs = [compiler.transcript_graph(data.transcripts[utterance], data.pronunciations) for utterance in chosen]
    labels = [_even_labels(data, compiler.inventory, utterance) for utterance in chosen]
    frames = np.concatenate(features)
    mixtures = GaussianMixtures.flat(len(compiler.units), frames.shape[1])

    def relabel(example: tuple[SearchGraph, np.ndarray, np.ndarray]) -> np.ndarray:
        graph, rows, old_labels = example
        with contextlib.suppress(InputError):  # reported when the whole corpus is aligned
            columns, _, times = force_align(graph, best_gaussian_scores(projection, rows), ACOUSTIC_SCALE).units()
            return np.repeat(columns, np.diff(times))
        return old_labels

    with progress("training the GMM", stage.iterations) as advance:
        for iteration in range(stage.iterations):
            # Single Gaussians for the first quarter, so that boundaries can still move; all of them for the last.
            growth = np.clip(2 * iteration / stage.iterations - 0.5, 0, 1)
            mixtures.update(frames, np.concatenate(labels), round(stage.gaussians**growth))
            projection = mixtures.projection()
            labels = list(ordered_map(relabel, zip(graphs, features, labels, strict=True), jobs))
            advance()
    mixtures.update(frames, np.concatenate(labels), len(mixtures.means))
    return mixtures


def align_with_gmm(data: TrainingData, stage: GmmStage, jobs: int = 1) -> Alignments:
    split = stage.units == "three-state"
    compiler = HclgCompiler(Inventory(data.phones, split), Topology(min_frames=1 if split else 3))
    projection = train_gmm(data, stage, compiler, jobs).projection()

    def score(utterance: int) -> np.ndarray:
        return best_gaussian_scores(projection, data.original(utterance, stage.features.split("+")))

    return align_all(data, compiler, score, ACOUSTIC_SCALE, FRAME_SHIFT, jobs)
