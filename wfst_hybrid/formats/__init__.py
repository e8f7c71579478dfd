"""Writing results and alignments: text, JSON, CTM, trn, TextGrid, SRT and WebVTT."""

from wfst_hybrid.formats.cues import SubtitleStyle
from wfst_hybrid.formats.writing import Format, Tier, open_writer, render

__all__ = ["Format", "SubtitleStyle", "Tier", "open_writer", "render"]
