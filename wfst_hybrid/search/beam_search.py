"""The decoder's interface: begin, step, end."""

import logging
import math
from dataclasses import dataclass

import numpy as np

from wfst_hybrid._base.acceptor import LargeModel
from wfst_hybrid._base.arcs import OUTPUT, PAUSE, RESUME, UNIT, WORD, SearchGraph
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.search import kernel
from wfst_hybrid.search.composition import HISTORY_BEAM, MAX_TOKENS, ending_differences, new_composition
from wfst_hybrid.search.path import SearchPath
from wfst_hybrid.search.records import NONE, RECORD, Trellis, collect_records
from wfst_hybrid.search.tracing import trace_back, trailing_pauses

logger = logging.getLogger(__name__)

_MIN_RECORDS = 1 << 15  # collected once there are this many: few enough to stay in the processor's cache
_MAX_RIVAL_RECORDS = 1 << 21  # in one frame
_MAX_SCORE = 1e30
_NARROWEST_LATTICE_BEAM = 1.0


@dataclass(frozen=True)
class SearchSettings:
    """As in Kaldi, a path costs its graph cost less `acoustic_scale` times its scores, and `beam` applies to that."""

    beam: float = 13.0
    max_active: int = 7000
    acoustic_scale: float = 0.1
    word_penalty: float = 0.0  # a cost for each word
    min_active: int = 0  # the beam widens to keep this many tokens, but never more than `max_active`
    acoustic_lookahead: float = 0.0  # in pruning, a unit's cost counts as if it lasted so many more frames

    def __post_init__(self) -> None:
        if not (self.beam > 0 and self.max_active >= 1):
            raise InputError(f"the beam and max-active must be positive, not {self.beam:g} and {self.max_active}")
        if self.min_active < 0:
            raise InputError(f"min-active must not be negative, but is {self.min_active}")
        if not 0 < self.acoustic_scale <= 1e4:
            raise InputError(f"the acoustic scale must be above 0 and at most 10,000, not {self.acoustic_scale:g}")
        if not 0 <= self.acoustic_lookahead <= 100:
            raise InputError(f"the acoustic look-ahead must be from 0 to 100, not {self.acoustic_lookahead:g}")
        if not abs(self.word_penalty) <= 1e6:
            raise InputError(f"the word penalty must be within a million of 0, not {self.word_penalty:g}")


def checked_scores(scores: np.ndarray, columns: int) -> np.ndarray:
    """Scores as the kernels need them. They index without bounds checks, so nothing else may get through."""
    try:
        scores = np.require(scores, np.float32, ["C", "A"])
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


