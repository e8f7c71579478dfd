"""Composing H, C, L and G."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from wfst_hybrid._base.acceptor import GARBAGE, SPELLED, WordAcceptor
from wfst_hybrid._base.arcs import LOW_BITS, RESUME, SearchGraph
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.graph.added_words import ADDED, Phrase
from wfst_hybrid.graph.arc_list import (
    BEGINS_WORD,
    ENDS_WORD,
    ENTER,
    LEAVE,
    PAUSE_SYMBOL,
    ArcList,
    Arcs,
    Row,
    add_self_loops,
    flatten,
    join_arcs,
    phone_symbols,
    without_disambiguation,
)
from wfst_hybrid.graph.ctc import ctc_context_count, expand_ctc
from wfst_hybrid.graph.figures import with_figures
from wfst_hybrid.graph.misspellings import misspelled
from wfst_hybrid.graph.openfst import Fst, to_fst
from wfst_hybrid.graph.pieces import LENIENT, Leeway, PieceExpander
from wfst_hybrid.graph.spelling import has_pieces
from wfst_hybrid.graph.stored import Ports
from wfst_hybrid.graph.token_loop import token_loop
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

    def split(self) -> tuple[ArcList, Ports]:
        """The transducer without its ways into and out of slots, and those."""
        whole = self.transducer
        is_port = whole.arcs["label"] & (ENTER | LEAVE) != 0
        rest = ArcList(whole.start, whole.sources[~is_port], whole.arcs[~is_port], whole.final_costs)
        return rest, Ports(whole.sources[is_port], whole.arcs[is_port], self.contexts)


class HclgCompiler:
    """Compiles graphs for one set of units. `units` are the score columns; by default, the inventory's own.

    `language` is that of the number words, which a model of pieces may write in figures.
    """

    def __init__(
        self, inventory: Inventory, topology: Topology, units: Sequence[str] | None = None, language: str | None = None
    ) -> None:
        self._language = language
        self.inventory = inventory
        self.topology = topology
        self.units = tuple(inventory.units if units is None else units)
        self._columns = {unit: column for column, unit in enumerate(self.units)}
        if missing := [unit for unit in inventory.units if unit not in self._columns]:
            raise InputError(f"the scorer has no column for the units {' '.join(missing[:20])}")
        if len(self._columns) < len(self.units) or len(self.units) >= LOW_BITS:
            raise InputError(f"the scorer's unit names must all differ, and be fewer than {LOW_BITS:,}")
        self._hcs: dict[tuple[int, bool], Fst] = {}

    @cached_property
    def _pieces(self) -> PieceExpander | None:
        return PieceExpander(self.inventory, self._columns) if has_pieces(self.inventory) else None

    @cached_property
    def _loop_costs(self) -> np.ndarray:
        return np.array([0, *(self.topology.costs(unit)[0] for unit in self.units)], np.float32)

    def compile(
        self,
        acceptor: WordAcceptor,
        pronunciations: Pronunciations,
        is_slot: bool = False,
        bonuses: Bonuses = NO_BONUSES,
        leeway: Leeway = LENIENT,
    ) -> Part:
        """HCLG. Every word needs pronunciations in the inventory's phones.

        LG is determinised and minimised. H and C are deterministic too, so their composition with it needs no more.
        """
        phones = self._lexicon_graph(acceptor, pronunciations, bonuses, leeway)
        transducer = self._expand(phones, len(acceptor.slots), is_slot, leeway)
        return Part(transducer, acceptor.words, tuple(sorted(acceptor.slots)), self._contexts)

    def compile_misspelled(
        self, phrases: Sequence[Phrase], pronunciations: Pronunciations, lm_scale: float | None
    ) -> Part:
        """A slot for these phrases, as a model of pieces may misspell them."""
        assert self._pieces
        return Part(
            misspelled(phrases, pronunciations, self._pieces, lm_scale), tuple(pronunciations), (), self._contexts
        )

    @cached_property
    def token_loop(self) -> Part:
        """Any of a CTC model's tokens, and a slot for added words."""
        return Part(*token_loop(self.inventory, self._columns, self._contexts), (ADDED,), self._contexts)

    def compile_tokens(self, acceptor: WordAcceptor) -> Part:
        """For an acceptor whose words are a CTC model's own tokens."""
        symbols = phone_symbols(self.inventory.lexicon_phones)
        labels = np.array([0, *(symbols[token] + BEGINS_WORD + ENDS_WORD for token in acceptor.words)])
        arcs = Arcs(acceptor.sources, labels[acceptor.labels], acceptor.labels, acceptor.costs, acceptor.targets)
        tokens = ArcList.from_parts(acceptor.start, [arcs], acceptor.final_costs)
        return Part(expand_ctc(tokens, self.inventory, self._columns, False), acceptor.words, (), 0)

    @property
    def _contexts(self) -> int:
        if has_pieces(self.inventory):
            return 1
        return (
            ctc_context_count(self.inventory, len(self.units))
            if self.inventory.blank
            else context_count(self.inventory)
        )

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
        if has_pieces(self.inventory):
            return flatten(self.token_loop.split()[0], len(self.units))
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
        self,
        acceptor: WordAcceptor,
        pronunciations: Pronunciations,
        bonuses: Bonuses = NO_BONUSES,
        leeway: Leeway = LENIENT,
    ) -> ArcList:
        """L∘G, deterministic and minimal."""
        special = {GARBAGE, SPELLED, *acceptor.slots}
        if silent := [word for word in acceptor.words if not pronunciations.get(word) and word not in special]:
            raise InputError(f"no pronunciation for: {' '.join(silent[:20])}")
        if not (pieces := self._pieces):
            wildcards = dict.fromkeys(self.inventory.phones, math.log(len(self.inventory.phones)))
            return _composed(acceptor, pronunciations, self.inventory, bonuses, wildcards)
        letters = dict(pieces.in_letters(pronunciations))
        own = len(acceptor.words)
        acceptor, figures = (
            with_figures(acceptor, self._language) if leeway.figures and pieces.writes_figures else (acceptor, [])
        )
        letters |= zip(acceptor.words[own:], map(pieces.figure_letters, figures), strict=True)
        graph = _composed(acceptor, letters, pieces.letters, bonuses, pieces.wildcards)
        graph.arcs["word"] = np.array([*range(own + 1), *(figure.word for figure in figures)])[graph.arcs["word"]]
        return graph

    def _expand(self, phones: ArcList, slots: int = 0, is_slot: bool = False, leeway: Leeway = LENIENT) -> ArcList:
        """H∘C∘`phones`, with self-loops."""
        if self._pieces:
            return self._pieces.expand(phones, is_slot, leeway)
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


