"""Preparing a language model that is too large for a graph, so that the search can compose it on the fly."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from wfst_hybrid.acceptor import UNSCORED, LargeModel

if TYPE_CHECKING:
    from wfst_hybrid.lm import NgramModel

MAX_STATIC_NGRAMS = 2_000_000
LOOKAHEAD_BIGRAMS = 100_000
_LEAST_USEFUL_LOG_PROB = -10.0  # Below it, <unk> is only a placeholder.


def is_large(model: "NgramModel") -> bool:
    return sum(model.counts) > MAX_STATIC_NGRAMS


def large_model(model: "NgramModel", lookahead: "NgramModel", words: Sequence[str], added: int) -> LargeModel:
    """For a graph with the model's `words`, and then some added ones. Those are likelier where <unk> is."""
    unknown = model.unknown
    if unknown is None or model.unigram_log_probs[unknown] < _LEAST_USEFUL_LOG_PROB:
        unknown = UNSCORED
    numbers = [model.vocabulary.end, *(model.vocabulary.numbers[word] for word in words), *[unknown] * added]
    return LargeModel(model.tables, lookahead.tables, np.array(numbers, np.int32), model.start_state)
