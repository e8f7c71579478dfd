"""Criteria over whole utterances: CTC, lattice-free MMI and global maximum likelihood."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor

from wfst_hybrid.acoustic import Model
from wfst_hybrid.graph.compiler import HclgCompiler, PhoneCosts
from wfst_hybrid.graph.units import SILENCE, Topology
from wfst_hybrid.search.forward_backward import ForwardBackward
from wfst_hybrid.training.alignments import Alignments
from wfst_hybrid.training.criteria.examples import cut, perturb, versions_for
from wfst_hybrid.training.criteria.frames import frame_labels
from wfst_hybrid.training.data import TrainingData
from wfst_hybrid.training.networks.modules import ModelModule, random_network
from wfst_hybrid.training.recipe import Recipe
from wfst_hybrid.training.stages import LikelihoodStage, MmiStage, SequenceTraining

Example = tuple[int, int, int]  # utterance, version, first frame
Batch = list[Example]
PhonePair = tuple[str | None, str | None]

_PSEUDO_COUNT = 0.1
_LENGTH_STEP = 256  # batches are padded to a multiple of this many frames, since torch prepares code for each shape
_MAX_HELD_OUT_UTTERANCES = 100
_MAX_KEPT_ARCS = 2_000_000  # of the transcripts' graphs: about 100 MB. The others are compiled anew in each epoch

# The transcript pays this for any unit but silence in a frame that lies well inside a pause.
PAUSE_MARGIN = 2  # frames
PAUSE_PENALTY = 10.0


def phone_bigram(sentences: Iterable[Sequence[str]], phones: Sequence[str]) -> dict[PhonePair, float]:
    """The cost of each pair of phones, with None for the start and the end. No pair is impossible."""
    counts = Counter(pair for sentence in sentences for pair in pairwise([None, *sentence, None]))
    symbols = [None, *phones]
    costs: dict[PhonePair, float] = {}
    for left in symbols:
        total = sum(counts[left, right] + _PSEUDO_COUNT for right in symbols)
        costs |= {(left, right): -math.log((counts[left, right] + _PSEUDO_COUNT) / total) for right in symbols}
    return costs


class UtteranceObjective(ABC):
    """A criterion on the merged streams, whose gradient is worked out for one utterance at a time."""

    def __init__(self, data: TrainingData, numbers: Iterable[int], model: Model, stage: SequenceTraining) -> None:
        self._data = data
        self._model = model
        self._stage = stage
        utterances = np.array(list(numbers))
        self._train = utterances[~data.held_out[utterances]]
        self._held_out = utterances[data.held_out[utterances]]
        self._compiler = HclgCompiler(model.inventory, model.topology)
        self._transcripts: dict[int, ForwardBackward] = {}
        self._kept_arcs = 0
        self._scale = np.float32(model.acoustic_scale)
        # Outputs that straddle two utterances of a batch, and are dropped.
        self._gap = -(-(sum(model.shape.padding) + 1) // model.shape.stride) - 1

    @abstractmethod
    def _differentiate(self, example: Example, log_outputs: np.ndarray) -> tuple[np.ndarray, float, int] | None:
        """The gradient of the loss by the log outputs, the loss, and the correct frames. None to skip the utterance."""

    def _scores(self, log_outputs: np.ndarray) -> np.ndarray:
        return self._scale * (log_outputs - self._model.log_priors)

    def _transcript(self, utterance: int, costs: PhoneCosts | None = None) -> ForwardBackward:
        if kept := self._transcripts.get(utterance):
            return kept
        graph = self._compiler.transcript_graph(self._data.transcripts[utterance], self._data.pronunciations, costs)
        transcript = ForwardBackward(graph)
        if self._kept_arcs < _MAX_KEPT_ARCS:
            self._kept_arcs += len(graph.arcs)
            self._transcripts[utterance] = transcript
        return transcript

    def _centre_labels(self, labels: np.ndarray, example: Example, frames: int) -> np.ndarray:
        """Of the `labels` of all feature rows, the one in the middle of each of the example's output frames."""
        utterance, version, first = example
        stride = self._model.shape.stride
        data = self._data
        centres = (first + stride // 2 + stride * np.arange(frames)).clip(0, data.lengths[utterance, version] - 1)
        return labels[data.starts[utterance, version] + centres]

    def batches(self, random: np.random.Generator, epoch: int) -> list[Batch]:
        utterances = random.permutation(self._train)
        firsts = -random.integers(self._model.shape.stride, size=len(utterances))
        return self._pack(utterances, versions_for(self._data, utterances, epoch), firsts)

    def held_out_batches(self) -> list[Batch]:
        utterances = self._held_out[:: -(-len(self._held_out) // _MAX_HELD_OUT_UTTERANCES)]
        return self._pack(utterances, 0 * utterances, 0 * utterances)

    def _outputs(self, utterance: int, version: int, first: int) -> int:
        return -(-(int(self._data.lengths[utterance, version]) - first) // self._model.shape.stride)

    def _pack(self, utterances: np.ndarray, versions: np.ndarray, firsts: np.ndarray) -> list[Batch]:
        batches: list[Batch] = []
        room = 0
        for example in zip(utterances.tolist(), versions.tolist(), firsts.tolist(), strict=True):
            if room <= 0:
                batches.append([])
                room = self._stage.batch
            batches[-1].append(example)
            room -= self._outputs(*example)
        return batches

    def _features(self, batch: Batch, random: np.random.Generator | None) -> tuple[np.ndarray, list[slice]]:
        """The utterances end to end, each with its own padding, and where their outputs will be."""
        shape = self._model.shape
        pieces = []
        spans = []
        start = 0
        for example in batch:
            outputs = self._outputs(*example)
            utterance, version, first = np.array(example)[:, None]
            piece = cut(self._data, shape, utterance, version, first, outputs + 1)
            pieces.append(
                perturb(piece[:, : (outputs + self._gap) * shape.stride], self._data.front_end, self._stage, random)
            )
            spans.append(slice(start, start + outputs))
            start += outputs + self._gap
        padding = ((0, 0), (0, -start % _LENGTH_STEP * shape.stride), (0, 0))
        return np.pad(np.concatenate(pieces, axis=1), padding), spans

    def loss(self, module: ModelModule, batch: Batch, random: np.random.Generator | None) -> tuple[Tensor, np.ndarray]:
        features, spans = self._features(batch, random)
        streams = [each[0] for each in module(features, random)]
        merged = sum(streams[1:], streams[0]) / len(streams)
        log_outputs = merged.detach().cpu().numpy()
        gradient = np.zeros_like(log_outputs)
        counts = np.zeros(3)
        for example, span in zip(batch, spans, strict=True):
            if found := self._differentiate(example, log_outputs[span]):
                gradient[span] = found[0]
                counts += len(found[0]), *found[1:]
        # Denormal numbers would make the matrix products many times slower.
        gradient[np.abs(gradient) < 1e-12] = 0
        # Its value means nothing, but its gradient is that of the loss.
        surrogate = torch.dot(merged.flatten(), torch.from_numpy(gradient).to(module.device).flatten())
        return surrogate * len(streams) / self._stage.batch, counts


class SequenceObjective(UtteranceObjective):
    """A criterion over the aligned utterances, with a phone bigram of their alignments."""

    def __init__(self, data: TrainingData, alignments: Alignments, model: Model, stage: SequenceTraining) -> None:
        super().__init__(data, alignments, model, stage)
        self._bigram = phone_bigram((alignments[each].phones for each in self._train), model.inventory.lexicon_phones)


def untrained_model(data: TrainingData, recipe: Recipe) -> Model:
    """Its priors are flat, and stay so: a CTC model's posteriors are its scores."""
    letters = data.letters
    assert letters
    flat = np.zeros(len(letters.units), np.float32)
    random = np.random.default_rng(recipe.seed)
    streams = [name.split("+") for name in recipe.streams]
    networks = tuple(random_network(data.front_end, kinds, recipe.network, flat, random) for kinds in streams)
    return Model(data.front_end, recipe.network, networks, flat, letters, Topology(), acoustic_scale=1.0)


class CtcObjective(UtteranceObjective):
    """Connectionist temporal classification (Graves and others, 2006): raise the sum over the transcript's paths."""

    def _differentiate(self, example: Example, log_outputs: np.ndarray) -> tuple[np.ndarray, float, int] | None:
        if (wanted := self._transcript(example[0])(log_outputs)) is None:
            return None
        correct = (log_outputs.argmax(axis=1) == wanted.units.argmax(axis=1)).sum()
        return -wanted.units, -wanted.log_total, correct


class MmiObjective(SequenceObjective):
    """Raise the transcript's share of the likelihood of all phone strings, with some cross-entropy to hold it steady.

    The transcript's graph carries the bigram's costs too. Without them, a network gains by hearing a pause between
    all words, which only the rivals would pay for.

    MMI doesn't care when a unit is heard: left free, the first and last units of words swallow the pauses, and word
    times and end-pointing are lost. So the cross-entropy is against the alignment, whose pauses are enforced.
    """

    def __init__(self, data: TrainingData, alignments: Alignments, model: Model, stage: MmiStage) -> None:
        super().__init__(data, alignments, model, stage)
        self._smoothing = stage.smoothing
        self._labels = frame_labels(data, alignments, model.inventory)
        self._denominator = ForwardBackward(self._compiler.phone_graph(self._bigram))

    def _differentiate(self, example: Example, log_outputs: np.ndarray) -> tuple[np.ndarray, float, int] | None:
        anchors = self._centre_labels(self._labels, example, len(log_outputs))
        transcript = self._transcript(example[0], self._bigram)
        return mmi_gradient(log_outputs, anchors, transcript, self._denominator, self._model, self._smoothing)


def mmi_gradient(
    log_outputs: np.ndarray, anchors: np.ndarray, transcript: ForwardBackward, denominator: ForwardBackward,
    model: Model, smoothing: float,
) -> tuple[np.ndarray, float, int] | None:  # fmt: skip
    """With the loss and the correct frames. `anchors` has the aligned unit of each frame."""
    scale = np.float32(model.acoustic_scale)
    scores = scale * (log_outputs - model.log_priors)
    is_silence = np.arange(len(model.units)) == model.units.index(SILENCE)
    silent = np.pad(is_silence[anchors], PAUSE_MARGIN, "edge")
    held = scores.copy()
    held[sliding_window_view(silent, 2 * PAUSE_MARGIN + 1).all(axis=1)] -= PAUSE_PENALTY * ~is_silence
    if not ((wanted := transcript(held)) and (rivals := denominator(scores))):
        return None
    gradient = scale * (rivals.units - wanted.units)
    gradient[np.arange(len(anchors)), anchors] -= smoothing
    correct = (log_outputs.argmax(axis=1) == wanted.units.argmax(axis=1)).sum()
    return gradient, rivals.log_total - wanted.log_total, correct


class LikelihoodObjective(SequenceObjective):
    """Trentin and Gori's criterion, with the networks' outputs as emission values, plus a penalty on their sum.

    Nothing makes an output integrate to one as a density would, so the likelihood alone grows by raising them all.
    The penalty is the Lagrange term of that constraint: at weight 1, the loss is least where each output equals its
    state's posterior, and so the emission value, output over prior, has a mean of one over the training frames.
    """

    def __init__(self, data: TrainingData, alignments: Alignments, model: Model, stage: LikelihoodStage) -> None:
        super().__init__(data, alignments, model, stage)
        self._penalty = stage.output_penalty * self._scale

    def _differentiate(self, example: Example, log_outputs: np.ndarray) -> tuple[np.ndarray, float, int] | None:
        if not (wanted := self._transcript(example[0])(self._scores(log_outputs))):
            return None
        penalties = self._penalty * np.exp(log_outputs)
        correct = (log_outputs.argmax(axis=1) == wanted.units.argmax(axis=1)).sum()
        return penalties - self._scale * wanted.units, penalties.sum(dtype=np.float64) - wanted.log_total, correct
