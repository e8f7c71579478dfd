"""A word automaton made deterministic on demand, without costs, for questions about its set of sentences."""

import math
from collections import defaultdict
from collections.abc import Iterable

from wfst_hybrid.acceptor import WordAcceptor
from wfst_hybrid.grammar.digraph import reachable


class TooMuchWorkError(Exception):
    """Determinisation can take exponential time, so each question has a budget."""


class Subsets:
    """Its states are numbered from 0, the start. Each is a set of the acceptor's states."""

    def __init__(self, acceptor: WordAcceptor, budget: int) -> None:
        self.budget = budget
        self.finals = {state for state, cost in enumerate(acceptor.final_costs.tolist()) if cost < math.inf}
        self.empty_arcs: dict[int, list[int]] = defaultdict(list)
        self.word_arcs: dict[int, list[tuple[str, int]]] = defaultdict(list)
        arcs = zip(acceptor.sources.tolist(), acceptor.labels.tolist(), acceptor.targets.tolist(), strict=True)
        for source, label, target in arcs:
            if label:
                self.word_arcs[source].append((acceptor.words[label - 1], target))
            else:
                self.empty_arcs[source].append(target)
        self._members: list[frozenset[int]] = []
        self._numbers: dict[frozenset[int], int] = {}
        self._moves: dict[int, dict[str, int]] = {}
        self._number([acceptor.start])

    def spend(self, steps: int) -> None:
        self.budget -= steps
        if self.budget < 0:
            raise TooMuchWorkError

    def is_final(self, state: int) -> bool:
        return not self.finals.isdisjoint(self._members[state])

    def moves(self, state: int) -> dict[str, int]:
        """The state that each word leads to."""
        if state not in self._moves:
            targets = defaultdict(list)
            for member in sorted(self._members[state]):
                self.spend(1 + len(self.word_arcs[member]))
                for word, target in self.word_arcs[member]:
                    targets[word].append(target)
            self._moves[state] = {word: self._number(states) for word, states in targets.items()}
        return self._moves[state]

    def _number(self, states: Iterable[int]) -> int:
        if (seeds := frozenset(states)) not in self._numbers:
            members = frozenset(reachable(seeds, self.empty_arcs.__getitem__))
            if self._members:
                self.spend(len(members))
            if members not in self._numbers:
                self._numbers[members] = len(self._members)
                self._members.append(members)
            self._numbers[seeds] = self._numbers[members]
        return self._numbers[seeds]
