"""Numbers that a grammar has in words, and a model may write in figures: "twenty five percent" as "25%".

A transducer reads number words, and gives each the part of the figure that stands for it. G gets a path through that
beside each run of such words.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from wfst_hybrid._base.acceptor import WordAcceptor
from wfst_hybrid.grammar.numbers import number_words, sign_words
from wfst_hybrid.lexicon.entries import folded
from wfst_hybrid.text.english.numbers import SMALL, TENS, ordinal
from wfst_hybrid.text.languages import is_english

_SCALES = {3: "thousand", 6: "million", 9: "billion"}  # by their zeros
_MAX_DIGITS = 12
_CURRENCIES = {"$": ("dollar", "dollars", "bucks"), "€": ("euro", "euros"), "£": ("pound", "pounds", "quid")}
_CENTS = ("cent", "cents", "penny", "pence")
_BETWEEN_PAIRS = ("", ":", ".", "-", "/")  # as in years, times, prices, telephone numbers and dates
_LISTED = (*range(1000), *range(1000, 10_001, 100), *range(1901, 2100))  # what other languages have in figures

_Move = tuple[str, str, Hashable]  # a word, what is written for it, and the state after it


class Figure(NamedTuple):
    """A word of G, as part of a figure."""

    word: int
    text: str
    begins: bool


_Row = tuple[int, Figure | None, float, int]  # an arc's source, word, cost and target


class _Transducer(NamedTuple):
    """State None is the start."""

    moves: Mapping[Hashable, Mapping[str, Sequence[tuple[str, Hashable]]]]
    finals: frozenset[Hashable]


def with_figures(acceptor: WordAcceptor, language: str | None) -> tuple[WordAcceptor, list[Figure]]:
    """G with the further paths, and the words that they have. Those are numbered after its own."""
    transducer = _english() if is_english(language) else _listed(language or "")
    names = ["", *map(folded, acceptor.words)]
    known = {word for moves in transducer.moves.values() for word in moves}
    leaving = defaultdict(list)
    for arc in np.flatnonzero(np.array([name in known or not name for name in names])[acceptor.labels]).tolist():
        leaving[acceptor.sources.item(arc)].append(
            (acceptor.labels.item(arc), acceptor.costs.item(arc), acceptor.targets.item(arc))
        )

    # A node is a state of each. G's own states are the nodes at the transducer's start.
    nodes: list[tuple[int, Hashable]] = [(state, None) for state in range(len(acceptor.final_costs))]
    numbers = {node: number for number, node in enumerate(nodes)}
    rows: list[_Row] = []

    def reach(node: tuple[int, Hashable]) -> int:
        if numbers.setdefault(node, len(nodes)) == len(nodes):
            nodes.append(node)
        return numbers[node]

    for number, (state, inside) in enumerate(nodes):  # it grows as nodes are found
        moves = transducer.moves.get(inside, {})
        for label, cost, target in leaving.get(state, ()):
            if not label and inside is not None:
                rows.append((number, None, cost, reach((target, inside))))
            for text, following in moves.get(names[label], ()):
                figure = Figure(label, text, inside is None)
                if following in transducer.finals:
                    rows.append((number, figure, cost, target))
                if following in transducer.moves:
                    rows.append((number, figure, cost, reach((target, following))))
    return _extended(acceptor, _without_dead_ends(rows, len(acceptor.final_costs)), len(nodes))


def _without_dead_ends(rows: list[_Row], own: int) -> list[_Row]:
    """Only the arcs that lead on to one of G's `own` states."""
    entering = defaultdict(list)
    for source, _, _, target in rows:
        entering[target].append(source)
    waiting = list(range(own))
    alive = set(waiting)
    for node in waiting:
        fresh = set(entering.get(node, ())) - alive
        alive |= fresh
        waiting += fresh
    return [row for row in rows if row[3] in alive]


def _extended(acceptor: WordAcceptor, rows: list[_Row], states: int) -> tuple[WordAcceptor, list[Figure]]:
    if not rows:
        return acceptor, []
    sources, read, costs, targets = zip(*rows, strict=True)
    figures = [figure for figure in dict.fromkeys(read) if figure]
    labels = {None: 0} | {figure: number for number, figure in enumerate(figures, len(acceptor.words) + 1)}
    extended = WordAcceptor(
        (*acceptor.words, *(f"\n{figure}" for figure in figures)),
        acceptor.start,
        np.append(acceptor.sources, np.array(sources, np.int32)),
        np.append(acceptor.targets, np.array(targets, np.int32)),
        np.append(acceptor.labels, np.array([labels[figure] for figure in read], np.int32)),
        np.append(acceptor.costs, np.array(costs, np.float32)),
        np.pad(acceptor.final_costs, (0, states - len(acceptor.final_costs)), constant_values=math.inf),
        acceptor.slots,
    )
    return extended, figures


