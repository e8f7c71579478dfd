"""CTC in place of H and C: a token lasts one frame or more, blanks lie anywhere, and a blank parts equal tokens.

The usual transducer for this has an arc for each pair of tokens, which is too many for word pieces. So LG is expanded
directly. A node is a state of LG, the token of the last frame, and some flags, packed into one integer.
"""

import math
from collections.abc import Mapping

import numpy as np

from wfst_hybrid._base.arcs import LOW_BITS, PAUSE, PHONE, UNIT, WORD
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.graph.arc_list import (
    BEGINS_WORD,
    ENDS_WORD,
    ENTER,
    FIRST_DISAMBIGUATION,
    FIRST_SLOT,
    LEAVE,
    PAUSE_SYMBOL,
    ArcList,
    join_arcs,
    make_arcs,
    phone_symbols,
    ranges,
)
from wfst_hybrid.graph.units import Inventory

_RESTS = 1  # a frame led here, so more may be spent here. Nodes after empty arcs have no loops, and paths stay unique
_ENDED = 2  # the last frame's token ended a word
_UNPARTED = 4  # a separator must come before the next word
_INSIDE = 8  # the node stands for a slot, whose number is in place of the token
_FLAG_BITS = 4
_OUTSIDE = -1  # the start of a slot's graph; its end is the node before it

_MAX_COPIED_ARCS = 64
_MAX_COPIES = 8

Arcs = tuple[np.ndarray, ...]  # source nodes, labels, words, costs and target nodes


def ctc_context_count(inventory: Inventory, columns: int) -> int:
    """What a slot must know of what came before it: whether a separator did or, without those, the last token."""
    return 2 if inventory.separator else columns + 1


def expand_ctc(phones: ArcList, inventory: Inventory, columns: Mapping[str, int], is_slot: bool) -> ArcList:
    """The graph over frames for `phones`, whose symbols still mark the ends of words."""
    return _Expansion(phones, inventory, columns, is_slot).transducer()


def _node(states: np.ndarray | int, tokens: np.ndarray | int, flags: np.ndarray | int) -> np.ndarray:
    return np.asarray(states, np.int64) << 32 | tokens << _FLAG_BITS | flags


def _arcs(*fields: np.ndarray | float) -> Arcs:
    return tuple(each.reshape(-1) for each in np.broadcast_arrays(*fields))


def _tokens(symbols: np.ndarray, inventory: Inventory, columns: Mapping[str, int]) -> np.ndarray:
    """The score column + 1 that each symbol reads, or 0."""
    numbers = phone_symbols(inventory.lexicon_phones)
    table = np.zeros(max(numbers.values()) + (BEGINS_WORD | ENDS_WORD) + 2, np.int32)
    for phone, symbol in numbers.items():
        table[symbol : symbol + (BEGINS_WORD | ENDS_WORD) + 1] = columns[phone] + 1
    table[PAUSE_SYMBOL] = columns[inventory.silence] + 1 if inventory.silence else 0
    return table.take(symbols, mode="clip")


