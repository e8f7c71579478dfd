"""Cutting a long recording into utterances, at the pauses that are nearest to its subtitles' cues."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from wfst_hybrid.corpus.subtitles import Cue

STEP = 0.01  # seconds between levels
MAX_SECONDS = 15.0  # of an utterance, unless one cue is longer

_MAX_OFFSET = 3.0  # seconds by which all the cues may be early or late
_OFFSET_RUNS = 20
_OFFSET_DEVIATIONS = 3.0
_MAX_LOOSENESS = 1.0  # and each of them besides
_MAX_GAP = 2.0  # between the cues of one utterance; a longer one may hold music, or speech without subtitles
_MARGIN = 0.3  # of a pause is kept on each side of the speech
_SURE_PAUSE = 1.0  # a longer pause is no better a place to cut
_COST_OF_DISTANCE = 0.5  # a pause a second away from its cue must be this much longer to be chosen
_QUIET_SHARE = 0.35  # of the way from the noise floor up to the speech, in decibels


@dataclass(frozen=True)
class _Cut:
    end: float  # of the speech before it
    start: float  # of the speech after it
    merit: float


def cut_cues(cues: Sequence[Cue], levels: np.ndarray) -> list[Cue]:
    """Runs of cues as one cue each, with the times of the pauses around them. `levels` are in dB, every `STEP`.

    Cue times are loose, and a cut in the wrong pause spoils two transcripts. So there are as few as can be, and at
    the surest places.
    """
    duration = len(levels) * STEP
    if not (cues and duration):
        return []
    floor, speech = np.percentile(levels, [5, 90])
    is_loud = levels > floor + _QUIET_SHARE * (speech - floor)
    offset = _offset(cues, is_loud)
    moved = (Cue(cue.start + offset, min(max(cue.start, cue.end) + offset, duration), cue.text) for cue in cues)
    if not (cues := [cue for cue in moved if cue.start < duration]):
        return []
    pauses = _pauses(is_loud)
    cuts = [
        _cut_before(pauses, cues[0]),
        *(_cut_between(pauses, before, after) for before, after in pairwise(cues)),
        _cut_after(pauses, cues[-1]),
    ]
    for place in range(len(cues)):
        if cuts[place].start >= cuts[place + 1].end:  # Both ends of this cue chose one pause, so one of them is wrong.
            cuts[place : place + 2] = [replace(cut, merit=-np.inf) for cut in cuts[place : place + 2]]
    pieces = []
    for first, end in _runs(cuts):
        times = np.clip([cuts[first].start, cuts[end].end], 0, duration).round(2).tolist()
        if times[0] < times[1]:
            pieces.append(Cue(times[0], times[1], " ".join(cue.text for cue in cues[first:end])))
    return pieces


def _pauses(is_loud: np.ndarray) -> np.ndarray:
    """Their starts and ends. There is one before the recording, and one after it."""
    padded = np.pad(np.pad(is_loud, round(_SURE_PAUSE / STEP)), 1, constant_values=True)
    return np.flatnonzero(np.diff(padded)).reshape(-1, 2) * STEP - _SURE_PAUSE


def _offset(cues: Sequence[Cue], is_loud: np.ndarray) -> float:
    """The shift that puts the most sound inside the cues, and the most quiet between them, if it clearly does."""
    totals = np.append(0, np.cumsum(is_loud - is_loud.mean()))
    # Shrunk a little, so that cues that touch still have a gap for a pause to fall in.
    edges = np.array([(cue.start + 0.1, max(cue.start + 0.1, min(cue.end, len(totals) * STEP) - 0.1)) for cue in cues])
    shifts = np.array(sorted(np.arange(-_MAX_OFFSET, _MAX_OFFSET + 0.01, 0.1), key=abs))
    places = np.clip(((edges + shifts[:, None, None]) / STEP).astype(int), 0, len(is_loud))
    sound = np.diff(totals[places])[..., 0]  # [shifts, cues]
    best = sound.sum(axis=1).argmax()
    # Where cues touch, what one gains the next loses, so the gains are weighed in runs of cues.
    gains = np.add.reduceat(sound[best] - sound[0], np.arange(0, len(cues), 1 + len(cues) // _OFFSET_RUNS))
    is_clear = gains.sum() > _OFFSET_DEVIATIONS * gains.std() * np.sqrt(len(gains))
    return float(shifts[best]) if is_clear else 0.0


def _cut_between(pauses: np.ndarray, before: Cue, after: Cue) -> _Cut:
    if after.start - before.end <= _MAX_GAP:
        return _cut_near(_pauses_before(_pauses_after(pauses, before), after), *sorted([before.end, after.start]))
    return _Cut(_cut_after(pauses, before).end, _cut_before(pauses, after).start, np.inf)


def _cut_before(pauses: np.ndarray, cue: Cue) -> _Cut:
    return _cut_near(_pauses_before(pauses, cue), cue.start, cue.start)


def _cut_after(pauses: np.ndarray, cue: Cue) -> _Cut:
    return _cut_near(_pauses_after(pauses, cue), cue.end, cue.end)


def _pauses_before(pauses: np.ndarray, cue: Cue) -> np.ndarray:
    """Both ends of a short cue are near the same pauses, so its middle parts them."""
    return pauses[pauses[:, 0] < (cue.start + cue.end) / 2]


def _pauses_after(pauses: np.ndarray, cue: Cue) -> np.ndarray:
    return pauses[pauses[:, 1] > (cue.start + cue.end) / 2]


def _cut_near(pauses: np.ndarray, earliest: float, latest: float) -> _Cut:
    distances = np.maximum(np.maximum(pauses[:, 0] - latest, earliest - pauses[:, 1]), 0)
    near = distances <= _MAX_LOOSENESS
    if not near.any():
        return _Cut((earliest + latest) / 2, (earliest + latest) / 2, -np.inf)
    merits = np.minimum(np.diff(pauses[near])[:, 0], _SURE_PAUSE) - _COST_OF_DISTANCE * distances[near]
    ranked = np.sort(merits)
    first, last = pauses[near][merits.argmax()].tolist()
    margin = min(_MARGIN, (last - first) / 2)
    rival = max(ranked[-2], 0) if len(ranked) > 1 else 0
    return _Cut(first + margin, last - margin, float(ranked[-1] - rival))


def _runs(cuts: Sequence[_Cut]) -> list[tuple[int, int]]:
    """Pairs of cuts, in order. What is too long, or holds a long gap, is split at its surest cut."""
    runs = []
    waiting = [(0, len(cuts) - 1)]
    while waiting:
        first, end = waiting.pop()
        best = max(range(first + 1, end), key=lambda n: (cuts[n].merit, -abs(2 * n - first - end)), default=None)
        if best is not None and (cuts[best].merit == np.inf or cuts[end].end - cuts[first].start > MAX_SECONDS):
            waiting += [(best, end), (first, best)]
        else:
            runs.append((first, end))
    return runs
