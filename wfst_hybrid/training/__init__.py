"""Training models from audio and transcripts, and tuning them. torch is imported only when a network is trained."""

from wfst_hybrid.training.adapting import AdaptationError
from wfst_hybrid.training.data import Sources
from wfst_hybrid.training.pipeline import train
from wfst_hybrid.training.recipe import Recipe, read_recipe

__all__ = ["AdaptationError", "Recipe", "Sources", "read_recipe", "train"]