class BeamSearch:
    """Searches one utterance at a time, and reuses its memory for the next. Threads each need their own.

    Paths hold the arcs that word times need or, with `trace_units`, the start of every unit. With a `lattice_beam`,
    it also keeps the paths within that cost of the best, for `trellis`. `large_model` is composed with the graph.
    """

    def __init__(
        self,
        graph: SearchGraph,
        settings: SearchSettings,
        trace_units: bool = False,
        lattice_beam: float = 0.0,
        large_model: LargeModel | None = None,
    ) -> None:
        if not lattice_beam >= 0:
            raise InputError(f"the lattice beam must not be negative, but is {lattice_beam:g}")
        self.graph = graph
        self.settings = settings
        self.lattice_beam = min(lattice_beam, _MAX_SCORE)
        self._composition = new_composition(large_model) if large_model else None
        # A plain search has room for a token in every state and a move along every arc. Untouched pages cost no memory.
        self._max_tokens = MAX_TOKENS if large_model else graph.states
        self._max_moves = len(graph.arcs) + (4 * MAX_TOKENS if large_model else 0)
        self._memory = kernel.Memory.for_graph(graph, self._max_tokens, self._max_moves)
        self._records = np.empty(0, RECORD)
        self._search = self._memory.searches[0]
        self._search["traced"] = OUTPUT | WORD | PAUSE | RESUME | UNIT * trace_units
        self.record_budget = np.inf  # with more live records, the lattice beam narrows until the next `begin`
        self.begin()

    def begin(self) -> None:
        search = self._search
        settings = self.settings
        search["beam"] = min(settings.beam, 1e38)
        search["lattice_beam"] = self.lattice_beam
        search["history_beam"] = HISTORY_BEAM * search["beam"]
        search["scale"] = settings.acoustic_scale
        search["lookahead"] = settings.acoustic_lookahead
        search["penalty"] = settings.word_penalty
        search["max_active"] = min(settings.max_active, 1 << 31)
        search["min_active"] = min(settings.min_active, search["max_active"])
        search["serial"] += search["tokens"] + 1
        search["frame"] = search["offset"] = search["side"] = search["records"] = 0
        search["tokens"] = search["waiting"] = 1
        self._allow_records(_MIN_RECORDS)
        self._memory.token_lists[0, 0] = (self.graph.start, 0, NONE, NONE, 0)
        self._memory.slots[self.graph.start] = search["serial"]
        self._memory.queue[0] = 0
        if self._composition:
            self._composition.contexts[0, 0] = (self._composition.model.start, NONE, 0)
        self._advance(np.zeros((0, self.graph.columns), np.float32))

    def step(self, scores: np.ndarray) -> None:
        """Read more frames: [frames, units] of unscaled natural-log scores."""
        self.step_checked(checked_scores(scores, self.graph.columns))

    def step_checked(self, scores: np.ndarray) -> None:
        """The same, for scores that `checked_scores` gave for this graph's columns."""
        while len(scores := scores[self._advance(scores) :]):
            tokens = self._active()
            traces = self._active()["trace"].copy()
            kept = self._collect(traces)
            tokens["trace"] = traces
            self._search["records"] = kept
            self._allow_records(max(_MIN_RECORDS, 3 * kept))

    def partial(self) -> SearchPath | None:
        """The best path so far, wherever it has got to; None if no token is left."""
        tokens = self._active()
        return self._path(int(tokens["cost"].argmin()), 0.0, False) if len(tokens) else None

    def pauses(self) -> tuple[int, bool, int]:
        """As `trailing_pauses` gives them. Units must be traced."""
        return trailing_pauses(self._active(), self._records, self.graph.arcs, int(self._search["frame"]))

    def end(self) -> SearchPath | None:
        """The best path that ends in a final state; else `partial()`, whose `reached_final` is false.

        It changes nothing, so more frames may follow.
        """
        tokens = self._active()
        final_costs = self._final_costs()
        if not np.isfinite(final_costs).any():
            return self.partial()
        best = np.argmin(tokens["cost"] + final_costs)
        return self._path(int(best), float(final_costs[best]), True)

    def trellis(self) -> Trellis | None:
        """The path of `end` and its rivals within the lattice beam; None if no token is left. It changes nothing."""
        tokens = self._active()
        if not len(tokens):
            return None
        final_costs = self._final_costs()
        final_costs = final_costs if np.isfinite(final_costs).any() else np.zeros_like(final_costs)
        costs = tokens["cost"] + final_costs
        written = int(self._search["records"])
        near = np.flatnonzero(costs <= costs.min() + self.lattice_beam)
        near = near[np.argsort(costs[near], kind="stable")[::-1]]
        # Each ending is the rival of the next better one, so that all paths meet in the last record.
        endings = self._last_records(tokens[near], final_costs[near])
        endings["rival"][1:] = np.arange(written, written + len(near) - 1)
        raw = f"V{RECORD.itemsize}"  # NumPy would copy records field by field
        records = np.concatenate([self._records[:written].view(raw), endings.view(raw)]).view(RECORD)
        detours = collect_records(np.array([len(records) - 1], np.int32), records, float(self.lattice_beam))
        records = records[: len(detours)]
        return Trellis(
            records, *self._labels_and_words(records), detours, int(self._search["frame"]), self.lattice_beam,
            self.settings.acoustic_scale, self.settings.word_penalty,
        )  # fmt: skip

    def decode(self, scores: np.ndarray) -> SearchPath | None:
        """Begin, step and end."""
        self.begin()
        self.step(scores)
        return self.end()

    def _advance(self, scores: np.ndarray) -> int:
        arguments = self.graph.offsets, self.graph.arcs, scores, self._records, self._memory
        if self._composition:
            return kernel.advance_composed(*arguments, self._composition)
        return kernel.advance(*arguments)

    def _active(self) -> np.ndarray:
        return self._memory.token_lists[self._search["side"], : self._search["tokens"]]

    def _final_costs(self) -> np.ndarray:
        """Of the active tokens."""
        costs = self.graph.final_costs[self._active()["state"]]
        if self._composition:
            ending = np.flatnonzero(np.isfinite(costs))
            histories = self._composition.contexts["history"][self._search["side"], ending]
            differences = np.empty(len(ending), np.float32)
            ending_differences(self._composition.model, histories, differences)
            costs[ending] += differences
        return costs

    def _allow_records(self, limit: int) -> None:
        """The frame that passes the limit may still record its rivals, each old token and each new one."""
        rivals = min(2 * (self._max_moves + self._max_tokens), _MAX_RIVAL_RECORDS) if self.lattice_beam else 0
        self._search["record_limit"] = limit
        self._search["rival_limit"] = limit + rivals + 2 * self._max_tokens
        needed = self._search["rival_limit"] + (self._max_tokens if rivals else 0) + 2
        if len(self._records) < needed:
            kept = self._records[: self._search["records"]]
            self._records = np.empty(needed + limit, RECORD)
            self._records[: len(kept)] = kept

    def _collect(self, traces: np.ndarray) -> int:
        """Reclaim the records that `traces` don't need, and return how many are kept."""
        kept = len(collect_records(traces, self._records[: self._search["records"]], float(self.lattice_beam)))
        while kept > self.record_budget and self._search["lattice_beam"] > _NARROWEST_LATTICE_BEAM:
            self._search["lattice_beam"] *= 0.8
            kept = len(collect_records(traces, self._records[:kept], float(self._search["lattice_beam"])))
        return kept

    def _last_records(self, tokens: np.ndarray, final_costs: np.ndarray) -> np.ndarray:
        """What the tokens have done since their last records, and their ends."""
        records = np.empty(len(tokens), RECORD)
        records["previous"] = tokens["trace"]
        records["rival"] = NONE
        records["arc"] = tokens["note"] >> 1
        records["frame"] = self._search["frame"] - (tokens["note"] & 1)
        records["graph"] = tokens["graph"] + final_costs
        records["cost"] = self._search["offset"] + (tokens["cost"] + final_costs).astype(np.float64)
        return records

    def _labels_and_words(self, records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        has_arc = records["arc"] != NONE
        fields = np.zeros((2, len(records)), np.int32)
        arcs = self.graph.arcs.take(records["arc"][has_arc])
        fields[:, has_arc] = arcs["label"], arcs["word"]
        return fields[0], fields[1]

    def _path(self, slot: int, final_cost: float, reached_final: bool) -> SearchPath:
        frame = int(self._search["frame"])
        (labels, words, times, acoustic, graph), acoustic_cost, graph_cost = trace_back(
            self._active(), slot, self._records, self.graph.arcs, frame, self._search["offset"]
        )
        graph_cost += final_cost
        return SearchPath(labels, words, times, acoustic, graph, frame, acoustic_cost, graph_cost, reached_final)


# Forced alignment: the same search, on the graph of one transcript.

_RETRY_FACTORS = (1, 4, 32, math.inf)
_MAX_ACTIVE = 20_000


def shortest_length(graph: SearchGraph) -> int:
    """The fewest frames that take a path to a final state."""
    frontier = [graph.start]
    seen = set()
    frames = 0
    offsets = graph.offsets.tolist()
    targets = graph.arcs["target"].tolist()
    while frontier:
        later = []
        for state in frontier:  # it grows as epsilon arcs are followed
            if state not in seen:
                if math.isfinite(graph.final_costs[state]):
                    return frames
                seen.add(state)
                later += targets[offsets[2 * state] : offsets[2 * state + 1]]
                frontier += targets[offsets[2 * state + 1] : offsets[2 * state + 2]]
        frontier = later
        frames += 1
    raise InputError("the graph has no way to a final state")


def force_align(graph: SearchGraph, scores: np.ndarray, acoustic_scale: float, beam: float = 20.0) -> SearchPath:
    """The best complete path, with its units. The beam is widened until one is found."""
    for factor in _RETRY_FACTORS:
        path = BeamSearch(graph, SearchSettings(beam * factor, _MAX_ACTIVE, acoustic_scale), True).decode(scores)
        if path and path.reached_final:
            return path
        if factor == 1 and (needed := shortest_length(graph)) > len(scores):
            raise InputError(f"the transcript needs {needed} frames, has {len(scores)}")
        logger.debug("no complete path within a beam of %g", beam * factor)
    raise InputError("the transcript doesn't fit the audio: no path reached its end")
