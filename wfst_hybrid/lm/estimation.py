"""Making models: Kneser-Ney estimation, interpolation and pruning."""

import logging
import math
from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.lm.model import END, MAX_ORDER, START, UNKNOWN, NgramModel, Vocabulary, special
from wfst_hybrid.lm.trie import ROOT, Trie, find

logger = logging.getLogger(__name__)

# Interpolated modified Kneser-Ney estimation (Chen and Goodman), with counting done by sorting.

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


# Mixing models into one back-off model.


def interpolate(a: NgramModel, b: NgramModel, weight: float) -> NgramModel:
    """The mixture `weight * a + (1 - weight) * b`, over the words of both.

    It is exact for each n-gram that either model lists; others back off. A model gives no probability to a word that
    it lacks. A word of `b` takes the spelling of `a` where the two differ only in case and that is unambiguous.
    """
    if not 0 <= weight <= 1:
        raise InputError(f"the weight must be from 0 to 1, not {weight}")
    return mixture([a, b], [weight, 1 - weight])


def mixture(models: Sequence[NgramModel], weights: Sequence[float], by_history: bool = False) -> NgramModel:
    """As `interpolate`, for any number of models.

    With `by_history`, a model's weight after each history also grows with the probability that it gives to that history
    (Bayesian interpolation), so that each kind of text decides how its own phrases go on.
    """
    vocabulary, numberings = _joint_vocabulary(models)
    trie = _joint_trie(len(vocabulary.tokens), models, numberings)
    mixed = np.zeros(len(trie))
    total_shares = np.zeros(len(trie))
    for model, numbers, weight in zip(models, numberings, weights, strict=True):
        probabilities = _probabilities(trie, model, numbers)
        shares = weight * _history_probabilities(trie, probabilities, vocabulary.start) if by_history else weight
        mixed += shares * probabilities
        total_shares += shares
    trie.log_probs[1:] = np.log10(np.maximum(mixed[1:] / total_shares[1:], 1e-99))
    trie.normalise()
    return NgramModel(vocabulary, trie)


def _joint_vocabulary(models: Sequence[NgramModel]) -> tuple[Vocabulary, list[np.ndarray]]:
    """The tokens of each model that the earlier ones lack; and for each model, the numbers of its tokens among them."""
    joint = models[0].vocabulary
    numberings = [np.arange(len(joint.tokens))]
    for model in models[1:]:
        tokens = list(joint.tokens)
        numbers = []
        for own, token in enumerate(model.vocabulary.tokens):
            number = joint.find(token)
            if number is None or model.vocabulary.find(tokens[number]) != own:
                number = len(tokens)
                tokens.append(token)
            numbers.append(number)
        joint = Vocabulary(tokens)
        numberings.append(np.array(numbers))
    return joint, numberings


def _joint_trie(width: int, models: Sequence[NgramModel], numberings: Sequence[np.ndarray]) -> Trie:
    """The n-grams of all the models, with no probabilities yet."""
    places = [np.zeros(len(model.trie), np.int64) for model in models]  # of each model's nodes in the joint trie
    levels = []
    start = 1
    for order in range(max(model.order for model in models)):
        nodes = [model.trie.levels[order] if order < model.order else slice(0) for model in models]
        keys = [
            own_places[model.trie.parents[level]] * width + numbers[model.trie.last_words[level]]
            for model, numbers, own_places, level in zip(models, numberings, places, nodes, strict=True)
        ]
        joint = np.sort(np.concatenate(keys))
        joint = joint[np.diff(joint, prepend=-1) > 0]
        for own_keys, own_places, level in zip(keys, places, nodes, strict=True):
            own_places[level] = start + find(joint, own_keys)
        levels.append(joint)
        start += len(joint)
    zeros = [np.zeros(len(keys), np.float32) for keys in levels]
    return Trie.from_levels(levels, zeros, zeros)


def _probabilities(joint: Trie, model: NgramModel, numbers: np.ndarray) -> np.ndarray:
    """What `model`, whose words have these `numbers` in `joint`, gives to each of its n-grams."""
    own_words = np.full(joint.width, -1)
    own_words[numbers] = np.arange(len(numbers))
    probabilities = np.zeros(len(joint))
    histories = np.zeros(len(joint), np.int32)
    for level in joint.levels:
        words = own_words[joint.last_words[level]]
        known = words >= 0
        log_probs, nodes = model.trie.follow(
            histories[joint.parents[level]], np.where(known, words, model.unknown or 0)
        )
        probabilities[level] = np.where(known, 10**log_probs, 0)
        histories[level] = np.where(known | (model.unknown is not None), nodes, ROOT)
    return probabilities


def _history_probabilities(trie: Trie, probabilities: np.ndarray, start: int) -> np.ndarray:
    """For each n-gram, the probability of its history, given that of each n-gram's last word."""
    whole = np.maximum(probabilities, 1e-30)
    whole[[ROOT, 1 + start]] = 1
    for level in trie.levels[1:]:
        whole[level] = np.maximum(whole[level] * whole[trie.parents[level]], 1e-300)
    return whole[trie.parents]


# Relative-entropy pruning (Stolcke), with each history weighted by how often the model is in it.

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
