"""Frame training: each network learns the unit that an alignment gives each frame."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from wfst_hybrid.acoustic import Model
from wfst_hybrid.acoustic.hybrid.frontend import fit_codebook
from wfst_hybrid.acoustic.hybrid.network import Network, Shape
from wfst_hybrid.graph.units import SILENCE, Inventory, Topology, count_diphones, select_diphones
from wfst_hybrid.training.alignments import Alignments
from wfst_hybrid.training.criteria.examples import cut, perturb, versions_for
from wfst_hybrid.training.data import TrainingData
from wfst_hybrid.training.labels import NO_LABEL
from wfst_hybrid.training.networks.modules import ModelModule, grown_networks, random_network
from wfst_hybrid.training.recipe import Recipe
from wfst_hybrid.training.stages import FramesStage, UnitChoice

# Diphones starve the units that they replace, and dividing by a tiny prior would let those win anywhere.
_PRIOR_FLOOR = 0.02  # of an even share
_SCALE_PER_10_MS = 0.2
_MAX_HELD_OUT_FRAMES = 60_000
_MAX_CODEBOOK_FRAMES = 1_500_000


def choose_inventory(data: TrainingData, alignments: Alignments, stage: UnitChoice) -> Inventory:
    if stage.units != "diphones":
        return Inventory(data.phones, split=stage.units == "three-state")
    trained_on = [utterance for utterance in alignments if not data.held_out[utterance]]
    if stage.from_transcripts:
        first = {word: variants[0].phones for word, variants in data.pronunciations.items()}
        sentences = ([first.get(word, ()) for word in data.transcripts[utterance]] for utterance in trained_on)
    else:
        sentences = (alignments[utterance].pronunciations() for utterance in trained_on)
    diphones = select_diphones(count_diphones(sentences, stage.cross_word), stage.coverage)
    return Inventory(data.phones, diphones=diphones, cross_word=stage.cross_word)


def frame_labels(data: TrainingData, alignments: Alignments, inventory: Inventory) -> np.ndarray:
    """The score column of each row of the features, in every version of every aligned utterance."""
    columns = {unit: column for column, unit in enumerate(inventory.units)}
    labels = np.full(len(data.features), NO_LABEL, np.int32)
    for utterance, alignment in alignments.items():
        regions = np.array([columns[unit] for unit in alignment.region_units(inventory)])
        for start, length, speed, lead in zip(
            *(table[utterance] for table in (data.starts, data.lengths, data.speeds, data.leads)), strict=True
        ):
            times = ((np.arange(length) + 0.5) * data.front_end.frame_shift - lead) * speed
            inside = (times >= 0) & (times < alignment.bounds[-1, 3])
            labels[start : start + length] = np.where(inside, regions[alignment.regions_at(times)], columns[SILENCE])
    return labels


def floored_log_priors(counts: np.ndarray) -> np.ndarray:
    counts = np.maximum(counts, _PRIOR_FLOOR * counts.mean())
    return np.log(counts / counts.sum()).astype(np.float32)


def default_scale(frame_shift: float) -> float:
    """An acoustic scale that is near the best for frame-trained networks. Fewer frames must each count for more."""
    return _SCALE_PER_10_MS * round(frame_shift / 0.01)


def _with_codebook(network: Network, data: TrainingData, prototypes: int, seed: int) -> Network:
    """The codebook depends on the data and the seed alone, so systems that are compared have the same one."""
    rows = np.flatnonzero(data.training_rows())
    features = data.features.take(rows[:: -(-len(rows) // _MAX_CODEBOOK_FRAMES)])
    features = features[:, data.front_end.columns(network.kinds)]
    return replace(network, codebook=fit_codebook(features, prototypes, np.random.default_rng(seed)))


def starting_model(
    data: TrainingData,
    recipe: Recipe,
    stage: UnitChoice,
    inventory: Inventory,
    labels: np.ndarray,
    earlier: Model | None,
) -> Model:
    """New networks, or the earlier ones with an output layer for `inventory`."""
    trains = data.training_rows()
    log_priors = floored_log_priors(np.bincount(labels[trains & (labels >= 0)], minlength=len(inventory.units)))
    if earlier and recipe.continues:
        return replace(earlier, networks=grown_networks(earlier, inventory, log_priors), log_priors=log_priors)
    shape = recipe.network
    streams = [name.split("+") for name in recipe.streams]
    if earlier:
        networks = grown_networks(earlier, inventory, log_priors)
    else:
        random = np.random.default_rng(recipe.seed)
        networks = tuple(random_network(data.front_end, kinds, shape, log_priors, random) for kinds in streams)
        if shape.prototypes:
            networks = tuple(_with_codebook(each, data, shape.prototypes, recipe.seed) for each in networks)
    front_end = data.front_end.only(sorted({kind for kinds in streams for kind in kinds}))
    frame_shift = front_end.frame_shift * shape.stride
    min_frames = stage.min_frames or (1 if inventory.split else max(1, 3 // round(frame_shift / 0.01)))
    topology = Topology(min_frames, stage.skip_nucleus)
    return Model(front_end, shape, networks, log_priors, inventory, topology, default_scale(frame_shift))


def _cross_entropy(log_outputs: Tensor, targets: Tensor, shape: Shape) -> Tensor:
    """Summed over the labelled frames. Sigmoid outputs are each a yes-or-no decision of their own."""
    if shape.output == "softmax":
        return functional.nll_loss(log_outputs, targets, reduction="sum")
    log_misses = torch.log(-torch.expm1(log_outputs.clamp(max=-1e-20)))
    return functional.nll_loss(log_outputs - log_misses, targets, reduction="sum") - log_misses[targets >= 0].sum()


@dataclass(frozen=True, eq=False)
class _Runs:
    """An epoch's runs of frames, numbered. A table of them all would outgrow memory with the corpus."""

    utterances: np.ndarray
    versions: np.ndarray
    offsets: np.ndarray  # by which each utterance's first run begins before it
    step: int
    firsts: np.ndarray  # the number of each utterance's first run, and then their count

    def __len__(self) -> int:
        return int(self.firsts[-1])

    def rows(self, numbers: np.ndarray) -> np.ndarray:
        """The utterance, version and first frame of each."""
        owners = np.searchsorted(self.firsts, numbers, "right") - 1
        frames = (numbers - self.firsts[owners]) * self.step - self.offsets[owners]
        return np.column_stack([self.utterances[owners], self.versions[owners], frames])


