"""From what the search kept to a word lattice."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Annotated, Any

import numpy as np

from wfst_hybrid._base.arcs import PAUSE, RESUME, STRADDLE, WORD
from wfst_hybrid._base.jit import Array, Doubles, Floats, Ints, LongRows, Longs, compiled
from wfst_hybrid.search.lattice.model import WORD_ARC, Lattice, relinked
from wfst_hybrid.search.records import NONE, Records, Trellis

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
Segments = Annotated[Array, SEGMENT, 1]

# How much room a lattice needs is not known beforehand. A kernel that runs out says so, and starts again with more.
_NO_ROOM = -1


def _rooms(least: int) -> Iterator[int]:
    return (least * 4**attempt + 1024 for attempt in itertools.count())


def _open(segment: np.record, source: int, frame: int) -> None:
    segment.source = source
    segment.word = 0
    segment.stage = _BEFORE_WORD
    segment.start = frame
    segment.pause = np.nan
    segment.graph = 0
    segment.slack = 0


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


def cut_into_words(trellis: Trellis, beam: float, limit: int) -> tuple[Array, bool]:
    """The segments within `beam` of the best path, and whether all fitted in `limit`.

    Node 0 is the start, node `r + 1` is record `r`, and the next is the end. Each record has the list of the segments
    that are open there, ordered by source and word, with only the best way of saying each.
    """
    edges = np.empty(len(trellis.records) + 2, np.int64)  # node `n` has `opened[edges[n] : edges[n + 1]]`
    for room in _rooms(16 * len(trellis.records)):
        opened, closed = np.empty((2, room), SEGMENT)
        count = _cut(
            trellis.records, trellis.labels, trellis.outputs, trellis.detours, beam, limit, edges, opened, closed
        )
        if count != _NO_ROOM:
            break
    return closed[:count], edges[-1] < limit


@compiled
def _cut(
    records: Records, labels: Ints, outputs: Ints, detours: Floats, beam: float, limit: int, edges: Longs,
    opened: Segments, closed: Segments,
) -> int:  # fmt: skip
    count = 0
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
        if max(own + 1, count) + last - first > len(opened):
            return _NO_ROOM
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
    if count + edges[-1] - edges[-2] > len(closed):
        return _NO_ROOM
    for position in range(edges[-2], edges[-1]):
        closed[count] = opened[position]
        closed[count].target = len(records) + 1
        count += 1
    return count


# Keeping only the best path for each word sequence.
#
# This is determinisation, with a beam. A state of the result would stand for a set of nodes, which has no one time. So
# each member of such a set becomes a node, with one way in for each arc of the determinised lattice: its best. Every
# word sequence then has one path, and that path's arcs are the original ones, with their own times and costs.

_STEPS_PER_COST = 128  # sets whose members' costs agree this closely are taken as one
_TIE = 1e-4
_MIX = 0x2545F4914F6CDD1D

_integer: Any = np.int64  # in Numba, `int` leaves an int32 as it is

# A set has the members from `first` to the next set's first. `key` is a hash of them.
_SET = np.dtype([("first", "i8"), ("key", "i8"), ("reached", "f8"), ("expanded", "i8")])
# A member of a set, or the way by an arc from a member to `node`.
_WAY = np.dtype([("node", "i8"), ("cost", "f8"), ("member", "i8"), ("arc", "i8")])
_Sets = Annotated[Array, _SET, 1]
_Ways = Annotated[Array, _WAY, 1]


def best_of_each_sequence(lattice: Lattice, beam: float, limit: int) -> Array:
    """Rows of a new source, a new target and an old arc. New node 0 is the start; the others have no order.

    Sets are expanded best first, so stopping at `limit` arcs only narrows the beam.
    """
    arcs = lattice.arcs
    given = lattice.firsts, arcs["target"].copy(), arcs["word"].copy(), lattice.costs, lattice.distances()[1]
    ways, chosen = np.empty((2, len(arcs)), _WAY)
    way_heap = np.empty((len(arcs), 2), np.int64)
    for room in _rooms(2 * len(arcs)):
        bests = np.full(len(lattice.words) + 1, np.inf)
        known = np.zeros(2 << room.bit_length(), np.int32)
        links = np.empty((room, 3), np.int64)
        memory = np.zeros(room + 2, _SET), np.zeros(room + 1, _WAY), known, np.empty((room + 1, 2), np.int64)
        count = _determinise(*given, beam, limit, *memory, bests, ways, chosen, way_heap, links)
        if count != _NO_ROOM:
            break
    return links[:count]


def _precedes(heap: Array, place: int, key: int, value: int) -> bool:
    return heap[place, 0] < key or (heap[place, 0] == key and heap[place, 1] < value)


def _push(heap: Array, size: int, key: int, value: int) -> int:
    """Add a pair to a heap of `size` rows, and return its new size."""
    place = size
    while place and not _precedes(heap, (place - 1) >> 1, key, value):
        parent = (place - 1) >> 1
        heap[place, 0], heap[place, 1] = heap[parent, 0], heap[parent, 1]
        place = parent
    heap[place, 0], heap[place, 1] = key, value
    return size + 1


def _drop_least(heap: Array, old_size: int) -> int:
    size = old_size - 1
    key, value = heap[size, 0], heap[size, 1]
    place = 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and _precedes(heap, child + 1, heap[child, 0], heap[child, 1]):
            child += 1
        if not _precedes(heap, child, key, value):
            break
        heap[place, 0], heap[place, 1] = heap[child, 0], heap[child, 1]
        place = child
    heap[place, 0], heap[place, 1] = key, value
    return size


def _choose(ways: Array, heap: Array, size: int, chosen: Array) -> tuple[int, int, float]:
    """Take the ways of the next word off the heap, and keep the best to each node.

    Return the heap's new size, the number chosen, and their least cost.
    """
    word = heap[0, 0] >> 32
    count = 0
    least = np.inf
    while size and heap[0, 0] >> 32 == word:
        way = ways[heap[0, 1]]
        size = _drop_least(heap, size)
        is_new = not count or chosen[count - 1].node != way.node
        count += is_new
        if is_new or way.cost < chosen[count - 1].cost:
            chosen[count - 1] = way
        least = min(least, way.cost)
    return size, count, least


def _find_set(chosen: Array, count: int, least: float, sets: Array, known: Array) -> tuple[int, int]:
    """The key of the chosen ways' set, and its place in the hash table `known`, which holds 0 if the set is new."""
    key = 1
    for index in range(count):
        steps = _integer((chosen[index].cost - least) * _STEPS_PER_COST + 0.5)
        key = ((key ^ (key >> 29)) * _MIX + chosen[index].node) * _MIX + steps
    place = (key ^ (key >> 29)) & (len(known) - 1)
    while known[place] and sets[known[place]].key != key:
        place = (place + 1) & (len(known) - 1)
    return key, place


