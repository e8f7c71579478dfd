"""From audio to results."""

from wfst_hybrid.decoding.result import Alternative, Result, Tag, Word
from wfst_hybrid.recognizer.recognizer import Recognizer
from wfst_hybrid.recognizer.stream import Stream

__all__ = ["Alternative", "Recognizer", "Result", "Stream", "Tag", "Word"]
