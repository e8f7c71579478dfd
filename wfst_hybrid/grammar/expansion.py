"""A grammar expanded into G, a weighted automaton over words."""

import heapq
import math
import random
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from itertools import accumulate, groupby

import numpy as np

from wfst_hybrid._base.acceptor import GARBAGE, WordAcceptor
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.grammar.digraph import components, reachable
from wfst_hybrid.grammar.model import Grammar
from wfst_hybrid.grammar.parser import parse
from wfst_hybrid.grammar.productions import MAX_ARCS, START, Production, Productions, Symbol, check_size, flatten
from wfst_hybrid.grammar.tree import Phrases
from wfst_hybrid.text import english, group_tokens

# Removing the empty arcs that are harmful (cycles) or free to remove.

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


# Making one word of G out of tokens that are read together, such as `$5 million` or `March 15`.

MAX_COMBINATIONS = 2_000  # of two neighbouring lists; twelve months and their days make 372

_Costs = dict[str, float]  # of each phrase in a list; the empty one makes the list optional


@lru_cache(maxsize=4096)
def words_of(phrase: str) -> tuple[str, ...]:
    """The words of G for a phrase."""
    if " " in phrase and (not phrase.isascii() or english.has_numeral(phrase)):
        return tuple(group.text for group in group_tokens(phrase.split(" ")))
    return tuple(phrase.split(" "))


def with_joined_tokens(flat: Productions) -> Productions:
    """The same sentences at the same costs. No word reaches across the edge of a tag or a slot."""
    lists: dict[int, _Costs] = {}
    for group in flat.groups:
        if group[0] not in flat.tags:
            lists[group[0]] = _as_list(flat.spoken[group[0]], lists)
    spoken = [[Production(cost, _joined(symbols, lists)) for cost, symbols in options] for options in flat.spoken]
    return replace(flat, spoken=spoken)


def _as_list(options: list[Production], lists: dict[int, _Costs]) -> _Costs:
    """The phrases of a nonterminal that is a short choice among tokens and lists; otherwise none."""
    costs: _Costs = {}
    for cost, symbols in options:
        inner = _phrases(symbols[0], lists) if symbols else {"": 0.0}
        if len(symbols) > 1 or not 0 < len(inner) <= MAX_COMBINATIONS - len(costs) or costs.keys() & inner.keys():
            return {}
        costs |= {phrase: cost + inner_cost for phrase, inner_cost in inner.items()}
    return costs


def _phrases(symbol: Symbol, lists: dict[int, _Costs]) -> _Costs:
    if isinstance(symbol, int):
        return lists.get(symbol, {})
    if isinstance(symbol, Phrases):
        return symbol.costs
    return {symbol: 0.0} if _is_token(symbol) and len(words_of(symbol)) == 1 else {}


def _joined(symbols: tuple[Symbol, ...], lists: dict[int, _Costs]) -> tuple[Symbol, ...]:
    if len(symbols) < 2:
        return symbols
    joined: list[Symbol] = []
    for symbol in _with_joined_runs(symbols):
        if joined and (combined := _combined(_phrases(joined[-1], lists), _phrases(symbol, lists))):
            joined[-1] = combined
        else:
            joined.append(symbol)
    return tuple(joined)


def _is_token(symbol: Symbol) -> bool:
    return isinstance(symbol, str) and not symbol.startswith("\n")  # as GARBAGE and slots do


def _with_joined_runs(symbols: tuple[Symbol, ...]) -> list[Symbol]:
    joined: list[Symbol] = []
    for are_tokens, run in groupby(symbols, _is_token):
        joined += [group.text for group in group_tokens(list(map(str, run)))] if are_tokens else run
    return joined


def _combined(left: _Costs, right: _Costs) -> Phrases | None:
    """One list for two, as in `($5 | $10) [million]`, if any of their phrases are read together."""
    if not 1 < len(left) * len(right) <= MAX_COMBINATIONS or not english.has_numeral(" ".join([*left, *right])):
        return None
    pairs = [(first, second) for first in left for second in right]
    if not any(_are_read_together(first, second) for first, second in pairs):
        return None
    weights = {f"{first} {second}".strip(): math.exp(-left[first] - right[second]) for first, second in pairs}
    # A list has distinct phrases, none of them empty, that share a probability of one.
    is_list = len(weights) == len(pairs) and "" not in weights and math.isclose(math.fsum(weights.values()), 1)
    return Phrases(tuple(weights), tuple(weights.values())) if is_list else None


