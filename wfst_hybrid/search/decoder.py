"""The decoder's interface: begin, step, end."""

import math
from dataclasses import dataclass

import numpy as np

from wfst_hybrid.arcs import OUTPUT, PAUSE, RESUME, UNIT, WORD, SearchGraph
from wfst_hybrid.errors import InputError
from wfst_hybrid.search import kernel
from wfst_hybrid.search.path import Path

_MIN_RECORDS = 1 << 15  # collected once there are this many: few enough to stay in the processor's cache
_MAX_SCORE = 1e30


@dataclass(frozen=True)
class SearchSettings:
    """As in Kaldi, a path costs its graph cost less `acoustic_scale` times its scores, and `beam` applies to that."""

    beam: float = 13.0
    max_active: int = 7000
    acoustic_scale: float = 0.1
    word_penalty: float = 0.0  # a cost for each word

    def __post_init__(self) -> None:
        if not (self.beam > 0 and self.max_active >= 1):
            raise InputError(f"the beam and max-active must be positive, not {self.beam:g} and {self.max_active}")
        if not 0 < self.acoustic_scale <= 1e4:
            raise InputError(f"the acoustic scale must be above 0 and at most 10,000, not {self.acoustic_scale:g}")
        if not abs(self.word_penalty) <= 1e6:
            raise InputError(f"the word penalty must be within a million of 0, not {self.word_penalty:g}")


def checked_scores(scores: np.ndarray, columns: int) -> np.ndarray:
    """Scores as the kernels need them. They index without bounds checks, so nothing else may get through."""
    try:
        scores = np.require(scores, np.float32, ["C", "W"])
    except (TypeError, ValueError):
        raise InputError("scores must be an array of numbers") from None
    if not scores.size and scores.ndim and not len(scores):
        return np.zeros((0, columns), np.float32)
    if scores.ndim != 2 or scores.shape[1] != columns:
        raise InputError(
            f"the graph has {columns} units, so scores must be [frames, {columns}], not {list(scores.shape)}"
        )
    if not (scores.min() > -_MAX_SCORE and scores.max() < _MAX_SCORE):
        frame, column = np.argwhere(~(np.abs(scores) < _MAX_SCORE))[0]
        raise InputError(f"scores must be finite, but frame {frame}, column {column} holds {scores[frame, column]}")
    return scores


class Decoder:
    """Searches one utterance at a time, and reuses its memory for the next. Threads each need their own.

    Paths hold the arcs that word times need or, with `trace_units`, the start of every unit.
    """

    def __init__(self, graph: SearchGraph, settings: SearchSettings, trace_units: bool = False) -> None:
        self.graph, self.settings = graph, settings
        self._traced = OUTPUT | WORD | PAUSE | RESUME | UNIT * trace_units
        # Room for a token in every state means that the kernel needs no checks. Untouched pages cost no memory.
        self._tokens = np.empty((2, graph.states), kernel.TOKEN)
        self._slots = np.zeros(graph.states, np.uint32)
        self._queue = np.empty(2 * graph.states, np.uint32)
        self._records = np.empty(0, kernel.RECORD)
        self._progress = np.zeros(1, kernel.PROGRESS)
        self.begin()

    def begin(self) -> None:
        self._progress[0] = (0, 1, 0, 0, 0.0)
        self._allow_records(_MIN_RECORDS)
        self._tokens[0, 0] = (self.graph.start, 0, kernel.NONE, kernel.NONE, 0)
        self._slots[self.graph.start] = self._queue[0] = 0
        kernel.follow_epsilons(
            self.graph.offsets, self.graph.arcs, self._tokens[0], self._slots, self._queue, 1, self._records,
            self._progress, np.float32(math.inf), np.float32(self.settings.word_penalty), self._traced,
        )  # fmt: skip

    def step(self, scores: np.ndarray) -> None:
        """Read more frames: [frames, units] of unscaled natural-log scores."""
        scores, settings = checked_scores(scores, self.graph.columns), self.settings
        while len(scores):
            done = kernel.advance(
                self.graph.offsets, self.graph.arcs, scores, self._tokens, self._slots, self._queue, self._records,
                self._progress, self._record_limit, np.float32(settings.beam), min(settings.max_active, 1 << 31),
                np.float32(settings.acoustic_scale), np.float32(settings.word_penalty), self._traced,
            )  # fmt: skip
            scores = scores[done:]
            if len(scores):
                kept = kernel.collect_records(self._active(), self._records[: self._progress["records"][0]])
                self._progress["records"] = kept
                self._allow_records(max(_MIN_RECORDS, 3 * kept))

    def partial(self) -> Path | None:
        """The best path so far, wherever it has got to; None if no token is left."""
        tokens = self._active()
        return self._path(tokens[np.argmin(tokens["cost"])], 0.0, False) if len(tokens) else None

    def end(self) -> Path | None:
        """The best path that ends in a final state; else `partial()`, whose `reached_final` is false.

        It changes nothing, so more frames may follow.
        """
        tokens = self._active()
        final_costs = self.graph.final_costs[tokens["state"]]
        if not np.isfinite(final_costs).any():
            return self.partial()
        best = np.argmin(tokens["cost"] + final_costs)
        return self._path(tokens[best], float(final_costs[best]), True)

    def decode(self, scores: np.ndarray) -> Path | None:
        """Begin, step and end."""
        self.begin()
        self.step(scores)
        return self.end()

    def _active(self) -> np.ndarray:
        return self._tokens[self._progress["side"][0], : self._progress["tokens"][0]]

    def _allow_records(self, limit: int) -> None:
        """The frame that passes the limit may still write a record for each old token and each new one."""
        self._record_limit, needed = limit, limit + 2 * self.graph.states
        if len(self._records) < needed:
            kept = self._records[: self._progress["records"][0]]
            self._records = np.empty(needed + limit, kernel.RECORD)
            self._records[: len(kept)] = kept

    def _path(self, token: np.void, final_cost: float, reached_final: bool) -> Path:
        frames, cost = int(self._progress["frame"][0]), float(self._progress["offset"][0] + token["cost"])
        history, previous, index = [], self._records["previous"], token["trace"]
        while index != kernel.NONE:
            history.append(index)
            index = previous[index]
        records = self._records[history[::-1]]
        graph_cost = float(records["graph"].sum(dtype=np.float64) + token["graph"])
        if (note := token["note"]) != kernel.NONE:
            noted = (kernel.NONE, note >> 1, frames - (note & 1), token["graph"], cost)
            records = np.append(records, np.array(noted, kernel.RECORD))
        arcs = self.graph.arcs[records["arc"]]
        acoustic_costs = records["cost"] - np.cumsum(records["graph"], dtype=np.float64)
        return Path(
            arcs["label"], arcs["word"], records["frame"], acoustic_costs,
            frames, cost - graph_cost, graph_cost + final_cost, reached_final,
        )  # fmt: skip