def _composed(
    acceptor: WordAcceptor,
    pronunciations: Pronunciations,
    inventory: Inventory,
    bonuses: Bonuses,
    wildcards: Mapping[str, float],
) -> ArcList:
    words, passed_symbols = word_transducer(acceptor)
    lexicon = lexicon_transducer(acceptor, pronunciations, inventory, passed_symbols, bonuses, wildcards)
    fst = to_fst(lexicon).sort_arcs("olabel").composed(to_fst(words).sort_arcs("ilabel"))
    if fst.is_empty():
        raise InputError("the graph would accept no sentence")
    fst = fst.determinised()
    return fst.minimise().arc_list()


# Linking the graphs of slots, which are compiled apart, into the graph that refers to them.


def link(
    transducer: ArcList, ports: Ports, words: Sequence[str], slots: Sequence[Part | None]
) -> tuple[ArcList, tuple[str, ...]]:
    """One transducer and its word table. Each use of a slot gets a copy of the slot's graph; None is an empty slot.

    The ways in and out are matched by the phone to their left, so diphones span the slot's edges.
    """
    words = list(words)
    port_sources, ways, width = ports
    numbers, contexts = np.divmod(ways["label"] & LOW_BITS, width)
    enters = ways["label"] & ENTER != 0
    sources = [transducer.sources]
    arcs = [transducer.arcs]
    states = transducer.states
    for number, slot in enumerate(slots):
        if slot is None:
            continue
        inner = slot.transducer
        is_entry, is_exit = inner.arcs["label"] & ENTER != 0, inner.arcs["label"] & LEAVE != 0
        inner_contexts = inner.arcs["label"] & LOW_BITS
        entries = _by_context(inner_contexts[is_entry], inner.arcs["target"][is_entry], width)
        for use in np.unique(ways["target"][enters & (numbers == number)]):
            ways_in, ways_out = enters & (ways["target"] == use), ~enters & (port_sources == use)
            calls = ways[ways_in]
            calls["label"] &= RESUME
            calls["word"] = 0
            calls["target"] = states + entries[contexts[ways_in]]
            body = inner.arcs.copy()
            body["word"] += (body["word"] != 0) * np.int32(len(words))
            body["target"] += states
            exits = _by_context(contexts[ways_out], ways["target"][ways_out], width)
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
