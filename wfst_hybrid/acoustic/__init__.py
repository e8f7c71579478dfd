"""The `Scorer` protocol, and the scorers."""

from wfst_hybrid.acoustic.archives import read_scores, write_scores
from wfst_hybrid.acoustic.model import Model
from wfst_hybrid.acoustic.scorer import Scorer, ScorerStream
from wfst_hybrid.acoustic.stored import load_model, save_model

__all__ = ["Model", "Scorer", "ScorerStream", "load_model", "read_scores", "save_model", "write_scores"]
