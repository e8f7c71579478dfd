"""Writing words as a CTC model spells them: those that a graph leaves open, and its capitals and punctuation."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from heapq import nsmallest
from itertools import pairwise
from operator import attrgetter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from wfst_hybrid._base.acceptor import GARBAGE, SPELLED
from wfst_hybrid.graph.added_words import fixed_spellings, is_far_fetched
from wfst_hybrid.graph.spelling import UNKNOWN_UNIT, WORD_START, bare, is_same_word, is_sign, token_texts
from wfst_hybrid.graph.stored import Graph
from wfst_hybrid.graph.units import Inventory
from wfst_hybrid.search.path import SearchPath, Span

if TYPE_CHECKING:
    from wfst_hybrid.search.lattice.model import Lattice

_CASE_SAMPLE = 50  # words
_CLOSING_SIGNS = frozenset(".,:;?!")
_OUTER_PUNCTUATION = re.compile(r"^[\"(\[¿¡]+|[.,;:!?\")\]。，、？！]+$")
_ENDS_IN_GREEK = re.compile("[ά-ώ]$")
_TIE = 1e-3
_MOST_RUNS = 20


class _Word(NamedTuple):
    text: str
    start: float
    end: float


class _Link(NamedTuple):
    """An arc of a lattice that is being rebuilt. A node is a tuple, so that new ones can sort between the old."""

    source: tuple[int, ...]
    target: tuple[int, ...]
    word: str
    start: float
    pause: float
    graph: float
    acoustic: float


@dataclass
class _Token:
    """One of the model's best tokens that is said, with the punctuation around it."""

    before: str
    text: str
    after: str
    begins_word: bool
    start: float
    end: float


