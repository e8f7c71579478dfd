"""Token passing over flat arrays.

A search spends its time on few instructions for each of very many arcs, on mispredicted branches and on memory. So:
- A frame is a few short loops: list the tokens' moves, price them, make them. Each fetches ahead what the next will
  need, and filters by writing every item and counting only the good ones, which takes no branch.
- A dense array maps a state to its token's serial number. Numbers only grow, so it needs no clearing between frames.
- Each state's arcs are sorted by cost, so a loop ends at the first arc that the frame's best score couldn't save.
- The best token's moves give a tight cutoff before any move is listed, and no token is made until all are priced.
- A unit that fits this frame badly will fit the next badly too. So a move is listed only if its outlook, in which
  the unit's cost counts `lookahead` times more, is within the beam of the best outlook. No path's cost changes.
- Max-active comes from a histogram, not from a sort.
- A token only notes the arc that should go into its history. The record is written if the token survives pruning.
- Epsilon arcs are followed in order of depth, so no token is expanded twice.

With a large language model, `composition` adds its costs and tells tokens apart by their histories. Where it is None,
Numba compiles none of that.

Indices are made `natural` wherever it matters, since Numba tests a signed one for counting from the end.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from wfst_hybrid._base.arcs import ARC, LOW_BITS, ONWARD, OUTPUT, SearchGraph
from wfst_hybrid._base.jit import Array, FloatRows, Floats, Ints, compiled, seldom
from wfst_hybrid.search.composition import Composition, cached_difference, slot_for
from wfst_hybrid.search.prefetch import prefetch
from wfst_hybrid.search.records import NONE, Records

# `trace` is the token's last record, and `graph` the graph cost since then. `note` is an arc that is still to be
# recorded: twice its index, plus one if it read a frame. Costs are relative to an offset, so float32 is enough.
TOKEN = np.dtype([("state", "u4"), ("cost", "f4"), ("trace", "i4"), ("note", "i4"), ("graph", "f4")], align=True)
# A token's way along an arc, and its cost at the other end.
MOVE = np.dtype([("token", "u4"), ("arc", "u4"), ("cost", "f4")], align=True)
SEARCH = np.dtype(
    [
        *[(name, "f4") for name in ("beam", "lattice_beam", "history_beam", "scale", "penalty", "lookahead")],
        ("min_active", "i8"),
        ("max_active", "i8"),
        ("traced", "i8"),  # the marks of the arcs that get a record
        ("record_limit", "i8"),  # no frame is begun with this many records
        ("rival_limit", "i8"),  # ... and no rival is recorded
        ("frame", "i8"),
        ("offset", "f8"),
        ("side", "i8"),  # which of the two token lists is the current one
        ("serial", "i8"),  # of its first token
        ("tokens", "i8"),
        ("waiting", "i8"),  # tokens in the queue, whose epsilon arcs are still to be followed
        ("records", "i8"),
    ],
    align=True,
)

_BINS = 256
_BEAM_SLACK = np.float32(0.5)  # as in Kaldi: when min- or max-active bites, the next beam is this much wider
_INFINITY = np.float32(np.inf)
_AHEAD = 8  # tokens between fetching arcs and reading them
_LINE = 4  # arcs in a line of the processor's cache
_BATCH = 64  # tokens between tightenings of the cutoff
_LAST_SERIAL = 1 << 31

Item = Any  # one element of a structured array, which Numba passes by reference
Cost = Any  # a float32
natural = np.uintp
Arcs = Annotated[Array, ARC, 1]
Naturals = Annotated[Array, np.uint32, 1]


class Memory(NamedTuple):
    """What a search works in."""

    token_lists: Annotated[Array, TOKEN, 2]  # of the last frame and of this one, by turns
    slots: Naturals  # for each state: the serial number of its token
    queue: Naturals
    noted: Naturals
    moves: Annotated[Array, MOVE, 1]
    searches: Annotated[Array, SEARCH, 1]  # only one
    acoustic: Floats  # each label's cost in this frame
    outlook: Floats  # the cost by which it is pruned
    histogram: Ints

    @classmethod
    def for_graph(cls, graph: SearchGraph, max_tokens: int, max_moves: int) -> "Memory":
        queue, noted = np.empty((2, max_tokens + 1), np.uint32)
        acoustic, outlook = np.zeros((2, graph.columns + 1), np.float32)
        return cls(
            np.empty((2, max_tokens + 2), TOKEN), np.zeros(graph.states, np.uint32), queue, noted,
            np.empty(max_moves + 1, MOVE), np.zeros(1, SEARCH), acoustic, outlook, np.empty(_BINS + 1, np.int32),
        )  # fmt: skip


def write_record(record: Item, token: Item, rival: int, frame: int, offset: float) -> None:
    record.previous = token.trace
    record.rival = rival
    record.arc = token.note >> 1
    record.graph = token.graph
    record.frame = frame - (token.note & 1)
    record.cost = offset + token.cost


def _widened_beam(tokens: Array, search: Item, lowest: Cost) -> Cost:
    """A beam that holds min-active tokens: the search's own if it does, and no limit if there are too few."""
    if not search.min_active:
        return search.beam
    if search.tokens < search.min_active:
        return _INFINITY
    beam = search.beam
    while True:
        kept = 0
        for index in range(search.tokens):
            kept += not tokens[index].cost > lowest + beam  # a NaN counts, so that the loop always ends
        if kept >= search.min_active:
            return beam + _BEAM_SLACK if beam > search.beam else beam
        beam += max(_BEAM_SLACK, beam / np.float32(16))


