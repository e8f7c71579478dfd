"""Different word sequences that a grammar allows in the same place and that have the same phones."""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

from wfst_hybrid.grammar.digraph import reachable
from wfst_hybrid.grammar.subsets import Subsets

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
