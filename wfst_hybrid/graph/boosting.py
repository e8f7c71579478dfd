"""Making phrases likelier, in a compiled graph.

Each phrase gets a cheaper copy of the graph's ways of saying it, beside the original. The search so knows from the
first phone that a phrase may be under way, and a path keeps the bonus only if it finishes the phrase.
"""

import numbers
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from wfst_hybrid._base.arcs import WORD, SearchGraph
from wfst_hybrid._base.errors import InputError, some_of
from wfst_hybrid.graph.arc_list import ArcList, distinct, flatten, join_arcs, make_arcs, ranges
from wfst_hybrid.graph.spelling import SpellingLexicon
from wfst_hybrid.graph.stored import Graph
from wfst_hybrid.graph.units import Inventory, Topology

DEFAULT_BOOST = 3.0
MAX_BOOST = 50.0
MAX_PHRASES = 10_000
MAX_PHRASE_WORDS = 32

Boosts = Mapping[str, float]  # what comes off the cost of a path for each word of a phrase
WordNumbers = tuple[int, ...]  # one word has several in a graph with slots


class Boosted(NamedTuple):
    hclg: SearchGraph
    words: tuple[str, ...]
    largest_bonus: float  # the beam should be wider by this


def as_boosts(phrases: Iterable[str] | Boosts) -> dict[str, float]:
    if isinstance(phrases, str):
        raise InputError(f"boosting takes a list of phrases, not the one string {phrases[:60]!r}")
    boosts = dict(phrases) if isinstance(phrases, Mapping) else dict.fromkeys(phrases, DEFAULT_BOOST)
    if len(boosts) > MAX_PHRASES:
        raise InputError(f"at most {MAX_PHRASES:,} phrases can be boosted, not {len(boosts):,}")
    for phrase, weight in boosts.items():
        if not (isinstance(phrase, str) and 1 <= len(phrase.split()) <= MAX_PHRASE_WORDS):
            raise InputError(f"a boosted phrase is a string of 1 to {MAX_PHRASE_WORDS} words, not {phrase!r:.60}")
        if not (isinstance(weight, numbers.Real) and 0 < float(weight) <= MAX_BOOST):
            raise InputError(f"the boost of {phrase!r} must be above 0 and at most {MAX_BOOST:g}, not {weight!r}")
    return boosts


def boosted(graph: Graph, boosts: Boosts, strict: bool = True) -> Boosted:
    """The graph to search.

    A phrase with a word that the graph lacks is an error if `strict`, and otherwise has no effect.
    """
    if boosts and graph.made_from.has_tokens:
        return _spelled_out(graph, boosts)
    phrases, missing = _numbered(boosts, graph.words) if boosts else ([], [])
    if missing and strict:
        raise InputError(f"can't boost words that the grammar or language model lacks: {some_of(missing, 10)}")
    if not phrases:
        return Boosted(graph.hclg, graph.words, 0.0)
    overlay = _Overlay(graph.hclg)
    for words, weight in phrases:
        overlay.add(words, weight)
    return Boosted(overlay.graph(), graph.words, max(len(words) * weight for words, weight in phrases))


def _spelled_out(graph: Graph, boosts: Boosts) -> Boosted:
    """A graph of tokens has no words to copy, and lacks none. The phrases go into its slot."""
    from wfst_hybrid.graph.builder import GraphBuilder
    from wfst_hybrid.graph.compiler import HclgCompiler

    inventory = Inventory.from_units(graph.units)
    builder = GraphBuilder(HclgCompiler(inventory, Topology(), graph.units), SpellingLexicon(inventory))
    bonuses = {tuple(phrase.split()): len(phrase.split()) * float(weight) for phrase, weight in boosts.items()}
    favouring = builder.with_favoured(graph, bonuses)
    return Boosted(favouring.hclg, favouring.words, max(bonuses.values()))


