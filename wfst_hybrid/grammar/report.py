"""What a grammar's author should know about it."""

import math
from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Literal, NamedTuple

from wfst_hybrid._base.acceptor import GARBAGE, WordAcceptor
from wfst_hybrid.grammar.digraph import Successors, components, reachable
from wfst_hybrid.grammar.expansion import to_acceptor
from wfst_hybrid.grammar.model import Grammar

# A word automaton made deterministic on demand, without costs, for questions about its set of sentences.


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


# Different word sequences that a grammar allows in the same place and that have the same phones.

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
    """Follows two sentences from where their words part, with the phones by which one is ahead (Sardinas-Patterson).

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


MAX_PAIRS = 100
MAX_COUNT = 10**100
_BUDGET = 1_000_000  # Steps for each question: a few seconds.

Precision = Literal["exact", "at most", "at least", "infinite", "unknown"]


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
    automaton = Subsets(acceptor, _BUDGET)
    sentences, precision = _count_sentences(acceptor, automaton)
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


def _count_sentences(acceptor: WordAcceptor, automaton: Subsets) -> tuple[int | None, Precision]:
    def targets(state: int) -> list[int]:
        return automaton.empty_arcs[state] + [target for _, target in automaton.word_arcs[state]]

    derivations = _count_paths(acceptor.start, targets, automaton.finals.__contains__)
    if derivations == math.inf or GARBAGE in acceptor.words:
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
