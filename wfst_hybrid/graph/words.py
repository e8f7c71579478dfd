"""G: a word acceptor, made deterministic so that its composition with any lexicon can be determinised."""

import math
from collections import defaultdict

import numpy as np

from wfst_hybrid.acceptor import WordAcceptor
from wfst_hybrid.graph.arc_list import ArcList, Row, join_arcs, make_arcs

_WORK_PER_ARC = 4
_FREE_WORK = 5000


def _ranks(transducer: ArcList) -> np.ndarray:
    """For each arc, how many earlier arcs have its source and label."""
    keys = transducer.sources.astype(np.int64) << 32 | transducer.arcs["label"]
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    ranks = np.empty(len(keys), np.int32)
    ranks[order] = np.arange(len(keys)) - np.searchsorted(keys, keys)
    return ranks


def _determinised_if_small(transducer: ArcList) -> ArcList:
    """The weighted subset construction, with the empty label as an ordinary one; the input if that is too much work.

    Weights can make it endless, and ambiguity exponential. OpenFst's state limit stops neither, so this is our own.
    """
    leaving: list[list[tuple[int, int, float, int]]] = [[] for _ in range(transducer.states)]
    for source, arc in zip(transducer.sources.tolist(), transducer.arcs.tolist(), strict=True):
        leaving[source].append(arc)
    budget = _WORK_PER_ARC * len(transducer.arcs) + _FREE_WORK
    final_costs = transducer.final_costs.tolist()
    subsets: list[tuple[tuple[int, float], ...]] = [((transducer.start, 0.0),)]  # states, with the costs still owed
    numbers = {subsets[0]: 0}
    rows: list[Row] = []
    finals = {}
    for number, subset in enumerate(subsets):  # it grows as subsets are found
        finals[number] = min(owed + final_costs[state] for state, owed in subset)
        reached: dict[int, dict[int, float]] = defaultdict(dict)
        for state, owed in subset:
            budget -= 1 + len(leaving[state])
            for label, _, cost, target in leaving[state]:
                reached[label][target] = min(owed + cost, reached[label].get(target, math.inf))
        if budget < 0:
            return transducer
        for label, costs in reached.items():
            least = min(costs.values())
            following = tuple(sorted((state, round(cost - least, 5)) for state, cost in costs.items()))
            if numbers.setdefault(following, len(subsets)) == len(subsets):
                subsets.append(following)
            rows.append((number, label, label, least, numbers[following]))
    return ArcList.from_rows(rows, finals)


def _delay_repeated_words(transducer: ArcList) -> ArcList:
    """Put an empty arc before each arc whose word its state already has."""
    repeated = np.flatnonzero((_ranks(transducer) > 0) & (transducer.arcs["label"] != 0))
    fresh = transducer.states + np.arange(len(repeated), dtype=np.int32)
    sources = transducer.sources.copy()
    sources[repeated] = fresh
    return ArcList(
        transducer.start,
        np.concatenate([sources, transducer.sources[repeated]]),
        join_arcs([transducer.arcs, make_arcs(0, 0, 0, fresh)]),
        np.concatenate([transducer.final_costs, np.full(len(fresh), np.inf, np.float32)]),
    )


def word_transducer(acceptor: WordAcceptor) -> tuple[ArcList, int]:
    """G, and how many disambiguation symbols it reads in place of empty arcs. They are numbered after the words."""
    arcs = make_arcs(acceptor.labels, acceptor.labels, acceptor.costs, acceptor.targets)
    transducer = ArcList(acceptor.start, acceptor.sources, arcs, acceptor.final_costs.astype(np.float32))
    if (ranks := _ranks(transducer)).any():
        transducer = _delay_repeated_words(_determinised_if_small(transducer))
        ranks = _ranks(transducer)
    empty = transducer.arcs["label"] == 0
    transducer.arcs["label"][empty] = len(acceptor.words) + 1 + ranks[empty]
    return transducer, int(ranks[empty].max(initial=-1)) + 1
