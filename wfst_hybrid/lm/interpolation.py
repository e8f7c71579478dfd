"""Mixing two models into one back-off model."""

import numpy as np

from wfst_hybrid.errors import InputError
from wfst_hybrid.lm.model import NgramModel
from wfst_hybrid.lm.trie import ROOT, Table, Trie, build_trie
from wfst_hybrid.lm.vocabulary import Vocabulary


def interpolate(a: NgramModel, b: NgramModel, weight: float) -> NgramModel:
    """The mixture `weight * a + (1 - weight) * b`, over the words of both.

    It is exact for each n-gram that either model lists; others back off. A model gives no probability to a word that
    it lacks. A word of `b` takes the spelling of `a` where the two differ only in case and that is unambiguous.
    """
    if not 0 <= weight <= 1:
        raise InputError(f"the weight must be from 0 to 1, not {weight}")
    vocabulary, numbers_of_b = _joint_vocabulary(a, b)
    parts = (a, np.arange(a.trie.width)), (b, numbers_of_b)
    tables = []
    for order in range(1, max(a.order, b.order) + 1):
        rows = [numbers[m.trie.rows(m.trie.levels[order - 1], order)] for m, numbers in parts if order <= m.order]
        joined = np.concatenate(rows, dtype=np.int32)
        tables.append(Table(joined, *np.zeros((2, len(joined)), np.float32)))
    trie, _ = build_trie(len(vocabulary.tokens), tables)
    mixed = weight * _probabilities(trie, *parts[0]) + (1 - weight) * _probabilities(trie, *parts[1])
    trie.log_probs[1:] = np.log10(np.maximum(mixed[1:], 1e-99))
    trie.normalise()
    return NgramModel(vocabulary, trie)


def _joint_vocabulary(a: NgramModel, b: NgramModel) -> tuple[Vocabulary, np.ndarray]:
    """The tokens of `a` and then the new ones of `b`; and the number among them of each token of `b`."""
    tokens, numbers = list(a.vocabulary.tokens), []
    for own, token in enumerate(b.vocabulary.tokens):
        number = a.vocabulary.find(token)
        if number is not None and b.vocabulary.find(tokens[number]) != own:
            number = None
        if number is None:
            number = len(tokens)
            tokens.append(token)
        numbers.append(number)
    return Vocabulary(tokens), np.array(numbers)


def _probabilities(joint: Trie, model: NgramModel, numbers: np.ndarray) -> np.ndarray:
    """What `model`, whose words have these `numbers` in `joint`, gives to each of its n-grams."""
    own_words = np.full(joint.width, -1)
    own_words[numbers] = np.arange(len(numbers))
    probabilities, histories = np.zeros(len(joint)), np.zeros(len(joint), np.int32)
    for level in joint.levels:
        words = own_words[joint.last_words[level]]
        known = words >= 0
        log_probs, nodes = model.trie.follow(
            histories[joint.parents[level]], np.where(known, words, model.unknown or 0)
        )
        probabilities[level] = np.where(known, 10**log_probs, 0)
        histories[level] = np.where(known | (model.unknown is not None), nodes, ROOT)
    return probabilities