def _prune(tokens: Array, search: Item, histogram: Array) -> tuple[int, Cost, Cost]:
    """The best token, the highest cost that survives, and the beam for the next frame."""
    best = 0
    lowest = _INFINITY
    highest = -_INFINITY
    for index in range(search.tokens):
        cost = tokens[index].cost
        highest = max(highest, cost)
        if cost < lowest:
            best, lowest = index, cost
    beam = _widened_beam(tokens, search, lowest)
    width = min(beam, highest - lowest)
    if search.tokens > search.max_active and width > 1e-30:
        for index in range(len(histogram)):
            histogram[index] = 0
        scale = np.float32(_BINS - 0.5) / width
        for index in range(search.tokens):
            histogram[np.uint32(min((tokens[index].cost - lowest) * scale, np.float32(_BINS)))] += 1
        kept = 0
        for index in range(_BINS):
            kept += histogram[index]
            if kept > search.max_active:
                width = np.float32(index) / scale
                return best, lowest + width, width + _BEAM_SLACK
    return best, lowest + beam, beam


def _acoustic_costs(scores: Array, search: Item, costs: Array, outlook: Array) -> Cost:
    """Fill `costs` and `outlook`, indexed by label, so that the best is zero. Return what was taken off."""
    scale, lookahead = search.scale, search.lookahead
    best = scores[0]
    for column in range(len(scores)):
        best = max(best, scores[column])
    for column in range(len(scores)):
        cost = costs[column + 1] = scale * (best - scores[column])
        outlook[column + 1] = cost + lookahead * cost
    return -scale * best


def _find_notes(tokens: Array, count: int, survival: Cost, noted: Array) -> int:
    """List the surviving tokens that have a note, and return their number."""
    notes = 0
    for slot in range(count):
        has_note = (tokens[slot].cost <= survival) & (tokens[slot].note != NONE)
        noted[natural(notes)] = slot
        notes += has_note
    return notes


def _record_notes(tokens: Array, noted: Array, notes: int, records: Array, search: Item) -> None:
    """Move the listed tokens' noted arcs into their histories."""
    written = search.records
    frame = search.frame
    offset = search.offset
    for position in range(notes):
        token = tokens[noted[position]]
        write_record(records[natural(written + position)], token, NONE, frame, offset)
        token.trace = written + position
        token.note = NONE
        token.graph = 0
    search.records = written + notes


def _graph_cost(arc: Item, penalty: Cost) -> Cost:
    return arc.cost + (penalty if arc.label & OUTPUT else np.float32(0))


def _cheapest_move(offsets: Array, arcs: Array, state: int, acoustic: Array, penalty: Cost) -> Cost:
    """The least that reading a frame costs in `state`."""
    lowest = _INFINITY
    for number in range(offsets[natural(2 * state)], offsets[natural(2 * state + 1)]):
        arc = arcs[natural(number)]
        lowest = min(lowest, _graph_cost(arc, penalty) + acoustic[natural(arc.label & LOW_BITS)])
    return lowest


