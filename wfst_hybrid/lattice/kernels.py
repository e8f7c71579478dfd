"""Passes over a lattice's arcs, which are sorted by source and lead to later nodes."""

import numpy as np
from numba import njit

from wfst_hybrid.jit import compiled

_INSERTION_BIAS = 1e-5  # makes a word prefer an empty place in the guess to none, as in Kaldi
_MATCH, _INSERT, _DELETE = 0, 1, 2

Array = np.ndarray


@compiled
def distances(sources: Array, targets: Array, costs: Array, nodes: int, summed: bool) -> tuple[Array, Array]:
    """Each node's cost from the start and to the end: of the best path or, if `summed`, of all paths together."""
    table = np.full((2, nodes), np.inf)
    table[0, 0] = table[1, nodes - 1] = 0
    for side in range(2):
        for step in range(len(costs)):
            arc = len(costs) - 1 - step if side else step
            here, there = (targets[arc], sources[arc]) if side else (sources[arc], targets[arc])
            old, new = table[side, there], table[side, here] + costs[arc]
            table[side, there] = min(old, new)
            if summed and max(old, new) < np.inf:
                table[side, there] -= np.log1p(np.exp(-abs(old - new)))
    return table[0], table[1]


@compiled
def fewest_errors(sources: Array, targets: Array, words: Array, nodes: int, reference: Array) -> int:
    """The least edit distance from any path to `reference`. Word 0 is no word."""
    table = np.full((nodes, len(reference) + 1), 1 << 30, np.int32)
    for place in range(len(reference) + 1):
        table[0, place] = place
    for arc in range(len(words)):
        before = table[sources[arc]]
        after = table[targets[arc]]
        word = words[arc]
        after[0] = min(after[0], before[0] + (word != 0))
        for place in range(len(reference)):
            paired = before[place] + (word != reference[place])
            after[place + 1] = min(after[place + 1], paired, before[place + 1] + (word != 0), after[place] + 1)
    return table[nodes - 1, len(reference)]


@njit(inline="always")
def _align_arc(before: Array, word: int, guess: Array, errors: Array, edits: Array) -> None:
    insertion = 1 + _INSERTION_BIAS if word else 0.0
    errors[0] = before[0] + insertion
    for place in range(1, len(guess)):
        best, edit = before[place - 1] + (word != guess[place]), _MATCH
        if before[place] + insertion < best:
            best, edit = before[place] + insertion, _INSERT
        if errors[place - 1] + (guess[place] != 0) < best:
            best, edit = errors[place - 1] + (guess[place] != 0), _DELETE
        errors[place] = best
        edits[place] = edit


@compiled
def align_with_guess(
    sources: Array, targets: Array, words: Array, shares: Array, nodes: int, guess: Array
) -> tuple[float, Array, Array]:
    """The recursion of Xu, Povey, Mangu and Zhu for the expected edit distance between a lattice and a guess.

    `shares` is each arc's part of the probability of reaching its target. `guess[0]` is unused. Also return the
    probability of each word at each place of the guess, and the arc that gives most of it.
    """
    places = len(guess)
    errors = np.zeros((nodes, len(guess)), np.float32)
    row = np.empty(places)
    edits = np.empty(places, np.int8)
    for place in range(1, places):
        errors[0, place] = errors[0, place - 1] + (guess[place] != 0)
    for arc in range(len(words)):
        _align_arc(errors[sources[arc]], words[arc], guess, row, edits)
        for place in range(places):
            errors[targets[arc], place] += shares[arc] * row[place]
    votes = np.zeros((places, words.max() + 1))
    largest = np.zeros((places, words.max() + 1))
    backers = np.zeros(votes.shape, np.int32)
    flows = np.zeros((nodes, places), np.float32)
    flows[nodes - 1, places - 1] = 1
    for arc in range(len(words) - 1, -1, -1):
        source = sources[arc]
        word = words[arc]
        flow = 0.0
        _align_arc(errors[source], word, guess, row, edits)
        for place in range(places - 1, 0, -1):
            flow += shares[arc] * flows[targets[arc], place]
            if edits[place] == _DELETE:
                votes[place, 0] += flow
                continue
            flows[source, place - (edits[place] == _MATCH)] += flow
            if edits[place] == _MATCH:
                votes[place, word] += flow
                if flow > largest[place, word]:
                    largest[place, word] = flow
                    backers[place, word] = arc
            flow = 0.0
        flows[source, 0] += flow + shares[arc] * flows[targets[arc], 0]
    flow = 0.0
    for place in range(places - 1, 0, -1):
        flow += flows[0, place]
        votes[place, 0] += flow
    return errors[nodes - 1, places - 1], votes, backers
