"""Lattice-free MMI: raise the transcript's share of the likelihood of all phone strings."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wfst_hybrid.acoustic import Model
from wfst_hybrid.graph.units import SILENCE
from wfst_hybrid.search.forward_backward import ForwardBackward
from wfst_hybrid.training.alignments import Alignments
from wfst_hybrid.training.data import TrainingData
from wfst_hybrid.training.frames import frame_labels
from wfst_hybrid.training.sequences import Example, SequenceObjective
from wfst_hybrid.training.stages import MmiStage

# The transcript pays this for any unit but silence in a frame that lies well inside a pause.
_PAUSE_MARGIN = 2  # frames
_PAUSE_PENALTY = 10.0


class MmiObjective(SequenceObjective):
    """MMI, with some cross-entropy to hold it steady.

    The transcript's graph carries the bigram's costs too. Without them, a network gains by hearing a pause between
    all words, which only the rivals would pay for.

    MMI doesn't care when a unit is heard: left free, the first and last units of words swallow the pauses, and word
    times and end-pointing are lost. So the cross-entropy is against the alignment, whose pauses are enforced.
    """

    def __init__(self, data: TrainingData, alignments: Alignments, model: Model, stage: MmiStage) -> None:
        super().__init__(data, alignments, model, stage)
        self._smoothing = stage.smoothing
        self._labels = frame_labels(data, alignments, model.inventory)
        self._is_silence = np.array(model.units) == SILENCE
        self._denominator = ForwardBackward(self._compiler.phone_graph(self._bigram))

    def _differentiate(self, example: Example, log_outputs: np.ndarray) -> tuple[np.ndarray, float, int] | None:
        scores = self._scores(log_outputs)
        anchors = self._centre_labels(self._labels, example, len(scores))
        silent = np.pad(self._is_silence[anchors], _PAUSE_MARGIN, "edge")
        held = scores.copy()
        held[sliding_window_view(silent, 2 * _PAUSE_MARGIN + 1).all(axis=1)] -= _PAUSE_PENALTY * ~self._is_silence
        wanted = self._transcript(example[0], self._bigram)(held)
        if not (wanted and (rivals := self._denominator(scores))):
            return None
        gradient = self._scale * (rivals.units - wanted.units)
        gradient[np.arange(len(anchors)), anchors] -= self._smoothing
        correct = (log_outputs.argmax(axis=1) == wanted.units.argmax(axis=1)).sum()
        return gradient, rivals.log_total - wanted.log_total, correct
