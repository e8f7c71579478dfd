"""A hybrid speech recogniser with true grammars."""

import importlib
from typing import TYPE_CHECKING, Any

from wfst_hybrid._base.errors import InputError, MissingDependencyError, WfstHybridError
from wfst_hybrid._base.resources import VERSION as __version__

if TYPE_CHECKING:
    from wfst_hybrid.acoustic.scorer import Scorer
    from wfst_hybrid.decoding.decoder import Decoder
    from wfst_hybrid.decoding.result import Alternative, Result, Tag, Word
    from wfst_hybrid.decoding.stream import Endpointing
    from wfst_hybrid.recognizer.aligner import Aligner
    from wfst_hybrid.recognizer.keywords import KeywordSpotter
    from wfst_hybrid.recognizer.recognizer import Recognizer
    from wfst_hybrid.recognizer.stream import Stream
    from wfst_hybrid.recognizer.wake import WakeListener

__all__ = [
    "Aligner",
    "Alternative",
    "Decoder",
    "Endpointing",
    "InputError",
    "KeywordSpotter",
    "MissingDependencyError",
    "Recognizer",
    "Result",
    "Scorer",
    "Stream",
    "Tag",
    "WakeListener",
    "WfstHybridError",
    "Word",
    "__version__",
]
_HOMES = {
    "Aligner": "recognizer.aligner",
    "Decoder": "decoding.decoder",
    "Endpointing": "decoding.stream",
    "KeywordSpotter": "recognizer.keywords",
    "Recognizer": "recognizer.recognizer",
    "Scorer": "acoustic.scorer",
    "Stream": "recognizer.stream",
    "WakeListener": "recognizer.wake",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that commands which recognise nothing don't wait for Numba."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES.get(name, 'decoding.result')}"), name)
