"""Token passing over flat arrays.

Why it is fast:
- A dense array maps a state to its token. An entry counts only if that token names the state, so it is never cleared.
- Each state's arcs are sorted by cost, so a loop ends at the first arc that the frame's best score couldn't save.
- The best token goes first, which gives a tight cutoff before most tokens are made.
- Max-active comes from a histogram, not from a sort.
- A token only notes the arc that should go into its history. The record is written if the token survives pruning.
- Epsilon arcs are followed in order of depth, so no token is expanded twice.
"""

from typing import Any

import numpy as np
from numba import njit

from wfst_hybrid.arcs import LOW_BITS, ONWARD, OUTPUT

# `trace` is the token's last record, and `graph` the graph cost since then. `note` is an arc that is still to be
# recorded: twice its index, plus one if it read a frame. Costs are relative to an offset, so float32 is enough.
TOKEN = np.dtype([("state", "i4"), ("cost", "f4"), ("trace", "i4"), ("note", "i4"), ("graph", "f4")], align=True)
# One arc of a path. `frame` is when it was entered, and `cost` the path's total after it.
RECORD = np.dtype([("previous", "i4"), ("arc", "i4"), ("frame", "i4"), ("graph", "f4"), ("cost", "f8")], align=True)
# `side` says which of the two token lists is the current one.
PROGRESS = np.dtype([("frame", "i8"), ("tokens", "i8"), ("records", "i8"), ("side", "i8"), ("offset", "f8")])
NONE = -1

_BINS = 256
_BEAM_SLACK = np.float32(0.5)  # as in Kaldi: when max-active bites, the next frame's beam is this much wider
_INFINITY = np.float32(np.inf)

Array = np.ndarray
Item = Any  # one element of a structured array, which Numba passes by reference
Cost = Any  # a float32


@njit(inline="always")
def _record(token: Item, records: Array, progress: Item) -> None:
    """Move the token's noted arc into its history."""
    record = records[np.uintp(progress.records)]
    record.previous, record.arc, record.graph = token.trace, token.note >> 1, token.graph
    record.frame, record.cost = progress.frame - (token.note & 1), progress.offset + token.cost
    token.trace, token.note, token.graph = progress.records, NONE, 0
    progress.records += 1


@njit(inline="always")
def _pass_token(
    tokens: Array, count: int, slots: Array, state: int, cost: Cost, trace: int, note: int, graph: Cost
) -> int:
    """Offer a path to `state`, and return the new number of tokens."""
    slot = slots[np.uint32(state)]
    if slot >= count or tokens[slot].state != state:
        slot = slots[np.uint32(state)] = np.uint32(count)
        count += 1
    elif tokens[slot].cost <= cost:
        return count
    token = tokens[slot]
    token.state, token.cost, token.trace, token.note, token.graph = state, cost, trace, note, graph
    return count


@njit(inline="always")
def _prune(tokens: Array, count: int, beam: Cost, max_active: int, histogram: Array) -> tuple[int, Cost, Cost]:
    """The best token, the highest cost that survives, and the beam for the next frame."""
    best, lowest, highest = 0, _INFINITY, -_INFINITY
    for index in range(count):
        cost = tokens[index].cost
        highest = max(highest, cost)
        if cost < lowest:
            best, lowest = index, cost
    width = min(beam, highest - lowest)
    if count > max_active and width > 0:
        histogram[:] = 0
        scale = np.float32(_BINS) / width
        for index in range(count):
            histogram[np.uint32(min((tokens[index].cost - lowest) * scale, np.float32(_BINS)))] += 1
        kept = 0
        for index in range(_BINS + (width < beam)):
            kept += histogram[index]
            if kept > max_active:
                width = np.float32(index) / scale
                return best, lowest + width, width + _BEAM_SLACK
    return best, lowest + beam, beam


@njit(inline="always")
def _acoustic_costs(scores: Array, scale: Cost, costs: Array) -> Cost:
    """Fill `costs`, indexed by label, so that the best is zero. Return what was taken off."""
    best = scores[0]
    for column in range(len(scores)):
        best = max(best, scores[column])
    for column in range(len(scores)):
        costs[column + 1] = scale * (best - scores[column])
    return -scale * best