class Speller:
    """Reads the path through the free loop, which holds the model's best token of each frame."""

    def __init__(self, graph: Graph, free: SearchPath) -> None:
        texts, has_capitals = _alphabet(graph.units)
        origin = graph.made_from
        self._has_tokens = origin.has_tokens
        self._copies_style = has_capitals or not origin.has_lm
        self._keeps_capitals = has_capitals
        self._added = fixed_spellings(origin.added, has_capitals)
        self._unweighed = set() if origin.has_lm else self._added  # No language model speaks for ordinary words.
        known = [word for word in graph.words[:_CASE_SAMPLE] if word != SPELLED]
        self._in_capitals = origin.has_lm and "".join(known).isupper()
        self._tokens = _spoken_tokens(graph.units, texts, free)
        self._starts = [token.start for token in self._tokens]
        self._ends = [token.end for token in self._tokens]

    def words(self, words: Sequence[str], spans: Sequence[Span]) -> tuple[list[str], list[Span]]:
        """A path's words as they are written, and their spans."""
        found = [_Word(word, *span) for word, span in zip(words, spans, strict=True)]
        written = [each for word in (_joined(found) if self._has_tokens else found) for each in self._written(word)]
        return [word.text for word in written], [(word.start, word.end) for word in written]

    def own_words(self) -> tuple[list[str], list[Span]]:
        """The words of the model's best tokens, and their spans."""
        written = self._written(_Word(SPELLED, self._starts[0], self._ends[-1])) if self._tokens else []
        return [word.text for word in written], [(word.start, word.end) for word in written]

    def lattice(self, lattice: "Lattice") -> "Lattice":
        if not (self._has_tokens or self._copies_style or SPELLED in lattice.words):
            return lattice
        written = cache(self._written)
        links = []
        for number, (link, end) in enumerate(_word_links(lattice) if self._has_tokens else _own_links(lattice)):
            first, *rest = written(_Word(link.word, link.start, end)) if link.word else [_Word("", link.start, end)]
            links.append(link._replace(word=first.text))
            for place, word in enumerate(rest):
                node = (*link.source, number, place)
                links[-1] = links[-1]._replace(target=node, pause=(first, *rest)[place].end)
                links.append(_Link(node, link.target, word.text, word.start, link.pause, 0.0, 0.0))
        return _rebuilt(lattice, links)

    def _written(self, word: _Word) -> list[_Word]:
        first = bisect_right(self._ends, word.start)
        last = bisect_left(self._starts, word.end)
        if word.text == SPELLED:
            return self._spelled(word, first, last)
        if word.text in self._unweighed and is_far_fetched(word.text, self._heard(first, last)):
            return self._spelled(word, first, last)
        return [word._replace(text=self._styled(word.text, first, last))] if self._copies_style else [word]

    def _spelled(self, word: _Word, first: int, last: int) -> list[_Word]:
        """The model's words in a stretch. The search may have taken several for one, since each has a price."""
        if first >= last or word.start >= word.end:  # It has only just begun.
            return [word._replace(text=GARBAGE)]
        while not self._ends_word(last):  # Its later tokens may have been read as blanks.
            last += 1
        edges = [first, *(place for place in range(first + 1, last) if self._tokens[place].begins_word), last]
        words = []
        for begin, end in pairwise(edges):
            text = self._punctuated(self._inner_text(begin, end), begin, end)
            if not self._keeps_capitals:
                text = _OUTER_PUNCTUATION.sub("", text.upper() if self._in_capitals else text.lower())
            start = word.start if begin == first else self._starts[begin]
            words.append(_Word(text, start, word.end if end == last else self._ends[end - 1]))
        return words

    def _styled(self, word: str, first: int, last: int) -> str:
        """A word of the graph, in the case and punctuation of the model's tokens at that time."""
        is_added = word in self._added
        plain = word.lower() if self._in_capitals and not is_added else word
        if first >= last:
            return plain
        own = self._inner_text(first, last)
        if is_added:
            text = word
        elif is_same_word(own, word):
            text = own if self._keeps_capitals else own.lower()
        else:
            text = plain[0].upper() + plain[1:] if self._keeps_capitals and own[0].isupper() else plain
        return self._punctuated(text, first, last)

    def _heard(self, first: int, last: int) -> str:
        return "".join(" " * token.begins_word + token.text + token.after for token in self._tokens[first:last])

    def _inner_text(self, first: int, last: int) -> str:
        tokens = self._tokens[first:last]
        return "".join(token.text + token.after for token in tokens[:-1]) + tokens[-1].text

    def _punctuated(self, text: str, first: int, last: int) -> str:
        after = self._tokens[last - 1].after if self._ends_word(last) else ""
        return self._tokens[first].before + text + after.removeprefix("." if text.endswith(".") else "")

    def _ends_word(self, last: int) -> bool:
        return last == len(self._tokens) or self._tokens[last].begins_word


@lru_cache(maxsize=8)
def _alphabet(units: tuple[str, ...]) -> tuple[list[str], bool]:
    """The text of each score column, and whether the model writes both capitals and small letters."""
    texts = token_texts(units, Inventory.from_units(units))
    letters = "".join(texts)
    return texts, letters != letters.lower() and letters != letters.upper()


def _spoken_tokens(units: Sequence[str], texts: Sequence[str], free: SearchPath) -> list[_Token]:
    columns, _, times = free.units()
    tokens: list[_Token] = []
    opening: str | None = ""  # the signs since a space; None inside a word
    for column, start, end in zip(columns.tolist(), times.tolist(), times[1:].tolist(), strict=False):
        text = texts[column].removeprefix(WORD_START)
        if texts[column].startswith(WORD_START):
            if tokens and opening and _CLOSING_SIGNS.issuperset(opening):  # as in French, "oui ?"
                tokens[-1].after += opening
            opening = ""
        if not is_sign(text):
            tokens.append(_Token(opening or "", text, "", opening is not None, start, end))
            opening = None
        elif opening is not None:
            opening += text
        elif units[column] == UNKNOWN_UNIT and _ENDS_IN_GREEK.search(tokens[-1].text):
            tokens[-1].after += "ς"  # Parakeet has no piece for a final sigma.
        else:
            tokens[-1].after += text
    if tokens and opening and _CLOSING_SIGNS.issuperset(opening):
        tokens[-1].after += opening
    return tokens


