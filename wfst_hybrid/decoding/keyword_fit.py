"""Whether a keyword that the search found fits the sound well enough to be reported.

Each phone counts alike, however long it is: a false keyword hurries through the phones that were not said. The more
phones a keyword has, the more rarely other speech comes close, so the worse it may fit.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfst_hybrid._base.arcs import PAUSE, PHONE, WORD
from wfst_hybrid.search.path import SearchPath, Span

# Shorter keywords are parts of so many words that no limit makes them rare, and a strict one would only miss them.
FEWEST_PHONES = 5
_PAUSE_SECONDS = 0.21
_PAUSE_SHARE = 0.7
# Few false alarms have a pause on a side, and very few on both, as a wake phrase often has. So the false alarms that
# may be spent go mostly there. Over running speech, these factors average about one.
_FACTOR_BY_PAUSES = (0.6, 1.5, 8.0)


class Fit(NamedTuple):
    mismatch: float  # a frame's score below the best one, averaged over each phone and then over the phones
    phones: int


def keyword_fit(path: SearchPath, scores: np.ndarray, first: int, end: int) -> Fit:
    """Of the words `[first:end]` of a path with traced units, through scores whose best in each frame is 0."""
    columns, marks, times = path.units()
    mismatches = -scores[np.arange(times[0], times[-1]), np.repeat(columns, np.diff(times))]
    totals = np.append(0, np.cumsum(mismatches))
    word_starts = np.flatnonzero(marks & WORD)
    later = np.flatnonzero(marks[word_starts[end - 1] + 1 :] & (WORD | PAUSE))
    last = word_starts[end - 1] + 1 + later[0] if len(later) else len(marks)
    starts = word_starts[first] + np.flatnonzero(marks[word_starts[first] : last] & (PHONE | WORD | PAUSE))
    edges = times[[*starts, last]] - times[0]
    means = np.diff(totals[edges]) / np.maximum(np.diff(edges), 1)
    return Fit(float(means.mean()), int(np.count_nonzero(marks[starts] & PAUSE == 0)))


def limit_row(phones: int, false_alarms: float) -> np.ndarray:
    """What a calibration weighs, to give the mismatch that so many false alarms an hour stay below."""
    spread = max(phones, FEWEST_PHONES) ** -0.5
    return np.array([1, spread, math.log(false_alarms), spread * math.log(false_alarms)])


def is_close_enough(fit: Fit, pauses: int, false_alarms: float, weights: Sequence[float]) -> bool:
    return fit.mismatch <= limit_row(fit.phones, false_alarms * _FACTOR_BY_PAUSES[pauses]) @ np.array(weights)


def pauses_around(free: SearchPath, span: Span, frame_shift: float) -> int:
    """On how many sides of the span the free phone loop hears a pause. Beyond the audio, there is one."""
    _, marks, times = free.units()
    reach = max(1, round(_PAUSE_SECONDS / frame_shift))
    is_pause = np.pad(np.repeat(marks & PAUSE != 0, np.diff(times)), reach, constant_values=True)
    sides = (is_pause[math.floor(span[0]) :][:reach], is_pause[math.ceil(span[1]) + reach :][:reach])
    return sum(bool(side.mean() > _PAUSE_SHARE) for side in sides)
