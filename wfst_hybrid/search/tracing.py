"""Reading tokens' histories from the records. A live stream does this many times a second."""

from typing import Any

import numpy as np

from wfst_hybrid._base.arcs import PAUSE, PHONE
from wfst_hybrid._base.jit import compiled
from wfst_hybrid.search.kernel import write_record
from wfst_hybrid.search.records import NONE


@compiled
def trace_back(token: Any, records: np.ndarray, arcs: np.ndarray, frame: int, offset: float) -> tuple[Any, ...]:
    """A token's path: the labels, words, frames and acoustic costs of its arcs, then its acoustic and graph cost."""
    steps = 1
    index = token.trace
    while index != NONE:
        steps += 1
        index = records[index].previous
    path = np.empty(steps, records.dtype)
    write_record(path[steps - 1], token, NONE, frame, offset)
    for place in range(steps - 1, 0, -1):
        path[place - 1] = records[path[place].previous]
    labels = np.empty(steps, np.int32)
    words = np.empty(steps, np.int32)
    frames = np.empty(steps, np.int32)
    acoustic_costs = np.empty(steps, np.float64)
    graph_cost = 0.0
    count = 0
    for step in path:
        graph_cost += step.graph
        if step.arc != NONE:
            labels[count] = arcs[step.arc].label
            words[count] = arcs[step.arc].word
            frames[count] = step.frame
            acoustic_costs[count] = step.cost - graph_cost
            count += 1
    acoustic_cost = path[steps - 1].cost - graph_cost
    return labels[:count], words[:count], frames[:count], acoustic_costs[:count], acoustic_cost, graph_cost


@compiled
def trailing_pauses(tokens: np.ndarray, records: np.ndarray, arcs: np.ndarray, frame: int) -> tuple[int, bool, int]:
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
