"""Graphs for a CTC model over word pieces, which may cut and capitalise a word in any way, and punctuate it.

LG is built over lower-case letters. Each run of its arcs that spells a piece then becomes one arc that reads that
piece. A piece leads to a state where it may last, and from there to LG's next state, beside which blanks rest.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from wfst_hybrid._base.arcs import LOW_BITS, PAUSE, PHONE, UNIT, WORD
from wfst_hybrid.graph.arc_list import (
    BEGINS_WORD,
    ENDS_WORD,
    ENTER,
    FIRST_DISAMBIGUATION,
    FIRST_SLOT,
    LEAVE,
    ArcList,
    Arcs,
    phone_symbols,
    ranges,
)
from wfst_hybrid.graph.figures import Figure
from wfst_hybrid.graph.spelling import UNKNOWN_UNIT, WORD_START, is_sign, piece_text, token_texts
from wfst_hybrid.graph.transducers import Pronunciations
from wfst_hybrid.graph.units import Inventory
from wfst_hybrid.lexicon.entries import Pronunciation, Variants, merged

_ANY_PIECE = "<any>"  # the letter of garbage, and of a spelled word
_GLUE = "<glue>"  # begins a word in the middle of a figure, and reads nothing
_MINUS = "▁-"
_DEGREE = "°"
_INNER_SIGNS = (" ", "-", "'", ".")
_TIE_COST = 1e-4  # for leaving a state that could loop, so that a pause or a held piece is one unit and not many
_MAX_COPIED_ARCS = 256


class Leeway(NamedTuple):
    """How far the model may write words otherwise than the graph has them."""

    missing: float  # the cost of no space before a word
    extra: float  # that of a space or a hyphen inside one
    figures: bool = False  # whether it may write number words in figures
    most: float = math.inf  # that the letters of one piece may cost
    per_piece: float = 0.0  # the cost of each piece
    small: float = 0.0  # that of beginning a word with a small letter


# A grammar has few rivals, so it may be lenient: just enough to tell "a part" from "apart".
LENIENT = Leeway(2.0, 2.0, figures=True)
# An added word may be written as two, but must not be found at the end of another.
WHOLE_WORDS = Leeway(math.inf, 1.0)
STRICT = Leeway(math.inf, math.inf)


def _leaving(sources: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each place in `states`, once for each of its arcs, and those arcs. `sources` must be sorted."""
    firsts = np.searchsorted(sources, states)
    counts = np.searchsorted(sources, states, "right") - firsts
    return np.repeat(np.arange(len(states)), counts), ranges(firsts, counts)


