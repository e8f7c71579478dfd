"""The search of a transcript's graph, for a recording of any length: the scores pass through and are not kept."""

import logging
import math
from collections.abc import Callable, Iterable

import numpy as np

from wfst_hybrid.acoustic.description import ModelDescription
from wfst_hybrid.arcs import SearchGraph
from wfst_hybrid.decoding.utterance import relative
from wfst_hybrid.errors import InputError
from wfst_hybrid.search import Decoder, SearchPath, SearchSettings
from wfst_hybrid.search.forced import shortest_length

logger = logging.getLogger(__name__)

# Wide, as a transcript's graph is a chain: even so the search costs less than the scorer does.
BEAM = 400.0
_MAX_ACTIVE = 3_000
_RETRY_MAX_ACTIVE = 30_000
_GAP_COST = 100.0  # scaled nats a second: the most that a pause pays for speech, when gaps are allowed


class ForcedSearch:
    """With `gaps`, a pause may hold speech that the transcript lacks. Threads may share one."""

    def __init__(self, model: ModelDescription, gaps: bool = False, beam: float | None = None) -> None:
        self._attempts = (
            SearchSettings(BEAM if beam is None else beam, _MAX_ACTIVE, model.acoustic_scale),
            SearchSettings(math.inf, _RETRY_MAX_ACTIVE, model.acoustic_scale),
        )
        pause = model.inventory.blank or model.inventory.silence
        if gaps and pause is None:
            raise InputError("gaps need a model that has a unit for silence")
        self._gap_column = model.units.index(pause) if gaps and pause else None
        self._gap_floor = -_GAP_COST * model.frame_shift / model.acoustic_scale

    def best_path(self, graph: SearchGraph, score_blocks: Callable[[], Iterable[np.ndarray]]) -> SearchPath:
        """The best complete path, with its units. If the beam loses all, `score_blocks` is called a second time."""
        for settings in self._attempts:
            decoder = Decoder(graph, settings, trace_units=True)
            frames = 0
            for scores in score_blocks():
                decoder.step(self._with_gaps(relative(scores)))
                frames += len(scores)
            if (path := decoder.end()) and path.reached_final:
                return path
            if (needed := shortest_length(graph)) > frames:
                raise InputError(f"the audio is too short: the transcript needs {needed} frames, has {frames}")
            logger.debug("no complete path within a beam of %g", settings.beam)
        raise InputError("the transcript doesn't fit the audio: no path reached its end")

    def _with_gaps(self, scores: np.ndarray) -> np.ndarray:
        if self._gap_column is not None:
            scores[:, self._gap_column] = np.maximum(scores[:, self._gap_column], self._gap_floor)
        return scores
