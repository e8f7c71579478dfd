"""Keeping only the best path for each word sequence.

This is determinisation, with a beam. A state of the result would stand for a set of nodes, which has no one time. So
each member of such a set becomes a node, with one way in for each arc of the determinised lattice: its best. Every
word sequence then has one path, and that path's arcs are the original ones, with their own times and costs.
"""

import heapq
from typing import Any

import numpy as np

from wfst_hybrid.jit import compiled

_STEPS_PER_COST = 128  # sets whose members' costs agree this closely are taken as one
_TIE = 1e-4
_MIX = 0x2545F4914F6CDD1D

Array = np.ndarray
_integer: Any = np.int64  # in Numba, `int` leaves an int32 as it is


@compiled
def best_of_each_sequence(
    firsts: Array, targets: Array, words: Array, costs: Array, remaining: Array, beam: float, limit: int
) -> Array:
    """Rows of a new source, a new target and an old arc. New node 0 is the start; the others have no order.

    Node `n` has the arcs `firsts[n]:firsts[n + 1]`, and is `remaining[n]` from the end, the last node. Sets are
    expanded best first, so stopping at `limit` arcs only narrows the beam.
    """
    end = len(remaining) - 1
    ceiling = remaining[0] + beam + _TIE
    nodes = [0]
    excesses = [0.0]
    edges = [0, 1]  # set `s` has the members `edges[s]:edges[s + 1]`
    reached = [0.0]
    expanded = [False]
    known = {0: 0}
    heap = [(0, 0)]
    links = [(0, 0, 0)][:0]
    ended = False
    bests = np.full(len(words) + 1, np.inf)  # by word; asking for the highest would make Numba import SciPy
    while heap and not (ended and len(links) > limit):
        current = -heapq.heappop(heap)[1]  # ties go to the newest set, so that the end is reached soon
        if expanded[current]:
            continue
        expanded[current] = True
        ways = [(0, 0, 0.0, 0, 0)][:0]
        for member in range(edges[current], edges[current + 1]):
            ended |= nodes[member] == end
            for arc in range(firsts[nodes[member]], firsts[nodes[member] + 1]):
                cost = excesses[member] + costs[arc]
                bests[words[arc]] = min(bests[words[arc]], reached[current] + cost + remaining[targets[arc]])
                ways.append((_integer(words[arc]), _integer(targets[arc]), cost, member, arc))
        heapq.heapify(ways)
        while ways:
            word = ways[0][0]
            chosen = ways[:0]
            least = np.inf
            while ways and ways[0][0] == word:
                way = heapq.heappop(ways)
                if not chosen or chosen[-1][1] != way[1]:
                    chosen.append(way)
                    least = min(least, way[2])
            best = bests[word]
            bests[word] = np.inf
            if best > ceiling:
                continue
            key = 1
            for way in chosen:
                key = ((key ^ (key >> 29)) * _MIX + way[1]) * _MIX + _integer((way[2] - least) * _STEPS_PER_COST + 0.5)
            if key not in known:
                known[key] = len(reached)
                for way in chosen:
                    nodes.append(way[1])
                    excesses.append(way[2] - least)
                edges.append(len(nodes))
                reached.append(np.inf)
                expanded.append(False)
            following = known[key]
            if reached[current] + least < reached[following]:
                reached[following] = reached[current] + least
                heapq.heappush(heap, (_integer((best - remaining[0]) / _TIE + 0.5), -following))
            for place in range(len(chosen)):
                links.append((chosen[place][3], edges[following] + place, chosen[place][4]))
    rows = np.empty((len(links), 3), np.int64)
    for index in range(len(links)):
        rows[index, 0], rows[index, 1], rows[index, 2] = links[index]
    return rows