def _are_read_together(first: str, second: str) -> bool:
    return bool(first and second) and words_of(f"{first} {second}") != words_of(first) + words_of(second)


_END = 0  # The one final state while the automaton is built. No arc leaves it.


def slot_word(name: str) -> str:
    """The word that stands for the slot `name`. No reader can produce it, as it holds a line break."""
    return f"\n<slot {name}>"


def to_acceptor(grammar: Grammar, slots: Collection[str] = ()) -> WordAcceptor:
    """G for the active rules, trimmed and without tags. A rule in `slots` becomes one arc, with its `slot_word`.

    Tokens that are read together, such as `$5 million`, are one word of G.
    """
    opaque = {grammar.rule_name(name): slot_word(name) for name in slots}
    flat = flatten(grammar.rules, grammar.active, opaque) if opaque else grammar.productions
    require_sentences(grammar, flat)
    return _acceptor(flat, opaque)


def slot_acceptor(grammar: Grammar, name: str) -> WordAcceptor:
    """The body of one rule, fully expanded. That of an empty slot has one state, which is not final."""
    return _acceptor(flatten(grammar.rules, [grammar.rule_name(name)]), {})


def require_sentences(grammar: Grammar, flat: Productions) -> None:
    if not grammar.active:
        raise InputError("the grammar accepts no sentence: no rule is active", grammar.path)
    if not flat.options[START]:
        names = ", ".join(f"<{name}>" for name in grammar.active)
        cause = "meets <VOID>, an empty list, a weight of zero or a recursion without end"
        raise flat.error(START, f"the grammar accepts no sentence: every way through {names} {cause}")


def _acceptor(flat: Productions, opaque: Mapping[str, str]) -> WordAcceptor:
    flat = with_joined_tokens(flat)
    check_size(flat)
    expander = _Expander(flat)
    automaton = expander.automaton
    start = expander.run()
    spare = MAX_ARCS
    for group in empty_cycles(automaton):
        spare -= len(group) ** 2
        if spare < 0:
            raise flat.too_large(expander.heads[min(group)])
        break_cycle(automaton, group)
    contract(automaton, start)
    return _to_arrays(automaton, start, frozenset(opaque.values()))


class _Expander:
    """Builds from the end: there is one state for each symbol to read and state to go on to.

    That shares common endings, and closes the loop of a right recursion with no further work.
    """

    def __init__(self, flat: Productions) -> None:
        self.flat = flat
        self.automaton: Automaton = [[]]
        self.heads = [START]  # The nonterminal that each state was made for, to name it in errors.
        self.entries: dict[tuple[Symbol, int], int] = {}
        self.pending: list[tuple[int, int, int]] = []

    def run(self) -> int:
        start = self.entry(START, _END, START)
        while self.pending:
            head, source, target = self.pending.pop()
            if head in self.flat.left_recursive:
                self.add_left_recursion(head, source, target)
            else:
                for cost, symbols in self.flat.spoken[head]:
                    self.add_path(head, source, symbols, target, cost)
        return start

    def new_state(self, head: int) -> int:
        self.automaton.append([])
        self.heads.append(head)
        return len(self.automaton) - 1

    def entry(self, symbol: Symbol, target: int, head: int) -> int:
        if (state := self.entries.get((symbol, target))) is None:
            state = self.entries[symbol, target] = self.new_state(symbol if isinstance(symbol, int) else head)
            if isinstance(symbol, int):
                self.pending.append((symbol, state, target))
            else:
                self.automaton[state].append((symbol, target, 0.0))
        return state

    def add_path(self, head: int, source: int, symbols: Sequence[Symbol], target: int, cost: float) -> None:
        label = symbols[0] if symbols and not isinstance(symbols[0], int) else None
        for symbol in reversed(symbols if label is None else symbols[1:]):
            target = self.entry(symbol, target, head)
        self.automaton[source].append((label, target, cost))

    def add_left_recursion(self, head: int, source: int, target: int) -> None:
        """Each member of the group gets a state that means "it has just been read" (Mohri and Nederhof)."""
        after = {member: self.new_state(member) for member in sorted(self.flat.left_recursive[head])}
        for member, state in after.items():
            for cost, symbols in self.flat.spoken[member]:
                first, rest = self.flat.split_left(member, symbols)
                self.add_path(member, source if first is None else after[first], rest, state, cost)
        self.automaton[after[head]].append((None, target, 0.0))


