"""A grammar as flat weighted productions: what parsing, sampling and compiling work on."""

import heapq
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.grammar import tree
from wfst_hybrid.grammar.digraph import components, reachable, shortest_path
from wfst_hybrid.grammar.tree import Node, Phrases, Rule, choice_costs, cost_of

MAX_ARCS = 1_000_000
MAX_REPEATS = 20_000  # Over all counted repeats. They are unrolled before the arcs can be counted.
START = 0

Symbol = int | str | Phrases  # A nonterminal, a word, or any one phrase of a list.


class Production(NamedTuple):
    cost: float
    symbols: tuple[Symbol, ...]


@dataclass(eq=False)
class Productions:
    """Lists indexed by nonterminal. Each production of `START` is one active rule. Every production can be spoken."""

    rules: Mapping[str, Rule]
    options: list[list[Production]] = field(default_factory=list)
    owners: list[str] = field(default_factory=list)  # The rule that each nonterminal is a part of.
    tags: dict[int, str] = field(default_factory=dict)
    whole_rules: set[int] = field(default_factory=set)  # The nonterminals that stand for a rule, not for a part.
    # The productions less their parts that hold no word, such as <NULL>, which would hide the kind of a recursion.
    spoken: list[list[Production]] = field(default_factory=list)
    groups: list[list[int]] = field(default_factory=list)  # Mutually recursive nonterminals; the used come first.
    left_recursive: dict[int, frozenset[int]] = field(default_factory=dict)  # From a member to its group.

    def error(self, nonterminal: int, cause: str) -> InputError:
        rule = self.rules[self.owners[nonterminal]]
        return InputError(cause, rule.path, rule.line)

    def too_large(self, nonterminal: int) -> InputError:
        name = self.owners[nonterminal].strip("<>")  # Those of templates have their brackets.
        return self.error(
            nonterminal,
            f"the rule <{name}> expands past the limit of {MAX_ARCS:,} arcs; each use of a rule "
            "and each counted repeat makes a copy, so use fewer, or make a long list a slot",
        )

    def split_left(self, head: int, symbols: tuple[Symbol, ...]) -> tuple[int | None, tuple[Symbol, ...]]:
        """The member of its left-recursive group that a production of `head` starts with, if any, and the rest."""
        if symbols and isinstance(symbols[0], int) and symbols[0] in self.left_recursive[head]:
            return symbols[0], symbols[1:]
        return None, symbols

    def used_by(self, nonterminal: int) -> Iterator[int]:
        return (symbol for _, symbols in self.spoken[nonterminal] for symbol in symbols if isinstance(symbol, int))


def flatten(rules: Mapping[str, Rule], active: Sequence[str], opaque: Mapping[str, str] | None = None) -> Productions:
    """The productions of the `active` rules. A rule in `opaque` becomes the one word that it is mapped to."""
    flat = _Flattener(rules, opaque or {}).run(active)
    _drop_unspeakable(flat)
    flat.groups = list(components([START], flat.used_by))
    for group in flat.groups:
        _classify_recursion(flat, frozenset(group))
    return flat


class _Flattener:
    def __init__(self, rules: Mapping[str, Rule], opaque: Mapping[str, str]) -> None:
        self.flat = Productions(rules)
        self.opaque = opaque
        self.numbers: dict[str, int] = {}
        self.pending: list[str] = []
        self.owner = ""
        self.copies = 0

    def run(self, active: Sequence[str]) -> Productions:
        self.owner = active[0] if active else ""
        self.add([])
        self.flat.options[START] = [Production(math.log(len(active)), (self.number(name),)) for name in active]
        for name in self.pending:
            self.owner = name
            body = tree.Terminal(self.opaque[name]) if name in self.opaque else self.flat.rules[name].body
            self.flat.options[self.numbers[name]] = self.options(body)
        return self.flat

    def add(self, options: list[Production], owner: str | None = None) -> int:
        self.flat.options.append(options)
        self.flat.owners.append(owner or self.owner)
        return len(self.flat.options) - 1

    def number(self, rule: str) -> int:
        if rule not in self.numbers:
            self.numbers[rule] = self.add([], rule)
            self.flat.whole_rules.add(self.numbers[rule])
            self.pending.append(rule)
        return self.numbers[rule]

    def options(self, node: Node) -> list[Production]:
        if not isinstance(node, tree.Choice):
            return [Production(0.0, self.symbols(node))]
        return list(map(Production, choice_costs(len(node.items), node.weights), map(self.symbols, node.items)))

    def symbols(self, node: Node) -> tuple[Symbol, ...]:
        match node:
            case tree.Terminal(text):
                return (text,)
            case tree.Series(items):
                return tuple([symbol for item in items for symbol in self.symbols(item)])
            case tree.Reference(rule):
                return (self.number(rule),)
            case tree.Choice():
                return (self.add(self.options(node)),)
            case tree.Tagged(item, tag):
                number = self.add(self.options(item))
                self.flat.tags[number] = tag
                return (number,)
            case tree.Repeat():
                return self.repeat(node)
        return (node,) if node.costs else (self.add([]),)

    def repeat(self, node: tree.Repeat) -> tuple[Symbol, ...]:
        item = self.add(self.options(node.item))
        self.copies += max(node.minimum, node.maximum or 0, 1) - 1
        if self.copies >= MAX_REPEATS:
            cause = f"the rule <{self.owner}> expands past the limit of {MAX_REPEATS:,} counted repeats"
            raise self.flat.error(item, f"{cause}; use a repeat without an upper end")
        more = cost_of(node.probability)
        stop = cost_of(1 - node.probability)
        if node.maximum is None:
            # A loop is left-recursive, which the parser takes in linear time. It holds the last required copy too.
            loop = self.add([Production(stop, (item,) if node.minimum else ())])
            self.flat.options[loop].append(Production(more, (loop, item)))
            return (*[item] * (node.minimum - 1), loop)
        rest: tuple[Symbol, ...] = ()
        for _ in range(node.maximum - node.minimum):
            rest = (self.add([Production(more, (item, *rest)), Production(stop, ())]),)
        return (*[item] * node.minimum, *rest)


