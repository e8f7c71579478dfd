"""Giving a lattice the costs of another language model, or of a function of its sentences."""

import logging
import math
from collections.abc import Callable, Sequence
from functools import cache
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from wfst_hybrid._base.acceptor import COST_PER_LOG10, GARBAGE, SPELLED, LargeModel, WordAcceptor
from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath, file_digest
from wfst_hybrid._base.progress import waiting
from wfst_hybrid.grammar import to_acceptor
from wfst_hybrid.graph.spelling import unknown_log_prob
from wfst_hybrid.graph.stored import Graph
from wfst_hybrid.search.composition import follow
from wfst_hybrid.search.lattice.model import Lattice, relinked

if TYPE_CHECKING:
    from wfst_hybrid.lm import NgramModel

logger = logging.getLogger(__name__)

MAX_HISTORIES = 64  # at one node; the costliest are dropped
_COST_DIGITS = 5

Position = tuple[tuple[int, float], ...]  # the states of G that some words lead to, and their costs above the best's


class _CheapestRoutes:
    """Follows words through G, by the cheapest of all its routes, as the search does."""

    def __init__(self, acceptor: WordAcceptor) -> None:
        self._numbers = {word: number for number, word in enumerate(acceptor.words, 1)}
        keys = acceptor.sources.astype(np.int64) << 32 | acceptor.labels
        order = np.argsort(keys, kind="stable")
        self._keys, self._targets, self._costs = keys[order], acceptor.targets[order], acceptor.costs[order]
        self._final_costs = acceptor.final_costs
        self.start: Position = tuple(self._closure({acceptor.start: 0.0}).items())

    def advance(self, position: Position, word: str) -> tuple[float, Position]:
        """The cost of the word and the position after it, which is empty if G has no way."""
        reached: dict[int, float] = {}
        for state, excess in position:
            for target, cost in self._arcs(state, self._numbers.get(word, len(self._numbers) + 1)):
                reached[target] = min(excess + cost, reached.get(target, math.inf))
        least = min(self._closure(reached).values(), default=0.0)
        return least, tuple(sorted((state, round(cost - least, _COST_DIGITS)) for state, cost in reached.items()))

    def finish(self, position: Position) -> float:
        """The cost of ending, or 0 where a path was cut off short of an end."""
        cost = min((excess + float(self._final_costs[state]) for state, excess in position), default=math.inf)
        return cost if cost < math.inf else 0.0

    def _arcs(self, state: int, label: int) -> list[tuple[int, float]]:
        key = state << 32 | label
        arcs = []
        index = int(self._keys.searchsorted(key))
        while index < len(self._keys) and self._keys.item(index) == key:
            arcs.append((self._targets.item(index), self._costs.item(index)))
            index += 1
        return arcs

    def _closure(self, reached: dict[int, float]) -> dict[int, float]:
        """Add the states that empty arcs lead to."""
        waiting = list(reached)
        for state in waiting:
            for target, cost in self._arcs(state, 0):
                if reached[state] + cost < reached.get(target, math.inf):
                    reached[target] = reached[state] + cost
                    waiting.append(target)
        return reached


class ComposedModel:
    """Follows the words of a graph through the model that the search composed with it."""

    def __init__(self, model: LargeModel, words: Sequence[str]) -> None:
        self.words = words
        self.start = model.start
        self._tables = model.full
        self._end = int(model.words[0])
        self._numbers = dict(zip(words, model.words[1:].tolist(), strict=True))

    def advance(self, state: int, word: str) -> tuple[float, int]:
        return follow(self._tables, state, self._numbers[word])

    def finish(self, state: int) -> float:
        cost, _ = follow(self._tables, state, self._end)
        return cost if cost < math.inf else 0.0


