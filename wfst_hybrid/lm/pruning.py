"""Relative-entropy pruning (Stolcke), with each history weighted by how often the model is in it."""

import math

import numpy as np

from wfst_hybrid.errors import InputError
from wfst_hybrid.lm.model import NgramModel
from wfst_hybrid.lm.trie import ROOT, Trie

_MAX_STEPS = 100
_TOLERANCE = 1e-3


def prune(model: NgramModel, threshold: float | None = None, size: int | None = None) -> NgramModel:
    """Drop the n-grams that matter least. Every unigram stays, as does the history of each n-gram that stays.

    `threshold` drops those whose loss alone raises the model's perplexity on its own output by less than that
    fraction. `size` keeps at most that many n-grams, unigrams included. Given both, an n-gram must pass both.
    """
    trie = model.trie
    if threshold is None and size is None:
        raise InputError("pruning needs a threshold or a size")
    if threshold is not None and not threshold >= 0:
        raise InputError(f"the threshold must be 0 or more, not {threshold}")
    if size is not None and size < trie.width:
        raise InputError(f"a size of {size:,} is too small: the model's {trie.width:,} unigrams always stay")
    losses = _losses(model)
    for level in reversed(trie.levels[1:]):  # A history is worth as much as its best continuation.
        np.maximum.at(losses, trie.parents[level], losses[level].copy())
    kept = losses >= math.log1p(threshold or 0)
    if size is not None:
        kept[np.argsort(-losses, kind="stable")[size + 1 :]] = False  # On a tie, a history comes first.
    return model if kept.all() else NgramModel(model.vocabulary, trie.subset(kept))


def _losses(model: NgramModel) -> np.ndarray:
    """The relative entropy, in nats a word, that removing each n-gram alone would cause."""
    trie = model.trie
    frequencies = _history_frequencies(model)
    losses = np.full(len(trie), np.inf)
    for level in trie.levels[1:]:
        parents = trie.parents[level]
        shorter = trie.backed_off(level)
        own, lower = (leftover[parents] for leftover in trie.leftovers(level, shorter))
        log_probs = np.maximum(trie.log_probs[level], -99, dtype=np.float64)
        shorter = np.maximum(shorter, -99)
        new_backoffs = np.log10((own + 10**log_probs) / (lower + 10**shorter))
        changes = 10**log_probs * (log_probs - shorter - new_backoffs) + own * (np.log10(own / lower) - new_backoffs)
        losses[level] = np.maximum(frequencies[parents] * changes * math.log(10), 0)
    return losses


def _history_frequencies(model: NgramModel) -> np.ndarray:
    """The share of words that are predicted in each history, or by backing off through it, in the model's own output.

    Stolcke multiplies lower-order probabilities instead. Those of a Kneser-Ney model count contexts, not
    occurrences, so that underrates just the common histories.
    """
    trie = model.trie
    start = 1 + model.vocabulary.start
    probabilities, weights = (10 ** np.minimum(x, 30, dtype=np.float64) for x in (trie.log_probs, trie.backoffs))
    probabilities[[ROOT, start]] = 0
    # What backing off would hand to the shorter n-gram, had the longer one not taken the word.
    diverted = np.zeros(len(trie))
    for level in trie.levels[1:]:
        diverted[level] = weights[trie.parents[level]] * 10 ** trie.backed_off(level)
    endings = np.flatnonzero(trie.last_words == model.vocabulary.end)
    shares = np.zeros(len(trie))
    shares[ROOT] = 1
    for _ in range(_MAX_STEPS):
        visits = _with_backing_off(trie, shares, weights)
        through = visits[trie.parents]
        following = np.maximum(through * probabilities - np.bincount(trie.suffixes, through * diverted, len(trie)), 0)
        following[start] = following[endings].sum()
        following[endings] = 0
        # Keeping a little of the last step damps the cycles of a model whose sentences are all of one length.
        following = 0.9 * following / max(following.sum(), 1e-300) + 0.1 * shares
        change = np.abs(following - shares).sum()
        shares = following
        if change < _TOLERANCE:
            break
    return _with_backing_off(trie, shares, np.ones(len(trie)))


def _with_backing_off(trie: Trie, shares: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each history's own share, plus the weighted shares of the longer histories that end with it."""
    shares = shares.copy()
    for level in reversed(trie.levels):
        shares[: level.start] += np.bincount(trie.suffixes[level], shares[level] * weights[level], level.start)
    return shares
