"""G as plain arrays: what grammars and language models hand to the graph compiler."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wfst_hybrid._base.jit import Floats, Ints

# A word that stands for one or more phones of any kind. No reader can produce it, as it holds a line break.
GARBAGE = "\n<garbage>"
SPELLED = "\n<unk>"  # a word outside the language model, which a CTC model spells
MAX_LOG_PROB = 1e4  # Faulty models have some above 0, but none as large as this.
COST_PER_LOG10 = -math.log(10)
UNSCORED = -1  # in `LargeModel.words`: the word keeps its cost in the graph, and the history starts afresh after it


@dataclass(frozen=True, eq=False)
class WordAcceptor:
    """A weighted automaton over words. Costs are negative natural logs of probabilities.

    Arc `i` goes from `sources[i]` to `targets[i]` and reads `words[labels[i] - 1]`, or nothing if its label is 0.
    It need not be deterministic, but no cycle may consist of such empty arcs alone.
    """

    words: tuple[str, ...]
    start: int
    sources: np.ndarray  # int32
    targets: np.ndarray  # int32
    labels: np.ndarray  # int32
    costs: np.ndarray  # float32
    final_costs: np.ndarray  # float32, one for each state; infinite where the state is not final
    slots: frozenset[str] = frozenset()  # those of `words` that stand for a sub-graph, which is compiled apart

    def same_as(self, other: "WordAcceptor") -> bool:
        """Whether the two are equal arc for arc."""
        arrays = ("sources", "targets", "labels", "costs", "final_costs")
        return (self.words, self.start, self.slots) == (other.words, other.start, other.slots) and all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in arrays
        )


class NgramTables(NamedTuple):
    """A back-off model, laid out for look-ups. It is a tuple so that kernels can take it.

    Each n-gram is a node. Node 0 is the empty history, node `1 + w` is the unigram of word `w`, and the longer n-grams
    follow, sorted by history and then by last word. The last three arrays leave out the n-grams of the highest order.
    """

    last_words: Ints
    log_probs: Floats  # log10
    states: Ints  # the node for as much of this n-gram as can affect later words
    first_children: Ints  # node `i` is the history of the nodes from this up to `first_children[i + 1]`
    backoffs: Floats  # log10
    suffixes: Ints  # where each node backs off to

    def check(self, words: int) -> None:
        """Raise ValueError unless every look-up of a word below `words` ends, and stays inside the arrays."""
        nodes = self.last_words.size
        histories = self.backoffs.size
        shapes = [("i4", nodes), ("f4", nodes), ("i4", nodes), ("i4", histories + 1), ("f4", histories)]
        shapes.append(("i4", histories))
        if any((array.dtype, array.shape) != (kind, (size,)) for array, (kind, size) in zip(self, shapes, strict=True)):
            raise ValueError("its arrays have the wrong types or shapes")
        firsts = self.first_children
        if not 0 < histories < nodes or (firsts[0], firsts[1], firsts[-1]) != (1, 1 + words, nodes):
            raise ValueError("its histories don't match its n-grams")
        if (firsts[1:] < firsts[:-1]).any():
            raise ValueError("its histories are out of order")
        # Read as unsigned, a negative number is too large.
        if self.last_words.view("u4").max() >= words or self.states.view("u4").max() >= histories:
            raise ValueError("a word or a history is out of range")
        if self.suffixes[0] or (self.suffixes[1:].view("u4") >= np.arange(1, histories, dtype="u4")).any():
            raise ValueError("backing off would never end")
        if not (self.log_probs.max() < MAX_LOG_PROB and self.backoffs.max() < MAX_LOG_PROB):
            raise ValueError("a probability is out of range")


class LargeModel(NamedTuple):
    """A model that is composed with a graph on the fly. The graph was compiled from `lookahead`, a bigram of it.

    At each word, the search takes the bigram's cost off and puts the full model's on.
    """

    full: NgramTables
    lookahead: NgramTables
    words: Ints  # the models' number for the sentence end, and then for each of the graph's words
    start: int  # the full model's state after <s>

    def check(self, graph_words: int) -> None:
        """Raise ValueError unless a search can use this with a graph of so many words."""
        vocabulary = int(self.full.first_children[1]) - 1
        self.full.check(vocabulary)
        self.lookahead.check(vocabulary)
        if (self.words.dtype, self.words.shape) != ("i4", (1 + graph_words,)):
            raise ValueError("its language model doesn't match its words")
        if self.words.min() < UNSCORED or self.words.max() >= vocabulary:
            raise ValueError("a word is not in its language model")
        if not 0 <= self.start < len(self.full.backoffs):
            raise ValueError("its language model has no start")
        if not min(self.lookahead.log_probs.min(), self.lookahead.backoffs.min()) > -MAX_LOG_PROB:
            raise ValueError("a probability is out of range")
