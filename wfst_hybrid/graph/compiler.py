"""Composing H, C, L and G."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from wfst_hybrid._base.acceptor import GARBAGE, SPELLED, WordAcceptor
from wfst_hybrid._base.arcs import LOW_BITS, RESUME, SearchGraph
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.graph.arc_list import (
    BEGINS_WORD,
    ENDS_WORD,
    ENTER,
    LEAVE,
    PAUSE_SYMBOL,
    ArcList,
    Row,
    add_self_loops,
    flatten,
    join_arcs,
    phone_symbols,
    without_disambiguation,
)
from wfst_hybrid.graph.ctc import ctc_context_count, expand_ctc
from wfst_hybrid.graph.openfst import Fst, to_fst
from wfst_hybrid.graph.transducers import (
    NO_BONUSES,
    PAUSE_COST,
    Bonuses,
    Pronunciations,
    context_count,
    context_transducer,
    hmm_transducer,
    lexicon_transducer,
    word_transducer,
)
from wfst_hybrid.graph.units import Inventory, Topology

# Charging a phone bigram's costs to the paths of LG.

PhoneCosts = Mapping[tuple[str | None, str | None], float]  # with None for the start and the end


def with_phone_costs(phones: ArcList, costs: PhoneCosts, inventory: Inventory) -> ArcList:
    """The composition of the two. The bigram's cost of a pause replaces the lexicon's."""
    positions = range(BEGINS_WORD + ENDS_WORD + 1)
    symbols = phone_symbols(inventory.lexicon_phones)
    names = {symbol + position: phone for phone, symbol in symbols.items() for position in positions}
    leaving: list[list[tuple[int, int, float, int]]] = [[] for _ in range(phones.states)]
    for source, arc in zip(phones.sources.tolist(), phones.arcs.tolist(), strict=True):
        leaving[source].append(arc)
    pairs: list[tuple[int, str | None]] = [(phones.start, None)]  # a state, and the phone before it
    numbers = {pairs[0]: 0}
    rows: list[Row] = []
    finals = {}
    for number, (state, left) in enumerate(pairs):  # it grows as pairs are found
        if (left, None) in costs:
            finals[number] = float(phones.final_costs[state]) + costs[left, None]
        for label, word, cost, target in leaving[state]:
            right = inventory.silence if label == PAUSE_SYMBOL else names.get(label)
            if right is not None and (left, right) not in costs:
                continue
            if right is not None:
                cost += costs[left, right] - PAUSE_COST * (label == PAUSE_SYMBOL)
            if numbers.setdefault((target, right or left), len(pairs)) == len(pairs):
                pairs.append((target, right or left))
            rows.append((number, label, word, cost, numbers[target, right or left]))
    return ArcList.from_rows(rows, finals)


@dataclass(frozen=True, eq=False)
class Part:
    """HCLG for one acceptor, with self-loops, before any slots are linked into it."""

    transducer: ArcList
    words: tuple[str, ...]
    slots: tuple[str, ...]  # the words that stand for slots, in the order of their numbers
    contexts: int  # ways into, and out of, each slot


class GraphCompiler:
    """Compiles graphs for one set of units. `units` are the score columns; by default, the inventory's own."""

    def __init__(self, inventory: Inventory, topology: Topology, units: Sequence[str] | None = None) -> None:
        self.inventory = inventory
        self.topology = topology
        self.units = tuple(inventory.units if units is None else units)
        self._columns = {unit: column for column, unit in enumerate(self.units)}
        if missing := [unit for unit in inventory.units if unit not in self._columns]:
            raise InputError(f"the scorer has no column for the units {' '.join(missing[:20])}")
        if len(self._columns) < len(self.units) or len(self.units) >= LOW_BITS:
            raise InputError(f"the scorer's unit names must all differ, and be fewer than {LOW_BITS:,}")
        self._loop_costs = np.array([0, *(topology.costs(unit)[0] for unit in self.units)], np.float32)
        self._hcs: dict[tuple[int, bool], Fst] = {}

    def compile(
        self,
        acceptor: WordAcceptor,
        pronunciations: Pronunciations,
        is_slot: bool = False,
        bonuses: Bonuses = NO_BONUSES,
    ) -> Part:
        """HCLG. Every word needs pronunciations in the inventory's phones.

        LG is determinised and minimised. H and C are deterministic too, so their composition with it needs no more.
        """
        phones = self._lexicon_graph(acceptor, pronunciations, bonuses)
        transducer = self._expand(phones, len(acceptor.slots), is_slot)
        inventory = self.inventory
        contexts = ctc_context_count(inventory, len(self.units)) if inventory.blank else context_count(inventory)
        return Part(transducer, acceptor.words, tuple(sorted(acceptor.slots)), contexts)

    def transcript_graph(
        self, words: Sequence[str], pronunciations: Pronunciations, costs: PhoneCosts | None = None
    ) -> SearchGraph:
        """The graph of one sentence, for alignment. Its words are numbered in the order of their first use.

        With the `costs` of a phone bigram, each path costs what it does in `phone_graph`.
        """
        numbers = {word: number for number, word in enumerate(dict.fromkeys(words), 1)}
        labels = np.array([numbers[word] for word in words], np.int32)
        states = np.arange(len(words) + 1, dtype=np.int32)
        free = np.zeros(len(words), np.float32)
        final_costs = np.where(states == len(words), 0, np.inf)
        acceptor = WordAcceptor(tuple(numbers), 0, states[:-1], states[1:], labels, free, final_costs)
        phones = self._lexicon_graph(acceptor, pronunciations)
        if costs:
            phones = with_phone_costs(phones, costs, self.inventory)
        return flatten(self._expand(phones), len(self.units))

    def phone_graph(self, costs: PhoneCosts | None = None) -> SearchGraph:
        """A loop over all phones and silence. Word `n` is the `n`-th of the inventory's `lexicon_phones`.

        `costs` is a phone bigram, with None for the start and the end; a pair that it lacks is forbidden. Without
        it, all phones are equally likely everywhere.
        """
        inventory = self.inventory
        symbols = phone_symbols(inventory.lexicon_phones)
        states = {phone: state for state, phone in enumerate([None, *inventory.lexicon_phones])}
        if inventory.blank:
            # With its tokens as whole words, every blank after one begins a pause.
            symbols = {phone: symbol + ENDS_WORD for phone, symbol in symbols.items()}
            symbols |= {inventory.silence: PAUSE_SYMBOL} if inventory.silence else {}
            if not costs:  # one state will do, and the best path is the model's own greedy reading
                loop = [(0, symbol, states[phone], 0.0, 0) for phone, symbol in symbols.items()]
                return flatten(self._expand(ArcList.from_rows(loop, {0: 0.0})), len(self.units))
        pairs = costs or dict.fromkeys(product(states, states), math.log(len(states)))
        # Words begin anywhere, and that is the one way to get `q+ -p` where a word-internal `q_p` exists.
        positions = (0, BEGINS_WORD) if inventory.diphones and not inventory.cross_word else (0,)
        rows: list[Row] = []
        for (left, right), cost in pairs.items():
            if right is not None:
                joined = inventory.joins(left, right, False)
                labels = [symbols[right] + position for position in positions[: 1 + joined]]
                labels = [PAUSE_SYMBOL] if right == inventory.silence else labels
                rows += [(states[left], label, states[right], cost, states[right]) for label in labels]
        finals = {states[left]: cost for (left, right), cost in pairs.items() if right is None}
        return flatten(self._expand(ArcList.from_rows(rows, finals)), len(self.units))

    def _lexicon_graph(
        self, acceptor: WordAcceptor, pronunciations: Pronunciations, bonuses: Bonuses = NO_BONUSES
    ) -> ArcList:
        """L∘G, deterministic and minimal."""
        special = {GARBAGE, SPELLED, *acceptor.slots}
        if silent := [word for word in acceptor.words if not pronunciations.get(word) and word not in special]:
            raise InputError(f"no pronunciation for: {' '.join(silent[:20])}")
        words, passed_symbols = word_transducer(acceptor)
        lexicon = lexicon_transducer(acceptor, pronunciations, self.inventory, passed_symbols, bonuses)
        fst = to_fst(lexicon).sort_arcs("olabel").composed(to_fst(words).sort_arcs("ilabel"))
        if fst.is_empty():
            raise InputError("the graph would accept no sentence")
        fst = fst.determinised()
        return fst.minimise().arc_list()

    def _expand(self, phones: ArcList, slots: int = 0, is_slot: bool = False) -> ArcList:
        """H∘C∘`phones`, with self-loops."""
        if self.inventory.blank:
            return expand_ctc(phones, self.inventory, self._columns, is_slot)
        phones.arcs["label"] = without_disambiguation(phones.arcs["label"])
        if (slots, is_slot) not in self._hcs:
            context = context_transducer(self.inventory, self._columns, slots, is_slot)
            labels = sorted(set(context.arcs["label"].tolist()) - {0})
            hmm = to_fst(hmm_transducer(labels, self.units, self.inventory, self.topology)).sort_arcs("olabel")
            self._hcs[slots, is_slot] = hmm.composed(to_fst(context)).sort_arcs("olabel")
        transducer = self._hcs[slots, is_slot].composed(to_fst(phones).sort_arcs("ilabel")).arc_list()
        return add_self_loops(transducer, self._loop_costs)