class PieceExpander:
    """Takes the place of H and C. L must be built on `letters`, from pronunciations that `in_letters` gave."""

    def __init__(self, inventory: Inventory, columns: Mapping[str, int]) -> None:
        self._pieces = (*inventory.phones, *([UNKNOWN_UNIT] if UNKNOWN_UNIT in columns else []))
        self._blank = columns[inventory.blank or ""] + 1
        self._tokens = np.array([columns[piece] + 1 for piece in self._pieces], np.int32)
        written = token_texts(self._pieces, inventory)
        marked = set(written)
        self._begins = np.array([text.startswith(WORD_START) for text in written])
        # A digit or a rare letter has no piece that begins a word, and follows a bare mark.
        self._may_begin = self._begins | [len(text) <= 1 and WORD_START + text not in marked for text in written]
        self._is_sign = np.array([is_sign(text) and text != _MINUS for text in written])
        texts = [_DEGREE if piece == UNKNOWN_UNIT else piece_text(piece) for piece in self._pieces]
        self._signs = self._tokens[self._is_sign]
        self._is_small = np.array([text.islower() for text in written])
        self.writes_figures = "1" in texts
        self._before_figure = "" if WORD_START + "1" in marked else " "
        self._inner_signs = self._tokens[self._is_sign & np.isin(texts, _INNER_SIGNS)]

        alphabet = (*sorted({letter for text in texts for letter in text}), _ANY_PIECE, _GLUE)
        self.letters = Inventory(alphabet, split=False, silence=None)
        self.wildcards = {_ANY_PIECE: math.log(len(self._pieces))}
        self.symbols = phone_symbols(alphabet)
        self._digits = [symbol for letter, symbol in self.symbols.items() if letter.isdecimal()]
        self._index(texts)

    def _index(self, texts: list[str]) -> None:
        """A trie of the pieces' letters, as sorted keys of a node and a symbol. Node 0 is its root."""
        children: dict[int, int] = {}
        spelled = defaultdict(list)
        for piece, text in enumerate(texts):
            node = 0
            for letter in text:
                node = children.setdefault(node << 32 | self.symbols[letter], len(children) + 1)
            spelled[node].append(piece)
        self._any_node = children[self.symbols[_ANY_PIECE]] = len(children) + 1
        spelled[self._any_node] = np.flatnonzero(~self._is_sign | self._begins).tolist()
        self._keys, self._children = np.array(sorted(children.items())).T
        self._nodes, self._node_pieces = np.array([(n, piece) for n in sorted(spelled) for piece in spelled[n]]).T

    def in_letters(self, pronunciations: Pronunciations) -> Pronunciations:
        """A pronunciation in pieces stands for every way to cut its letters."""
        return {
            word: merged(Pronunciation(tuple("".join(map(piece_text, each.phones))), each.probability) for each in ways)
            for word, ways in pronunciations.items()
        }

    def figure_letters(self, figure: Figure) -> Variants:
        """None if the model lacks one of its signs."""
        text = figure.text
        if figure.begins and text[0] not in " %°-":
            text = self._before_figure + text
        letters = tuple(text) if figure.begins else (_GLUE, *text)
        return (Pronunciation(letters),) if all(letter in self.symbols for letter in letters) else ()

    def expand(self, lg: ArcList, is_slot: bool, leeway: Leeway) -> ArcList:
        """The graph over frames. A slot has one way in and one way out."""
        symbols = lg.arcs["label"]
        letters = symbols & ~(BEGINS_WORD | ENDS_WORD)
        is_glue = letters == self.symbols[_GLUE]
        is_letter = (symbols != 0) & (symbols < FIRST_SLOT) & ~is_glue
        is_call = (symbols >= FIRST_SLOT) & (symbols < FIRST_DISAMBIGUATION)
        goes_on = is_letter & (symbols & BEGINS_WORD == 0)

        def among(states: np.ndarray) -> np.ndarray:
            return np.bincount(states, minlength=lg.states) > 0

        in_word = among(lg.sources[goes_on])
        between_words = ~in_word & (among(lg.sources[is_letter]) | (np.isfinite(lg.final_costs) & (not is_slot)))
        in_garbage = among(lg.sources[goes_on & (letters == self.symbols[_ANY_PIECE])])
        is_digit = np.isin(letters, self._digits)
        in_figure = among(lg.sources[is_digit]) & among(lg.arcs["target"][is_digit])  # 1.5 is not 15
        in_figure |= among(lg.arcs["target"][is_glue])
        empty = lg.arcs[~is_letter & ~is_call]
        parts = [
            *self._piece_arcs(lg.sources[is_letter], lg.arcs[is_letter], leeway),
            _loops(between_words | in_garbage, self._signs, 0.0),
            _loops(in_word & ~in_garbage & ~in_figure & (leeway.extra < math.inf), self._inner_signs, leeway.extra),
            Arcs(
                lg.sources[~is_letter & ~is_call],
                WORD * is_glue[~is_letter & ~is_call],
                empty["word"],
                empty["cost"],
                empty["target"],
            ),
        ]

        calls = lg.arcs[is_call]
        slots = calls["label"] - FIRST_SLOT
        uses, use_of_call = np.unique(calls["target"].astype(np.int64) << 32 | slots, return_inverse=True)
        parts += [
            Arcs(lg.sources[is_call], ENTER | slots, calls["word"], calls["cost"], lg.states + use_of_call),
            Arcs(lg.states + np.arange(len(uses)), LEAVE | uses & LOW_BITS, 0, 0.0, uses >> 32),
        ]
        start = lg.start
        final_costs = np.pad(lg.final_costs, (0, len(uses)), constant_values=np.inf)
        if is_slot:
            start = len(final_costs)
            ends = np.flatnonzero(np.isfinite(final_costs))
            parts += [
                Arcs(np.array([start]), ENTER, 0, 0.0, np.array([lg.start])),
                Arcs(ends, LEAVE, 0, final_costs[ends], np.full(len(ends), start + 1)),
            ]
            final_costs = np.append(np.full(start + 1, np.inf), 0)
        return self._with_frames(ArcList.from_parts(start, parts, final_costs), between_words, in_word)

    def _piece_arcs(self, sources: np.ndarray, arcs: np.ndarray, leeway: Leeway) -> list[Arcs]:
        """Walk the trie and LG's letter arcs side by side, from every state at once, and never past a word's end."""
        found = []
        origins = sources
        begins = arcs["label"] & BEGINS_WORD != 0
        nodes = np.zeros(len(arcs), np.int64)
        walks = arcs  # each with its last letter, its word, its whole cost and where it has got to
        while len(walks):
            keys = nodes << 32 | walks["label"] & ~(BEGINS_WORD | ENDS_WORD)
            places = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
            kept = np.flatnonzero((self._keys[places] == keys) & (walks["cost"] < leeway.most))
            if leeway.most < math.inf:  # A piece may be a misspelling of the same letters in several ways.
                kept = kept[_cheapest(walks["cost"][kept], origins[kept], places[kept], walks["target"][kept])]
            origins, begins, walks, nodes = origins[kept], begins[kept], walks[kept], self._children[places[kept]]

            walk, entries = _leaving(self._nodes, nodes)
            pieces = self._node_pieces[entries]
            is_wild = nodes[walk] == self._any_node
            costs = np.where(begins[walk], np.where(self._may_begin[pieces], 0, leeway.missing), 0)
            costs[~begins[walk] & self._begins[pieces] & ~self._is_sign[pieces] & ~is_wild] = leeway.extra
            costs += walks["cost"][walk]
            walk, pieces, costs = (each[costs < leeway.most] for each in (walk, pieces, costs))
            costs += leeway.per_piece + leeway.small * (begins[walk] & self._is_small[pieces])
            labels = self._tokens[pieces] | UNIT | PHONE | WORD * begins[walk]
            found.append(Arcs(origins[walk], labels, walks["word"][walk], costs, walks["target"][walk]))

            walk, following = _leaving(sources, np.where(walks["label"] & ENDS_WORD, -1, walks["target"]))
            origins, begins, nodes, before = origins[walk], begins[walk], nodes[walk], walks[walk]
            walks = arcs[following]
            walks["word"] |= before["word"]
            walks["cost"] += before["cost"]
        return found

    def _with_frames(self, pieces: ArcList, between_words: np.ndarray, in_word: np.ndarray) -> ArcList:
        """Let each piece last, and blanks lie in the states of these two kinds."""
        resting = np.flatnonzero(between_words | in_word)
        rests = pieces.states + np.arange(len(resting))
        arcs = pieces.arcs
        is_piece = arcs["label"] & PHONE != 0
        keys = arcs["target"][is_piece].astype(np.int64) << 32 | arcs["label"][is_piece] & LOW_BITS
        keys, hold_of_arc = np.unique(keys, return_inverse=True)
        first_hold = pieces.states + len(rests)
        holds = first_hold + np.arange(len(keys))
        arcs["target"][is_piece] = first_hold + hold_of_arc
        pauses = self._blank | UNIT | (PHONE | PAUSE) * between_words[resting]
        parts = [
            Arcs(pieces.sources, arcs["label"], arcs["word"], arcs["cost"], arcs["target"]),
            Arcs(resting, pauses, 0, 0.0, rests),
        ]
        final_costs = np.pad(pieces.final_costs, (0, len(rests) + len(holds)), constant_values=np.inf)
        onward = ArcList.from_parts(pieces.start, parts, final_costs)
        return ArcList.from_parts(
            pieces.start,
            [
                *parts,
                *_after_holding(onward, holds, keys),
                Arcs(holds, keys & LOW_BITS, 0, 0.0, holds),
                Arcs(rests, self._blank, 0, 0.0, rests),
                Arcs(rests, 0, 0, _TIE_COST, resting),
            ],
            onward.final_costs,
        )


