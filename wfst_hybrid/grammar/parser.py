"""The best derivation of a sentence, by Earley's algorithm with costs."""

import heapq
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import accumulate, count
from operator import or_
from typing import NamedTuple
from weakref import WeakKeyDictionary

from wfst_hybrid._base.acceptor import GARBAGE
from wfst_hybrid.grammar.builtin import builtin_value
from wfst_hybrid.grammar.home_assistant.ranking import SKIPPED_LETTER, Ranking
from wfst_hybrid.grammar.model import Grammar
from wfst_hybrid.grammar.productions import START, Productions, Symbol
from wfst_hybrid.grammar.tree import Phrases, fold, tidy

_MASK_BITS = 2048  # A set of words is a mask, with a bit for each word's hash.
_ANY_WORD = (1 << _MASK_BITS) - 1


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
    """The best derivation. `cost` is -ln p; `tags` are in the order in which their items end."""

    cost: float
    rule: str
    tags: tuple[TagSpan, ...]
    matches: tuple[Match, ...] = field(default=(), compare=False, repr=False)  # the whole derivation, in that order too
    skipped: frozenset[int] = frozenset()  # the places of Home Assistant's skip words that the derivation passes over


def parse(grammar: Grammar, words: Sequence[str]) -> Parse | None:
    """How the active rules derive `words`, or None if they don't.

    The words are tried as written, then without regard to case, and last with GARBAGE standing for any words.
    A quoted token may come as one word or as several. A date that doesn't exist is not derived, though G has it.
    Of the readings of Home Assistant's templates, the best is the one that it would take.
    """
    words = words.split() if isinstance(words, str) else words
    pieces = [[word] if word == GARBAGE else tidy(word).split() for word in words]
    parts = [part for piece in pieces for part in piece]
    word_of_part = [index for index, piece in enumerate(pieces) for _ in piece] + [len(words)]
    flat = grammar.productions
    if flat not in _INDEXES:
        _INDEXES[flat] = _Index(flat)
    index = _INDEXES[flat]
    if grammar.has_intents:
        return _parse_intent(grammar, index, parts, word_of_part)
    for folded, wild in [(False, False), (True, False)] + [(True, True)] * index.has_garbage:
        if top := _Chart(index, parts, folded, wild).fill():
            found = _read_derivation(flat, top, word_of_part)
            return found if all(_exists(grammar, match, words) for match in found.matches) else None
    return None


def _parse_intent(grammar: Grammar, index: "_Index", parts: list[str], word_of_part: list[int]) -> Parse | None:
    """Like hassil, try the words as they are, and without their skip words. A wildcard at an edge keeps its own."""
    flat = grammar.productions
    ranking = index.ranking = index.ranking or Ranking(flat)
    whole = _Chart(index, parts, True, True, ranking).fill()
    skipped = ranking.skippable(list(map(fold, parts)))
    kept = [place for place in range(len(parts)) if place not in skipped]
    if skipped and kept and (bare := _Chart(index, [parts[place] for place in kept], True, True, ranking).fill()):
        places = [word_of_part[place] for place in kept]
        found = _read_derivation(flat, bare, [*places, word_of_part[-1]])
        wildcards = [match for match in found.matches if grammar.is_free_text(match.rule)]
        is_at_edge = any(match.start == places[0] or match.end > places[-1] for match in wildcards)
        penalty = bare.penalty + SKIPPED_LETTER * sum(len(parts[place]) for place in skipped)
        if whole is None or (penalty < whole.penalty and not is_at_edge):
            return replace(found, skipped=frozenset(word_of_part[place] for place in skipped))
    return whole and _read_derivation(flat, whole, word_of_part)


def _exists(grammar: Grammar, match: Match, words: Sequence[str]) -> bool:
    meaning = grammar.rules[match.rule].meaning
    if match.is_tag or meaning is None or meaning.kind != "builtin":
        return True
    return builtin_value(meaning.data, " ".join(words[match.start : match.end])) is not None


def _mask(folded_text: str) -> int:
    """Of its first word."""
    return 1 << zlib.crc32(folded_text.partition(" ")[0].encode(errors="replace")) % _MASK_BITS