# Linking the graphs of slots, which are compiled apart, into the graph that refers to them.


def link(top: Part, slots: Mapping[str, Part | None]) -> tuple[ArcList, tuple[str, ...]]:
    """One transducer and its word table. Each use of a slot gets a copy of the slot's graph; None is an empty slot.

    The ways in and out are matched by the phone to their left, so diphones span the slot's edges.
    """
    if not top.slots:
        return top.transducer, top.words
    transducer = top.transducer
    words = list(top.words)
    is_port = transducer.arcs["label"] & (ENTER | LEAVE) != 0
    ports, port_sources = transducer.arcs[is_port], transducer.sources[is_port]
    numbers, contexts = np.divmod(ports["label"] & LOW_BITS, top.contexts)
    enters = ports["label"] & ENTER != 0
    sources = [transducer.sources[~is_port]]
    arcs = [transducer.arcs[~is_port]]
    states = transducer.states
    for number, name in enumerate(top.slots):
        if (slot := slots[name]) is None:
            continue
        inner = slot.transducer
        is_entry, is_exit = inner.arcs["label"] & ENTER != 0, inner.arcs["label"] & LEAVE != 0
        inner_contexts = inner.arcs["label"] & LOW_BITS
        entries = _by_context(inner_contexts[is_entry], inner.arcs["target"][is_entry], top.contexts)
        for use in np.unique(ports["target"][enters & (numbers == number)]):
            ways_in, ways_out = enters & (ports["target"] == use), ~enters & (port_sources == use)
            calls = ports[ways_in]
            calls["label"] &= RESUME
            calls["word"] = 0
            calls["target"] = states + entries[contexts[ways_in]]
            body = inner.arcs.copy()
            body["word"] += (body["word"] != 0) * np.int32(len(words))
            body["target"] += states
            exits = _by_context(contexts[ways_out], ports["target"][ways_out], top.contexts)
            body["target"][is_exit] = exits[inner_contexts[is_exit]]
            body["label"][is_exit] &= RESUME
            body["cost"][is_exit] += inner.final_costs[inner.arcs["target"][is_exit]]
            kept = ~is_entry & (body["target"] >= 0)
            called = calls["target"] >= states
            sources += [port_sources[ways_in][called], inner.sources[kept] + states]
            arcs += [calls[called], body[kept]]
            states += inner.states
        words += slot.words
    final_costs = np.pad(transducer.final_costs, (0, states - transducer.states), constant_values=np.inf)
    return ArcList(transducer.start, np.concatenate(sources), join_arcs(arcs), final_costs), tuple(words)


def _by_context(contexts: np.ndarray, states: np.ndarray, size: int) -> np.ndarray:
    """A table from context to state, with -1 where there is no way."""
    table = np.full(size, -1, np.int32)
    table[contexts] = states
    return table
