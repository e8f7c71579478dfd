"""A back-off n-gram model, and exact scoring with it."""

import unicodedata
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from wfst_hybrid._base.acceptor import NgramTables
from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath
from wfst_hybrid.lm.trie import ROOT, Trie

# A model's words, its three special tokens, and how other spellings find them.

START = "<s>"
END = "</s>"
UNKNOWN = "<unk>"
MAX_ORDER = 32


def special(word: str) -> str | None:
    """The special token that `word` is, in any letter case."""
    return word.lower() if word.startswith("<") and word.lower() in (START, END, UNKNOWN) else None


def without_markers(sentence: Iterable[str]) -> list[str]:
    """The words of a sentence, which may also come as one string."""
    words = sentence.split() if isinstance(sentence, str) else sentence
    return [word for word in words if special(word) not in (START, END)]


def _fold(word: str) -> str:
    return unicodedata.normalize("NFC", word.casefold())


class Vocabulary:
    """Numbered tokens, among them the two sentence markers."""

    def __init__(self, tokens: Iterable[str]) -> None:
        self.tokens = tuple(tokens)
        self.numbers = {token: number for number, token in enumerate(self.tokens)}
        self.start = self.numbers[START]
        self.end = self.numbers[END]
        self.unknowns = [number for number, token in enumerate(self.tokens) if special(token) == UNKNOWN]

    def find(self, word: str) -> int | None:
        """The number of `word`, or else of the only token that differs from it just in case or Unicode form."""
        number = self.numbers.get(word)
        return self._folded.get(_fold(word)) if number is None else number

    @cached_property
    def _folded(self) -> dict[str, int | None]:
        folded: dict[str, int | None] = {}
        for number, key in enumerate(map(_fold, self.tokens)):
            folded[key] = None if key in folded else number
        return folded


def vocabulary_of_file(tokens: list[str], path: StrPath) -> Vocabulary:
    """Files spell the sentence markers in either case."""
    for marker, role in (START, "start"), (END, "end"):
        if marker not in tokens:
            place = next((place for place, token in enumerate(tokens) if special(token) == marker), None)
            if place is None:
                raise InputError(f"the sentence-{role} marker {marker} is not among the 1-grams", path)
            tokens[place] = marker
    return Vocabulary(tokens)


# What a word gets from a model that has neither it nor <unk>. Finite, so that hypotheses can still be ranked.
UNKNOWN_LOG_PROB = -100.0


class NgramModel:
    """Made by `read_model`, `train_ngrams`, `interpolate` or `prune`. All its probabilities are log10.

    `trie`, `tables`, `ends`, `vocabulary`, `unknown` and `unigram_log_probs` are for this package's own use.
    """

    def __init__(self, vocabulary: Vocabulary, trie: Trie) -> None:
        self.vocabulary = vocabulary
        self.trie = trie
        self.ends = trie.ends

    def __repr__(self) -> str:
        return f"<NgramModel of order {self.order}: {len(self.words):,} words, {sum(self.counts):,} n-grams>"

    def __contains__(self, word: str) -> bool:
        """Whether `word` is scored as itself, and not as an unknown word."""
        return self.vocabulary.find(word) is not None and not special(word)

    @property
    def order(self) -> int:
        return len(self.ends) - 1

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of n-grams of each order, from the unigrams up."""
        return tuple(end - start for start, end in pairwise(self.ends))

    @cached_property
    def words(self) -> tuple[str, ...]:
        """The ordinary words: all but the sentence markers and <unk>."""
        return tuple(token for token in self.vocabulary.tokens if not special(token))

    @cached_property
    def unknown(self) -> int | None:
        """The number of <unk>. Some files have <UNK> too, and the one that stood in the training text is likelier."""
        return max(self.vocabulary.unknowns, key=lambda word: self.unigram_log_probs[word], default=None)

    @property
    def unigram_log_probs(self) -> np.ndarray:
        return self.trie.log_probs[1:]

    def score(self, words: Iterable[str]) -> float:
        """The log10 probability of a sentence. Its markers are added here; any among `words` are ignored."""
        total = 0.0
        state = self.start_state
        for word in without_markers(words):
            log_prob, state = self.advance(state, word)
            total += log_prob
        return total + self.finish(state)

    @property
    def start_state(self) -> int:
        """The state after <s>. A state stands for as much of the history as can affect later words."""
        return int(self.tables.states[1 + self.vocabulary.start])

    def advance(self, state: int, word: str) -> tuple[float, int]:
        """The log10 probability of `word` in `state`, and the state after it."""
        number = self.vocabulary.find(word)
        if number is None:
            number = self.unknown
            if number is None:
                return UNKNOWN_LOG_PROB, ROOT
        last_words, log_probs, states, first_children, backoffs, suffixes = self._views
        penalty = 0.0
        while state != ROOT:
            end = first_children[state + 1]
            node = bisect_left(last_words, number, first_children[state], end)
            if node < end and last_words[node] == number:
                return penalty + log_probs[node], states[node]
            penalty += backoffs[state]
            state = suffixes[state]
        return penalty + log_probs[1 + number], states[1 + number]

    def finish(self, state: int) -> float:
        """The log10 probability that the sentence ends in `state`."""
        return self.advance(state, END)[0]

    @cached_property
    def tables(self) -> NgramTables:
        trie = self.trie
        matters = (np.diff(trie.first_children) > 0) | (trie.backoffs != 0)
        histories = trie.ends[-2]
        matters[histories:] = False
        states = np.arange(len(trie), dtype=np.int32)
        for level in trie.levels:
            states[level] = np.where(matters[level], states[level], states[trie.suffixes[level]])
        return NgramTables(
            trie.last_words,
            trie.log_probs,
            states,
            trie.first_children[: histories + 1],
            trie.backoffs[:histories],
            trie.suffixes[:histories],
        )

    @cached_property
    def _views(self) -> tuple[Any, ...]:
        """The tables as memory views, which index several times as fast as NumPy does."""
        return tuple(array.data for array in self.tables)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_views"}  # Views can't be pickled.


class MappedModel(NgramModel):
    """A model whose tables are mapped from a file. Its trie is built only if it is pruned, mixed or written."""

    def __init__(self, vocabulary: Vocabulary, tables: NgramTables, ends: tuple[int, ...]) -> None:
        self.vocabulary = vocabulary
        self.tables = tables
        self.ends = ends

    @cached_property
    def trie(self) -> Trie:  # type: ignore[override]
        tables = self.tables
        return Trie.from_children(np.diff(tables.first_children), tables.last_words, tables.log_probs, tables.backoffs)

    @property
    def unigram_log_probs(self) -> np.ndarray:
        return self.tables.log_probs[1:]


# How well a model predicts a text.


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
