"""Telling speech from the odd words that a language model's search hears in music or machine noise."""

from collections.abc import Sequence

import numpy as np

from wfst_hybrid.search.path import Span

_SHORTEST_STRETCH = 5.0  # seconds; in less, the background can't be judged
_LONGEST_RUN = 1.5  # seconds of words without a pause; a longer run is a sentence, however faint
_MOST_COVERED = 0.35  # the share of the stretch that the words may take
_BACKGROUND_PERCENTILE = 80
_STANDING_OUT = 2.0  # times the background's power


def are_stray_words(spans: Sequence[Span], powers: np.ndarray, frame_shift: float) -> bool:
    """Whether the words of a stretch are few, form no sentence, and are no louder than the sound between them."""
    in_words = np.zeros(len(powers), bool)
    for start, end in spans:
        in_words[round(start) : round(end)] = True
    if len(powers) * frame_shift < _SHORTEST_STRETCH or not 0 < in_words.mean() <= _MOST_COVERED:
        return False
    edges = np.flatnonzero(np.diff(in_words, prepend=False, append=False))
    if (edges[1::2] - edges[::2]).max() * frame_shift > _LONGEST_RUN:
        return False
    background = np.percentile(powers[~in_words], _BACKGROUND_PERCENTILE)
    return bool(powers[in_words].mean() < _STANDING_OUT * background)
