"""H, C, L and G, each as a list of arcs."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import count

import numpy as np

from wfst_hybrid._base.acceptor import GARBAGE, SPELLED, WordAcceptor
from wfst_hybrid._base.arcs import LOW_BITS, PAUSE, PHONE, STRADDLE, UNIT, WORD
from wfst_hybrid.graph.arc_list import (
    BEGINS_WORD,
    EMPTY_SYMBOL,
    ENDS_WORD,
    ENTER,
    FIRST_DISAMBIGUATION,
    FIRST_SLOT,
    LEAVE,
    LOOP,
    PAUSE_SYMBOL,
    ArcList,
    Row,
    join_arcs,
    make_arcs,
    phone_symbols,
)
from wfst_hybrid.graph.spelling import bare
from wfst_hybrid.graph.units import Inventory, Topology, diphone_name
from wfst_hybrid.lexicon import Pronunciation
from wfst_hybrid.lexicon.entries import merged

# H: from frames to units, without the self-loops, which are added last.


def hmm_transducer(labels: Iterable[int], units: Sequence[str], inventory: Inventory, topology: Topology) -> ArcList:
    """H for the labels that C reads. A unit's marks stay on its first frame."""
    rows: list[Row] = []
    fresh_states = count(1)
    for label in labels:
        if label & (ENTER | LEAVE):
            rows.append((0, label, label, 0, 0))
            continue
        unit = units[(label & LOW_BITS) - 1]
        if topology.skip_nucleus and not label & PHONE and unit in inventory.phones:
            rows.append((0, 0, label, 0, 0))
        source, frame, output, cost = 0, label, label, topology.costs(unit)[1]
        for _ in range(topology.frames(unit) - 1):
            target = next(fresh_states)
            rows.append((source, frame, output, cost, target))
            source, frame, output, cost = target, label & (LOW_BITS | STRADDLE), 0, 0.0
        rows.append((source, frame | LOOP, output, cost, 0))
    return ArcList.from_rows(rows, {0: 0.0})


# C: from units to phones. A diphone needs only the phone to its left, so C has a few states for each phone.


def context_count(inventory: Inventory) -> int:
    """What can stand to the left of a phone: nothing, or any phone. A slot has a way in and out for each."""
    return 1 + len(inventory.lexicon_phones)


class _Builder:
    def __init__(self, inventory: Inventory, columns: Mapping[str, int]) -> None:
        self.inventory = inventory
        self.columns = columns
        self.symbols = phone_symbols(inventory.lexicon_phones)
        self.contexts = [None, *inventory.lexicon_phones]
        self.states: dict[Hashable, int] = {}
        self.rows: list[Row] = []
        self.finals: dict[int, float] = {}

    def state(self, *name: Hashable) -> int:
        return self.states.setdefault(name, len(self.states))

    def add_unit(self, source: int, unit: str, marks: int, symbol: int, target: int) -> None:
        self.rows.append((source, self.columns[unit] + 1 | UNIT | marks, symbol, 0, target))

    def add_context(self, left: str | None) -> None:
        """The arcs that follow the nucleus of `left`: a diphone, or the end of `left` and a start of its own."""
        inventory = self.inventory
        after = self.state("after", left)
        self.rows.append((after, 0, EMPTY_SYMBOL, 0, after))
        apart = []
        for phone in inventory.lexicon_phones:
            for begins_word in (False, True):
                if left and inventory.joins(left, phone, begins_word):
                    self._begin(after, diphone_name((left, phone)), phone, begins_word, STRADDLE * begins_word)
                else:
                    apart.append((phone, begins_word))
        closed = after
        if left and len(parts := inventory.parts(left)) == 3:
            self.add_unit(self.state("nucleus", left), parts[1], 0, 0, after)
            name = ("closed", tuple(apart))  # phones with the same diphones share what follows their last unit
            is_shared = name in self.states
            closed = self.state(*name)
            self.add_unit(after, parts[2], 0, 0, closed)
            if is_shared:
                return
        self.finals[closed] = 0.0
        for phone, begins_word in apart:
            self._begin(closed, inventory.parts(phone)[0], phone, begins_word, 0)
        if inventory.silence and left != inventory.silence:
            self.add_unit(
                closed, inventory.silence, PHONE | PAUSE, PAUSE_SYMBOL, self.state("after", inventory.silence)
            )

    def _begin(self, source: int, unit: str, phone: str, begins_word: bool, marks: int) -> None:
        target = self.state("nucleus" if len(self.inventory.parts(phone)) == 3 else "after", phone)
        symbol = self.symbols[phone] + BEGINS_WORD * begins_word
        self.add_unit(source, unit, marks | PHONE | WORD * begins_word, symbol, target)

    def add_ports(self, slot: int, symbol: int, entered: int, left: int, marks: tuple[int, int]) -> None:
        """Arcs from each context to the state `entered`, and from the state `left` to each context."""
        for index, context in enumerate(self.contexts):
            port = slot * len(self.contexts) + index
            after = self.state("after", context)
            self.rows += [(after, marks[0] | port, symbol, 0, entered), (left, marks[1] | port, 0, 0, after)]


