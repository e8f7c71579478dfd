"""The ways in which a model that spells by ear may write a name: "Tukesprey" for Tewkesbury.

Each name becomes a chain of its letters, in which a letter may be swapped for a like one, left out or put in.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import count, permutations

from wfst_hybrid.graph.added_words import Phrase, unigram_cost
from wfst_hybrid.graph.arc_list import BEGINS_WORD, ENDS_WORD, ArcList, Row
from wfst_hybrid.graph.pieces import WHOLE_WORDS, PieceExpander
from wfst_hybrid.graph.transducers import Pronunciations
from wfst_hybrid.lexicon.entries import unaccented

# A name wins if its letters and pieces earn more than it costs. A model writes a word that it knows in few pieces, and
# a name that it doesn't in many, with a capital. All is in the model's own scores.
_NAME_COST = 2.0  # in a list of up to _USUAL_COUNT
_LETTER_BONUS = 0.6
_PIECE_BONUS = 1.4
_SMALL_LETTER_COST = 2.0
_USUAL_COUNT = 50
_MOST_FOR_A_PIECE = 2.6  # of the costs below
_MOST_IN_A_LONG_LIST = 1.6  # which keeps the graph small
_LONG_LIST = 100
MAX_NAMES = 500
_MAX_LETTERS = 24  # The pieces of a longer phrase would earn more than the beam before it is known to end.

_VOWELS = ("aeiouy", "аеёиоуыэюяіїє", "αεηιουω")
_ALIKE = {
    0.5: "ckq cs sz iy gj uw иыі ηιυ οω",
    1.0: " ".join(_VOWELS),
    1.5: "bp dt gk gc fv bv mn fp lr lw lu vw cj xz xk бп дт гк вф зс жш",
    2.0: "tkp tc dgb",
}
_FAINT = {"h": 0.5, "'": 0.0, "ь": 0.5, "r": 1.2, "w": 1.0} | dict.fromkeys(
    "".join(_VOWELS), 1.0
)  # to leave out or put in
_ACCENT_COST = 0.2
_DOUBLE_COST = 0.3  # for one letter in the place of two, or two in the place of one
_LOSS_COST = 2.0  # for leaving out any other letter


def misspelled(
    phrases: Sequence[Phrase], pronunciations: Pronunciations, pieces: PieceExpander, lm_scale: float | None
) -> ArcList:
    """A slot's graph for one of the phrases. Word `n` is the `n`-th of `pronunciations`.

    In a language model's graph, `lm_scale` is the acoustic scale. That model weighs the names, so they earn nothing.
    """
    chains = _Chains(pieces.symbols)
    spellings = pieces.in_letters(pronunciations)
    numbers = {word: number for number, word in enumerate(spellings, 1)}
    cost = _NAME_COST + math.log(max(1, len(phrases) / _USUAL_COUNT))
    rows: list[Row] = []
    finals = {0: math.inf}
    for phrase in phrases:
        if (letters := sum(map(len, phrase))) > _MAX_LETTERS:
            continue
        start = 0
        for word in phrase:
            end = chains.new_state()
            for spelling in spellings[word]:
                rows += chains.chain(spelling.phones, numbers[word], start, end)
            start = end
        finals[start] = unigram_cost(len(phrases)) / lm_scale if lm_scale else cost - _LETTER_BONUS * letters
    most = _MOST_IN_A_LONG_LIST if len(phrases) > _LONG_LIST else _MOST_FOR_A_PIECE
    leeway = WHOLE_WORDS._replace(most=most, per_piece=0.0 if lm_scale else -_PIECE_BONUS, small=_SMALL_LETTER_COST)
    graph = pieces.expand(ArcList.from_rows(sorted(rows), finals), True, leeway)
    graph.arcs["cost"] *= lm_scale or 1.0
    return graph


class _Chains:
    def __init__(self, symbols: Mapping[str, int]) -> None:
        self._symbols = symbols
        self.new_state = count(1).__next__
        swaps: dict[str, dict[str, float]] = defaultdict(dict)
        for cost, groups in sorted(_ALIKE.items(), reverse=True):
            for first, second in (pair for group in groups.split() for pair in permutations(group, 2)):
                swaps[first][second] = cost
        self._swaps = swaps

    def chain(self, letters: Sequence[str], word: int, start: int, end: int) -> Iterator[Row]:
        states = [start, *(self.new_state() for _ in letters)]
        losses = [
            _DOUBLE_COST if letter in letters[max(place - 1, 0) : place] else _FAINT.get(letter, _LOSS_COST)
            for place, letter in enumerate(letters)
        ]
        for place, source in enumerate(states):
            for letter, cost, reached in self._steps(letters, losses, place):
                if letter in self._symbols and cost < _MOST_FOR_A_PIECE:
                    label = self._symbols[letter] + (0 if place else BEGINS_WORD)
                    yield source, label, 0, cost, states[reached]
                    if (ending := cost + sum(losses[reached:])) < _MOST_FOR_A_PIECE:
                        yield source, label + ENDS_WORD, word, ending, end

    def _steps(self, letters: Sequence[str], losses: Sequence[float], place: int) -> Iterator[tuple[str, float, int]]:
        """Each letter that may be written at this place, its cost, and the place after it."""
        if place:
            yield from ((letter, cost, place) for letter, cost in (_FAINT | {letters[place - 1]: _DOUBLE_COST}).items())
        lost = 0.0
        for reached, letter in enumerate(letters[place : place + 3], place + 1):
            plain = unaccented(letter)
            like = self._swaps.get(plain, {}) | {plain: _ACCENT_COST, letter: 0.0}
            yield from ((each, lost + cost, reached) for each, cost in like.items())
            lost += losses[reached - 1]
