"""Removing the empty arcs that are harmful (cycles) or free to remove."""

import heapq
from collections import Counter

from wfst_hybrid.grammar.digraph import components
from wfst_hybrid.grammar.tree import Phrases

Label = str | Phrases | None
Arc = tuple[Label, int, float]  # The label, target state and cost.
Automaton = list[list[Arc]]  # The arcs that leave each state.


def empty_cycles(automaton: Automaton) -> list[list[int]]:
    """The groups of two or more states that empty arcs join in a cycle. Empty self-loops are deleted."""
    empty: dict[int, list[int]] = {}
    for state, arcs in enumerate(automaton):
        if targets := [target for label, target, _ in arcs if label is None]:
            empty[state] = targets
            arcs[:] = [arc for arc in arcs if arc[0] is not None or arc[1] != state]
    return [group for group in components(empty, lambda state: empty.get(state, ())) if len(group) > 1]


def break_cycle(automaton: Automaton, group: list[int]) -> None:
    """Move the arcs that leave the cycle to new states, and reach those directly, at the cost of the best way."""
    inner: dict[int, list[Arc]] = {state: [] for state in group}
    exits = {}
    for state in group:
        leaving: list[Arc] = []
        for arc in automaton[state]:
            (inner[state] if arc[0] is None and arc[1] in inner else leaving).append(arc)
        if leaving:
            exits[state] = len(automaton)
            automaton.append(leaving)
    for state in group:
        distances: dict[int, float] = {}
        queue = [(0.0, state)]
        while queue:
            distance, nearest = heapq.heappop(queue)
            if nearest not in distances:
                distances[nearest] = distance
                for _, target, cost in inner[nearest]:
                    heapq.heappush(queue, (distance + cost, target))
        automaton[state] = [(None, moved, distances[old]) for old, moved in exits.items()]


def contract(automaton: Automaton, start: int) -> None:
    """Remove each empty arc that is the only way out of its source, or into its target. No empty cycle may exist.

    States that this cuts off are left in place.
    """
    skips: dict[int, tuple[int, float]] = {}
    passing = {state: arcs[0] for state, arcs in enumerate(automaton) if len(arcs) == 1 and arcs[0][0] is None}
    for (state,) in components(passing, lambda state: [passing[state][1]] if state in passing else []):
        if state in passing and state != start:
            _, target, cost = passing[state]
            target, further = skips.get(target, (target, 0.0))
            skips[state] = target, cost + further
            automaton[state] = []
    for arcs in automaton:
        for place, (label, target, cost) in enumerate(arcs):
            if target in skips:
                arcs[place] = label, skips[target][0], cost + skips[target][1]

    ways_in = Counter(target for arcs in automaton for _, target, _ in arcs)
    ways_in[start] += 1
    for state, arcs in enumerate(automaton):
        kept: dict[tuple[Label, int], float] = {}
        for label, target, cost in arcs:  # The list grows as states are absorbed.
            if label is None and ways_in[target] == 1 and automaton[target]:
                arcs += [(word, onward, cost + further) for word, onward, further in automaton[target]]
                automaton[target] = []
            else:
                kept[label, target] = min(cost, kept.get((label, target), cost))
        automaton[state] = [(label, target, cost) for (label, target), cost in kept.items()]
