"""The `Scorer` protocol, and the scorers."""

from wfst_hybrid.acoustic.archives import read_scores, write_scores
from wfst_hybrid.acoustic.calibration import Calibration
from wfst_hybrid.acoustic.external.function import FunctionScorer, Windows
from wfst_hybrid.acoustic.hybrid.model import Model
from wfst_hybrid.acoustic.hybrid.stored import load_model, save_model
from wfst_hybrid.acoustic.loading import load_scorer
from wfst_hybrid.acoustic.scorer import Scorer, ScorerStream

__all__ = [
    "Calibration",
    "FunctionScorer",
    "Model",
    "Scorer",
    "ScorerStream",
    "Windows",
    "load_model",
    "load_scorer",
    "read_scores",
    "save_model",
    "write_scores",
]
