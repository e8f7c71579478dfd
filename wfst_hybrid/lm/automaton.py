"""An n-gram model as G, with empty arcs for backing off."""

from collections.abc import Collection, Mapping

import numpy as np

from wfst_hybrid._base.acceptor import COST_PER_LOG10, WordAcceptor
from wfst_hybrid.lm.model import NgramModel, special
from wfst_hybrid.lm.trie import ROOT, Trie


def to_acceptor(
    model: NgramModel, keep: Collection[str] | None = None, added: Mapping[str, float] | None = None
) -> WordAcceptor:
    """G, with a state for each history that has continuations, and arcs sorted by state and label.

    N-grams with <unk>, or with a word that is not in `keep`, are left out; the rest keep their probabilities.
    A path may back off although the n-gram exists, so the best path can be cheaper than the exact score.
    `added` are further unigrams, with their log10 probabilities. They come last among the acceptor's words.
    """
    added = added or {}
    trie = model.trie
    vocabulary = model.vocabulary
    ordinary = np.array([not special(token) for token in vocabulary.tokens])
    if keep is not None:
        ordinary &= np.isin(np.arange(trie.width), [n for n in map(vocabulary.find, keep) if n is not None])
    start = 1 + vocabulary.start

    usable = ordinary[trie.last_words] | (trie.last_words == vocabulary.end)
    usable[[ROOT, start]] = True
    for level in trie.levels:
        usable[level] &= usable[trie.parents[level]]
    usable[[ROOT, start]] = False
    ngrams = np.flatnonzero(usable)
    is_state = np.zeros(len(trie), bool)
    is_state[trie.parents[ngrams]] = is_state[[ROOT, start]] = True
    landings, penalties = _bypass(trie, is_state)

    is_ending = trie.last_words[ngrams] == vocabulary.end
    endings = ngrams[is_ending]
    ngrams = ngrams[~is_ending]
    histories = np.flatnonzero(is_state)[1:]
    shorter = trie.suffixes[histories]
    roots = np.full(len(added), ROOT, np.int32)
    added_labels = 1 + np.count_nonzero(ordinary) + np.arange(len(added))
    sources: np.ndarray = np.concatenate([histories, trie.parents[ngrams], roots])
    targets: np.ndarray = np.concatenate([landings[shorter], landings[ngrams], roots])
    labels = np.concatenate([np.zeros_like(histories), np.cumsum(ordinary)[trie.last_words[ngrams]], added_labels])
    log_probs = np.concatenate(
        [trie.backoffs[histories] + penalties[shorter], trie.log_probs[ngrams] + penalties[ngrams], [*added.values()]]
    )

    possible = np.isfinite(log_probs)
    if not possible.all():  # Only an impossible arc can cut a state off.
        is_state = _reachable(start, sources[possible], targets[possible], len(trie))
    arcs = np.flatnonzero(possible & is_state[sources])
    arcs = arcs[np.argsort(sources[arcs], kind="stable")]
    states = np.cumsum(is_state, dtype=np.int32) - 1
    final_costs = np.full(len(trie), np.inf, np.float32)
    final_costs[trie.parents[endings]] = trie.log_probs[endings] * COST_PER_LOG10
    return WordAcceptor(
        words=(*(vocabulary.tokens[word] for word in np.flatnonzero(ordinary)), *added),
        start=int(states[start]),
        sources=states[sources[arcs]],
        targets=states[targets[arcs]],
        labels=labels[arcs].astype(np.int32),
        costs=(log_probs[arcs] * COST_PER_LOG10).astype(np.float32),
        final_costs=final_costs[is_state],
    )


def _bypass(trie: Trie, is_state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each node, the first state that backing off reaches from it, and the log10 weight of the way there."""
    landings = np.arange(len(trie), dtype=np.int32)
    penalties = np.zeros(len(trie))
    for level in trie.levels:
        nodes = level.start + np.flatnonzero(~is_state[level])
        shorter = trie.suffixes[nodes]
        landings[nodes] = landings[shorter]
        penalties[nodes] = trie.backoffs[nodes] + penalties[shorter]
    return landings, penalties


def _reachable(start: int, sources: np.ndarray, targets: np.ndarray, size: int) -> np.ndarray:
    reached = np.zeros(size, bool)
    reached[start] = True
    while (leaving := reached[sources]).any():
        reached[targets[leaving]] = True
        sources = sources[~leaving]
        targets = targets[~leaving]
    return reached


# The small bigram that stands in for a large model in a decoding graph.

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
