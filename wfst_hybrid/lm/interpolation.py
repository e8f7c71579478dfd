"""Mixing models into one back-off model."""

from collections.abc import Sequence

import numpy as np

from wfst_hybrid.errors import InputError
from wfst_hybrid.lm.model import NgramModel
from wfst_hybrid.lm.trie import ROOT, Trie, find
from wfst_hybrid.lm.vocabulary import Vocabulary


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
