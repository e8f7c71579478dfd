"""Reading tokens' histories from the records. A live stream does this many times a second."""

from typing import Annotated, Any

import numpy as np

from wfst_hybrid._base.arcs import PAUSE, PHONE
from wfst_hybrid._base.jit import Array, DoubleRows, IntRows, compiled, seldom
from wfst_hybrid.search.kernel import TOKEN, Arcs, write_record
from wfst_hybrid.search.records import NONE, RECORD, Records

Tokens = Annotated[Array, TOKEN, 1]


def trace_back(tokens: Array, slot: int, records: Array, arcs: Array, frame: int, offset: float) -> tuple[Any, ...]:
    """A token's path: the labels, words, frames and two costs of its arcs, then its acoustic and graph cost."""
    steps = 1 + _length(records, tokens[slot]["trace"])
    path = np.empty(steps, RECORD)
    marks = np.empty((3, steps), np.int32)
    costs = np.empty((2, steps))
    count, acoustic_cost, graph_cost = _trace(tokens, slot, records, arcs, frame, offset, path, marks, costs)
    return (*marks[:, :count], *costs[:, :count]), acoustic_cost, graph_cost


@compiled
def _length(records: Records, index: int) -> int:
    steps = 0
    while index != NONE:
        steps += 1
        index = records[index].previous
    return steps


@compiled
def _trace(
    tokens: Tokens, slot: int, records: Records, arcs: Arcs, frame: int, offset: float, path: Records, marks: IntRows,
    costs: DoubleRows,
) -> tuple[int, float, float]:  # fmt: skip
    last = len(path) - 1
    write_record(path[last], tokens[slot], NONE, frame, offset)
    for place in range(last):
        path[last - place - 1] = records[path[last - place].previous]
    graph_cost = 0.0
    count = 0
    for step in path:
        graph_cost += step.graph
        if step.arc != NONE:
            marks[0, count] = arcs[step.arc].label
            marks[1, count] = arcs[step.arc].word
            marks[2, count] = step.frame
            costs[0, count] = step.cost - graph_cost
            costs[1, count] = graph_cost
            count += 1
    return count, path[last].cost - graph_cost, graph_cost


@seldom
@compiled
def trailing_pauses(tokens: Tokens, records: Records, arcs: Arcs, frame: int) -> tuple[int, bool, int]:
    """The best token's frames of pause, whether a phone came before, and any token's longest pause after a phone."""
    lowest = np.inf
    best = (frame, False)
    longest = 0
    for token in tokens:
        arc = token.note >> 1
        entered = frame - (token.note & 1)
        previous = token.trace
        paused = frame
        has_speech = is_pausing = False
        while True:
            if arc != NONE and arcs[arc].label & PHONE:
                if is_pausing or not arcs[arc].label & PAUSE:
                    has_speech = True
                    paused = paused if is_pausing else 0
                    break
                is_pausing = True
                paused = frame - entered
            if previous == NONE:
                break
            arc = records[previous].arc
            entered = records[previous].frame
            previous = records[previous].previous
        if has_speech:
            longest = max(longest, paused)
        if token.cost < lowest:
            lowest = token.cost
            best = (paused, has_speech)
    return best[0], best[1], longest
