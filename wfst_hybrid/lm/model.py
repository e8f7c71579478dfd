"""A back-off n-gram model, and exact scoring with it."""

from bisect import bisect_left
from collections.abc import Iterable
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from wfst_hybrid.acceptor import NgramTables
from wfst_hybrid.lm.trie import ROOT, Trie
from wfst_hybrid.lm.vocabulary import END, Vocabulary, special, without_markers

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
