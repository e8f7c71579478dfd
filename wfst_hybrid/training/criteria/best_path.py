"""Global discriminative training: the cost is the best phone path's score less that of the reference alignment."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from wfst_hybrid.acoustic import Model
from wfst_hybrid.graph.compiler import HclgCompiler
from wfst_hybrid.search.beam_search import BeamSearch, SearchSettings
from wfst_hybrid.training.alignments import Alignments
from wfst_hybrid.training.baum_welch import loop_probabilities
from wfst_hybrid.training.criteria.frames import frame_labels
from wfst_hybrid.training.criteria.sequences import Batch, Example, SequenceObjective
from wfst_hybrid.training.data import TrainingData
from wfst_hybrid.training.networks.modules import ModelModule
from wfst_hybrid.training.stages import BestPathStage

_MISMATCH_COST = 50.0  # for each frame off the labels: more than any graph cost that it could save


@dataclass(frozen=True, eq=False)
class _Traced:
    """A path through the phone graph."""

    columns: np.ndarray  # of each frame
    transitions: np.ndarray  # [2, units]: how often each unit loops, and is left
    bigram_cost: float  # its graph cost without the transitions, which training changes


class BestPathObjective(SequenceObjective):
    """Only the frames where the two paths differ have a gradient, of opposite signs on their two units.

    The search is not pruned, and the reference is a path of the same graph, so the cost is never negative.
    """

    def __init__(self, data: TrainingData, alignments: Alignments, model: Model, stage: BestPathStage) -> None:
        super().__init__(data, alignments, model, stage)
        self._labels = frame_labels(data, alignments, model.inventory)
        self._min_frames = np.array([model.topology.frames(unit) for unit in model.units])
        self._excess = np.zeros((2, len(model.units)))  # of the best paths' transitions over the references'
        self._references: dict[Example, _Traced | None] = {}
        self._use(model)

    def _use(self, model: Model) -> None:
        """Search with this model's transitions."""
        graph = HclgCompiler(model.inventory, model.topology).phone_graph(self._bigram)
        self._topology = model.topology
        loops = loop_probabilities(model)
        self._transition_costs = -np.log([loops, 1 - loops])
        self._decoder = BeamSearch(graph, SearchSettings(math.inf, graph.states, 1.0), trace_units=True)

    def _trace(self, scores: np.ndarray) -> _Traced | None:
        if not ((path := self._decoder.decode(scores)) and path.reached_final):
            return None
        columns, _, times = path.units()
        lengths = np.diff(times)
        units = scores.shape[1]
        loops = np.bincount(columns, lengths - self._min_frames[columns], units)
        transitions = np.array([loops, np.bincount(columns, minlength=units)])
        bigram_cost = path.graph_cost - (transitions * self._transition_costs).sum()
        return _Traced(np.repeat(columns, lengths), transitions, bigram_cost)

    def _graph_cost(self, path: _Traced) -> float:
        return path.bigram_cost + (path.transitions * self._transition_costs).sum()

    def _reference(self, example: Example, frames: int) -> _Traced | None:
        """The path that is nearest to the labels, which may break the graph's minimum durations."""
        if example not in self._references:
            labels = self._centre_labels(self._labels, example, frames)
            mismatches = labels[:, None] != np.arange(len(self._min_frames))
            self._references[example] = self._trace(-_MISMATCH_COST * mismatches)
        return self._references[example]

    def _differentiate(self, example: Example, log_outputs: np.ndarray) -> tuple[np.ndarray, float, int] | None:
        scores = self._scores(log_outputs)
        if not ((best := self._trace(scores)) and (wanted := self._reference(example, len(scores)))):
            return None
        gradient = np.zeros_like(scores)
        wrong = np.flatnonzero(best.columns != wanted.columns)
        gradient[wrong, best.columns[wrong]] = self._scale
        gradient[wrong, wanted.columns[wrong]] = -self._scale
        self._excess += best.transitions - wanted.transitions
        lead = (scores[wrong, best.columns[wrong]] - scores[wrong, wanted.columns[wrong]]).sum(dtype=np.float64)
        return gradient, lead - self._graph_cost(best) + self._graph_cost(wanted), len(scores) - len(wrong)

    def loss(self, module: ModelModule, batch: Batch, random: np.random.Generator | None) -> tuple[Tensor, np.ndarray]:
        if (logits := module.loop_logits) is None:
            return super().loss(module, batch, random)
        if module.topology() != self._topology:
            self._use(module.to_model())
        self._excess[:] = 0
        surrogate, counts = super().loss(module, batch, random)
        log_probabilities = torch.nn.functional.logsigmoid(torch.stack([logits, -logits]))
        lead = (torch.from_numpy(self._excess).to(logits) * log_probabilities).sum()
        return surrogate + lead * len(module.streams) / self._stage.batch, counts
