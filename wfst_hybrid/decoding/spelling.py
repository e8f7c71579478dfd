"""Writing out the words that took the graph's way for any spelling."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from wfst_hybrid._base.acceptor import GARBAGE, SPELLED
from wfst_hybrid._base.arcs import PAUSE, PHONE
from wfst_hybrid.graph.spelling import continues_word, joined, piece_mark
from wfst_hybrid.graph.stored import Graph
from wfst_hybrid.search.path import SearchPath, Span

if TYPE_CHECKING:
    from wfst_hybrid.search.lattice.model import Lattice

_CASE_SAMPLE = 50  # words


class Speller:
    """Reads a word's spelling from the path through the free loop, which holds the model's best token of each frame."""

    def __init__(self, graph: Graph, free: SearchPath) -> None:
        columns, marks, times = free.units()
        is_piece = marks & (PHONE | PAUSE) == PHONE
        self._pieces = [graph.units[column] for column in columns[is_piece]]
        self._mark = piece_mark(graph.units)
        self._starts = times[:-1][is_piece]
        self._ends = times[1:][is_piece]
        known = [word for word in graph.words[:_CASE_SAMPLE] if word != SPELLED]
        self._in_capitals = "".join(known).isupper()

    def words(self, words: Sequence[str], spans: Sequence[Span]) -> list[str]:
        return [self._spelling(*span) if word == SPELLED else word for word, span in zip(words, spans, strict=True)]

    def lattice(self, lattice: "Lattice") -> "Lattice":
        numbers = {word: number for number, word in enumerate(lattice.words, 1)}
        if SPELLED not in numbers:
            return lattice
        arcs = lattice.arcs.copy()
        for arc in np.flatnonzero(arcs["word"] == numbers[SPELLED]):
            word = self._spelling(arcs["start"][arc], lattice.ends[arc])
            arcs["word"][arc] = numbers.setdefault(word, len(numbers) + 1)
        return replace(lattice, arcs=arcs, words=tuple(numbers))

    def _spelling(self, start: float, end: float) -> str:
        """In the language model's letter case. A word that has only just begun has no spelling yet."""
        first = np.searchsorted(self._ends, start, side="right")
        last = int(np.searchsorted(self._starts, end))
        # Each piece has a price, so the search may have read a word's later pieces as blanks.
        while first < last < len(self._pieces) and continues_word(self._pieces[last], self._mark):
            last += 1
        word = joined(self._pieces[first:last]) if start < end else ""
        return (word.upper() if self._in_capitals else word.lower()) or GARBAGE
