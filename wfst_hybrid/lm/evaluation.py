"""How well a model predicts a text."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from wfst_hybrid.errors import InputError
from wfst_hybrid.lm.model import NgramModel
from wfst_hybrid.lm.vocabulary import without_markers


@dataclass(frozen=True)
class TextScore:
    """The log10 probability and perplexity are over the known words and the sentence ends."""

    sentences: int
    words: int
    unknown_words: int
    log_prob: float
    perplexity: float


def score_text(model: NgramModel, sentences: Iterable[Sequence[str]]) -> TextScore:
    """Score the sentences that are not empty. An unknown word is not itself scored, but is <unk> in histories."""
    sentence_count = 0
    word_count = 0
    unknown_count = 0
    total = 0.0
    for words in filter(None, map(without_markers, sentences)):
        state = model.start_state
        for word in words:
            log_prob, state = model.advance(state, word)
            if word in model:
                total += log_prob
            else:
                unknown_count += 1
        total += model.finish(state)
        sentence_count += 1
        word_count += len(words)
    if not sentence_count:
        raise InputError("the text has no words")
    exponent = -total / (word_count - unknown_count + sentence_count)
    return TextScore(sentence_count, word_count, unknown_count, total, 10**exponent if exponent < 308 else float("inf"))


def perplexity(model: NgramModel, sentences: Iterable[Sequence[str]]) -> float:
    """The perplexity of the known words and the sentence ends. `score_text` also gives the counts."""
    return score_text(model, sentences).perplexity