def _list_emitting_moves(
    offsets: Array, arcs: Array, tokens: Array, first: int, last: int, count: int, acoustic: Array, survival: Cost,
    ceiling: Cost, moves: Array, listed: int, composition: Composition | None,
) -> int:  # fmt: skip
    """Add the moves of the tokens from `first` to `last` that may stay below `ceiling`, and return the new total.

    Most arcs fail, so the loop over them does the least that can tell.
    """
    for slot in range(first, last):
        later = offsets[natural(2 * tokens[natural(min(slot + _AHEAD, count - 1))].state)]
        prefetch(arcs, later)
        prefetch(arcs, later + _LINE - 1)
        token = tokens[natural(slot)]
        if token.cost > survival:
            continue
        room = ceiling - token.cost
        number = np.int64(offsets[natural(2 * token.state)])
        end = np.int64(offsets[natural(2 * token.state + 1)])
        if composition is not None:  # Only tokens that share states could overrun the list.
            end = min(end, number + len(moves) - 1 - listed)
        while number < end and arcs[natural(number)].cost < room:
            arc = arcs[natural(number)]
            passes = arc.cost + acoustic[natural(arc.label & LOW_BITS)] < room
            move = moves[natural(listed)]
            move.token = slot
            move.arc = number
            listed += passes
            number += 1
    return listed


def _price_moves(
    offsets: Array, arcs: Array, slots: Array, tokens: Array, acoustic: Array, outlook: Array, origin: Cost,
    penalty: Cost, moves: Array, first: int, last: int,
) -> tuple[Cost, Cost]:  # fmt: skip
    """Price the emitting moves from `first` to `last`, less `origin`. Return the lowest cost and outlook."""
    lowest = brightest = _INFINITY
    for position in range(first, last):
        move = moves[natural(position)]
        arc = arcs[move.arc]
        prefetch(offsets, 2 * arc.target)
        prefetch(slots, arc.target)
        before = tokens[move.token].cost - origin + _graph_cost(arc, penalty)
        label = natural(arc.label & LOW_BITS)
        cost = move.cost = before + acoustic[label]
        lowest = min(lowest, cost)
        brightest = min(brightest, before + outlook[label])
    return lowest, brightest


def _list_epsilon_moves(
    offsets: Array, arcs: Array, slots: Array, tokens: Array, queue: Array, depth: int, cutoff: Cost, moves: Array,
    noted: Array, search: Item,
) -> tuple[int, int, int]:  # fmt: skip
    """Take the tokens no deeper than `depth` out of the queue, and list their priced moves, and those with a note.

    Return the numbers of moves and of notes, and the next depth to try.
    """
    listed = 0
    notes = 0
    kept = 0
    shallowest = LOW_BITS
    waiting = search.waiting
    penalty = search.penalty
    ceiling = cutoff - min(penalty, np.float32(0))
    for position in range(waiting):
        prefetch(arcs, offsets[natural(2 * tokens[queue[position]].state + 1)])
    for position in range(waiting):
        slot = queue[position]
        token = tokens[slot]
        number = np.int64(offsets[natural(2 * token.state + 1)])
        end = min(offsets[natural(2 * token.state + 2)], number + len(moves) - 1 - listed)
        if number >= end:
            continue
        own_depth = arcs[natural(number)].label & LOW_BITS
        if own_depth > depth:
            queue[natural(kept)] = slot
            kept += 1
            shallowest = min(shallowest, own_depth)
            continue
        noted[natural(notes)] = slot
        notes += token.note != NONE
        before = token.cost
        while number < end and before + arcs[natural(number)].cost < ceiling:
            arc = arcs[natural(number)]
            prefetch(offsets, 2 * arc.target)
            prefetch(slots, arc.target)
            move = moves[natural(listed)]
            move.cost = before + _graph_cost(arc, penalty)
            move.token = slot
            move.arc = number
            listed += 1
            number += 1
    search.waiting = kept
    return listed, notes, depth + 1 if listed else shallowest


