"""Word automata as lists of arcs: removing empty arcs, and merging the paths that read the same words."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

from wfst_hybrid.grammar.digraph import components, reachable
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


class TooMuchWorkError(Exception):
    """Determinisation can take exponential time, so it has a budget."""


class Subsets:
    """An automaton made deterministic on demand, without costs. Its states are numbered from 0, the start."""

    def __init__(self, automaton: Automaton, start: int, finals: Collection[int], budget: int) -> None:
        self.budget = budget
        self._finals = frozenset(finals)
        self._empty_arcs = [[target for label, target, _ in arcs if label is None] for arcs in automaton]
        self._word_arcs = [[(label, target) for label, target, _ in arcs if label is not None] for arcs in automaton]
        self._members: list[frozenset[int]] = []
        self._numbers: dict[frozenset[int], int] = {}
        self._moves: dict[int, dict[Any, int]] = {}
        self._number([start])

    def spend(self, steps: int) -> None:
        self.budget -= steps
        if self.budget < 0:
            raise TooMuchWorkError

    def is_final(self, state: int) -> bool:
        return not self._finals.isdisjoint(self._members[state])

    def moves(self, state: int) -> dict[Any, int]:
        """The state that each label leads to."""
        if state not in self._moves:
            targets = defaultdict(list)
            for member in sorted(self._members[state]):
                self.spend(1 + len(self._word_arcs[member]))
                for label, target in self._word_arcs[member]:
                    targets[label].append(target)
            self._moves[state] = {label: self._number(states) for label, states in targets.items()}
        return self._moves[state]

    def _number(self, states: Iterable[int]) -> int:
        if (seeds := frozenset(states)) not in self._numbers:
            members = frozenset(reachable(seeds, self._empty_arcs.__getitem__))
            if self._members:
                self.spend(len(members))
            if members not in self._numbers:
                self._numbers[members] = len(self._members)
                self._members.append(members)
            self._numbers[seeds] = self._numbers[members]
        return self._numbers[seeds]


class State(NamedTuple):
    is_final: bool
    moves: dict[Any, int]


def minimal_states(subsets: Subsets) -> list[State]:
    """The same sentences with equal states merged, the start last. States on a cycle of several are left apart."""
    states: list[State] = []
    numbers: dict[int, int] = {}
    by_future: dict[object, int] = {}
    for group in components([0], lambda state: subsets.moves(state).values()):
        moves = subsets.moves(group[0]).items()
        onward = frozenset((label, numbers.get(target)) for label, target in moves)  # None for a loop
        future = (subsets.is_final(group[0]), onward) if len(group) == 1 else group[0]
        if future in by_future and group[0] != 0:
            numbers[group[0]] = by_future[future]
            continue
        by_future[future] = len(states)
        members = group[::-1]
        numbers |= {member: len(states) + place for place, member in enumerate(members)}
        for member in members:
            targets = {label: numbers[target] for label, target in subsets.moves(member).items()}
            states.append(State(subsets.is_final(member), targets))
    return states
