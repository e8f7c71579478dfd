"""The steps that compose a large language model with the graph during the search.

A token also has a history: its state in the full model. A graph state can so hold several tokens, which form a chain.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from wfst_hybrid._base.acceptor import COST_PER_LOG10, UNSCORED, LargeModel, NgramTables
from wfst_hybrid._base.jit import Array, Floats, Ints, compiled, seldom
from wfst_hybrid.search.records import NONE

# What a token has beside it. `sibling` is the next token in its graph state. The first token of a chain also has the
# `lowest` cost in that state.
CONTEXT = np.dtype([("history", "i4"), ("sibling", "i4"), ("lowest", "f4")])
# A word is entered in many frames running, so most look-ups find their answer in a small cache.
_CACHED = np.dtype([("history", "i4"), ("word", "i4"), ("difference", "f4"), ("following", "i4")])
_CACHE_BITS = 15
_ROOT = 0

MAX_TOKENS = 1 << 20  # in one frame; no usable beam comes near it
# Tokens in one graph state will meet the same sounds, and differ only in what their next few words cost. So they can
# be pruned against each other much more tightly than against the best of all: by this share of the beam.
HISTORY_BEAM = 0.3


class Composition(NamedTuple):
    """One decoder's memory for a large model."""

    model: LargeModel
    contexts: Annotated[Array, CONTEXT, 2]  # beside each of the two token lists
    cache: Annotated[Array, _CACHED, 1]


def new_composition(model: LargeModel) -> Composition:
    cache = np.zeros(1 << _CACHE_BITS, _CACHED)
    cache["history"] = NONE
    return Composition(model, np.empty((2, MAX_TOKENS), CONTEXT), cache)


@seldom
@compiled
def follow(tables: NgramTables, state: int, word: int) -> tuple[float, int]:
    """The cost of `word` in `state`, and the state after it."""
    log_prob = 0.0
    node = 1 + word
    while state != _ROOT:
        low = tables.first_children[state]
        high = end = tables.first_children[state + 1]
        while low < high:
            middle = (low + high) >> 1
            if tables.last_words[middle] < word:
                low = middle + 1
            else:
                high = middle
        if low < end and tables.last_words[low] == word:
            node = low
            break
        log_prob += tables.backoffs[state]
        state = tables.suffixes[state]
    return COST_PER_LOG10 * (log_prob + tables.log_probs[node]), tables.states[node]


def difference(model: LargeModel, history: int, output: int) -> tuple[float, int]:
    """How much more the graph's word `output` costs in the full model than in the graph, and the history after it.

    Output 0 is the sentence end. The bigram's state need not be carried along, as it is the history's last word.
    """
    word = np.int64(model.words[output])
    if word == UNSCORED:
        return 0.0, _ROOT
    previous = _ROOT if history == _ROOT else model.lookahead.states[1 + model.full.last_words[history]]
    paid, _ = follow(model.lookahead, previous, word)
    due, following = follow(model.full, history, word)
    return due - paid, following


@seldom
@compiled
def ending_differences(model: LargeModel, histories: Ints, differences: Floats) -> None:
    for index in range(len(histories)):
        differences[index] = difference(model, np.int64(histories[index]), np.int64(0))[0]  # type: ignore[arg-type]


def cached_difference(model: LargeModel, cache: Array, history: int, output: int) -> Any:
    """The cache's entry for `difference`."""
    entry = cache[np.uint32(history * 0x9E3779B1 + output * 0x85EBCA6B) >> (32 - _CACHE_BITS)]
    if entry.history != history or entry.word != output:
        entry.history = history
        entry.word = output
        entry.difference, entry.following = difference(model, np.int64(history), np.int64(output))  # type: ignore[arg-type]
    return entry


def slot_for(contexts: Array, first: int, count: int, history: int, cost: Any, beam: Any) -> int:
    """The token with this history in the chain from `first`, which is `count` if the state has no token yet.

    `count` makes a new token at the front of the chain. NONE drops a path that is `beam` behind the state's best.
    """
    slot = sibling = NONE if first == count else first
    lowest = cost
    if slot != NONE:
        lowest = contexts[slot].lowest = min(cost, contexts[slot].lowest)
        if cost > lowest + beam:
            return NONE
    while slot != NONE:
        if contexts[slot].history == history:
            return slot
        slot = contexts[slot].sibling
    if count == len(contexts):
        return NONE
    contexts[count].history = history
    contexts[count].sibling = sibling
    contexts[count].lowest = lowest
    return count