def _make_moves(
    arcs: Array, old: Array, moves: Array, listed: int, emits: bool, cutoff: Cost, new: Array, slots: Array,
    queue: Array, records: Array, search: Item, composition: Composition | None,
) -> None:  # fmt: skip
    """Keep the best move into each state as its token, and queue the new tokens that have epsilon arcs.

    For a lattice, a path that loses by less than the lattice beam is recorded as the winner's rival.
    """
    count = search.tokens
    waiting = search.waiting
    serial = search.serial
    written = search.records
    penalty = search.penalty
    traced = search.traced
    lattice_beam = search.lattice_beam if written < search.rival_limit else np.float32(0)
    spare = len(new) - 1  # where a path that loses is written
    if composition is not None:
        old_contexts = composition.contexts[search.side ^ emits]
        contexts = composition.contexts[search.side]
        history_beam = search.history_beam
    for position in range(listed):
        move = moves[position]
        cost = move.cost
        arc = arcs[move.arc]
        source = old[move.token]
        if cost >= cutoff:
            continue
        state = np.uint32(arc.target)
        label = arc.label
        trace = source.trace
        note = (2 * move.arc + emits) | -np.int64(label & traced == 0)
        graph = source.graph + _graph_cost(arc, penalty)
        slot: Any = min(np.int64(np.uint32(slots[state] - serial)), count)
        if composition is None:
            slots[state] = serial + slot
        else:
            history = old_contexts[move.token].history
            if label & OUTPUT:
                word = cached_difference(composition.model, composition.cache, history, arc.word)
                history = word.following
                cost += word.difference
                graph += word.difference
                if cost >= cutoff:
                    continue
            slot = slot_for(contexts, slot, count, history, cost, history_beam)
            if slot == NONE:
                continue
            if slot == count:
                slots[state] = serial + slot
        new[natural(count)].cost = _INFINITY
        queue[natural(waiting)] = slot
        waiting += (slot == count) & (label & ONWARD != 0)
        count += slot == count
        holder = new[natural(slot)]
        margin = cost - holder.cost
        joins = lattice_beam > 0 and (abs(margin) <= lattice_beam) & ((trace != holder.trace) | (note != holder.note))
        token = new[natural(slot + (spare - slot) * ((margin >= 0) | joins))]
        token.state = state
        token.cost = cost
        token.trace = trace
        token.note = note
        token.graph = graph
        if joins:
            winner, loser = new[natural(spare if margin < 0 else slot)], new[natural(slot if margin < 0 else spare)]
            write_record(records[natural(written)], loser, NONE, search.frame, search.offset)
            write_record(records[natural(written + 1)], winner, written, search.frame, search.offset)
            holder.cost = winner.cost
            holder.trace = written + 1
            holder.note = NONE
            holder.graph = 0
            written += 2
            if written >= search.rival_limit:
                lattice_beam = np.float32(0)
    search.tokens = count
    search.waiting = waiting
    search.records = written


def _begin_frame(slots: Array, search: Item) -> None:
    """Turn to the other token list, which is empty."""
    search.serial += search.tokens
    if search.serial > _LAST_SERIAL:
        for state in range(len(slots)):
            slots[state] = 0
        search.serial = 1
    search.frame += 1
    search.side = 1 - search.side
    search.tokens = 0


@compiled
def advance(offsets: Ints, arcs: Arcs, scores: FloatRows, records: Records, memory: Memory) -> int:
    """Follow the epsilon arcs that are waiting, then read frames up to the record limit. Return how many were read."""
    return _advance(offsets, arcs, scores, records, memory, None)


@seldom
@compiled
def advance_composed(
    offsets: Ints, arcs: Arcs, scores: FloatRows, records: Records, memory: Memory, composition: Composition
) -> int:
    """The same, with a large language model."""
    return _advance(offsets, arcs, scores, records, memory, composition)


def _advance(
    offsets: Array, arcs: Array, scores: Array, records: Array, memory: Memory, composition: Composition | None
) -> int:
    token_lists, slots, queue, noted, moves, searches, acoustic, outlook, histogram = memory
    search = searches[0]
    frame = 0
    depth = 0
    penalty = search.penalty
    bonus = min(penalty, np.float32(0))
    cutoff = _INFINITY
    while search.waiting or (frame < len(scores) and search.records < search.record_limit):
        old = token_lists[search.side]
        emits = search.waiting == 0
        if emits:
            count = search.tokens
            best, survival, beam = _prune(old, search, histogram)
            notes = _find_notes(old, count, survival, noted)
            _record_notes(old, noted, notes, records, search)
            origin = old[best].cost if count else np.float32(0)
            search.offset += np.float64(origin) + _acoustic_costs(scores[frame], search, acoustic, outlook)
            _begin_frame(slots, search)
            frame += 1
            depth = 0
            listed = 0
            cutoff = _INFINITY
            horizon = beam + _cheapest_move(offsets, arcs, old[best].state, outlook, penalty) if count else beam
            for first in range(0, count, _BATCH):
                priced = listed
                listed = _list_emitting_moves(
                    offsets, arcs, old, first, min(first + _BATCH, count), count, outlook, survival,
                    horizon + origin - bonus, moves, listed, composition,
                )  # fmt: skip
                lowest, brightest = _price_moves(
                    offsets, arcs, slots, old, acoustic, outlook, origin, penalty, moves, priced, listed
                )
                horizon = min(horizon, brightest + beam)
                cutoff = min(cutoff, lowest + beam)
        else:
            listed, notes, depth = _list_epsilon_moves(
                offsets, arcs, slots, old, queue, depth, cutoff, moves, noted, search
            )
            _record_notes(old, noted, notes, records, search)
        new = token_lists[search.side]
        _make_moves(arcs, old, moves, listed, emits, cutoff, new, slots, queue, records, search, composition)
    return frame
