"""Global maximum likelihood (Trentin and Gori): the networks' outputs are the HMM's emission values."""

import numpy as np

from wfst_hybrid.acoustic import Model
from wfst_hybrid.training.alignments import Alignments
from wfst_hybrid.training.data import TrainingData
from wfst_hybrid.training.sequences import Example, SequenceObjective
from wfst_hybrid.training.stages import LikelihoodStage


class LikelihoodObjective(SequenceObjective):
    """The negative log likelihood of the transcript, over all its paths, plus a penalty on the summed outputs.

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
