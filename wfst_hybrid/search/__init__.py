"""Search over arrays: token passing, forced alignment and forward-backward."""

from wfst_hybrid.search.decoder import Decoder, SearchSettings
from wfst_hybrid.search.forced import force_align
from wfst_hybrid.search.forward_backward import ForwardBackward, Occupancy
from wfst_hybrid.search.path import Path
from wfst_hybrid.search.records import Trellis

__all__ = ["Decoder", "ForwardBackward", "Occupancy", "Path", "SearchSettings", "Trellis", "force_align"]