@compiled
def _determinise(
    firsts: Longs, targets: Ints, words: Ints, costs: Doubles, remaining: Doubles, beam: float, limit: int,
    sets: _Sets, members: _Ways, known: Ints, heap: LongRows, bests: Doubles, ways: _Ways, chosen: _Ways,
    way_heap: LongRows, links: LongRows,
) -> int:  # fmt: skip
    """Node `n` has the arcs `firsts[n]:firsts[n + 1]`, and is `remaining[n]` from the end, the last node."""
    ceiling = remaining[0] + beam + _TIE
    zero = _integer(0)  # For a literal, Numba would compile each step twice.
    sets[1].first = 1
    set_count = 1
    link_count = 0
    waiting = _push(heap, zero, zero, zero)
    ended = False
    while waiting and not (ended and link_count > limit):
        number = -heap[0, 1]  # ties go to the newest set, so that the end is reached soon
        current = sets[number]
        waiting = _drop_least(heap, waiting)
        if current.expanded:
            continue
        current.expanded = True
        listed = zero
        for member in range(current.first, sets[number + 1].first):
            node = members[member].node
            ended |= node == len(remaining) - 1
            for arc in range(firsts[node], firsts[node + 1]):
                way = ways[listed]
                way.node, way.cost, way.member, way.arc = targets[arc], members[member].cost + costs[arc], member, arc
                bests[words[arc]] = min(bests[words[arc]], current.reached + way.cost + remaining[way.node])
                listed = _push(way_heap, listed, _integer(words[arc]) << 32 | way.node, listed)
        if link_count + listed > len(links):
            return _NO_ROOM
        while listed:
            word = way_heap[0, 0] >> 32
            listed, count, least = _choose(ways, way_heap, listed, chosen)
            best = bests[word]
            bests[word] = np.inf
            if best > ceiling:
                continue
            key, place = _find_set(chosen, count, least, sets, known)
            if not known[place]:
                known[place] = set_count
                new = sets[set_count]
                new.key, new.reached = key, np.inf
                for index in range(count):
                    members[new.first + index].node = chosen[index].node
                    members[new.first + index].cost = chosen[index].cost - least
                set_count += 1
                sets[set_count].first = new.first + count
            following = sets[known[place]]
            if current.reached + least < following.reached:
                following.reached = current.reached + least
                waiting = _push(heap, waiting, _integer((best - remaining[0]) / _TIE + 0.5), -_integer(known[place]))
            for index in range(count):
                link = links[link_count + index]
                link[0], link[1], link[2] = chosen[index].member, following.first + index, chosen[index].arc
            link_count += count
    return link_count


