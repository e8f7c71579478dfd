"""Search over arrays: token passing, forced alignment and forward-backward."""

from wfst_hybrid.search.decoder import Decoder, SearchSettings
from wfst_hybrid.search.forced import force_align
from wfst_hybrid.search.forward_backward import ForwardBackward, Occupancy
from wfst_hybrid.search.path import SearchPath
from wfst_hybrid.search.records import Trellis

Path = SearchPath  # its first name, which programs may use

__all__ = [
    "Decoder",
    "ForwardBackward",
    "Occupancy",
    "Path",
    "SearchPath",
    "SearchSettings",
    "Trellis",
    "force_align",
]