def context_transducer(inventory: Inventory, columns: Mapping[str, int], slots: int, is_slot: bool) -> ArcList:
    """C for a graph that refers to `slots` slots, or for the graph of a slot, which starts and ends in any context."""
    builder = _Builder(inventory, columns)
    for context in builder.contexts:
        builder.add_context(context)
    if is_slot:
        start = builder.state("start")
        end = builder.state("end")
        builder.add_ports(0, 0, end, start, (LEAVE, ENTER))
        return ArcList.from_rows(builder.rows, {end: 0.0}, start)
    for slot in range(slots):
        inside = builder.state("slot", slot)
        builder.add_ports(slot, FIRST_SLOT + slot, inside, inside, (ENTER, LEAVE))
    return ArcList.from_rows(builder.rows, builder.finals, builder.state("after", None))


# L: from phones to words, with optional silence and disambiguation symbols.

Pronunciations = Mapping[str, Sequence[Pronunciation]]

Bonuses = Mapping[str, float]  # what is taken off a word's cost
NO_BONUSES: Bonuses = {}
PAUSE_COST = math.log(2)
_SPELLING_COST_SHARE = 0.5  # of what garbage pays for a letter


def _trimmed(variant: Pronunciation, separator: str) -> Pronunciation:
    """Without a last separator: L has its own between words, and an utterance need not end with one."""
    ends_with_it = len(variant.phones) > 1 and variant.phones[-1] == separator
    return Pronunciation(variant.phones[:-1], variant.probability) if ends_with_it else variant


def _spelling_rows(symbols: Mapping[str, int], wildcards: Mapping[str, float], first: int, later: int) -> Iterator[Row]:
    """One word of any letters, from the state `first`, through `later`, to state 0."""
    for letter, full_cost in wildcards.items():
        if bare(letter) or letter in "'-":
            cost = _SPELLING_COST_SHARE * full_cost
            for source, begins in (first, BEGINS_WORD), (later, 0):
                yield source, symbols[letter] + begins, 0, cost, later
                yield source, symbols[letter] + begins + ENDS_WORD, 0, cost, 0


def lexicon_transducer(
    acceptor: WordAcceptor,
    pronunciations: Pronunciations,
    inventory: Inventory,
    passed_symbols: int,
    bonuses: Bonuses,
    wildcards: Mapping[str, float],
) -> ArcList:
    """L for the acceptor's words. It hands `passed_symbols` disambiguation symbols on to G.

    `wildcards` are the phones that garbage and spelled words consist of, with their costs.

    A word's first and last phones are marked, so no pronunciation is a prefix of another and only homophones need
    a symbol. Determinisation therefore never moves a word's label past the word's end.

    A word's bonus is paid bit by bit along it. Paid at its start, it would push all other paths out of the beam.
    """
    symbols = phone_symbols(inventory.lexicon_phones)
    slots = sorted(acceptor.slots)
    pause_cost = 0.0 if inventory.separator else PAUSE_COST  # a separator is not a choice
    rows: list[Row] = [(0, PAUSE_SYMBOL, 0, pause_cost, 0)] if inventory.silence else []
    if inventory.separator:
        pronunciations = {
            word: merged(_trimmed(variant, inventory.separator) for variant in pronunciations.get(word, ()))
            for word in acceptor.words
        }
    rows += [(0, FIRST_DISAMBIGUATION + n, len(acceptor.words) + 1 + n, 0, 0) for n in range(passed_symbols)]
    garbage_symbol = FIRST_DISAMBIGUATION + passed_symbols
    sharers = Counter(variant.phones for word in acceptor.words for variant in pronunciations.get(word, ()))
    numbered: Counter[tuple[str, ...]] = Counter()
    fresh_states = count(1)
    for number, word in enumerate(acceptor.words, 1):
        if word in acceptor.slots:
            rows.append((0, FIRST_SLOT + slots.index(word), number, 0, 0))
        elif word == GARBAGE:
            first = next(fresh_states)
            later = next(fresh_states)
            rows += [(0, garbage_symbol, number, 0, first), (later, garbage_symbol, 0, 0, 0)]
            rows += [(first, symbols[phone] + BEGINS_WORD, 0, cost, later) for phone, cost in wildcards.items()]
            rows += [(later, symbols[phone], 0, cost, later) for phone, cost in wildcards.items()]
            if inventory.separator:
                rows.append((later, symbols[inventory.separator], 0, max(wildcards.values()), later))
        elif word == SPELLED:  # No acceptor has GARBAGE too, so the two can share a symbol.
            first = next(fresh_states)
            rows += [
                (0, garbage_symbol, number, 0, first),
                *_spelling_rows(symbols, wildcards, first, next(fresh_states)),
            ]
        for variant in pronunciations.get(word, ()):
            labels = [symbols[phone] for phone in variant.phones]
            labels[0] += BEGINS_WORD
            labels[-1] += ENDS_WORD
            if sharers[variant.phones] > 1:
                numbered[variant.phones] += 1
                labels.append(garbage_symbol + numbered[variant.phones])
            step = -bonuses.get(word, 0.0) / len(labels)
            source, output, cost = 0, number, step - math.log(variant.probability)
            for label in labels[:-1]:
                target = next(fresh_states)
                rows.append((source, label, output, cost, target))
                source, output, cost = target, 0, step
            rows.append((source, labels[-1], output, cost, 0))
    return ArcList.from_rows(rows, {0: 0.0})