# Joining the tokens of a graph that has no words.


def _extended(word: _Word | None, token: _Word) -> _Word:
    """A word lasts from its first spoken token to its last."""
    text = token.text.removeprefix(WORD_START)
    if word is None or not bare(word.text):
        return token._replace(text=text if bare(text) else "")
    return _Word(word.text + text, word.start, token.end if bare(text) else word.end)


def _joined(tokens: Sequence[_Word]) -> list[_Word]:
    words: list[_Word] = []
    for token in tokens:
        begins = not words or token.text.startswith(WORD_START)
        words.append(_extended(None if begins else words.pop(), token))
    return [word for word in words if word.text]


def _own_links(lattice: "Lattice") -> Iterator[tuple[_Link, float]]:
    """Each arc, and where its word ends."""
    names = ["", *lattice.words]
    for (source, target, word, *rest), end in zip(lattice.arcs.tolist(), lattice.ends.tolist(), strict=True):
        yield _Link((source,), (target,), names[word], *rest), end


class _Run(NamedTuple):
    """The tokens of a word so far."""

    slack: float  # how much more than the best path the best one through them costs
    source: tuple[int, ...]
    word: _Word | None
    arc: int  # of the last token, which joins `word` only once the run is kept
    graph: float
    acoustic: float


def _word_links(lattice: "Lattice") -> Iterator[tuple[_Link, float]]:
    """The same for each run of tokens that makes a word, on a path no costlier than the lattice's worst arc needs.

    A word's spellings multiply with its doubtful tokens, so only the best runs into each node go on.
    """
    links = list(_own_links(lattice))
    before, after = lattice.distances()
    sources, targets = lattice.arcs["source"], lattice.arcs["target"]
    detours = (lattice.costs + after[targets] - after[sources]).tolist()
    slacks = before + after - after[0]
    widest = float((slacks[sources] + detours).max()) + _TIE
    begins = [link.word.startswith(WORD_START) or link.source == (0,) for link, _ in links]
    may_end = {lattice.nodes - 1, *sources[begins].tolist()}
    arriving: list[list[_Run]] = [[] for _ in range(lattice.nodes)]
    for node, (first, last) in enumerate(pairwise(lattice.firsts.tolist())):
        runs = []
        for slack, source, earlier, arc, graph, acoustic in nsmallest(_MOST_RUNS, arriving[node], attrgetter("slack")):
            link, end = links[arc]
            word = _extended(earlier, _Word(link.word, link.start, end))
            runs.append(_Run(slack, source, word, arc, graph, acoustic))
            if node in may_end:
                yield _Link(source, (node,), word.text, word.start, word.end, graph, acoustic), word.end
        arriving[node].clear()
        new_word = [_Run(float(slacks[node]), (node,), None, 0, 0.0, 0.0)]
        for arc in range(first, last):
            link, _ = links[arc]
            arriving[link.target[0]] += [
                _Run(slack + detours[arc], source, word_so_far, arc, graph + link.graph, acoustic + link.acoustic)
                for slack, source, word_so_far, _, graph, acoustic in (new_word if begins[arc] else runs)
                if slack + detours[arc] <= widest
            ]


def _rebuilt(lattice: "Lattice", links: Sequence[_Link]) -> "Lattice":
    from wfst_hybrid.search.lattice.model import WORD_ARC, relinked

    used = {node for link in links for node in (link.source, link.target)}
    nodes = {node: number for number, node in enumerate(sorted(used))}
    words = {word: number for number, word in enumerate(dict.fromkeys(["", *(link.word for link in links)]))}
    arcs = np.array([(nodes[link.source], nodes[link.target], words[link.word], *link[3:]) for link in links], WORD_ARC)
    rows = np.column_stack([arcs["source"], arcs["target"], np.arange(len(arcs))])
    return relinked(replace(lattice, arcs=arcs, words=tuple(words)[1:]), rows)
