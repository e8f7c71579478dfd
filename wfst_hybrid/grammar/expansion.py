"""A grammar expanded into G, a weighted automaton over words, and random sentences of it."""

import math
import random
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cache
from itertools import accumulate

import numpy as np

from wfst_hybrid._base.acceptor import GARBAGE, WordAcceptor
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.grammar.automata import (
    Arc,
    Automaton,
    Label,
    Subsets,
    TooMuchWorkError,
    break_cycle,
    contract,
    empty_cycles,
    minimal_states,
)
from wfst_hybrid.grammar.builtin import FREE_TEXT_COST
from wfst_hybrid.grammar.digraph import reachable
from wfst_hybrid.grammar.joining import with_joined_tokens, words_of
from wfst_hybrid.grammar.model import Grammar
from wfst_hybrid.grammar.parser import parse
from wfst_hybrid.grammar.productions import MAX_ARCS, START, Productions, Symbol, check_size, flatten
from wfst_hybrid.grammar.tree import Phrases, fold

MAX_MERGING_STEPS = 3_000_000  # ten times what the largest language takes

_MAX_STEPS = 1_000_000  # of one sampled sentence: a recursion that is weighted never to stop must not hang
_TEMPLATE_WORD_COST = 1.5  # From 0.5 to 2.5, synthetic commands in noise are recognised alike.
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
    return _acceptor(flat, opaque, grammar.has_intents)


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


def _acceptor(flat: Productions, opaque: Mapping[str, str], merge: bool = False) -> WordAcceptor:
    flat = with_joined_tokens(flat)
    check_size(flat, count_phrases=not merge)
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
    if merge:
        states = Counter(flat.owners[head] for head in expander.heads)  # of each rule
        most_copied = flat.owners.index(states.most_common(1)[0][0])
        try:
            automaton = _merged(automaton, start)
        except TooMuchWorkError:
            cause = f"merging the templates takes more than the limit of {MAX_MERGING_STEPS:,} steps"
            raise flat.error(most_copied, f"{cause}; use fewer optional parts in a row") from None
        start = len(automaton) - 1
        if (
            sum(label.size if isinstance(label, Phrases) else 1 for arcs in automaton for label, _, _ in arcs)
            > MAX_ARCS
        ):
            raise flat.too_large(most_copied)
    return _to_arrays(automaton, start, frozenset(opaque.values()))


def _merged(automaton: Automaton, start: int) -> Automaton:
    """The smallest automaton for these sentences, with its start last. Every word, or list, costs the same.

    Hundreds of templates start alike, and any costs of their own would keep their paths, and their wildcards, apart.
    Sharing a probability at each state would favour "turn on" over "turn off", after which more words can come.
    """
    first: dict[object, Label] = {}  # of the labels that read alike

    @cache
    def common(label: Label) -> Label:
        key = (label.texts, label.weights) if isinstance(label, Phrases) else label and fold(label)
        return label if isinstance(label, str) and label.startswith("\n") else first.setdefault(key, label)

    alike = [[(common(label), target, cost) for label, target, cost in arcs] for arcs in automaton]
    states = minimal_states(Subsets(alike, start, [_END], MAX_MERGING_STEPS))
    merged: Automaton = [[]]
    for number, (is_final, moves) in enumerate(states):
        merged.append([(None, _END, 0.0)] if is_final else [])
        for label, target in moves.items():
            price = FREE_TEXT_COST if label == GARBAGE and target != number else 0.0
            merged[-1].append((label, target + 1, _TEMPLATE_WORD_COST + price))
    return merged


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


def sample_sentences(grammar: Grammar, seed: int | None = None) -> Iterator[str]:
    """An endless stream of sentences, the same for the same `seed`. GARBAGE is written as three dots."""
    flat = grammar.productions
    require_sentences(grammar, flat)
    check_size(flat, count_phrases=False)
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
