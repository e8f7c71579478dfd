"""Finding the stretches of a text that are not said as they are spelled, such as `$5 million` or `3/15/2024`."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

# Ways to say something, the most common first. Each is words in lower case; `p.` is the name of a letter.
Readings = list[str]


@dataclass(frozen=True)
class Expression:
    start: int
    end: int
    readings: Readings


@dataclass(frozen=True)
class ReadingRule:
    """A pattern, matched in any letter case, and how a match is read. With no readings, it doesn't count as one."""

    pattern: str
    read: Callable[[re.Match[str]], Readings]

    @cached_property
    def _compiled(self) -> re.Pattern[str]:  # on first use, to keep start-up short
        return re.compile(self.pattern, re.IGNORECASE | re.ASCII)

    def search(self, text: str, position: int) -> Expression | None:
        while match := self._compiled.search(text, position):
            if readings := self.read(match):
                return Expression(match.start(), match.end(), readings)
            position = match.start() + 1
        return None


def find_expressions(text: str, rules: Sequence[ReadingRule]) -> Iterator[Expression]:
    """From left to right, the longest match of any rule. Rules that match the same stretch pool their readings."""
    upcoming = [(rule, found) for rule in rules if (found := rule.search(text, 0))]
    while upcoming:
        start = min(found.start for _, found in upcoming)
        end = max(found.end for _, found in upcoming if found.start == start)
        best = [found for _, found in upcoming if found.start == start and found.end == end]
        yield Expression(start, end, distinct(reading for found in best for reading in found.readings))
        renewed = [(rule, found if found.start >= end else rule.search(text, end)) for rule, found in upcoming]
        upcoming = [(rule, found) for rule, found in renewed if found]


def word_set(words: str) -> frozenset[str]:
    return frozenset(words.split())


def distinct(readings: Iterable[str]) -> Readings:
    return list(dict.fromkeys(" ".join(reading.split()) for reading in readings))


def in_turn(*parts: Sequence[str]) -> Readings:
    """Every way to say one part after another. Those that stray least from each part's first reading come first."""
    ways = sorted(product(*map(enumerate, parts)), key=lambda way: sum(rank for rank, _ in way))
    return distinct(" ".join(reading for _, reading in way) for way in ways)