def _with_hubs_split(transducer: ArcList, tokens: np.ndarray, group_size: int) -> tuple[ArcList, np.ndarray]:
    """Move the arcs of large states that many tokens lead to into groups, behind empty arcs.

    After a token, only the group that holds it needs a copy without it. That takes V·√V arcs in place of V².
    """
    sources, targets, states = transducer.sources, transducer.arcs["target"], transducer.states
    copies = np.bincount(np.unique(targets.astype(np.int64) << 32 | tokens) >> 32, minlength=states)
    copies[targets[tokens == 0]] = copies[transducer.start] = _MAX_COPIES + 1
    is_hub = (copies > _MAX_COPIES) & (np.bincount(sources, minlength=states) > _MAX_COPIED_ARCS)
    moved = is_hub[sources] & (tokens != 0)
    groups, numbers = np.unique(sources[moved].astype(np.int64) << 32 | tokens[moved] // group_size, False, True)
    sources = np.concatenate([sources, groups >> 32], dtype=np.int32)
    sources[np.flatnonzero(moved)] = states + numbers
    arcs = join_arcs([transducer.arcs, make_arcs(0, 0, 0, states + np.arange(len(groups)))])
    final_costs = np.pad(transducer.final_costs, (0, len(groups)), constant_values=np.inf)
    order = np.argsort(sources, kind="stable")
    return ArcList(transducer.start, sources[order], arcs.take(order), final_costs), np.pad(tokens, (0, len(groups)))[
        order
    ]


class _Expansion:
    def __init__(self, phones: ArcList, inventory: Inventory, columns: Mapping[str, int], is_slot: bool) -> None:
        self._is_slot = is_slot
        self._has_separator = inventory.separator is not None
        self._blank = columns[inventory.blank or ""] + 1
        self._contexts = ctc_context_count(inventory, len(columns))
        tokens = _tokens(phones.arcs["label"], inventory, columns)
        self._lg, self._tokens = lg, tokens = _with_hubs_split(phones, tokens, math.isqrt(len(columns)))
        self._degrees = np.bincount(lg.sources, minlength=lg.states)
        self._first_arcs = np.cumsum(self._degrees) - self._degrees

        symbols = lg.arcs["label"]
        self._slots = np.where((symbols >= FIRST_SLOT) & (symbols < FIRST_DISAMBIGUATION), symbols - FIRST_SLOT, -1)
        if (int(self._slots.max(initial=0)) + 1) * self._contexts > LOW_BITS:
            raise InputError(f"with {len(columns):,} units, a grammar may have {LOW_BITS // self._contexts} slots")
        is_pause = symbols == PAUSE_SYMBOL
        is_phone = (tokens != 0) & ~is_pause
        self._marks = np.where(is_phone, PHONE | WORD * (symbols & BEGINS_WORD != 0), PAUSE * is_pause)
        unparted = self._has_separator and tokens != columns[inventory.separator or ""] + 1
        flags = _RESTS | _ENDED * (is_phone & (symbols & ENDS_WORD != 0)) | _UNPARTED * unparted
        self._after_token = _node(lg.arcs["target"], tokens, flags)

        # Where the last token can matter: it is on an arc of the state, or the state leads on without a frame.
        self._state_tokens = np.unique(_node(lg.sources, tokens, 0))
        self._leads_on = np.isfinite(lg.final_costs) & is_slot
        self._leads_on[lg.sources[tokens == 0]] = True

    def transducer(self) -> ArcList:
        lg = self._lg
        contexts = np.arange(self._contexts)
        start = np.array([_OUTSIDE]) if self._is_slot else _node(np.array([lg.start]), 0, _RESTS)
        holding = np.unique(self._after_token[self._tokens != 0])
        first = self._in_context(np.full(len(contexts), lg.start), contexts) if self._is_slot else start
        parts = [_arcs(start, ENTER | contexts, 0, 0, first)] if self._is_slot else []
        # All nodes that rest are known at once, so the rounds are only as many as the longest run of empty arcs.
        rounds = [np.unique(np.concatenate([first, holding, self._after_blank(holding)]))]
        seen = set(first.tolist())
        while len(nodes := rounds[-1]):
            found = [*self._leave_slots(nodes[nodes & _INSIDE != 0]), *self._follow(nodes[nodes & _INSIDE == 0])]
            reached = np.concatenate([arcs[-1][arcs[-1] & _RESTS == 0] for arcs in found])
            fresh = set(np.unique(reached[reached >= 0]).tolist()) - seen
            seen |= fresh
            parts += found
            rounds.append(np.fromiter(fresh, np.int64, len(fresh)))
        return self._numbered(np.concatenate(rounds), parts, int(start[0]))

    def _numbered(self, nodes: np.ndarray, parts: list[Arcs], start: int) -> ArcList:
        nodes.sort()
        final_costs = np.where(nodes & _INSIDE, np.inf, self._lg.final_costs[nodes >> 32])
        if self._is_slot:
            final_costs = np.concatenate([[0], np.full(len(nodes) + 1, np.inf)])
            nodes = np.concatenate([[_OUTSIDE - 1, _OUTSIDE], nodes])
        sources = np.concatenate([np.searchsorted(nodes, part[0]) for part in parts], dtype=np.int32)
        arcs = join_arcs(make_arcs(*part[1:4], np.searchsorted(nodes, part[4])) for part in parts)
        return ArcList(int(np.searchsorted(nodes, start)), sources, arcs, final_costs.astype(np.float32))

    def _follow(self, nodes: np.ndarray) -> list[Arcs]:
        states = nodes >> 32
        sources = np.repeat(nodes, self._degrees[states])
        arcs = ranges(self._first_arcs[states], self._degrees[states])
        reads = self._tokens[arcs] != 0
        is_call = self._slots[arcs] >= 0
        found = [
            self._read(sources[reads], arcs[reads]),
            self._call(sources[is_call], arcs[is_call]),
            self._skip(sources[~reads & ~is_call], arcs[~reads & ~is_call]),
            *self._rest(nodes[nodes & _RESTS != 0]),
        ]
        if self._is_slot:
            ends = nodes[np.isfinite(self._lg.final_costs[states])]
            found.append(_arcs(ends, LEAVE | self._context(ends), 0, self._lg.final_costs[ends >> 32], _OUTSIDE - 1))
        return found

    def _read(self, sources: np.ndarray, arcs: np.ndarray) -> Arcs:
        lacks_separator = (self._marks[arcs] & WORD != 0) & (sources & _UNPARTED != 0)
        allowed = (self._tokens[arcs] != self._last_token(sources)) & ~lacks_separator
        sources, arcs = sources[allowed], arcs[allowed]
        # A pause counts as one phone, from the first frame after a word, however many separators it holds.
        labels = self._tokens[arcs] | UNIT | self._marks[arcs] | PHONE * (sources & _ENDED != 0)
        return sources, labels, self._lg.arcs["word"][arcs], self._lg.arcs["cost"][arcs], self._after_token[arcs]

    def _rest(self, nodes: np.ndarray) -> list[Arcs]:
        tokens = self._last_token(nodes)
        holding = nodes[tokens != 0]
        labels = self._blank | UNIT | (PHONE | PAUSE) * (holding & _ENDED != 0)
        loops = _arcs(nodes, np.where(tokens, tokens, self._blank), 0, 0, nodes)
        return [loops, _arcs(holding, labels, 0, 0, self._after_blank(holding))]

    def _skip(self, sources: np.ndarray, arcs: np.ndarray) -> Arcs:
        taken = self._lg.arcs[arcs]
        targets = self._passing(taken["target"], self._last_token(sources), sources & (_ENDED | _UNPARTED))
        return _arcs(sources, 0, taken["word"], taken["cost"], targets)

    def _call(self, sources: np.ndarray, arcs: np.ndarray) -> Arcs:
        taken = self._lg.arcs[arcs]
        slots = self._slots[arcs]
        labels = ENTER | slots * self._contexts + self._context(sources)
        return sources, labels, taken["word"], taken["cost"], _node(taken["target"], slots, _INSIDE)

    def _leave_slots(self, nodes: np.ndarray) -> list[Arcs]:
        sources = np.repeat(nodes, self._contexts)
        contexts = np.tile(np.arange(self._contexts), len(nodes))
        labels = LEAVE | self._last_token(sources) * self._contexts + contexts
        return [_arcs(sources, labels, 0, 0, self._in_context(sources >> 32, contexts))]

    def _context(self, nodes: np.ndarray) -> np.ndarray:
        return (nodes & _UNPARTED) // _UNPARTED if self._has_separator else self._last_token(nodes)

    def _in_context(self, states: np.ndarray, contexts: np.ndarray) -> np.ndarray:
        return _node(states, 0, _UNPARTED * contexts) if self._has_separator else self._passing(states, contexts, 0)

    def _passing(self, states: np.ndarray, tokens: np.ndarray, flags: np.ndarray | int) -> np.ndarray:
        """The nodes after empty arcs. They forget a token that can't matter, so that they merge."""
        pairs = _node(states, tokens, 0)
        is_read = self._state_tokens.take(np.searchsorted(self._state_tokens, pairs), mode="clip") == pairs
        return _node(states, tokens * (is_read | self._leads_on[states]), flags)

    @staticmethod
    def _after_blank(nodes: np.ndarray) -> np.ndarray:
        return _node(nodes >> 32, 0, _RESTS | nodes & _UNPARTED)

    @staticmethod
    def _last_token(nodes: np.ndarray) -> np.ndarray:
        return nodes >> _FLAG_BITS & LOW_BITS
