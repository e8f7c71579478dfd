"""The best derivation of a sentence, by Earley's algorithm with costs."""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple
from weakref import WeakKeyDictionary

from wfst_hybrid._base.acceptor import GARBAGE
from wfst_hybrid.grammar.builtin import builtin_value
from wfst_hybrid.grammar.model import Grammar
from wfst_hybrid.grammar.productions import START, Productions, Symbol
from wfst_hybrid.grammar.tree import Phrases, fold, tidy

# Steers the search alone: garbage takes as few typed words as it can. It is no part of the reported cost.
_SWALLOWED_WORD_PENALTY = 1e4


@dataclass(frozen=True)
class TagSpan:
    """A tag, and the words `[start:end]` of the item that it follows."""

    tag: str
    start: int
    end: int


class Match(NamedTuple):
    """A rule, or a tagged item of one, with its words `[start:end]`."""

    rule: str
    is_tag: bool
    tag: str
    start: int
    end: int
    size: int  # how many matches lie within it; they come just before it


@dataclass(frozen=True)
class Parse:
    """The most probable derivation. `cost` is -ln p; `tags` are in the order in which their items end."""

    cost: float
    rule: str
    tags: tuple[TagSpan, ...]
    matches: tuple[Match, ...] = field(default=(), compare=False, repr=False)  # the whole derivation, in that order too


def parse(grammar: Grammar, words: Sequence[str]) -> Parse | None:
    """How the active rules derive `words`, or None if they don't.

    The words are tried as written, then without regard to case, and last with GARBAGE standing for any words.
    A quoted token may come as one word or as several. A date that doesn't exist is not derived, though G has it.
    """
    words = words.split() if isinstance(words, str) else words
    pieces = [[word] if word == GARBAGE else tidy(word).split() for word in words]
    parts = [part for piece in pieces for part in piece]
    word_of_part = [index for index, piece in enumerate(pieces) for _ in piece] + [len(words)]
    flat = grammar.productions
    if flat not in _INDEXES:
        _INDEXES[flat] = _Index(flat)
    index = _INDEXES[flat]
    for folded, wild in [(False, False), (True, False)] + [(True, True)] * index.has_garbage:
        if top := _Chart(flat, index, parts, folded, wild).fill():
            found = _read_derivation(flat, top, word_of_part)
            return found if all(_exists(grammar, match, words) for match in found.matches) else None
    return None


def _exists(grammar: Grammar, match: Match, words: Sequence[str]) -> bool:
    meaning = grammar.rules[match.rule].meaning
    if match.is_tag or meaning is None or meaning.kind != "builtin":
        return True
    return builtin_value(meaning.data, " ".join(words[match.start : match.end])) is not None


class _Index:
    """The productions of each nonterminal by their first word, so that a long choice is not tried one by one."""

    def __init__(self, flat: Productions) -> None:
        self.options = flat.options
        self.has_garbage = any(GARBAGE in symbols for options in flat.options for _, symbols in options)
        self.by_first_word: dict[int, dict[str | None, list[int]]] = {}

    def candidates(self, head: int, folded_word: str) -> list[int]:
        if (table := self.by_first_word.get(head)) is None:
            table = self.by_first_word[head] = {}
            for option, (_, symbols) in enumerate(self.options[head]):
                table.setdefault(self.first_word(symbols), []).append(option)
        return sorted(table.get(folded_word, []) + table.get(None, []))

    def first_word(self, symbols: tuple[Symbol, ...]) -> str | None:
        for _ in range(4):  # Enough to look through an alternative's tags and brackets.
            if symbols and isinstance(symbols[0], int) and len(self.options[symbols[0]]) == 1:
                symbols = self.options[symbols[0]][0].symbols
        if symbols and isinstance(symbols[0], str) and symbols[0] != GARBAGE:
            return fold(symbols[0]).partition(" ")[0]
        return None


_INDEXES: WeakKeyDictionary[Productions, _Index] = WeakKeyDictionary()


class _Item(NamedTuple):
    """The first `dot` symbols of a production, matched from `origin` to `end`."""

    cost: float
    head: int
    option: int
    dot: int
    origin: int
    end: int
    before: "_Item | None"  # The same production, one symbol shorter.
    last: "_Item | _Shortcut | float"  # What the last symbol matched. For words, only their cost.


class _Chain(NamedTuple):
    """Items that each lack only their last symbol, so that finishing `waiter` finishes all of them up to `top`."""

    waiter: _Item
    above: "_Chain | None"
    top: _Item
    cost: float


class _Shortcut(NamedTuple):
    chain: _Chain
    bottom: _Item


