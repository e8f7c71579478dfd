"""The n-grams of a back-off model as one sorted array, and vectorised look-ups in it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

ROOT = 0
_BLOCK = 1 << 18
_ROUNDING = 1e-7  # Less probability than this, left over from a sum of float32 values, is noise.


@dataclass(frozen=True, eq=False)
class Trie:
    """Each n-gram is a node, whose parent is the n-gram without its last word.

    Node 0 is the empty history, and node `1 + w` is the unigram of word `w`. A node's key is `parent * width + word`.
    Keys ascend, so the nodes of one order lie together, as do the children of one node.
    """

    width: int  # the number of words
    ends: tuple[int, ...]  # `ends[n]` is one past the last node of order n
    keys: np.ndarray  # int64; the root's is -1
    log_probs: np.ndarray  # float32, log10
    backoffs: np.ndarray  # float32, log10

    @classmethod
    def from_levels(
        cls, keys: Sequence[np.ndarray], log_probs: Sequence[np.ndarray], backoffs: Sequence[np.ndarray]
    ) -> "Trie":
        """Join one array for each order, from the unigrams up."""
        return cls(
            len(keys[0]),
            tuple(np.cumsum([1, *map(len, keys)]).tolist()),
            np.concatenate([[-1], *keys], dtype=np.int64),
            np.concatenate([[0], *log_probs], dtype=np.float32),
            np.concatenate([[0], *backoffs], dtype=np.float32),
        )

    @classmethod
    def from_children(
        cls, children: np.ndarray, last_words: np.ndarray, log_probs: np.ndarray, backoffs: np.ndarray
    ) -> "Trie":
        """From the number of children, and the back-off weight, of each node below the highest order."""
        width = int(children[0])
        keys = np.concatenate([[-1], np.repeat(np.arange(len(children)) * width, children)])
        keys[1:] += last_words[1:]
        ends = level_ends(np.cumsum(np.concatenate([[1], children])))
        return cls(width, ends, keys, log_probs, np.pad(backoffs, (0, len(keys) - len(backoffs))))

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def levels(self) -> list[slice]:
        """The nodes of each order, from the unigrams up."""
        return [slice(start, end) for start, end in pairwise(self.ends)]

    @cached_property
    def parents(self) -> np.ndarray:
        return (np.maximum(self.keys, 0) // self.width).astype(np.int32)

    @cached_property
    def last_words(self) -> np.ndarray:
        return (np.maximum(self.keys, 0) % self.width).astype(np.int32)

    @cached_property
    def first_children(self) -> np.ndarray:
        """The children of node `i` are those from `first_children[i]` up to `first_children[i + 1]`."""
        return np.cumsum(np.concatenate([[1], np.bincount(self.parents[1:], minlength=len(self))]), dtype=np.int32)

    @cached_property
    def suffixes(self) -> np.ndarray:
        """Where each node backs off to: the longest n-gram in the trie that it ends with, itself aside."""
        suffixes = np.zeros(len(self), np.int32)
        for level in self.levels[1:]:
            for block in blocks(level):
                suffixes[block] = self._walk(suffixes[self.parents[block]], self.last_words[block], suffixes)[1]
        return suffixes

    def follow(self, histories: np.ndarray, words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log10 probability of each word after its history node, and the n-gram that supplied it."""
        penalties, nodes = self._walk(histories, words, self.suffixes)
        return penalties + self.log_probs[nodes], nodes

    def backed_off(self, level: slice) -> np.ndarray:
        """The log10 probability of the last word of each n-gram, given its history less the first word."""
        parents = self.parents[level]
        suffixes = self.suffixes[level]
        log_probs = self.log_probs[suffixes].astype(np.float64)
        # The suffix nearly always continues the parent's suffix. Only the others pay back-off weights on the way.
        gaps = np.flatnonzero(self.parents[suffixes] != self.suffixes[parents])
        log_probs[gaps] = self.follow(self.suffixes[parents[gaps]], self.last_words[level][gaps])[0]
        return log_probs

    def rows(self, nodes: slice, order: int) -> np.ndarray:
        """The words of some nodes of one order, a row for each."""
        rows = np.empty((nodes.stop - nodes.start, order), np.int32)
        current = np.arange(nodes.start, nodes.stop)
        for column in reversed(range(order)):
            rows[:, column] = self.last_words[current]
            current = self.parents[current]
        return rows

    def leftovers(self, level: slice, shorter: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each node before `level`, the probability that its children leave over, after it and after backing off.

        `shorter` is `backed_off(level)`. The ratio of the two is the back-off weight that makes the history sum to one.
        """
        parents = self.parents[level]
        own = np.bincount(parents, 10 ** self.log_probs[level].astype(np.float64), level.start)
        return np.maximum(1 - own, _ROUNDING), np.maximum(1 - np.bincount(parents, 10**shorter, level.start), _ROUNDING)

    def normalise(self) -> None:
        """Set the back-off weights so that each distribution sums to one."""
        for previous, level in pairwise(self.levels):
            own, lower = self.leftovers(level, self.backed_off(level))
            self.backoffs[previous] = np.log10(own[previous] / lower[previous])

    def subset(self, kept: np.ndarray) -> "Trie":
        """The nodes that `kept` marks, with new back-off weights. It must mark all unigrams and parents."""
        numbers = np.cumsum(kept) - 1
        keys = self.keys[kept]
        keys = numbers[keys // self.width] * self.width + keys % self.width
        keys[ROOT] = -1
        ends = sorted({int(numbers[end - 1]) + 1 for end in self.ends})  # An order may have become empty.
        subset = Trie(self.width, tuple(ends), keys, self.log_probs[kept], np.zeros(len(keys), np.float32))
        subset.normalise()
        return subset

    def _walk(self, histories: np.ndarray, words: np.ndarray, suffixes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        penalties = np.zeros(len(words))
        nodes = (words + 1).astype(np.int32)
        pending = np.flatnonzero(histories != ROOT)
        histories = histories[pending]
        while len(pending):
            places = find(self.keys, histories.astype(np.int64) * self.width + words[pending])
            found = places >= 0
            nodes[pending[found]] = places[found]
            pending = pending[~found]
            histories = histories[~found]
            penalties[pending] += self.backoffs[histories]
            histories = suffixes[histories]
            pending = pending[histories != ROOT]
            histories = histories[histories != ROOT]
        return penalties, nodes


def blocks(nodes: slice) -> Iterator[slice]:
    """The nodes a block at a time, which keeps temporary arrays small."""
    return (slice(start, min(start + _BLOCK, nodes.stop)) for start in range(nodes.start, nodes.stop, _BLOCK))


def level_ends(first_children: np.ndarray) -> tuple[int, ...]:
    """One past the last node of each order, from order 0 up: an order ends where the children of the one below do."""
    ends = [1]
    while ends[-1] < len(first_children) and first_children[ends[-1]] > ends[-1]:
        ends.append(int(first_children[ends[-1]]))
    return tuple(ends)


def find(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The place of each wanted key among the sorted `keys`, or -1."""
    if not len(keys):
        return np.full(len(wanted), -1)
    if np.all(wanted[1:] >= wanted[:-1]):
        places = np.searchsorted(keys, wanted)
    else:  # Searching in order stays in the cache, which more than pays for the sort.
        order = np.argsort(wanted)
        places = np.empty_like(order)
        places[order] = np.searchsorted(keys, wanted[order])
    places[keys.take(places, mode="clip") != wanted] = -1
    return places


@dataclass(frozen=True, eq=False)
class Table:
    """The n-grams of one order, in any sequence."""

    rows: np.ndarray  # int32 words, [n-grams, order]
    log_probs: np.ndarray
    backoffs: np.ndarray


def build_trie(width: int, tables: Sequence[Table]) -> tuple[Trie, int]:
    """The trie of one table for each order, and the number of repeated n-grams, of which the first counts.

    Every word needs a unigram. A missing prefix is added with the probability that backing off gives it,
    which changes no score.
    """
    # For each n-gram of this order and the higher ones, the node that its words so far lead to.
    prefixes = [np.zeros(len(table.rows), np.int64) for table in tables]
    all_keys = []
    all_log_probs = []
    all_backoffs = []
    start = 1
    repeats = 0
    for column, table in enumerate(tables):
        keys, firsts = np.unique(prefixes.pop(0) * width + table.rows[:, column], return_index=True)
        repeats += len(table.rows) - len(keys)
        log_probs = table.log_probs[firsts]
        backoffs = table.backoffs[firsts]
        wanted = [prefixes.pop(0) * width + longer.rows[:, column] for longer in tables[column + 1 :]]
        places = [find(keys, some) if column else some for some in wanted]
        if any((some < 0).any() for some in places):
            missing = np.unique(np.concatenate([some[at < 0] for some, at in zip(wanted, places, strict=True)]))
            gaps = np.searchsorted(keys, missing)
            keys = np.insert(keys, gaps, missing)
            log_probs = np.insert(log_probs, gaps, np.nan)
            backoffs = np.insert(backoffs, gaps, 0)
            places = [find(keys, some) for some in wanted]
        prefixes = [start + some for some in places]
        del firsts, wanted, places  # A large model needs their room.
        start += len(keys)
        all_keys.append(keys)
        all_log_probs.append(log_probs)
        all_backoffs.append(backoffs)
    trie = Trie.from_levels(all_keys, all_log_probs, all_backoffs)
    for level in trie.levels[1:]:
        if (added := np.isnan(trie.log_probs[level])).any():
            trie.log_probs[level][added] = (trie.backed_off(level) + trie.backoffs[trie.parents[level]])[added]
    return trie, repeats
