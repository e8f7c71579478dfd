"""A path through the graph, and the times that its marks give."""

from dataclasses import dataclass

import numpy as np

from wfst_hybrid._base.arcs import LOW_BITS, PAUSE, RESUME, STRADDLE, UNIT, WORD

Span = tuple[float, float]  # a start and an end, in frames


@dataclass(frozen=True, eq=False)
class SearchPath:
    """The traced arcs of a path, in order. Costs hold scaled scores; graph costs hold the word penalty."""

    labels: np.ndarray
    outputs: np.ndarray  # each arc's word, or 0
    times: np.ndarray  # the frame at which each arc was entered
    acoustic_costs: np.ndarray  # of the path up to and including each arc
    graph_costs: np.ndarray  # likewise
    frames: int
    acoustic_cost: float
    graph_cost: float
    reached_final: bool

    @property
    def cost(self) -> float:
        return self.acoustic_cost + self.graph_cost

    @property
    def words(self) -> list[int]:
        """Word numbers, from 1."""
        return self.outputs[self.outputs != 0].tolist()

    def word_spans(self) -> list[Span]:
        """Where each word starts and ends, in frames. A diphone between two words is shared evenly."""
        spans: list[list[float]] = []
        in_word = straddling = False
        for label, time in zip(
            [*self.labels.tolist(), RESUME | PAUSE], [*self.times.tolist(), self.frames], strict=True
        ):
            if straddling and label & RESUME:
                spans[-1][0] = spans[-2][1] = (spans[-1][0] + time) / 2
                straddling = False
            if in_word and label & (WORD | PAUSE):
                spans[-1][1] = time
                in_word = False
            if label & WORD:
                spans.append([time, time])
                in_word = True
                straddling = bool(label & STRADDLE)
        # An unfinished path may have begun a word that it hasn't named yet, or the reverse.
        spans += [[self.frames, self.frames]] * (len(self.words) - len(spans))
        return [(start, end) for start, end in spans[: len(self.words)]]

    def units(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """If units were traced: the score column and the marks of each, and their first frames followed by the end."""
        begins = self.labels & UNIT != 0
        labels = self.labels[begins]
        return (labels & LOW_BITS) - 1, labels & ~LOW_BITS, np.append(self.times[begins], self.frames)
