"""HCLG as flat arrays: what the graph compiler hands to the search."""

from dataclasses import dataclass

import numpy as np

# OpenFst's own layout, so arcs cross to and from pynini without conversion. `word` is 0 or a word's number from 1.
ARC = np.dtype([("label", "<i4"), ("word", "<i4"), ("cost", "<f4"), ("target", "<i4")])

# The low bits of an emitting arc's label are its score column + 1. Those of an epsilon arc are the depth of its
# source: the length of the longest epsilon path that ends there.
LOW_BITS = (1 << 20) - 1
# Determinisation moves word labels, so boundaries are marked in the high bits of the label instead.
UNIT = 1 << 20  # the first frame of a unit
PHONE = 1 << 21  # ... in which a phone begins
WORD = 1 << 22  # ... in which a word begins
PAUSE = 1 << 23  # ... which is silence between words
STRADDLE = 1 << 24  # the unit is a cross-word diphone: the word begins in its middle
RESUME = 1 << 25  # the arc leaves such a diphone
# Two flags save the search a look at memory.
OUTPUT = 1 << 26  # the arc has a word
ONWARD = 1 << 27  # the arc's target has epsilon arcs


@dataclass(frozen=True, eq=False)
class SearchGraph:
    """State `s` has the emitting arcs `offsets[2s]:offsets[2s+1]` and the epsilon arcs up to `offsets[2s+2]`.

    Each run is sorted by cost. Self-loops are included, and no cycle consists of epsilon arcs alone.
    """

    start: int
    offsets: np.ndarray  # int32
    arcs: np.ndarray  # ARC
    final_costs: np.ndarray  # float32; infinite where the state is not final
    columns: int  # of the scores that it reads

    @property
    def states(self) -> int:
        return len(self.final_costs)

    def sources(self) -> tuple[np.ndarray, np.ndarray]:
        """For each arc: the state that it leaves, and whether it reads a frame."""
        runs = np.repeat(np.arange(2 * self.states, dtype=np.int32), np.diff(self.offsets))
        return runs >> 1, (runs & 1) == 0