class Rescorer:
    """Replaces the costs of `acceptor`, the G that a graph was compiled from, by the exact ones of `model`.

    What comes off is the cost of G's cheapest route, which may back off where an n-gram exists: that is what the search
    paid. So the costs of pronunciations, pauses, durations and boosts stay. Threads may share a rescorer.
    """

    def __init__(self, acceptor: WordAcceptor | ComposedModel, model: "NgramModel") -> None:
        self._old: Any = _CheapestRoutes(acceptor) if isinstance(acceptor, WordAcceptor) else acceptor
        self._new = model

    def __call__(self, lattice: Lattice) -> Lattice:
        advance_old, advance_new = cache(self._old.advance), cache(self._advance_new)
        arcs = lattice.arcs.tolist()
        firsts = lattice.firsts.tolist()
        costs = lattice.costs.tolist()
        # For each node, the new node and the best cost of each history that reaches it.
        histories: list[dict[tuple[Position, int], list]] = [{} for _ in range(lattice.nodes)]
        histories[0][self._old.start, self._new.start_state] = [0, 0.0]
        rows = []
        graph_costs = []
        nodes = 1
        for node in range(lattice.nodes - 1):
            for (old, new), (source, so_far) in sorted(histories[node].items(), key=lambda item: item[1][1])[
                :MAX_HISTORIES
            ]:
                for index in range(firsts[node], firsts[node + 1]):
                    _, target, word, _, _, graph, _ = arcs[index]
                    paid = 0.0
                    due = 0.0
                    after = (old, new)
                    if word:
                        paid, next_old = advance_old(old, lattice.words[word - 1])
                        due, next_new = advance_new(new, lattice.words[word - 1])
                        after = (next_old, next_new)
                    if target == lattice.nodes - 1:
                        paid += self._old.finish(after[0])
                        due += _finite(self._new.finish(after[1]))
                    entry = histories[target].setdefault(after, [nodes, math.inf])
                    nodes += entry[0] == nodes
                    entry[1] = min(entry[1], so_far + costs[index] + due - paid)
                    rows.append((source, entry[0], index))
                    graph_costs.append(graph + due - paid)
            histories[node].clear()
        return relinked(lattice, np.array(rows), np.array(graph_costs))

    def _advance_new(self, state: int, word: str) -> tuple[float, int]:
        cost = 0.0
        for part in () if word == GARBAGE else word.split():  # a grammar's quoted word may hold several
            log_prob, state = self._new.advance(state, part)
            cost += _finite(log_prob)
        return cost, state


def _finite(log_prob: float) -> float:
    """As a cost. What a model forbids gets ARPA's usual -99, so that some path is always left."""
    return COST_PER_LOG10 * max(log_prob, -99.0)


def rerank(lattice: Lattice, score: Callable[[str], float], size: int) -> Lattice:
    """The lattice of the `size` best sentences alone, each with `score(text)`, a natural log, taken off its cost."""
    rows: list[tuple[int, int, int]] = []
    graph_costs = []
    for path in lattice.best_paths(size):
        words = [lattice.words[number - 1] for number in lattice.arcs["word"][path] if number]
        text = " ".join(word for word in words if word != GARBAGE)
        bonus = _checked(score(text), text)
        for place, arc in enumerate(path):
            rows.append((len(rows) if place else 0, len(rows) + 1, arc))
            graph_costs.append(lattice.arcs["graph"][arc] - (0 if place else bonus))
    return relinked(lattice, np.array(rows), np.array(graph_costs))


def _checked(score: object, text: str) -> float:
    try:
        number = math.nan if isinstance(score, str | bytes) else float(score)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        number = math.nan
    if not number < math.inf:
        raise InputError(f"the reranking function must return a log score, but gave {score!r} for {text[:60]!r}")
    return max(number, -1e9)


# Reading the language models that rescoring needs: the larger one, and the graph's own.


def as_lm(source: "NgramModel | StrPath") -> "NgramModel":
    from wfst_hybrid.lm import NgramModel, read_model

    if isinstance(source, NgramModel):
        return source
    if not isinstance(source, str | PathLike):
        raise InputError("rescore takes an ARPA file or an NgramModel; a function goes in rerank")
    with waiting(f"reading {source}", announce=False):
        return read_model(source)


def rescorer_for(graph: Graph, own: "NgramModel | StrPath | None", model: "NgramModel") -> "Rescorer":
    """`own` is the language model that the graph was compiled from, if that is at hand."""
    from wfst_hybrid import lm

    paid: WordAcceptor | ComposedModel
    if graph.made_from.added:
        raise InputError("a graph with added words can't be rescored; add them to the larger model, and search with it")
    if graph.made_from.has_tokens:
        raise InputError("a graph of tokens, not words, can't be rescored; search with the language model instead")
    if graph.large_model:
        paid = ComposedModel(graph.large_model, graph.words)
    elif graph.grammar:
        paid = to_acceptor(graph.grammar)
    else:
        first_pass = as_lm(own or _lm_file(graph))
        spelled = {SPELLED: unknown_log_prob(first_pass)} if graph.has_open_vocabulary else {}
        paid = lm.to_acceptor(first_pass, graph.words, spelled)
    parts = {part for word in paid.words if word.isprintable() for part in word.split()}
    if unknown := sorted(part for part in parts if part not in model):
        counts = len(unknown), len(parts), ", ".join(unknown[:5])
        logger.warning("the rescoring model lacks %d of the graph's %d words, such as %s", *counts)
    return Rescorer(paid, model)


def _lm_file(graph: Graph) -> str:
    advice = "rescoring takes off the costs of the graph's own language model: give that in place of the graph"
    for name, digest in graph.made_from.files.items():
        try:
            if file_digest(name) == digest:
                return name
        except InputError:
            pass
        raise InputError(f"has gone or changed since the graph was compiled, and {advice}", name)
    raise InputError(advice)