# A beam that is too wide for these is narrowed.
_MAX_OPEN_SEGMENTS = 4_000_000
_MAX_ARCS_PER_FRAME = 300
_MIN_ARC_LIMIT = 50_000
_NARROWER_BEAMS = (8.0, 4.0, 2.0, 1.0)


def build_lattice(trellis: Trellis, words: Sequence[str]) -> Lattice:
    """Every word sequence within the trellis's beam, with its best path. Word `n` of the graph is `words[n - 1]`."""
    timed = _with_all_timings(trellis, words)
    limit = max(_MIN_ARC_LIMIT, _MAX_ARCS_PER_FRAME * trellis.frames)
    return relinked(timed, best_of_each_sequence(timed, trellis.beam, limit))


def _with_all_timings(trellis: Trellis, words: Sequence[str]) -> Lattice:
    """A lattice that may have several paths for a word sequence."""
    # The trellis is pruned already. Pruning its segments as tightly would keep sets of nodes from merging later.
    for beam in (2 * trellis.beam, *(beam for beam in _NARROWER_BEAMS if beam < 2 * trellis.beam)):
        segments, fitted = cut_into_words(trellis, beam, _MAX_OPEN_SEGMENTS)
        if fitted:
            break
    segments = segments.take(np.argsort(segments["source"], kind="stable"))
    sources, targets = segments["source"], segments["target"]
    reached = np.concatenate([[0], trellis.records["cost"], trellis.records["cost"][-1:]])
    used = np.zeros(len(reached), bool)
    used[0] = used[targets] = True
    nodes = np.cumsum(used) - 1

    outputs, places = np.unique(np.append(segments["word"], 0), return_inverse=True)
    numbers: dict[str, int] = {}  # a word has several numbers in a graph with slots
    renumbered = np.array([0, *(numbers.setdefault(words[n - 1], len(numbers) + 1) for n in outputs[1:].tolist())])

    arcs = np.zeros(len(segments), WORD_ARC)
    arcs["source"], arcs["target"] = nodes[sources], nodes[targets]
    arcs["word"] = renumbered[places[:-1]]
    arcs["start"] = segments["start"]
    arcs["pause"] = segments["pause"]
    arcs["graph"] = segments["graph"] - trellis.word_penalty * (arcs["word"] != 0)
    costs = reached[targets] - reached[sources] + segments["slack"]
    arcs["acoustic"] = (costs - segments["graph"]) / trellis.acoustic_scale
    return Lattice(arcs, tuple(numbers), trellis.frames, trellis.acoustic_scale, trellis.word_penalty)