class _Start(NamedTuple):
    """What some symbols can start with."""

    words: int
    can_be_empty: bool


class _Index:
    """Tells which productions a sentence may match, so that a long choice is not tried one by one."""

    def __init__(self, flat: Productions) -> None:
        self.options = flat.options
        self.has_garbage = any(GARBAGE in symbols for options in flat.options for _, symbols in options)
        self.ranking: Ranking | None = None
        self._starts: dict[Symbol, _Start] = {GARBAGE: _Start(_ANY_WORD, False)}
        self._option_starts: dict[int, list[_Start]] = {}
        self._by_first_word: dict[tuple[int, int], list[tuple[int, list[int]]]] = {}
        for head, *others in flat.groups:
            if others:  # Recursion through several rules is rare, and may be long.
                self._starts |= dict.fromkeys([head, *others], _Start(_ANY_WORD, True))
                continue
            self._starts[head] = _Start(0, False)
            for _ in range(1 + (head in flat.used_by(head))):
                starts = [self._start_of_series(symbols) for _, symbols in flat.spoken[head]]
                words = reduce(or_, (each.words for each in starts), 0)
                self._starts[head] = _Start(words, any(each.can_be_empty for each in starts))

    def candidates(self, head: int, next_word: int, words_left: int) -> list[int]:
        """The options that can start with the next word, and whose every part can start with a word that is left."""
        if head not in self._option_starts:
            self._option_starts[head] = [self._start_of_series(symbols) for _, symbols in self.options[head]]
        if (found := self._by_first_word.get((head, next_word))) is None:
            found = self._by_first_word[head, next_word] = [
                (option, self._needed(self.options[head][option].symbols))
                for option, start in enumerate(self._option_starts[head])
                if start.can_be_empty or start.words & next_word
            ]
        return [option for option, needed in found if all(map(words_left.__and__, needed))]

    def _needed(self, symbols: tuple[Symbol, ...]) -> list[int]:
        return [start.words for start in map(self._start, symbols) if not start.can_be_empty]

    def _start(self, symbol: Symbol) -> _Start:
        if symbol not in self._starts:
            if isinstance(symbol, int):  # It holds no word.
                return _Start(0, True)
            texts = symbol.folded_costs if isinstance(symbol, Phrases) else [fold(symbol)]
            self._starts[symbol] = _Start(reduce(or_, map(_mask, texts), 0), False)
        return self._starts[symbol]

    def _start_of_series(self, symbols: tuple[Symbol, ...]) -> _Start:
        words = 0
        for start in map(self._start, symbols):
            words |= start.words
            if not start.can_be_empty:
                return _Start(words, False)
        return _Start(words, True)


_INDEXES: WeakKeyDictionary[Productions, _Index] = WeakKeyDictionary()


class _Item(NamedTuple):
    """The first `dot` symbols of a production, matched from `origin` to `end`. Its penalty counts before its cost."""

    penalty: int
    cost: float
    head: int
    option: int
    dot: int
    origin: int
    end: int
    before: "_Item | None"  # The same production, one symbol shorter.
    last: "_Item | _Shortcut | None"  # What the last symbol matched, unless that is words.


class _Chain(NamedTuple):
    """Items that each lack only their last symbol, so that finishing `waiter` finishes all of them up to `top`."""

    waiter: _Item
    above: "_Chain | None"
    top: _Item
    penalty: int  # of the items below the top, as is the cost
    cost: float


class _Shortcut(NamedTuple):
    chain: _Chain
    bottom: _Item


