"""A grammar's open rival: what the same scores say when any words may have been spoken.

A free phone loop tells speech from noise, but not "lock" from "unlock": it fits a hard accent better than the right
word too. Real words don't. A small bigram will do, as only the places where it differs from the grammar count.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Protocol

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.resources import DATA
from wfst_hybrid.acoustic.description import ModelDescription
from wfst_hybrid.decoding.graphs import GraphCache
from wfst_hybrid.decoding.spelling import Speller
from wfst_hybrid.graph.spelling import is_spelled
from wfst_hybrid.graph.stored import Graph, load_graph
from wfst_hybrid.graph.units import find_blank
from wfst_hybrid.lexicon import pronounce
from wfst_hybrid.search.beam_search import BeamSearch, SearchSettings
from wfst_hybrid.search.path import SearchPath, Span
from wfst_hybrid.text.languages import is_english

RIVAL_LM = DATA / "rival" / "english.lm"
RIVAL_GRAPH = DATA / "rival" / "english.graph"  # of that model, for the units of english-small and english-medium

_SOUND_WEIGHT = 1.5  # times the model's acoustic scale: the rival is to find what was said, not what is usually said
_BEAM = 15.0
_MAX_ACTIVE = 600
_MOST_LEXICON_WORDS = 5000


@dataclass(frozen=True, eq=False)
class Reading:
    """The rival's words. The path's acoustic costs are at the scale of the grammar's search."""

    words: Sequence[str]
    spans: Sequence[Span]
    path: SearchPath
    rarity: np.ndarray  # how unlikely the rival finds its own words: the cost before each frame, and the total
    fillers: frozenset[int] = frozenset()  # the places of the words that can be left out


class RivalSearch(Protocol):
    def step(self, scores: np.ndarray) -> None: ...

    def finish(self, graph: Graph, free: SearchPath, scale: float) -> Reading | None:
        """`free` is the path through the free loop of the grammar's `graph`, at the acoustic `scale` of its search."""


class _CommonWords:
    """The rival of a model of phones."""

    def __init__(self, words: Sequence[str], search: BeamSearch, release: Callable[[BeamSearch], None]) -> None:
        self._words = words
        self._search = search
        self._release = release

    def step(self, scores: np.ndarray) -> None:
        self._search.step_checked(scores)

    def finish(self, graph: Graph, free: SearchPath, scale: float) -> Reading | None:
        path = self._search.end()
        self._release(self._search)
        if path is None:
            return None
        factor = scale / self._search.settings.acoustic_scale
        path = replace(path, acoustic_costs=factor * path.acoustic_costs, acoustic_cost=factor * path.acoustic_cost)
        rarity = np.interp(np.arange(path.frames + 1), [0, *path.times], [0, *path.graph_costs])
        return Reading([self._words[number - 1] for number in path.words], path.word_spans(), path, rarity)


class _BestTokens:
    """The rival of a model that spells. The free loop has found them; this only notes how sure the model was."""

    def __init__(self, blank: int) -> None:
        self._blank = blank
        self._doubts = [np.zeros(1)]

    def step(self, scores: np.ndarray) -> None:
        is_token = scores[:, self._blank] < 0
        self._doubts.append(np.zeros(len(scores)))
        self._doubts[-1][is_token] = np.log(np.exp(scores[is_token]).sum(axis=1))

    def finish(self, graph: Graph, free: SearchPath, scale: float) -> Reading | None:
        return Reading(*Speller(graph, free).own_words(), free, np.concatenate(self._doubts).cumsum())


class Rival:
    """One model's rival. Threads may share it. `graphs` are those of the grammar's own lexicon."""

    def __init__(self, model: ModelDescription, graphs: GraphCache) -> None:
        self._model = model
        self._graphs = graphs
        self._idle: list[BeamSearch] = []

    @cached_property
    def graph(self) -> Graph | None:
        """For a model of phones. None for units that no lexicon fits."""
        model = self._model
        if (model.units, model.frame_shift) == (_shipped_graph().units, _shipped_graph().frame_shift):
            return _shipped_graph()
        if is_english(model.language):
            with suppress(InputError):  # Its phones may not be CMUdict's.
                return GraphCache(replace(model, lexicon=None)).for_lm(RIVAL_LM)
        with suppress(InputError):  # A stored graph may have units for which no other can be compiled.
            return self._lexicon_graph()
        return None

    def begin(self) -> RivalSearch | None:
        """For one utterance. None if the model can have no rival."""
        if self._spells:
            return _BestTokens(self._model.units.index(find_blank(self._model.units) or ""))
        if self.graph is None:
            return None
        try:
            search = self._idle.pop()
        except IndexError:
            settings = SearchSettings(_BEAM, _MAX_ACTIVE, _SOUND_WEIGHT * self._model.acoustic_scale)
            search = BeamSearch(self.graph.hclg, settings, trace_units=True)
        search.begin()
        return _CommonWords(self.graph.words, search, self._idle.append)

    @cached_property
    def _spells(self) -> bool:
        return find_blank(self._model.units) is not None and is_spelled(self._model.inventory)

    def _lexicon_graph(self) -> Graph:
        """All words alike. Of a large lexicon the shortest, which are the commonest, and can piece others together."""
        from wfst_hybrid.lm import train_ngrams

        lexicon, model = self._graphs.lexicon, self._model
        shortest = sorted(lexicon.words, key=len)[:_MOST_LEXICON_WORDS]
        sayable = pronounce(shortest, lexicon, model.inventory.lexicon_phones, False, model.language).entries
        return self._graphs.for_lm(train_ngrams([list(sayable)], order=1))


@cache
def _shipped_graph() -> Graph:
    return load_graph(RIVAL_GRAPH)