# G: a word acceptor, made deterministic so that its composition with any lexicon can be determinised.

_WORK_PER_ARC = 4
_FREE_WORK = 5000


def _ranks(transducer: ArcList) -> np.ndarray:
    """For each arc, how many earlier arcs have its source and label."""
    keys = transducer.sources.astype(np.int64) << 32 | transducer.arcs["label"]
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    ranks = np.empty(len(keys), np.int32)
    ranks[order] = np.arange(len(keys)) - np.searchsorted(keys, keys)
    return ranks


def _determinised_if_small(transducer: ArcList) -> ArcList:
    """The weighted subset construction, with the empty label as an ordinary one; the input if that is too much work.

    Weights can make it endless, and ambiguity exponential. OpenFst's state limit stops neither, so this is our own.
    """
    leaving: list[list[tuple[int, int, float, int]]] = [[] for _ in range(transducer.states)]
    for source, arc in zip(transducer.sources.tolist(), transducer.arcs.tolist(), strict=True):
        leaving[source].append(arc)
    budget = _WORK_PER_ARC * len(transducer.arcs) + _FREE_WORK
    final_costs = transducer.final_costs.tolist()
    subsets: list[tuple[tuple[int, float], ...]] = [((transducer.start, 0.0),)]  # states, with the costs still owed
    numbers = {subsets[0]: 0}
    rows: list[Row] = []
    finals = {}
    for number, subset in enumerate(subsets):  # it grows as subsets are found
        finals[number] = min(owed + final_costs[state] for state, owed in subset)
        reached: dict[int, dict[int, float]] = defaultdict(dict)
        for state, owed in subset:
            budget -= 1 + len(leaving[state])
            for label, _, cost, target in leaving[state]:
                reached[label][target] = min(owed + cost, reached[label].get(target, math.inf))
        if budget < 0:
            return transducer
        for label, costs in reached.items():
            least = min(costs.values())
            following = tuple(sorted((state, round(cost - least, 5)) for state, cost in costs.items()))
            if numbers.setdefault(following, len(subsets)) == len(subsets):
                subsets.append(following)
            rows.append((number, label, label, least, numbers[following]))
    return ArcList.from_rows(rows, finals)


def _delay_repeated_words(transducer: ArcList) -> ArcList:
    """Put an empty arc before each arc whose word its state already has."""
    repeated = np.flatnonzero((_ranks(transducer) > 0) & (transducer.arcs["label"] != 0))
    fresh = transducer.states + np.arange(len(repeated), dtype=np.int32)
    sources = transducer.sources.copy()
    sources[repeated] = fresh
    return ArcList(
        transducer.start,
        np.concatenate([sources, transducer.sources[repeated]]),
        join_arcs([transducer.arcs, make_arcs(0, 0, 0, fresh)]),
        np.concatenate([transducer.final_costs, np.full(len(fresh), np.inf, np.float32)]),
    )


def word_transducer(acceptor: WordAcceptor) -> tuple[ArcList, int]:
    """G, and how many disambiguation symbols it reads in place of empty arcs. They are numbered after the words."""
    arcs = make_arcs(acceptor.labels, acceptor.labels, acceptor.costs, acceptor.targets)
    transducer = ArcList(acceptor.start, acceptor.sources, arcs, acceptor.final_costs.astype(np.float32))
    if (ranks := _ranks(transducer)).any():
        transducer = _delay_repeated_words(_determinised_if_small(transducer))
        ranks = _ranks(transducer)
    empty = transducer.arcs["label"] == 0
    transducer.arcs["label"][empty] = len(acceptor.words) + 1 + ranks[empty]
    return transducer, int(ranks[empty].max(initial=-1)) + 1
