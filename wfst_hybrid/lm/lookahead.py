"""The small bigram that stands in for a large model in a decoding graph."""

import numpy as np

from wfst_hybrid.lm.model import NgramModel
from wfst_hybrid.lm.trie import Trie

_LOWEST_LOG_PROB = -20.0  # The search subtracts these costs again, so they must be finite.


def lookahead_model(model: NgramModel, bigrams: int) -> NgramModel:
    """All the unigrams, and at most that many of the bigrams that tell most. It reads no longer n-gram.

    Backing off never makes a word likelier than its bigram does. So the cheapest way through this model's G costs
    exactly the model's score, which the search can then take off again. No bigram has <unk>, as G has no such word.
    """
    trie = _first_two_orders(model)
    if len(trie.levels) == 1:
        return NgramModel(model.vocabulary, trie)
    level = trie.levels[1]
    parents = trie.parents[level]
    frequencies = 10 ** trie.log_probs[: level.start].clip(max=0)
    frequencies[1 + model.vocabulary.start] = frequencies[1 + model.vocabulary.end]
    log_probs = trie.log_probs[level]
    gains = frequencies[parents] * 10**log_probs * (log_probs - trie.log_probs[1 + trie.last_words[level]])
    unknowns = model.vocabulary.unknowns
    gains[np.isin(parents - 1, unknowns) | np.isin(trie.last_words[level], unknowns)] = 0
    best = np.argpartition(-gains, bigrams)[:bigrams] if bigrams < len(gains) else np.arange(len(gains))
    kept = np.arange(len(trie)) < level.start
    kept[level.start + best[gains[best] > 0]] = True
    small = trie.subset(kept)
    # Each bigram that is left is likelier than its unigram, so this is all that the promise needs.
    np.minimum(small.backoffs, 0, out=small.backoffs)
    return NgramModel(model.vocabulary, small)


def _first_two_orders(model: NgramModel) -> Trie:
    tables = model.tables
    ends = model.ends[:3]
    children = np.diff(tables.first_children[: ends[-2] + 1])
    log_probs = tables.log_probs[: ends[-1]].clip(_LOWEST_LOG_PROB, 0)
    return Trie.from_children(children, tables.last_words[: ends[-1]], log_probs, np.zeros(len(children), np.float32))
