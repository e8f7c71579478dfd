"""What a grammar's author should know about it."""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Literal, NamedTuple

from wfst_hybrid._base.acceptor import GARBAGE, WordAcceptor
from wfst_hybrid.grammar.automata import Automaton, Subsets, TooMuchWorkError
from wfst_hybrid.grammar.digraph import Successors, components, reachable
from wfst_hybrid.grammar.expansion import to_acceptor
from wfst_hybrid.grammar.model import Grammar

MAX_PAIRS = 100
MAX_COUNT = 10**100
_BUDGET = 1_000_000  # Steps for each question: a few seconds.

Precision = Literal["exact", "at most", "at least", "infinite", "unknown"]
Phones = tuple[str, ...]
Pronunciations = Mapping[str, Sequence[Phones]]


class _Branch(NamedTuple):
    """The words read since two sentences parted, and the state that they led to."""

    words: tuple[str, ...]
    state: int


class _Sounds:
    """The words that leave one state, by their phones."""

    def __init__(self, moves: Mapping[str, int], pronunciations: Pronunciations) -> None:
        self.words: dict[Phones, list[tuple[str, int]]] = {}
        for word, target in moves.items():
            for phones in dict.fromkeys(pronunciations.get(word, ())):
                self.words.setdefault(phones, []).append((word, target))
        self.ordered = sorted(self.words)

    def shorter(self, phones: Phones) -> Iterator[Phones]:
        return (phones[:length] for length in range(1, len(phones)) if phones[:length] in self.words)

    def overlapping(self, phones: Phones) -> Iterator[Phones]:
        """The pronunciations that start with `phones`, or that `phones` start with."""
        yield from self.shorter(phones)
        if phones in self.words:
            yield phones
        for place in range(bisect_right(self.ordered, phones), len(self.ordered)):
            if self.ordered[place][: len(phones)] != phones:
                break
            yield self.ordered[place]


class HomophoneSearch:
    """Finds word sequences that a grammar allows in the same place and that have the same phones.

    It follows two sentences from where their words part, with the phones by which one is ahead (Sardinas-Patterson).
    When both have the same phones and the same words can finish them, the stretches between are a pair.
    """

    def __init__(self, automaton: Subsets, pronunciations: Pronunciations) -> None:
        self.automaton = automaton
        self.pronunciations = pronunciations
        self._sounds: dict[int, _Sounds] = {}
        self._endings: dict[tuple[int, int], bool] = {}

    def pairs(self) -> Iterator[tuple[str, str]]:
        """Pairs of phrases, perhaps repeated."""
        seen = set()
        for state in reachable([0], lambda state: self.automaton.moves(state).values()):
            queue = deque(self.partings(state))
            while queue:
                behind, ahead, lead = queue.popleft()
                if not lead and self.share_an_ending(behind.state, ahead.state):
                    first, second = sorted((" ".join(behind.words), " ".join(ahead.words)))
                    if first != second:
                        yield first, second
                elif (key := (behind.state, ahead.state, lead)) not in seen:
                    seen.add(key)
                    queue += self.steps(behind, ahead, lead)

    def sounds(self, state: int) -> _Sounds:
        if state not in self._sounds:
            self._sounds[state] = _Sounds(self.automaton.moves(state), self.pronunciations)
        return self._sounds[state]

    def partings(self, state: int) -> Iterator[tuple[_Branch, _Branch, Phones]]:
        sounds = self.sounds(state)
        for phones, words in sounds.words.items():
            for (one, one_target), (other, other_target) in combinations(words, 2):
                self.automaton.spend(1)
                yield _Branch((one,), one_target), _Branch((other,), other_target), ()
            for start in sounds.shorter(phones):
                for one, one_target in sounds.words[start]:
                    self.automaton.spend(len(words))
                    for other, other_target in words:
                        if one != other:
                            yield _Branch((one,), one_target), _Branch((other,), other_target), phones[len(start) :]

    def steps(self, behind: _Branch, ahead: _Branch, lead: Phones) -> Iterator[tuple[_Branch, _Branch, Phones]]:
        sounds = self.sounds(behind.state)
        for phones in sounds.overlapping(lead):
            for word, target in sounds.words[phones]:
                self.automaton.spend(1 + len(behind.words))
                moved = _Branch((*behind.words, word), target)
                if len(phones) > len(lead):
                    yield ahead, moved, phones[len(lead) :]
                else:
                    yield moved, ahead, lead[len(phones) :]

    def share_an_ending(self, one: int, other: int) -> bool:
        if (one, other) not in self._endings:
            self._endings[one, other] = self._search_ending(one, other)
        return self._endings[one, other]

    def _search_ending(self, one: int, other: int) -> bool:
        automaton = self.automaton
        queue = [(one, other)]
        seen = {(one, other)}
        for one, other in queue:
            if one == other or (automaton.is_final(one) and automaton.is_final(other)):
                return True
            fewer, more = sorted((automaton.moves(one), automaton.moves(other)), key=len)
            automaton.spend(1 + len(fewer))
            found = {(target, more[word]) for word, target in fewer.items() if word in more} - seen
            seen |= found
            queue += found
        return False


