"""From the search's records to words: cutting paths where a word begins."""

import numpy as np
from numba import njit

from wfst_hybrid.arcs import PAUSE, RESUME, STRADDLE, WORD
from wfst_hybrid.jit import compiled
from wfst_hybrid.search.records import NONE

# A stretch of a path from the node `source`, with one word and the pause after it. Times are in frames, and `pause`
# is NaN if none follows. `slack` is how much more it costs than the best way to its end.
SEGMENT = np.dtype(
    [
        *[(name, "i4") for name in ("source", "target", "word", "stage")],
        *[(name, "f4") for name in ("start", "pause", "graph", "slack")],
    ],
    align=True,
)
_BEFORE_WORD, _STRADDLING, _IN_WORD = 0, 1, 2

Array = np.ndarray


@njit(inline="always")
def _with_room(segments: Array, needed: int) -> Array:
    if needed <= len(segments):
        return segments
    larger = np.empty(2 * needed, SEGMENT)
    for index in range(len(segments)):
        larger[index] = segments[index]
    return larger


@njit(inline="always")
def _open(segment: np.record, source: int, frame: int) -> None:
    segment.source = source
    segment.word = 0
    segment.stage = _BEFORE_WORD
    segment.start = frame
    segment.pause = np.nan
    segment.graph = 0
    segment.slack = 0


@njit(inline="always")
def _mark(segment: np.record, label: int, word: int, frame: int) -> None:
    """Take in an arc's word and marks, as `SearchPath.word_spans` does."""
    if word:
        segment.word = word
    if label & WORD:
        segment.start = frame
        segment.pause = np.nan
        segment.stage = _STRADDLING if label & STRADDLE else _IN_WORD
    elif label & PAUSE and segment.stage != _BEFORE_WORD and np.isnan(segment.pause):
        segment.pause = frame


@compiled
def cut_into_words(
    records: Array, labels: Array, outputs: Array, detours: Array, beam: float, limit: int
) -> tuple[Array, bool]:
    """The segments within `beam` of the best path, and whether all fitted in `limit`.

    Node 0 is the start, node `r + 1` is record `r`, and the next is the end. Each record has the list of the segments
    that are open there, ordered by source and word, with only the best way of saying each.
    """
    opened = np.empty(1024, SEGMENT)
    closed = np.empty(256, SEGMENT)
    count = 0
    edges = np.empty(len(records) + 2, np.int64)  # node `n` has `opened[edges[n] : edges[n + 1]]`
    edges[0] = 0
    edges[1] = 1
    _open(opened[0], 0, 0)
    for index in range(len(records)):
        record = records[index]
        label = labels[index]
        word = outputs[index]
        room = beam - detours[index]
        first, last, end = edges[record.previous + 1], edges[record.previous + 2], edges[index + 1]
        rival = 0
        rivals_end = 0
        margin = 0.0
        if record.rival != NONE and end < limit:
            rival, rivals_end = edges[record.rival + 1], edges[record.rival + 2]
            margin = records[record.rival].cost - record.cost
        # This record's own segments are put together beyond the place where they are then merged with the rival's.
        own = own_end = end + rivals_end - rival
        opened = _with_room(opened, own + last - first + 1)
        closed = _with_room(closed, count + last - first)
        before = count
        for position in range(first, last):
            if opened[position].slack > max(room, 0.0):
                continue
            opened[own_end] = opened[position]
            segment = opened[own_end]
            segment.graph += record.graph
            if segment.stage == _STRADDLING and label & RESUME:
                segment.start = (segment.start + record.frame) / 2
                segment.stage = _IN_WORD
            if segment.word and (word or (label & WORD and segment.stage != _BEFORE_WORD)):
                segment.target = index + 1
                closed[count] = segment
                count += 1
            else:
                _mark(segment, label, word, record.frame)
                own_end += 1
        if count > before:
            _open(opened[own_end], index + 1, record.frame)
            _mark(opened[own_end], label, word, record.frame)
            own_end += 1
        while rival < rivals_end:
            other = opened[rival]
            if other.slack + margin > room:
                rival += 1
                continue
            order = 1
            if own < own_end:
                order = opened[own].source - other.source
                order = order if order else opened[own].word - other.word
            if order < 0 or (order == 0 and opened[own].slack <= other.slack + margin):
                opened[end] = opened[own]
            else:
                opened[end] = other
                opened[end].slack += margin
            end += 1
            own += order <= 0
            rival += order >= 0
        for position in range(own, own_end):
            opened[end] = opened[position]
            end += 1
        edges[index + 2] = end
    closed = _with_room(closed, count + edges[-1] - edges[-2])
    for position in range(edges[-2], edges[-1]):
        closed[count] = opened[position]
        closed[count].target = len(records) + 1
        count += 1
    return closed[:count], edges[-1] < limit