Batch = tuple[_Runs, np.ndarray]


class FrameObjective:
    """Cross-entropy, for each stream apart."""

    def __init__(
        self, data: TrainingData, aligned: Sequence[int], labels: np.ndarray, shape: Shape, stage: FramesStage
    ) -> None:
        self._data = data
        self._labels = labels
        self._shape = shape
        self._stage = stage
        utterances = np.array(aligned)
        self._train = utterances[~data.held_out[utterances]]
        self._held_out = utterances[data.held_out[utterances]]
        # Spliced layers share work between neighbouring frames, so those networks learn from runs of frames.
        self._run = 1 + 5 * sum(shape.splices)
        self._runs_per_batch = max(1, stage.batch // self._run)
        self._is_balanced = stage.balance is not None

    def batches(self, random: np.random.Generator, epoch: int) -> list[Batch]:
        offsets = random.integers(self._run * self._shape.stride, size=len(self._train))
        runs = self._runs(self._train, versions_for(self._data, self._train, epoch), offsets)
        numbers = np.arange(len(runs), dtype=np.uint32)
        if self._is_balanced:
            numbers = numbers[(self._targets(runs.rows(numbers)) != NO_LABEL).any(axis=1)]
        random.shuffle(numbers)
        size = min(self._runs_per_batch, len(numbers))
        return [(runs, each) for each in numbers[: len(numbers) // size * size].reshape(-1, size)]

    def held_out_batches(self) -> list[Batch]:
        runs = self._runs(self._held_out, 0 * self._held_out, 0 * self._held_out)
        numbers = np.arange(0, len(runs), -(-len(runs) * self._run // _MAX_HELD_OUT_FRAMES))
        cuts = range(self._runs_per_batch, len(numbers), self._runs_per_batch)
        return [(runs, each) for each in np.split(numbers, cuts)]

    def _runs(self, utterances: np.ndarray, versions: np.ndarray, offsets: np.ndarray) -> _Runs:
        step = self._run * self._shape.stride
        counts = -(-(self._data.lengths[utterances, versions] + offsets) // step)
        return _Runs(utterances, versions, offsets, step, np.cumsum([0, *counts]))

    def _targets(self, runs: np.ndarray) -> np.ndarray:
        """[runs, outputs]"""
        data = self._data
        stride = self._shape.stride
        utterances, versions, firsts = runs.T
        centres = firsts[:, None] + stride * np.arange(self._run) + stride // 2
        inside = (centres >= 0) & (centres < data.lengths[utterances, versions][:, None])
        rows = centres * inside + data.starts[utterances, versions][:, None]
        return np.where(inside, self._labels[rows], NO_LABEL)

    def loss(self, module: ModelModule, batch: Batch, random: np.random.Generator | None) -> tuple[Tensor, np.ndarray]:
        data = self._data
        runs, numbers = batch
        rows = runs.rows(numbers)
        labels = self._targets(rows).ravel()
        utterances, versions, firsts = rows.T
        targets = torch.tensor(labels, device=module.device).long()
        features = perturb(
            cut(data, self._shape, utterances, versions, firsts, self._run), data.front_end, self._stage, random
        )
        streams = [each.flatten(0, 1) for each in module(features, random)]
        losses = torch.stack([_cross_entropy(each, targets, self._shape) for each in streams])
        correct = 0 if random else int((torch.stack(streams).sum(0).argmax(1) == targets).sum())
        return losses.sum() / len(targets), np.array([(labels != NO_LABEL).sum(), losses.mean().item(), correct])