class _Chart:
    """Items are settled by position, and cheapest first within one, so the first derivation of each is its best."""

    def __init__(self, flat: Productions, index: _Index, parts: list[str], folded: bool, wild: bool) -> None:
        self.options = flat.options
        self.index = index
        self.folded = folded
        self.wild = wild
        self.folded_parts = [*map(fold, parts), ""]
        self.parts = self.folded_parts[:-1] if folded else parts
        self.agendas: list[list[tuple[float, int, _Item]]] = [[] for _ in self.folded_parts]
        self.waiting: dict[tuple[int, int], list[_Item]] = {}  # By the nonterminal wanted, and where.
        self.chains: dict[tuple[int, int], _Chain] = {}
        self.order = count()

    def fill(self) -> _Item | None:
        self.predict(START, 0)
        for position, agenda in enumerate(self.agendas):
            settled = set()
            finished: dict[tuple[int, int], _Item] = {}
            while agenda:
                item = heapq.heappop(agenda)[2]
                if (key := item[1:5]) in settled:
                    continue
                settled.add(key)
                symbols = self.options[item.head][item.option].symbols
                if item.dot == len(symbols):
                    if finished.setdefault((item.head, item.origin), item) is item:
                        self.complete(item)
                elif isinstance(symbol := symbols[item.dot], int):
                    if (symbol, position) not in self.waiting:
                        self.predict(symbol, position)
                    self.waiting[symbol, position].append(item)
                    if empty := finished.get((symbol, position)):
                        self.advance(item, item.cost + empty.cost, position, empty)
                else:
                    for end, cost, penalty in self.matches(symbol, position):
                        self.advance(item, item.cost + cost + penalty, end, cost)
        return finished.get((START, 0))

    def push(self, item: _Item) -> None:
        heapq.heappush(self.agendas[item.end], (item.cost, next(self.order), item))

    def advance(self, item: _Item, cost: float, end: int, last: _Item | _Shortcut | float) -> None:
        self.push(_Item(cost, item.head, item.option, item.dot + 1, item.origin, end, item, last))

    def predict(self, head: int, position: int) -> None:
        self.waiting[head, position] = []
        for option in self.index.candidates(head, self.folded_parts[position]):
            self.push(_Item(self.options[head][option].cost, head, option, 0, position, position, None, 0.0))

    def complete(self, item: _Item) -> None:
        if item.origin < item.end and (chain := self.chain((item.head, item.origin))):
            self.advance(chain.top, chain.cost + item.cost, item.end, _Shortcut(chain, item))
        else:
            for waiter in self.waiting[item.head, item.origin]:
                self.advance(waiter, waiter.cost + item.cost, item.end, item)

    def chain(self, wanted: tuple[int, int]) -> _Chain | None:
        """Leo's shortcut, which makes right recursion linear instead of quadratic."""
        steps = []
        while wanted not in self.chains and len(waiters := self.waiting[wanted]) == 1:
            waiter = waiters[0]
            if waiter.dot + 1 < len(self.options[waiter.head][waiter.option].symbols):
                break
            steps.append((wanted, waiter))
            wanted = waiter.head, waiter.origin
        chain = self.chains.get(wanted)
        for wanted, waiter in reversed(steps):
            top = chain.top if chain else waiter
            cost = waiter.cost + (chain.cost if chain else 0.0)
            chain = self.chains[wanted] = _Chain(waiter, chain, top, cost)
        return chain

    def matches(self, symbol: str | Phrases, position: int) -> Iterator[tuple[int, float, float]]:
        """The end, cost and penalty of each way in which a word or list matches from `position`."""
        if isinstance(symbol, Phrases):
            costs = symbol.folded_costs if self.folded else symbol.costs
            for end in range(position + 1, min(position + symbol.most_words, len(self.parts)) + 1):
                if (cost := costs.get(" ".join(self.parts[position:end]))) is not None:
                    yield end, cost, 0.0
        elif symbol == GARBAGE and self.wild:
            for end in range(position + 1, len(self.parts) + 1):
                yield end, 0.0, _SWALLOWED_WORD_PENALTY * (end - position)
        else:
            wanted = (fold(symbol) if self.folded else symbol).split(" ")
            if self.parts[position : position + len(wanted)] == wanted:
                yield position + len(wanted), 0.0, 0.0


def _unfolded(shortcut: _Shortcut) -> _Item:
    """The finished item just below the top of a chain, with all those that the shortcut skipped."""
    chain, item = shortcut
    while chain.above:
        item = chain.waiter._replace(end=item.end, before=chain.waiter, last=item)
        chain = chain.above
    return item


class _Opened(NamedTuple):
    """Marks the point in a walk where all that lies within a match has been seen."""

    place: int


def _read_derivation(flat: Productions, top: _Item, word_of_part: list[int]) -> Parse:
    """Walk the derivation from its end, outer items first, which is the reverse of the order of the tags."""
    costs = []
    matches: list[Match] = []
    pending: list[_Item | _Shortcut | _Opened | float] = [top]
    wordless_seen = set()
    while pending:
        item = pending.pop()
        item = _unfolded(item) if isinstance(item, _Shortcut) else item
        if isinstance(item, _Opened):
            matches[item.place] = matches[item.place]._replace(size=len(matches) - item.place - 1)
            continue
        if not isinstance(item, _Item):
            costs.append(item)
            continue
        if item.origin == item.end:
            # An empty match may be shared exponentially often, so its tags are reported once in each place.
            if (item.head, item.end) in wordless_seen:
                costs.append(item.cost)
                continue
            wordless_seen.add((item.head, item.end))
        costs.append(flat.options[item.head][item.option].cost)
        if item.head in flat.tags or item.head in flat.whole_rules:
            start = word_of_part[item.origin]
            end = word_of_part[item.end - 1] + 1 if item.end > item.origin else start
            pending.append(_Opened(len(matches)))
            tag = flat.tags.get(item.head)
            matches.append(Match(flat.owners[item.head], tag is not None, tag or "", start, end, 0))
        matched = []
        while item.before:
            matched.append(item.last)
            item = item.before
        pending += reversed(matched)
    matches.reverse()
    tags = tuple(TagSpan(match.tag, match.start, match.end) for match in matches if match.is_tag)
    return Parse(math.fsum(costs), matches[-1].rule, tags, tuple(matches))