def _lowest_costs(options: list[list[Production]]) -> dict[int, float]:
    """The cost of the cheapest derivation of each nonterminal that has one (Knuth), with words and lists as free."""
    users: list[list[list]] = [[] for _ in options]
    ready: list[tuple[float, int]] = []
    for head, productions in enumerate(options):
        for cost, symbols in productions:
            needed = [symbol for symbol in symbols if isinstance(symbol, int)]
            progress: list = [cost, head, len(needed)]  # The cost so far, and how many symbols are still unknown.
            for symbol in needed:
                users[symbol].append(progress)
            if not needed:
                ready.append((cost, head))
    heapq.heapify(ready)
    lowest: dict[int, float] = {}
    while ready:
        cost, head = heapq.heappop(ready)
        if head not in lowest and cost < math.inf:
            lowest[head] = cost
            for progress in users[head]:
                progress[0] += cost
                progress[2] -= 1
                if not progress[2]:
                    heapq.heappush(ready, (progress[0], progress[1]))
    return lowest


def _drop_unspeakable(flat: Productions) -> None:
    """Remove the productions that lead to <VOID>, have no weight or never end, and fill in `spoken`."""
    lowest = _lowest_costs(flat.options)
    flat.spoken = flat.options = [
        [p for p in options if p.cost < math.inf and all(s in lowest for s in p.symbols if isinstance(s, int))]
        for options in flat.options
    ]
    wordless: dict[Symbol, float] = {}
    for group in components([START], flat.used_by):
        members = set(group)
        if all(s in wordless or s in members for head in group for p in flat.options[head] for s in p.symbols):
            wordless.update((head, lowest.get(head, math.inf)) for head in group)

    def spoken(production: Production) -> Production:
        cost = production.cost + sum(wordless.get(symbol, 0.0) for symbol in production.symbols)
        return Production(cost, tuple(symbol for symbol in production.symbols if symbol not in wordless))

    if wordless:
        flat.spoken = [list(map(spoken, options)) for options in flat.options]


def _classify_recursion(flat: Productions, group: frozenset[int]) -> None:
    """Note a left-recursive group, and refuse one that can put words on both sides of itself."""
    preceded = followed = None  # A member, and the member that it uses after, or before, some word.
    for head in sorted(group):
        for _, symbols in flat.spoken[head]:
            for place, symbol in enumerate(symbols):
                if isinstance(symbol, int) and symbol in group:
                    preceded = preceded or ((head, symbol) if place > 0 else None)
                    followed = followed or ((head, symbol) if place < len(symbols) - 1 else None)
    if preceded and followed:
        cycle = [preceded[0]]
        if preceded != followed:
            cycle += shortest_path(preceded[1], followed[0], flat.used_by)
        cycle += shortest_path(followed[1], preceded[0], flat.used_by)
        names = [f"<{name}>" for name, _ in groupby(flat.owners[member] for member in cycle)]
        raise flat.error(
            preceded[0],
            f"self-embedding recursion {' -> '.join(names * 2 if len(names) == 1 else names)}: the rule can come back "
            "with words both before and after it, which is not regular; recurse only at its start or only at its end",
        )
    if followed:
        flat.left_recursive.update(dict.fromkeys(group, group))


def check_size(flat: Productions, count_phrases: bool = True) -> None:
    """Refuse a grammar that may expand past `MAX_ARCS`, naming the innermost rule that does so.

    A nonterminal is copied for each use that something follows. Uses at the end of a production share one copy,
    since they go on to the same state. Without `count_phrases`, a list of phrases is one arc.
    """
    own: dict[int, int] = {}  # The arcs of a nonterminal, less those of the nonterminals that it ends with.
    sizes: dict[int, int] = {}
    counted = 0

    def endings(head: int) -> Iterator[int]:
        if head not in flat.left_recursive:
            yield from (p.symbols[-1] for p in flat.spoken[head] if p.symbols and isinstance(p.symbols[-1], int))

    def size(symbol: Symbol) -> int:
        nonlocal counted
        if not isinstance(symbol, int):
            return symbol.size if count_phrases and isinstance(symbol, Phrases) else 1
        if symbol not in sizes:
            shared = reachable([symbol], endings)
            sizes[symbol] = sum(own[head] for head in shared)
            counted += len(shared)  # Each is an arc somewhere; stopping on it keeps the count itself quick.
            if max(sizes[symbol], counted) > MAX_ARCS:
                raise flat.too_large(max(shared, key=own.__getitem__))
        return sizes[symbol]

    for group in flat.groups:
        if group[0] in flat.left_recursive:
            rests = {(head, flat.split_left(head, symbols)[1]) for head in group for _, symbols in flat.spoken[head]}
            arcs = sum(len(flat.spoken[head]) for head in group) + sum(size(s) for _, rest in rests for s in rest)
            own.update(dict.fromkeys(group, arcs + 1))
            continue
        for head in group:
            own[head] = 0
            for _, symbols in flat.spoken[head]:
                copied = symbols[:-1] if symbols and isinstance(symbols[-1], int) else symbols
                own[head] += sum(map(size, copied)) + (not symbols or isinstance(symbols[0], int))
    size(START)
