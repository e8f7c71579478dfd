"""The search of a transcript's graph, for a recording of any length: the scores pass through and are not kept."""

import logging
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from wfst_hybrid._base.arcs import SearchGraph
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.acoustic.description import ModelDescription
from wfst_hybrid.decoding.gaps import GapFiller
from wfst_hybrid.decoding.utterance import relative
from wfst_hybrid.search.beam_search import BeamSearch, SearchSettings, shortest_length
from wfst_hybrid.search.path import SearchPath

logger = logging.getLogger(__name__)

# Wide, as a transcript's graph is a chain: even so the search costs less than the scorer does.
BEAM = 400.0
_MAX_ACTIVE = 3_000
_RETRY_MAX_ACTIVE = 30_000


@dataclass(frozen=True, eq=False)
class ForcedPath:
    path: SearchPath  # complete, and with its units
    gap_starts: np.ndarray  # the frames at which sound that the transcript lacks begins; each lies in a pause


class ForcedSearch:
    """Threads may share one. Unless `gaps` is false, a pause may hold sound that the transcript lacks."""

    def __init__(self, model: ModelDescription, gaps: bool | None = None, beam: float | None = None) -> None:
        self._attempts = (
            SearchSettings(BEAM if beam is None else beam, _MAX_ACTIVE, model.acoustic_scale),
            SearchSettings(math.inf, _RETRY_MAX_ACTIVE, model.acoustic_scale),
        )
        pause = model.inventory.blank or model.inventory.silence
        if gaps and pause is None:
            raise InputError("gaps need a model that has a unit for silence")
        self._filler = GapFiller(model, pause) if pause and gaps is not False else None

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
