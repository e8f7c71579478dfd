"""Lattice-free MMI: raise the transcript's share of the likelihood of all phone strings."""

import numpy as np

from wfst_hybrid.acoustic import Model
from wfst_hybrid.search import ForwardBackward
from wfst_hybrid.training.alignments import Alignments
from wfst_hybrid.training.data import TrainingData
from wfst_hybrid.training.sequences import Example, SequenceObjective
from wfst_hybrid.training.stages import MmiStage


class MmiObjective(SequenceObjective):
    """MMI, with some cross-entropy against the transcript's posteriors to hold it steady.

    The transcript's graph carries the bigram's costs too. Without them, a network gains by hearing a pause between
    all words, which only the rivals would pay for.
    """

    def __init__(self, data: TrainingData, alignments: Alignments, model: Model, stage: MmiStage) -> None:
        super().__init__(data, alignments, model, stage)
        self._smoothing = stage.smoothing
        self._denominator = ForwardBackward(self._compiler.phone_graph(self._bigram))

    def _differentiate(self, example: Example, log_outputs: np.ndarray) -> tuple[np.ndarray, float, int] | None:
        scores = self._scores(log_outputs)
        wanted = self._transcript(example[0], self._bigram)(scores)
        if not (wanted and (rivals := self._denominator(scores))):
            return None
        gradient = self._scale * rivals.units - (self._scale + self._smoothing) * wanted.units
        correct = (log_outputs.argmax(axis=1) == wanted.units.argmax(axis=1)).sum()
        return gradient, rivals.log_total - wanted.log_total, correct
