"""The search of a transcript's graph, for a recording of any length: the scores pass through and are not kept."""

import logging
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from wfst_hybrid._base.arcs import LOW_BITS, PAUSE, UNIT, SearchGraph
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.acoustic.description import ModelDescription
from wfst_hybrid.decoding.engine import relative
from wfst_hybrid.graph.arc_list import ArcList, flatten, join_arcs, make_arcs
from wfst_hybrid.search.beam_search import BeamSearch, SearchSettings, shortest_length
from wfst_hybrid.search.path import SearchPath

logger = logging.getLogger(__name__)

# Wide, as a transcript's graph is a chain: even so the search costs less than the scorer does.
_BEAM = 400.0
_MAX_ACTIVE = 3_000
_RETRY_MAX_ACTIVE = 30_000
# In scaled nats, over each frame's best score. Lower costs take accented speech for gaps, and higher ones miss gaps.
_ENTRY_COST = 30.0
_COST_PER_SECOND = 70.0
_HELD_SECONDS = 1.2  # longer than any spoken phone


class _GapFiller:
    """Lets a pause hold a gap: a stretch, such as an introduction or music, that the transcript doesn't cover.

    Each pause gets a filler state that fits any sound, from one more column of scores. Entering it has a cost, which
    keeps a word from leaving its neighbours for a like sound inside the gap, and a badly spoken word from being taken
    for a gap. `pause` is the model's unit for silence, or its blank.
    """

    def __init__(self, model: ModelDescription, pause: str) -> None:
        self._pause_column = model.units.index(pause)
        self._label = len(model.units) + 1
        self._floor = -_COST_PER_SECOND * model.frame_shift / model.acoustic_scale
        self._loop_cost = model.topology.costs(pause)[0]  # so that silence is never cheaper in a gap than in a pause
        self._held_frames = max(1, round(_HELD_SECONDS / model.frame_shift))
        self._is_ctc = model.inventory.blank is not None

    def graph(self, transcript: SearchGraph) -> SearchGraph:
        """The transcript's graph, with a way from each pause to a filler and back."""
        sources, emits = transcript.sources()
        arcs = transcript.arcs.copy()
        arcs["label"][~emits] &= ~LOW_BITS
        pauses = np.unique(arcs["target"][arcs["label"] & PAUSE != 0])
        if self._is_ctc:  # The blanks before the first word are not marked as a pause.
            pauses = np.union1d(pauses, [transcript.start])
        fillers = transcript.states + np.arange(len(pauses))
        entries = make_arcs(self._label | UNIT, 0, _ENTRY_COST, fillers)
        loops = make_arcs(self._label, 0, self._loop_cost, fillers)
        exits = make_arcs(self._label, 0, 0, pauses)
        extended = ArcList(
            transcript.start,
            np.concatenate([sources, pauses, fillers, fillers], dtype=np.int32),
            join_arcs([arcs, entries, loops, exits]),
            np.pad(transcript.final_costs, (0, len(fillers)), constant_values=np.inf),
        )
        return flatten(extended, self._label)

    def scores(self, relative: np.ndarray) -> np.ndarray:
        """Add the filler's column to scores whose best in each frame is 0."""
        filler = np.maximum(relative[:, self._pause_column], self._floor)
        # A model may hear a note or a hum as one long phone. Unless the filler fits it too, a word stretches over it.
        for first in range(0, len(relative) - self._held_frames + 1, self._held_frames):
            window = slice(first, first + self._held_frames)
            means = relative[window].mean(axis=0)
            if means.max() > self._floor:
                filler[window] = np.maximum(filler[window], relative[window, means.argmax()])
        return np.column_stack([relative, filler])

    def taken_out(self, path: SearchPath) -> tuple[SearchPath, np.ndarray]:
        """The path with each gap as part of its pause, and the frames at which the gaps begin."""
        kept = path.labels & (UNIT | LOW_BITS) != UNIT | self._label
        without = replace(
            path,
            labels=path.labels[kept],
            outputs=path.outputs[kept],
            times=path.times[kept],
            acoustic_costs=path.acoustic_costs[kept],
        )
        return without, path.times[~kept]


@dataclass(frozen=True, eq=False)
class ForcedPath:
    path: SearchPath  # complete, and with its units
    gap_starts: np.ndarray  # the frames at which sound that the transcript lacks begins; each lies in a pause


class ForcedSearch:
    """Threads may share one. Unless `gaps` is false, a pause may hold sound that the transcript lacks."""

    def __init__(self, model: ModelDescription, gaps: bool | None = None, beam: float | None = None) -> None:
        self._attempts = (
            SearchSettings(_BEAM if beam is None else beam, _MAX_ACTIVE, model.acoustic_scale),
            SearchSettings(math.inf, _RETRY_MAX_ACTIVE, model.acoustic_scale),
        )
        pause = model.inventory.blank or model.inventory.silence
        if gaps and pause is None:
            raise InputError("gaps need a model that has a unit for silence")
        self._filler = _GapFiller(model, pause) if pause and gaps is not False else None

    def best_path(self, graph: SearchGraph, score_blocks: Callable[[], Iterable[np.ndarray]]) -> ForcedPath:
        """If the beam loses every complete path, `score_blocks` is called a second time."""
        filler = self._filler
        searched = filler.graph(graph) if filler else graph
        for settings in self._attempts:
            decoder = BeamSearch(searched, settings, trace_units=True)
            frames = 0
            for scores in map(relative, score_blocks()):
                decoder.step(filler.scores(scores) if filler else scores)
                frames += len(scores)
            if (path := decoder.end()) and path.reached_final:
                return ForcedPath(*filler.taken_out(path)) if filler else ForcedPath(path, np.zeros(0, int))
            if (needed := shortest_length(graph)) > frames:
                raise InputError(f"the audio is too short: the transcript needs {needed} frames, has {frames}")
            logger.debug("no complete path within a beam of %g", settings.beam)
        raise InputError("the transcript doesn't fit the audio: no path reached its end")