@dataclass(frozen=True)
class GrammarReport:
    rules: int
    unused_rules: tuple[str, ...]  # Those of the main file that neither a public nor an active rule leads to.
    states: int
    arcs: int
    sentences: int | None  # Distinct ones. None if "infinite" or "unknown".
    sentences_precision: Precision
    homophones: tuple[tuple[str, str], ...]
    homophones_complete: bool  # False if the search stopped at one of its limits.


def check_grammar(grammar: Grammar, pronunciations: Pronunciations | None = None) -> GrammarReport:
    """Compile the grammar and describe it. Homophones are sought among the words that have `pronunciations`."""
    acceptor = to_acceptor(grammar)
    used = set(grammar.reachable([*grammar.active, *grammar.public_rules]))
    own = [name for name, rule in grammar.rules.items() if rule.path == grammar.path]
    arcs = _arc_lists(acceptor)
    finals = {state for state, cost in enumerate(acceptor.final_costs.tolist()) if cost < math.inf}
    automaton = Subsets(arcs, acceptor.start, finals, _BUDGET)
    derivations = _count_paths(acceptor.start, lambda state: [arc[1] for arc in arcs[state]], finals.__contains__)
    sentences, precision = _count_sentences(automaton, math.inf if GARBAGE in acceptor.words else derivations)
    automaton.budget = _BUDGET
    homophones, complete = _find_homophones(automaton, pronunciations or {})
    return GrammarReport(
        rules=len(own),
        unused_rules=tuple(name for name in own if name not in used),
        states=len(acceptor.final_costs),
        arcs=len(acceptor.labels),
        sentences=sentences,
        sentences_precision=precision,
        homophones=homophones,
        homophones_complete=complete,
    )


def _arc_lists(acceptor: WordAcceptor) -> Automaton:
    arcs: Automaton = [[] for _ in acceptor.final_costs]
    labels = [None, *acceptor.words]
    columns = (acceptor.sources.tolist(), acceptor.labels.tolist(), acceptor.targets.tolist())
    for source, label, target in zip(*columns, strict=True):
        arcs[source].append((labels[label], target, 0.0))
    return arcs


def _count_sentences(automaton: Subsets, derivations: float) -> tuple[int | None, Precision]:
    if derivations == math.inf:
        return None, "infinite"
    try:
        count = int(_count_paths(0, lambda state: automaton.moves(state).values(), automaton.is_final))
    except TooMuchWorkError:
        return (int(derivations), "at most") if derivations < MAX_COUNT else (None, "unknown")
    return count, "exact" if count < MAX_COUNT else "at least"


def _count_paths(start: int, successors: Successors, is_final: Callable[[int], bool]) -> float:
    """The paths through a trimmed automaton, up to `MAX_COUNT`; infinite if it has a cycle."""
    paths: dict[int, int] = {}
    for state, *others in components([start], successors):
        if others or state in successors(state):
            return math.inf
        paths[state] = min(MAX_COUNT, is_final(state) + sum(paths[target] for target in successors(state)))
    return paths[start]


def _find_homophones(automaton: Subsets, pronunciations: Pronunciations) -> tuple[tuple[tuple[str, str], ...], bool]:
    pairs: set[tuple[str, str]] = set()
    try:
        for pair in HomophoneSearch(automaton, pronunciations).pairs() if pronunciations else ():
            if len(pairs) == MAX_PAIRS and pair not in pairs:
                raise TooMuchWorkError
            pairs.add(pair)
    except TooMuchWorkError:
        return tuple(sorted(pairs)), False
    return tuple(sorted(pairs)), True
