"""G as plain arrays: what grammars and language models hand to the graph compiler."""

from dataclasses import dataclass

import numpy as np

# A word that stands for one or more phones of any kind. No reader can produce it, as it holds a line break.
GARBAGE = "\n<garbage>"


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
