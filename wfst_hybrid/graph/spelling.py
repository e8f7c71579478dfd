"""The lexicon of a CTC model over letters or word pieces: a word's spelling, so that no word is missing."""

import hashlib
import json
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

from wfst_hybrid.graph.arc_list import BEGINS_WORD, ENDS_WORD, Row, phone_symbols
from wfst_hybrid.graph.units import SPECIAL_UNIT, Inventory
from wfst_hybrid.lexicon import Lexicon, Pronunciation
from wfst_hybrid.lexicon.entries import Variants, folded, unaccented

if TYPE_CHECKING:
    from wfst_hybrid.lm import NgramModel

MAX_WORD_LENGTH = 200
WORD_START = "▁"  # SentencePiece's mark
CONTINUATION = "##"  # WordPiece's
_SEGMENTATIONS = 3
_INNER_SIGN = re.compile(r"[\u200c\u200d]|(?<=[^\W\d])'(?=[^\W\d])")  # joiners and apostrophes, which are silent
_ONLY_IN_IPA = frozenset("ʃʊɪɹːˈ")

Pieces = tuple[str, ...]


def is_spelled(inventory: Inventory) -> bool:
    """Whether the units are letters or word pieces, as opposed to phones."""
    units = inventory.phones
    are_letters = all(len(unit) == 1 for unit in units) and _ONLY_IN_IPA.isdisjoint(units)
    return inventory.blank is not None and (inventory.spelled or are_letters or piece_mark(units) is not None)


def piece_mark(units: Pieces) -> str | None:
    marks = (WORD_START, CONTINUATION)
    return next((mark for mark in marks if any(unit.startswith(mark) and unit != mark for unit in units)), None)


def continues_word(piece: str, mark: str | None) -> bool:
    """Whether a piece's mark, or its lack of one, says that it begins no word."""
    return not piece.startswith(WORD_START) if mark == WORD_START else piece.startswith(CONTINUATION)


class SpellingLexicon(Lexicon):
    """Spells each word that `listed` lacks, in every letter case that the units allow.

    A spelling ends with the separator, if there is one, so that a phrase put together from words has them inside.
    """

    def __init__(self, inventory: Inventory, listed: Lexicon | None = None) -> None:
        super().__init__({})
        self._listed = Lexicon({}) if listed is None else listed
        self._units = inventory.lexicon_phones
        self._mark = piece_mark(inventory.phones)
        self._ending = (inventory.separator,) if inventory.separator else ()
        self._ranks = {unit: rank for rank, unit in enumerate(inventory.phones)}
        self._longest = max(map(len, inventory.phones))

    def lookup(self, word: str) -> Variants:
        if listed := self._listed.lookup(word):
            return listed
        if not 0 < len(word) <= MAX_WORD_LENGTH or SPECIAL_UNIT.fullmatch(word) or re.search(r"\s", word):
            return ()
        word = unicodedata.normalize("NFC", word)
        for plain in self._plainer_forms(word):
            if spellings := self._spell([plain, plain.capitalize(), word]) or self._spell([plain.upper()]):
                return tuple(Pronunciation(pieces + self._ending) for pieces in spellings)
        return ()

    def has_spelling(self, word: str) -> bool:
        return bool(self.lookup(word))

    @cached_property
    def phones(self) -> tuple[str, ...]:
        return tuple(sorted({*self._units, *self._listed.phones}))

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(json.dumps(["spelling", self._units, self._listed.digest]).encode()).hexdigest()

    def _plainer_forms(self, word: str) -> Iterator[str]:
        yield folded(word)
        yield unaccented(word)
        if bare := _INNER_SIGN.sub(lambda sign: sign[0] if sign[0] in self._ranks else "", folded(word)):
            yield bare
            yield unaccented(bare)

    def _spell(self, forms: list[str]) -> list[Pieces]:
        spellings = [pieces for form in dict.fromkeys(forms) for pieces in self._segmentations(form)]
        return [pieces for pieces in dict.fromkeys(spellings) if all(piece in self._ranks for piece in pieces)]

    def _segmentations(self, word: str) -> list[Pieces]:
        """A model learnt one way to cut each word, and its list of units doesn't say which. So the likely ones."""
        if self._mark is None:
            return [tuple(word)]
        if self._mark == CONTINUATION:
            return self._cheapest(word, CONTINUATION)
        return [self._merged(WORD_START + word), *self._cheapest(WORD_START + word, "")]

    def _merged(self, text: str) -> Pieces:
        """Byte-pair encoding, whose units are listed in the order of their merges."""
        pieces = list(text)
        while pairs := [(self._ranks[a + b], at) for at, (a, b) in enumerate(pairwise(pieces)) if a + b in self._ranks]:
            at = min(pairs)[1]
            pieces[at : at + 2] = [pieces[at] + pieces[at + 1]]
        return tuple(pieces)

    def _cheapest(self, text: str, continuation: str) -> list[Pieces]:
        """A unigram model, whose units are listed from the commonest down. By Zipf's law, rank gives probability."""
        best: list[list[tuple[float, Pieces]]] = [[(0.0, ())]]
        for end in range(1, len(text) + 1):
            candidates = []
            for start in range(max(0, end - self._longest), end):
                if (rank := self._ranks.get(piece := continuation * (start > 0) + text[start:end])) is not None:
                    cost = math.log(10 * (rank + 3))
                    candidates += [(total + cost, (*pieces, piece)) for total, pieces in best[start]]
            best.append(sorted(candidates)[:_SEGMENTATIONS])
        return [pieces for _, pieces in best[-1]]


# A way through the graph for any spelling, so that a CTC model can write a word that the language model lacks.

_LEAST_UNKNOWN_LOG_PROB = -4.0  # for a model whose text had no unknown words
_MOST_UNKNOWN_LOG_PROB = -2.0  # for a tiny model, whose smoothing makes <unk> as likely as its own words
_PIECE_COST_SHARE = 0.5  # of what it would cost to choose among all the pieces alike
_PUNCTUATION = re.compile(r"[.,;:!?\"()\[\]¿¡。，、？！]")


def unknown_log_prob(model: "NgramModel") -> float:
    listed = -math.inf if model.unknown is None else float(model.unigram_log_probs[model.unknown])
    return min(max(listed, _LEAST_UNKNOWN_LOG_PROB), _MOST_UNKNOWN_LOG_PROB)


def spelling_rows(inventory: Inventory, first: int, later: int) -> Iterator[Row]:
    """L's arcs for one word of any pieces. They lead from the state `first`, through `later`, to state 0."""
    symbols = phone_symbols(inventory.lexicon_phones)
    mark = piece_mark(inventory.phones)
    cost = _PIECE_COST_SHARE * math.log(len(inventory.phones))
    for piece in inventory.phones:
        if _PUNCTUATION.search(piece):
            continue
        begins = not continues_word(piece, mark)
        if begins:
            yield first, symbols[piece] + BEGINS_WORD, 0, cost, later
        if begins and piece != WORD_START:
            yield first, symbols[piece] + BEGINS_WORD + ENDS_WORD, 0, cost, 0
        if not (begins and mark):
            yield later, symbols[piece], 0, cost, later
            yield later, symbols[piece] + ENDS_WORD, 0, cost, 0


def joined(pieces: Sequence[str]) -> str:
    """What these pieces spell. It keeps a space where the search took two of the model's words for one."""
    text = "".join(piece.removeprefix(CONTINUATION).replace(WORD_START, " ") for piece in pieces)
    return " ".join(_PUNCTUATION.sub("", text).split())