def _cheapest(costs: np.ndarray, *keys: np.ndarray) -> np.ndarray:
    """The place of the lowest cost among those that agree in all `keys`."""
    order = np.lexsort((costs, *keys))
    return order[np.diff(np.stack(keys)[:, order], prepend=-1).any(axis=0)]


def _loops(is_looping: np.ndarray, tokens: np.ndarray, cost: float) -> Arcs:
    states = np.flatnonzero(is_looping)
    looping = np.repeat(states, len(tokens))
    return Arcs(looping, np.tile(tokens, len(states)) | UNIT, 0, cost, looping)


def _after_holding(onward: ArcList, holds: np.ndarray, keys: np.ndarray) -> list[Arcs]:
    """The ways on from `holds`, whose keys are a state and the piece that led there. Their final costs are set too.

    That is an empty arc to the state. But only a blank parts equal pieces, so if the state reads that piece again, its
    other arcs are copied. A large state would need too many copies; there, the cost of one more word decides.
    """
    order = np.argsort(onward.sources, kind="stable")
    sources, arcs = onward.sources[order], onward.arcs[order]
    read = sources.astype(np.int64) << 32 | np.where(arcs["label"] & PHONE, arcs["label"] & LOW_BITS, 0)
    states = keys >> 32
    copies = np.isin(keys, read) & (np.bincount(sources, minlength=onward.states)[states] <= _MAX_COPIED_ARCS)
    onward.final_costs[holds[copies]] = onward.final_costs[states[copies]]
    hold, copied = _leaving(sources, states[copies])
    differs = read[copied] != keys[copies][hold]
    others = arcs[copied[differs]]
    return [
        Arcs(holds[~copies], 0, 0, _TIE_COST, states[~copies]),
        Arcs(holds[copies][hold[differs]], others["label"], others["word"], others["cost"], others["target"]),
    ]