def _add_prefix_tree(automaton: Automaton, arcs: list[Arc], phrases: Phrases, target: int, entry_cost: float) -> None:
    """Cheap phrases go in first, so each cost is paid as early as it is certain, which suits a beam search."""
    branches: dict[str, tuple[list[Arc], float]] = {}
    for text in sorted(phrases.costs, key=phrases.costs.__getitem__):
        cost = entry_cost + phrases.costs[text]
        *leading, last = words_of(text)
        branch = arcs
        paid = 0.0
        prefix = ""
        for word in leading:
            prefix += word + "\n"
            if prefix not in branches:
                branch.append((word, len(automaton), cost - paid))
                automaton.append([])
                branches[prefix] = automaton[-1], cost
            branch, paid = branches[prefix]
        branch.append((last, target, cost - paid))


def _to_arrays(automaton: Automaton, start: int, slot_words: frozenset[str]) -> WordAcceptor:
    final_costs = {_END: 0.0}
    for state in range(len(automaton)):
        arcs: list[Arc] = []
        for label, target, cost in automaton[state]:
            if isinstance(label, Phrases):
                _add_prefix_tree(automaton, arcs, label, target, cost)
            elif label is None and target == _END:
                final_costs[state] = cost
            else:
                arcs.append((label, target, cost))
        automaton[state] = arcs
    states = reachable([start], lambda state: [target for _, target, _ in automaton[state]])
    numbers = {state: number for number, state in enumerate(states)}
    arcs = [arc for state in states for arc in automaton[state]]
    words = sorted({label for label, _, _ in arcs if isinstance(label, str)})
    labels: dict[object, int] = {word: label for label, word in enumerate([None, *words])}
    return WordAcceptor(
        words=tuple(words),
        start=0,
        sources=np.repeat(np.arange(len(states), dtype=np.int32), [len(automaton[state]) for state in states]),
        targets=np.array([numbers[target] for _, target, _ in arcs], np.int32),
        labels=np.array([labels[label] for label, _, _ in arcs], np.int32),
        costs=np.array([cost for _, _, cost in arcs], np.float32),
        final_costs=np.array([final_costs.get(state, math.inf) for state in states], np.float32),
        slots=slot_words.intersection(words),
    )


# Random sentences, drawn with the grammar's own probabilities.

_MAX_STEPS = 1_000_000  # A recursion that is weighted never to stop must not hang.


def sample_sentences(grammar: Grammar, seed: int | None = None) -> Iterator[str]:
    """An endless stream of sentences, the same for the same `seed`. GARBAGE is written as three dots."""
    flat = grammar.productions
    require_sentences(grammar, flat)
    check_size(flat)
    generator = random.Random(seed)

    @cache
    def choices(symbol: int | Phrases) -> tuple[list[tuple[Symbol, ...]], list[float]]:
        if isinstance(symbol, Phrases):
            options: list[tuple[Symbol, ...]] = [(text,) for text in symbol.costs]
            costs = list(symbol.costs.values())
        else:
            options = [symbols for _, symbols in flat.spoken[symbol]]
            costs = [cost for cost, _ in flat.options[symbol]]
        lowest = min(costs)
        return options, list(accumulate(math.exp(lowest - cost) for cost in costs))

    def sentence() -> str:
        words: list[str] = []
        pending: list[Symbol] = [START]
        latest = START
        for _ in range(_MAX_STEPS):
            if not pending:
                return " ".join(words)
            if isinstance(symbol := pending.pop(), str):
                words.append("..." if symbol == GARBAGE else symbol)
                continue
            latest = symbol if isinstance(symbol, int) else latest
            options, totals = choices(symbol)
            pending += reversed(generator.choices(options, cum_weights=totals)[0])
        raise flat.error(latest, f"sentences of <{flat.owners[latest]}> are too long to sample: it hardly ever stops")

    sentences = iter(sentence, None)
    if "date" in grammar.builtins:  # G has some that don't exist.
        return (text for text in sentences if parse(grammar, text.split()))
    return sentences