class _Chart:
    """Items are settled by position, and best first within one, so the first derivation of each is its best.

    If `wild`, GARBAGE stands for any words. Without a `ranking`, it takes as few as it can.
    """

    def __init__(
        self, index: _Index, parts: list[str], folded: bool, wild: bool, ranking: Ranking | None = None
    ) -> None:
        self.options = index.options
        self.index = index
        self.folded = folded
        self.wild = wild
        self.ranking = ranking
        self.parts = list(map(fold, parts)) if folded else parts
        self.masks = [*(_mask(fold(part)) for part in parts), 0]
        self.masks_left = list(accumulate(reversed(self.masks), or_))[::-1]
        self.letters = list(accumulate(map(len, parts), initial=0))  # before each position
        self.agendas: list[list[tuple[int, float, int, _Item]]] = [[] for _ in self.masks]
        self.waiting: dict[tuple[int, int], list[_Item]] = {}  # By the nonterminal wanted, and where.
        self.chains: dict[tuple[int, int], _Chain] = {}
        self.order = count()

    def fill(self) -> _Item | None:
        self.predict(START, 0)
        for position, agenda in enumerate(self.agendas):
            settled = set()
            finished: dict[tuple[int, int], _Item] = {}
            while agenda:
                item = heapq.heappop(agenda)[-1]
                if (key := item[2:6]) in settled:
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
                        self.advance(item, empty.penalty, empty.cost, position, empty)
                else:
                    for end, cost in self.matches(symbol, position):
                        self.advance(item, self.penalty(item.head, symbol, position, end), cost, end, None)
        return finished.get((START, 0))

    def push(self, item: _Item) -> None:
        heapq.heappush(self.agendas[item.end], (item.penalty, item.cost, next(self.order), item))

    def advance(self, item: _Item, penalty: int, cost: float, end: int, last: _Item | _Shortcut | None) -> None:
        penalty += item.penalty
        self.push(_Item(penalty, item.cost + cost, item.head, item.option, item.dot + 1, item.origin, end, item, last))

    def predict(self, head: int, position: int) -> None:
        self.waiting[head, position] = []
        for option in self.index.candidates(head, self.masks[position], self.masks_left[position]):
            penalty = self.ranking.option_penalty(head, option) if self.ranking else 0
            self.push(_Item(penalty, self.options[head][option].cost, head, option, 0, position, position, None, None))

    def complete(self, item: _Item) -> None:
        if item.origin < item.end and (chain := self.chain((item.head, item.origin))):
            shortcut = _Shortcut(chain, item)
            self.advance(chain.top, chain.penalty + item.penalty, chain.cost + item.cost, item.end, shortcut)
        else:
            for waiter in self.waiting[item.head, item.origin]:
                self.advance(waiter, item.penalty, item.cost, item.end, item)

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
            if chain:
                chain = _Chain(waiter, chain, chain.top, chain.penalty + waiter.penalty, chain.cost + waiter.cost)
            else:
                chain = _Chain(waiter, None, waiter, 0, 0.0)
            self.chains[wanted] = chain
        return chain

    def matches(self, symbol: str | Phrases, position: int) -> Iterator[tuple[int, float]]:
        """The end and the cost of each way in which a word or list matches from `position`."""
        if isinstance(symbol, Phrases):
            costs = symbol.folded_costs if self.folded else symbol.costs
            for end in range(position + 1, min(position + symbol.most_words, len(self.parts)) + 1):
                if (cost := costs.get(" ".join(self.parts[position:end]))) is not None:
                    yield end, cost
        elif symbol == GARBAGE and self.wild:
            for end in range(position + 1, len(self.parts) + 1):
                yield end, 0.0
        else:
            wanted = (fold(symbol) if self.folded else symbol).split(" ")
            if self.parts[position : position + len(wanted)] == wanted:
                yield position + len(wanted), 0.0

    def penalty(self, head: int, symbol: str | Phrases, start: int, end: int) -> int:
        if self.ranking:
            return self.ranking.letter_penalties[head] * (self.letters[end] - self.letters[start])
        return end - start if self.wild and symbol == GARBAGE else 0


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
    matches: list[Match] = []
    pending: list[_Item | _Shortcut | _Opened | None] = [top]
    wordless_seen = set()
    while pending:
        item = pending.pop()
        item = _unfolded(item) if isinstance(item, _Shortcut) else item
        if isinstance(item, _Opened):
            matches[item.place] = matches[item.place]._replace(size=len(matches) - item.place - 1)
            continue
        if item is None:
            continue
        if item.origin == item.end and (item.before or item.head in flat.tags):
            # An empty match may be shared exponentially often, so its tags are reported once in each place.
            if (item.head, item.end) in wordless_seen:
                continue
            wordless_seen.add((item.head, item.end))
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
    return Parse(top.cost, matches[-1].rule, tags, tuple(matches))
