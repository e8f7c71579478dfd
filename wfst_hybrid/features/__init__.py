"""Causal acoustic features: PLP, log-RASTA, MSG, MFCC and log-mel."""

from wfst_hybrid.features.frontend import FeatureStream, FrontEnd
from wfst_hybrid.features.kinds import DIMENSIONS
from wfst_hybrid.features.spectrum import FRAME_SHIFT
from wfst_hybrid.features.window import Window

__all__ = ["DIMENSIONS", "FRAME_SHIFT", "FeatureStream", "FrontEnd", "Window"]