def _transducer(moves: Mapping[Hashable, Sequence[_Move]], finals: Sequence[Hashable]) -> _Transducer:
    """A move may read several words. The first takes all the text."""
    table: dict[Hashable, dict[str, list[tuple[str, Hashable]]]] = defaultdict(lambda: defaultdict(list))
    for state, leaving in moves.items():
        for reading, text, following in dict.fromkeys(leaving):
            words = tuple(folded(reading).split())
            source = state
            for place, word in enumerate(words):
                target = (words[place + 1 :], following) if place + 1 < len(words) else following
                if (move := ("" if place else text, target)) not in table[source][word]:
                    table[source][word].append(move)
                source = target
    return _Transducer({state: dict(each) for state, each in table.items()}, frozenset(finals))


def _signs(language: str, following: Hashable) -> list[_Move]:
    return [(words, space + sign, following) for sign, words in sign_words(language).items() for space in ("", " ")]


def _prefixed(prefixes: Sequence[str], moves: Sequence[_Move]) -> list[_Move]:
    return [(word, prefix + text, following) for prefix in prefixes for word, text, following in moves]


@cache
def _listed(language: str) -> _Transducer:
    """For a language whose numbers are known only one by one."""
    if not number_words(1, language):
        return _Transducer({}, frozenset())
    readings = [
        (form, n) for n in _LISTED for each in number_words(n, language) for form in (each, each.replace("-", " "))
    ]
    whole = [(form, str(n), "digit" if n < 10 else "number") for form, n in readings]
    digits = [move for move in whole if len(move[1]) == 1]
    pairs = [move for move in whole if len(move[1]) == 2]
    commas = [form.split()[1] for form in number_words(3.5, language) if len(form.split()) == 3]
    minuses = [form.split()[0] for form in number_words(-3, language) if len(form.split()) == 2]
    after = [
        *((word, sign, "comma") for word in commas for sign in ",."),
        *_prefixed(":.", pairs),
        *_signs(language, "end"),
    ]
    moves: dict[Hashable, Sequence[_Move]] = {
        None: [*whole, *((word, "-", "minus") for word in minuses), *_signs(language, "end")],
        "minus": whole,
        "comma": [*digits, *pairs],
        "digit": [*after, *digits],
        "number": after,
    }
    return _transducer(moves, ["digit", "number", "end"])