def _numbered(boosts: Boosts, words: Sequence[str]) -> tuple[list[tuple[tuple[WordNumbers, ...], float]], list[str]]:
    """The phrases that can be said, in any letter case, and the words that can't."""
    known = defaultdict(list)
    for number, word in enumerate(words, 1):
        known[tuple(word.casefold().split())].append(number)
    phrases = []
    missing = []
    for phrase, weight in boosts.items():
        parts = phrase.split()
        found = []
        while parts:  # a grammar's quoted word may hold several
            keys = (tuple(part.casefold() for part in parts[:size]) for size in range(len(parts), 0, -1))
            key = next((key for key in keys if key in known), None)
            if key is None:
                missing.append(parts[0])
            found.append(tuple(known[key]) if key else ())
            parts = parts[len(key) if key else 1 :]
        if all(found):
            phrases.append((tuple(found), float(weight)))
    return phrases, list(dict.fromkeys(missing))


class _Overlay:
    """Copies of states, in layers. Layer 0 is the graph itself, and a node is a layer and a state in one integer.

    For each word of a phrase, one layer leads from its first frame to its label, and one from there to the next word.
    """

    def __init__(self, graph: SearchGraph) -> None:
        self._graph = graph
        transducer = ArcList.from_graph(graph)
        self._sources, self._plain = transducer.sources, transducer.arcs
        self._targets = graph.arcs["target"]
        self._words = graph.arcs["word"]
        self._begins = graph.arcs["label"] & WORD != 0
        self._labelled = np.flatnonzero(self._words)
        self._labelled = self._labelled[np.argsort(self._words[self._labelled], kind="stable")]
        self._labels = self._words[self._labelled]
        keys = self._targets.astype(np.int64) << 32 | np.arange(len(graph.arcs))
        keys.sort()
        self._incoming = keys.astype(np.int32)
        self._first_incoming = np.concatenate([[0], np.cumsum(np.bincount(self._targets, minlength=graph.states))])
        self._head = cache(self._find_head)
        self._limits = [0.0]  # for each layer, the bonus that a path may have had there
        self._copied: list[tuple[np.ndarray, int, int, float]] = []  # arcs, their two layers, and the bonus they end
        self._heads: dict[tuple[float, tuple[WordNumbers, ...]], tuple[np.ndarray, np.ndarray]] = {}
        self._tails: dict[tuple[float, tuple[WordNumbers, ...]], tuple[int, np.ndarray]] = {}

    def add(self, words: tuple[WordNumbers, ...], weight: float) -> None:
        """Phrases with one weight share the layers of the words that they start with."""
        layer = 0
        exits = None
        for size, word in enumerate(words, 1):
            key = (weight, words[:size])
            if key not in self._heads:
                self._heads[key] = self._copy_head(word, layer, exits, size * weight)
            labelled, layers = self._heads[key]
            if size < len(words) and key not in self._tails:
                self._tails[key] = self._copy_tail(labelled, size * weight)
                self._copy_labels(labelled, layers, self._tails[key][0], 0.0)
            layer, exits = self._tails.get(key, (0, None))
        self._copy_labels(labelled, layers, 0, len(words) * weight)

    def graph(self) -> SearchGraph:
        graph = self._graph
        sizes = [len(each[0]) for each in self._copied]
        copied = np.concatenate([each[0] for each in self._copied])
        left, entered, due = (np.repeat([each[field] for each in self._copied], sizes) for field in (1, 2, 3))
        nodes = np.concatenate([left << 32 | self._sources[copied], entered << 32 | self._targets[copied]])
        copies = distinct(nodes[nodes >> 32 != 0])
        sources, targets = np.where(nodes >> 32, graph.states + np.searchsorted(copies, nodes), nodes).reshape(2, -1)

        plain = self._plain
        arcs = plain.take(copied)
        arcs["target"] = targets
        # The bonus is handed out only as fast as costs arise. A phrase that is merely begun then can't leap ahead
        # and push all else out of the beam. The rest comes with its last word.
        given = np.concatenate([np.zeros(graph.states), np.take(self._limits, copies >> 32)])
        inner = entered != 0
        while (lower := inner & (given[sources] + arcs["cost"] < given[targets] - 1e-4)).any():
            np.minimum.at(given, targets[lower], given[sources[lower]] + arcs["cost"][lower])
        arcs["cost"] += given[sources] - np.where(inner, given[targets], due)
        ways_back = make_arcs(0, 0, given[graph.states :], copies.astype(np.int32))
        transducer = ArcList(
            graph.start,
            np.concatenate([self._sources, sources, graph.states + np.arange(len(copies))], dtype=np.int32),
            join_arcs([plain, arcs, ways_back]),
            np.pad(graph.final_costs, (0, len(copies)), constant_values=np.inf),
        )
        return flatten(transducer, graph.columns)

    def _find_head(self, word: WordNumbers) -> np.ndarray:
        """The arcs on the ways from the word's first frame to its label, in order."""
        firsts, ends = (np.searchsorted(self._labels, np.array(word, np.int32), side) for side in ("left", "right"))
        found = [self._labelled[ranges(firsts, ends - firsts)]]
        seen = np.zeros(self._graph.states, bool)
        while len(arcs := found[-1]):
            states = _fresh(self._sources[arcs[~self._begins[arcs]]], seen)
            firsts = self._first_incoming[states]
            arcs = self._incoming[ranges(firsts, self._first_incoming[states + 1] - firsts)]
            found.append(arcs[self._words[arcs] == 0])
        return np.sort(np.concatenate(found))

    def _copy_head(
        self, word: WordNumbers, layer: int, exits: np.ndarray | None, limit: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Copy the word's start from the states `exits` of `layer`, or from anywhere.

        Return the arcs with its label, which are still to be copied, and the layer that each leaves.
        """
        head = self._head(word)
        own = self._new_layer(limit)
        entries, inner = head[self._begins[head]], head[~self._begins[head]]
        if exits is not None:
            entries = entries[np.isin(self._sources[entries], exits)]
            found = [entries]
            seen = np.zeros(self._graph.states, bool)
            sources = self._sources[inner]
            while len(states := _fresh(self._targets[found[-1][self._words[found[-1]] == 0]], seen)):
                firsts = np.searchsorted(sources, states)
                found.append(inner[ranges(firsts, np.searchsorted(sources, states, "right") - firsts)])
            inner = np.concatenate([inner[:0], *found[1:]])
        self._copied += [
            (arcs[self._words[arcs] == 0], left, own, 0.0) for arcs, left in ((entries, layer), (inner, own))
        ]
        entries, inner = entries[self._words[entries] != 0], inner[self._words[inner] != 0]
        return np.concatenate([entries, inner]), np.repeat([layer, own], [len(entries), len(inner)])

    def _copy_tail(self, labelled: np.ndarray, limit: float) -> tuple[int, np.ndarray]:
        """Copy all from a word's label up to the next word. Return the layer and its states."""
        own = self._new_layer(limit)
        arcs = labelled
        seen = np.zeros(self._graph.states, bool)
        while len(states := _fresh(self._targets[arcs], seen)):
            firsts = self._graph.offsets[2 * states]
            arcs = ranges(firsts, self._graph.offsets[2 * states + 2] - firsts)
            arcs = arcs[(self._words[arcs] == 0) & ~self._begins[arcs]]
            self._copied.append((arcs, own, own, 0.0))
        return own, np.flatnonzero(seen)

    def _copy_labels(self, labelled: np.ndarray, layers: np.ndarray, entered: int, due: float) -> None:
        self._copied += [(labelled[layers == layer], layer, entered, due) for layer in set(layers.tolist())]

    def _new_layer(self, limit: float) -> int:
        self._limits.append(limit)
        return len(self._limits) - 1


def _fresh(states: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Those of the states that are not yet `seen`, which they then are."""
    states = distinct(states[~seen[states]])
    seen[states] = True
    return states
