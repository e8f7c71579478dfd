"""From what the search kept to a word lattice."""

import heapq
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import njit

from wfst_hybrid._base.arcs import PAUSE, RESUME, STRADDLE, WORD
from wfst_hybrid._base.jit import compiled
from wfst_hybrid.search.lattice.model import WORD_ARC, Lattice, relinked
from wfst_hybrid.search.records import NONE, Trellis

# From the search's records to words: cutting paths where a word begins.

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


# Keeping only the best path for each word sequence.
#
# This is determinisation, with a beam. A state of the result would stand for a set of nodes, which has no one time. So
# each member of such a set becomes a node, with one way in for each arc of the determinised lattice: its best. Every
# word sequence then has one path, and that path's arcs are the original ones, with their own times and costs.

_STEPS_PER_COST = 128  # sets whose members' costs agree this closely are taken as one
_TIE = 1e-4
_MIX = 0x2545F4914F6CDD1D

_integer: Any = np.int64  # in Numba, `int` leaves an int32 as it is


@compiled
def best_of_each_sequence(
    firsts: Array, targets: Array, words: Array, costs: Array, remaining: Array, beam: float, limit: int
) -> Array:
    """Rows of a new source, a new target and an old arc. New node 0 is the start; the others have no order.

    Node `n` has the arcs `firsts[n]:firsts[n + 1]`, and is `remaining[n]` from the end, the last node. Sets are
    expanded best first, so stopping at `limit` arcs only narrows the beam.
    """
    end = len(remaining) - 1
    ceiling = remaining[0] + beam + _TIE
    nodes = [0]
    excesses = [0.0]
    edges = [0, 1]  # set `s` has the members `edges[s]:edges[s + 1]`
    reached = [0.0]
    expanded = [False]
    known = {0: 0}
    heap = [(0, 0)]
    links = [(0, 0, 0)][:0]
    ended = False
    bests = np.full(len(words) + 1, np.inf)  # by word; asking for the highest would make Numba import SciPy
    while heap and not (ended and len(links) > limit):
        current = -heapq.heappop(heap)[1]  # ties go to the newest set, so that the end is reached soon
        if expanded[current]:
            continue
        expanded[current] = True
        ways = [(0, 0, 0.0, 0, 0)][:0]
        for member in range(edges[current], edges[current + 1]):
            ended |= nodes[member] == end
            for arc in range(firsts[nodes[member]], firsts[nodes[member] + 1]):
                cost = excesses[member] + costs[arc]
                bests[words[arc]] = min(bests[words[arc]], reached[current] + cost + remaining[targets[arc]])
                ways.append((_integer(words[arc]), _integer(targets[arc]), cost, member, arc))
        heapq.heapify(ways)
        while ways:
            word = ways[0][0]
            chosen = ways[:0]
            least = np.inf
            while ways and ways[0][0] == word:
                way = heapq.heappop(ways)
                if not chosen or chosen[-1][1] != way[1]:
                    chosen.append(way)
                    least = min(least, way[2])
            best = bests[word]
            bests[word] = np.inf
            if best > ceiling:
                continue
            key = 1
            for way in chosen:
                key = ((key ^ (key >> 29)) * _MIX + way[1]) * _MIX + _integer((way[2] - least) * _STEPS_PER_COST + 0.5)
            if key not in known:
                known[key] = len(reached)
                for way in chosen:
                    nodes.append(way[1])
                    excesses.append(way[2] - least)
                edges.append(len(nodes))
                reached.append(np.inf)
                expanded.append(False)
            following = known[key]
            if reached[current] + least < reached[following]:
                reached[following] = reached[current] + least
                heapq.heappush(heap, (_integer((best - remaining[0]) / _TIE + 0.5), -following))
            for place in range(len(chosen)):
                links.append((chosen[place][3], edges[following] + place, chosen[place][4]))
    rows = np.empty((len(links), 3), np.int64)
    for index in range(len(links)):
        rows[index, 0], rows[index, 1], rows[index, 2] = links[index]
    return rows


# A beam that is too wide for these is narrowed.
_MAX_OPEN_SEGMENTS = 4_000_000
_MAX_ARCS_PER_FRAME = 300
_MIN_ARC_LIMIT = 50_000
_NARROWER_BEAMS = (8.0, 4.0, 2.0, 1.0)


def build_lattice(trellis: Trellis, words: Sequence[str]) -> Lattice:
    """Every word sequence within the trellis's beam, with its best path. Word `n` of the graph is `words[n - 1]`."""
    timed = _with_all_timings(trellis, words)
    rows = best_of_each_sequence(
        timed.firsts, timed.arcs["target"].copy(), timed.arcs["word"].copy(), timed.costs, timed.distances()[1],
        float(trellis.beam), max(_MIN_ARC_LIMIT, _MAX_ARCS_PER_FRAME * trellis.frames),
    )  # fmt: skip
    return relinked(timed, rows)


def _with_all_timings(trellis: Trellis, words: Sequence[str]) -> Lattice:
    """A lattice that may have several paths for a word sequence."""
    # The trellis is pruned already. Pruning its segments as tightly would keep sets of nodes from merging later.
    for beam in (2 * trellis.beam, *(beam for beam in _NARROWER_BEAMS if beam < 2 * trellis.beam)):
        segments, fitted = cut_into_words(
            trellis.records, trellis.labels, trellis.outputs, trellis.detours, float(beam), _MAX_OPEN_SEGMENTS
        )
        if fitted:
            break
    segments = segments.take(np.argsort(segments["source"], kind="stable"))
    sources, targets = segments["source"], segments["target"]
    reached = np.concatenate([[0], trellis.records["cost"], trellis.records["cost"][-1:]])
    used = np.zeros(len(reached), bool)
    used[0] = used[targets] = True
    nodes = np.cumsum(used) - 1

    outputs = np.unique(np.append(segments["word"], 0))
    numbers: dict[str, int] = {}  # a word has several numbers in a graph with slots
    renumbered = np.array([0, *(numbers.setdefault(words[n - 1], len(numbers) + 1) for n in outputs[1:].tolist())])

    arcs = np.zeros(len(segments), WORD_ARC)
    arcs["source"], arcs["target"] = nodes[sources], nodes[targets]
    arcs["word"] = renumbered[np.searchsorted(outputs, segments["word"])]
    arcs["start"] = segments["start"]
    arcs["pause"] = segments["pause"]
    arcs["graph"] = segments["graph"] - trellis.word_penalty * (arcs["word"] != 0)
    costs = reached[targets] - reached[sources] + segments["slack"]
    arcs["acoustic"] = (costs - segments["graph"]) / trellis.acoustic_scale
    return Lattice(arcs, tuple(numbers), trellis.frames, trellis.acoustic_scale, trellis.word_penalty)