class _English:
    """The states of a number with one currency's sign before it, or none. Each counts the digits that are still due."""

    def __init__(self, sign: str) -> None:
        self._sign = sign
        self.moves: dict[Hashable, Sequence[_Move]] = {}
        self.finals: list[Hashable] = []
        state = self._state
        for due in range(1, _MAX_DIGITS + 1):
            self.moves[state("digits", due)] = self._digits(due)
            self.moves[state("and", due)] = [*self._digits(due), ("and", "", state("digits", due))]
        for zeros in _SCALES:
            self.moves[state("after", zeros)] = list(self._scale(zeros))
        for zeros in 0, *_SCALES:
            self.moves[state("hundred", zeros)] = self._hundred(zeros)
        self.moves[state("tens of hundreds")] = [(SMALL[n], str(n), state("hundred")) for n in range(1, 10)]
        self._add_endings()

    def first_moves(self) -> list[_Move]:
        moves = [move for due in range(1, _MAX_DIGITS + 1) for move in self._digits(due)]
        moves += [
            ("a", text, following)
            for word, text, following in moves
            if word == "one" and following != self._state("after", 0)
        ]
        # As in "twenty seven hundred".
        moves += [(SMALL[n], str(n), self._state("hundred")) for n in range(11, 20)]
        moves += [(TENS[n], str(n), self._state("tens of hundreds")) for n in range(2, 10)]
        return _prefixed([self._sign], [*moves, *self._lone_digits()])

    def _state(self, kind: str, due: int = 0) -> Hashable:
        return self._sign, kind, due

    def _digits(self, due: int) -> list[_Move]:
        """The words with which a number of exactly so many digits begins."""
        state = self._state
        if due % 3 == 0:
            return [(SMALL[n], str(n), state("hundred", due - 3)) for n in range(1, 10)]
        size = due % 3
        rest = due - size
        whole = {SMALL[n]: n for n in range(1, 20) if len(str(n)) == size}
        tens = {TENS[n]: 10 * n for n in range(2, 10) if size == 2}
        moves = [(word, str(n), state("after", rest)) for word, n in whole.items()]
        moves += [(word, str(n), state("after", rest) if rest else state("tens")) for word, n in tens.items()]
        moves += [(word, str(n // 10), state("digits", due - 1)) for word, n in tens.items()]
        if not rest:
            ordinals = [(ordinal(word), n) for word, n in (whole | tens).items()]
            moves += [(word, f"{n}{ending}", state("end")) for word, n in ordinals for ending in ("", word[-2:])]
        return moves

    def _lone_digits(self) -> list[_Move]:
        after = self._state("after")
        moves = [(word, "0", after) for word in ("zero", "oh", "o")] + [(SMALL[n], str(n), after) for n in range(1, 10)]
        repeats = {"double": 2, "triple": 3}
        return moves + [
            (f"{name} {word}", text * count, after) for name, count in repeats.items() for word, text, _ in moves
        ]

    def _hundred(self, rest: int) -> list[_Move]:
        state = self._state
        full = state("after", rest) if rest else state("round")
        return [
            ("hundred", "00", full),
            ("hundred", "0", state("and", rest + 1)),
            ("hundred", "", state("and", rest + 2)),
        ]

    def _scale(self, zeros: int) -> Iterator[_Move]:
        """The word stands for the zeros up to the next digit that is said."""
        for separator in "", ",":
            for count in range(zeros + 1):
                due = zeros - count
                text = "".join(separator * (place % 3 == 0) + "0" for place in range(count))
                text += separator * (due > 0 and count % 3 == 0)
                yield _SCALES[zeros], text, self._state("and", due) if due else self._state("round")

    def _add_endings(self) -> None:
        """A number that ends in a zero that isn't said can't go on with a digit: 205 is not twenty, five."""
        state = self._state
        any_number = [("point", ".", state("point")), ("and a half", ".5", state("round"))]
        any_number += [(word, f" {word}", state("round")) for word in _SCALES.values() if self._sign]
        any_number += [(word, "", state("paid")) for word in _CURRENCIES.get(self._sign, ())]
        any_number += _signs("en", state("end"))
        pairs = [*self._digits(2), *(move for move in self._lone_digits() if move[1] == "0")]
        goes_on = _prefixed(_BETWEEN_PAIRS, pairs) + _prefixed(":.", [("o'clock", "00", state("end"))])
        self.moves[state("round")] = any_number
        self.moves[state("tens")] = any_number + goes_on
        self.moves[state("after")] = any_number + goes_on + _prefixed(("", "-", "/"), self._lone_digits())
        self.moves[state("point")] = self._lone_digits()
        if not self._sign:
            self.finals += [state(kind) for kind in ("after", "tens", "round", "end")]
            return
        in_cents = partial(
            _redirected,
            {state("after"): state("cents"), state("tens"): state("cents"), state("digits", 1): state("last cent")},
        )
        cents = in_cents([*_prefixed(".", self._digits(2)), *_prefixed([".0"], self._digits(1))])
        for kind in "after", "tens", "round":
            self.moves[state(kind)] = [*self.moves[state(kind)], *cents]
        self.moves[state("paid")] = [*cents, *((f"and {word}", text, following) for word, text, following in cents)]
        self.moves[state("last cent")] = in_cents(self._digits(1))
        self.moves[state("cents")] = [(word, "", state("settled")) for word in _CENTS]
        self.finals += [state(kind) for kind in ("paid", "cents", "settled")]


def _redirected(states: Mapping[Hashable, Hashable], moves: Sequence[_Move]) -> list[_Move]:
    return [(word, text, states[following]) for word, text, following in moves if following in states]


@cache
def _english() -> _Transducer:
    plain, *amounts = (_English(sign) for sign in ("", *_CURRENCIES))
    first = [move for each in (plain, *amounts) for move in each.first_moves()]
    first += [(word, "-", "minus") for word in ("minus", "negative")] + _signs("en", plain.finals[-1])
    moves: dict[Hashable, Sequence[_Move]] = {None: first, "minus": plain.first_moves()}
    for each in plain, *amounts:
        moves |= each.moves
    return _transducer(moves, [state for each in (plain, *amounts) for state in each.finals])
