"""Interpolated modified Kneser-Ney estimation (Chen and Goodman), with counting done by sorting."""

import logging
from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from wfst_hybrid.errors import InputError
from wfst_hybrid.lm.model import NgramModel
from wfst_hybrid.lm.trie import Trie
from wfst_hybrid.lm.vocabulary import END, MAX_ORDER, START, UNKNOWN, Vocabulary, special

logger = logging.getLogger(__name__)

_SPECIALS = (UNKNOWN, START, END)
_UNKNOWN, _START, _END = range(3)
_FALLBACK_DISCOUNTS = (0.0, 0.5, 1.0, 1.5)


@dataclass(frozen=True, eq=False)
class _Counts:
    """The distinct n-grams of one order. Prefixes and suffixes are places in the order below."""

    prefixes: np.ndarray
    words: np.ndarray
    suffixes: np.ndarray
    counts: np.ndarray


def train_ngrams(
    sentences: Iterable[Sequence[str]],
    order: int,
    vocabulary_size: int | None = None,
    vocabulary: Iterable[str] | None = None,
    min_count: int = 1,
) -> NgramModel:
    """Estimate a model from sentences without markers. Empty sentences are skipped.

    The model's words are those of `vocabulary`, seen or not, or else those of the text; `vocabulary_size` keeps only
    the commonest of them. All other words count as <unk>. N-grams of three words or more are listed only if they were
    seen `min_count` times.
    """
    if not 1 <= order <= MAX_ORDER:
        raise InputError(f"the order must be from 1 to {MAX_ORDER}, not {order}")
    if vocabulary_size is not None and vocabulary_size < 1:
        raise InputError(f"the vocabulary size must be at least 1, not {vocabulary_size}")
    seen, text = _encode(sentences)
    chosen, numbers = _choose_words(seen, np.bincount(text), vocabulary_size, vocabulary)
    levels = _count(numbers[text], len(chosen.tokens), order)
    trie = _estimate(levels)
    if min_count > 1:
        common = [level.counts >= (min_count if n > 2 else 0) for n, level in enumerate(levels, 1)]
        trie = trie.subset(np.concatenate([[True], *common]))
    return NgramModel(chosen, trie)


def _encode(sentences: Iterable[Sequence[str]]) -> tuple[list[str], np.ndarray]:
    """The distinct tokens, and the whole text as their numbers, with one pair of markers around each sentence."""
    numbers: defaultdict[str, int] = defaultdict(count().__next__)
    codes = array("i")
    boundary = -1
    for sentence in sentences:
        codes.extend(map(numbers.__getitem__, sentence.split() if isinstance(sentence, str) else sentence))
        codes.append(boundary)
    seen = [*_SPECIALS, *numbers]
    # A marker in the text ends a sentence, as the end of the line does. The last entry is for `boundary`.
    meanings = {UNKNOWN: _UNKNOWN, START: _END, END: _END}
    renumbered = [meanings.get(special(token) or "", 3 + number) for token, number in numbers.items()]
    text = np.array([*renumbered, _END], np.int32)[np.asarray(codes)]
    text = text[(text != _END) | (np.roll(text, 1) != _END)]
    if not len(text):
        raise InputError("the text has no words")
    return seen, np.insert(text, np.flatnonzero(np.roll(text, 1) == _END), _START)


def _choose_words(
    seen: list[str], counts: np.ndarray, size: int | None, allowed: Iterable[str] | None
) -> tuple[Vocabulary, np.ndarray]:
    """The model's vocabulary, and the number in it of each token that was seen."""
    candidates = Vocabulary(
        [*_SPECIALS, *sorted(w for w in set(seen if allowed is None else allowed) if not special(w))]
    )
    places = np.array([candidates.find(token) or _UNKNOWN for token in seen])
    totals = np.bincount(places[: len(counts)], counts, len(candidates.tokens))[3:]
    if not totals.any():
        raise InputError("the text has no words" + (" of the vocabulary" if allowed is not None else " but <unk>"))
    kept = np.concatenate([np.arange(3), 3 + np.sort(np.argsort(-totals, kind="stable")[:size])])
    tokens = [candidates.tokens[place] for place in kept]
    if (bad := next((token for token in tokens if token.encode().split() != [token.encode()]), None)) is not None:
        raise InputError(f"a word cannot be empty or hold white space: {bad!r}")
    numbers = np.full(len(candidates.tokens), _UNKNOWN, np.int32)
    numbers[kept] = np.arange(len(kept))
    return Vocabulary(tokens), numbers[places]


def _count(text: np.ndarray, width: int, order: int) -> list[_Counts]:
    zeros = np.zeros(width, np.int32)
    levels = [_Counts(zeros, np.arange(width), zeros, np.bincount(text, minlength=width))]
    levels[0].counts[_START] = 0
    # `ngrams[i]` numbers the n-gram that ends at `text[i]`, for each i in `ends`.
    ngrams = text.copy()
    ends = np.arange(len(text), dtype=np.int32)
    for _ in range(1, order):
        ends = ends[text[ends] != _END] + 1
        keys = ngrams[ends - 1].astype(np.int64) * width + text[ends]
        keys, places, counts = np.unique(keys, return_inverse=True, return_counts=True)
        if not len(keys):  # No sentence is this long.
            break
        suffixes = np.empty(len(keys), np.int32)
        suffixes[places] = ngrams[ends]
        ngrams[ends] = places
        prefixes, words = (part.astype(np.int32) for part in np.divmod(keys, width))
        levels.append(_Counts(prefixes, words, suffixes, counts.astype(np.int32)))
    return levels


def _estimate(levels: list[_Counts]) -> Trie:
    width = len(levels[0].words)
    keys = []
    log_probs = []
    backoffs = []
    probabilities = np.array([1 / (width - 1)])  # Below the unigrams, all but <s> are equally likely.
    first_history = 0
    for order, level in enumerate(levels, 1):
        counts = level.counts
        if order < len(levels):
            # A shorter n-gram counts the distinct words before it. One that starts with <s> has none.
            contexts = np.bincount(levels[order].suffixes, minlength=len(counts))
            counts = np.where(contexts > 0, contexts, counts)
        discounts = _discounts(counts, order)[np.minimum(counts, 3)]
        histories = len(probabilities)
        totals = np.bincount(level.prefixes, counts, histories)
        freed = np.bincount(level.prefixes, discounts, histories)
        weights = np.divide(freed, totals, out=np.ones(histories), where=totals > 0)
        probabilities = weights[level.prefixes] * probabilities[level.suffixes]
        probabilities += (counts - discounts) / totals[level.prefixes]
        keys.append((first_history + level.prefixes.astype(np.int64)) * width + level.words)
        log_probs.append(np.log10(probabilities).astype(np.float32))
        backoffs.append(np.log10(weights).astype(np.float32))
        first_history += histories
    log_probs[0][_START] = -99
    return Trie.from_levels(keys, log_probs, [*backoffs[1:], np.zeros(len(probabilities), np.float32)])


def _discounts(counts: np.ndarray, order: int) -> np.ndarray:
    """What is taken from a count of 0, 1, 2, and 3 or more."""
    n = np.bincount(np.minimum(counts, 5), minlength=6)
    if n[1:4].all():
        y = n[1] / (n[1] + 2 * n[2])
        discounts = [k - (k + 1) * y * n[k + 1] / n[k] for k in (1, 2, 3)]
        if min(discounts) > 0:
            return np.array([0, *discounts])
    logger.debug("the %d-grams give no usable discounts; using 0.5, 1 and 1.5", order)
    return np.array(_FALLBACK_DISCOUNTS)