@njit(cache=True, nogil=True)
def follow_epsilons(
    offsets: Array, arcs: Array, tokens: Array, slots: Array, queue: Array, waiting: int, records: Array,
    progresses: Array, cutoff: Cost, penalty: Cost, traced: int,
) -> None:  # fmt: skip
    """Expand the `waiting` tokens in `queue`, and those that they lead to, one depth at a time."""
    progress = progresses[0]
    count, depth, bonus = progress.tokens, 0, min(penalty, np.float32(0))
    while waiting:
        position, kept, next_depth = 0, 0, LOW_BITS
        while position < waiting:
            slot = queue[position]
            position += 1
            token = tokens[slot]
            first, end = offsets[2 * token.state + 1], offsets[2 * token.state + 2]
            if first == end:
                continue
            if arcs[first].label & LOW_BITS > depth:
                queue[kept], next_depth = slot, min(next_depth, arcs[first].label & LOW_BITS)
                kept += 1
                continue
            if token.note != NONE:
                _record(token, records, progress)
            for index in range(first, end):
                arc = arcs[np.uintp(index)]
                if token.cost + arc.cost + bonus >= cutoff:
                    break
                graph = arc.cost + penalty if arc.label & OUTPUT else arc.cost
                if token.cost + graph < cutoff:
                    note, before = 2 * index if arc.label & traced else NONE, count
                    count = _pass_token(
                        tokens, count, slots, arc.target, token.cost + graph, token.trace, note, token.graph + graph
                    )
                    if count > before and arc.label & ONWARD:
                        queue[waiting] = before
                        waiting += 1
        waiting, depth = kept, next_depth
    progress.tokens = count


@njit(cache=True, nogil=True)
def advance(
    offsets: Array, arcs: Array, scores: Array, token_lists: Array, slots: Array, queue: Array, records: Array,
    progresses: Array, record_limit: int, beam: Cost, max_active: int, scale: Cost, penalty: Cost, traced: int,
) -> int:  # fmt: skip
    """Read frames until there are `record_limit` records, and return how many were read."""
    progress = progresses[0]
    acoustic, histogram = np.zeros(scores.shape[1] + 1, np.float32), np.empty(_BINS + 1, np.int32)
    bonus = min(penalty, np.float32(0))
    for frame in range(len(scores)):
        if progress.records >= record_limit:
            return frame
        old, new, old_count = token_lists[progress.side], token_lists[1 - progress.side], progress.tokens
        best, cutoff, next_beam = _prune(old, old_count, beam, max_active, histogram)
        lowest, shift = old[best].cost, _acoustic_costs(scores[frame], scale, acoustic)
        count, waiting, next_cutoff = 0, 0, _INFINITY
        for turn in range(old_count):
            token = old[np.uintp(best if turn == 0 else 0 if turn == best else turn)]
            if token.cost > cutoff:
                continue
            if token.note != NONE:
                _record(token, records, progress)
            base, trace, graph_so_far, run = token.cost - lowest, token.trace, token.graph, np.uintp(2 * token.state)
            for index in range(offsets[run], offsets[run + np.uintp(1)]):
                arc = arcs[np.uintp(index)]
                if base + arc.cost + bonus >= next_cutoff:
                    break
                graph = arc.cost + penalty if arc.label & OUTPUT else arc.cost
                cost = base + graph + acoustic[np.uintp(arc.label & LOW_BITS)]
                if cost < next_cutoff:
                    next_cutoff = min(next_cutoff, cost + next_beam)
                    note, before = 2 * index + 1 if arc.label & traced else NONE, count
                    count = _pass_token(new, count, slots, arc.target, cost, trace, note, graph_so_far + graph)
                    if count > before and arc.label & ONWARD:
                        queue[waiting] = before
                        waiting += 1
        progress.frame += 1
        progress.tokens, progress.side = count, 1 - progress.side
        progress.offset += np.float64(lowest) + shift
        follow_epsilons(offsets, arcs, new, slots, queue, waiting, records, progresses, next_cutoff, penalty, traced)
    return len(scores)


@njit(cache=True, nogil=True)
def collect_records(tokens: Array, records: Array) -> int:
    """Move the records that some token descends from to the front, and return their number."""
    places = np.full(len(records) + 1, NONE, np.int32)  # the last entry is where NONE itself points
    for token in tokens:
        places[token.trace] = 0
    for index in range(len(records) - 1, -1, -1):
        if places[index] != NONE:
            places[records[index].previous] = 0
    places[NONE] = NONE
    kept = 0
    for index in range(len(records)):
        if places[index] != NONE:
            places[index], records[kept] = kept, records[index]
            records[kept].previous = places[records[kept].previous]
            kept += 1
    for token in tokens:
        token.trace = places[token.trace]
    return kept
