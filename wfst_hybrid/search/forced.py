"""Forced alignment: the same search, on the graph of one transcript."""

import logging
import math

import numpy as np

from wfst_hybrid.arcs import SearchGraph
from wfst_hybrid.errors import InputError
from wfst_hybrid.search.decoder import Decoder, SearchSettings
from wfst_hybrid.search.path import SearchPath

logger = logging.getLogger(__name__)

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
        path = Decoder(graph, SearchSettings(beam * factor, _MAX_ACTIVE, acoustic_scale), True).decode(scores)
        if path and path.reached_final:
            return path
        if factor == 1 and (needed := shortest_length(graph)) > len(scores):
            raise InputError(f"the transcript needs {needed} frames, has {len(scores)}")
        logger.debug("no complete path within a beam of %g", beam * factor)
    raise InputError("the transcript doesn't fit the audio: no path reached its end")
