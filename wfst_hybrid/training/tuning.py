"""Choosing the acoustic scale and the word penalty on a dev set."""

import logging
import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wfst_hybrid.acceptor import GARBAGE
from wfst_hybrid.acoustic import Scorer
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.errors import InputError
from wfst_hybrid.evaluation import ErrorCounts, count_errors
from wfst_hybrid.graph import Graph
from wfst_hybrid.parallel import ordered_map
from wfst_hybrid.search import Decoder, SearchSettings

logger = logging.getLogger(__name__)

_SCALE_STEP = 1.25
_PENALTY_STEP = 1.0
_MAX_TRIALS = 60


@dataclass(frozen=True)
class Tuned:
    acoustic_scale: float
    word_penalty: float
    errors: ErrorCounts


def score_utterances(scorer: Scorer, utterances: Sequence[Utterance], jobs: int = 1) -> list[np.ndarray]:
    return list(ordered_map(lambda each: scorer.stream().feed(each.read(scorer.sample_rate), True), utterances, jobs))


def decode_all(graph: Graph, scores: Sequence[np.ndarray], settings: SearchSettings, jobs: int = 1) -> list[list[str]]:
    """The best words for each matrix of scores."""
    local = threading.local()

    def decode(matrix: np.ndarray) -> list[str]:
        if not hasattr(local, "decoder"):
            local.decoder = Decoder(graph.hclg, settings)
        path = local.decoder.decode(matrix)
        names = [graph.words[number - 1] for number in path.words] if path else []
        return [word for name in names if name != GARBAGE for word in name.split()]

    return list(ordered_map(decode, scores, jobs))


def climb(errors_at: Callable[[float, float], ErrorCounts], acoustic_scale: float, word_penalty: float) -> Tuned:
    """Walk over a grid of scales and penalties until no neighbour has fewer errors."""
    tried: dict[tuple[int, int], Tuned] = {}

    def trial(point: tuple[int, int]) -> float:
        if point not in tried:
            if len(tried) >= _MAX_TRIALS:
                return math.inf
            scale = float(f"{acoustic_scale * _SCALE_STEP ** point[0]:.3g}")
            penalty = word_penalty + _PENALTY_STEP * point[1]
            tried[point] = Tuned(scale, penalty, errors_at(scale, penalty))
            logger.info("scale %g, penalty %g: %.2f%% word errors", scale, penalty, tried[point].errors.wer)
        return tried[point].errors.errors

    here, best = None, (0, 0)
    while best != here:
        here = best
        best = min([here, *((here[0] + a, here[1] + b) for a, b in ((1, 0), (-1, 0), (0, 1), (0, -1)))], key=trial)
    return tried[best]


def tune(scorer: Scorer, graph: Graph, utterances: Sequence[Utterance], start: SearchSettings, jobs: int = 1) -> Tuned:
    """The scale and penalty with the fewest word errors, searching from those in `start`."""
    utterances = [each for each in utterances if each.words is not None]
    if not utterances:
        raise InputError("tuning needs utterances with transcripts")
    scores = score_utterances(scorer, utterances, jobs)

    def errors_at(scale: float, penalty: float) -> ErrorCounts:
        heard = decode_all(graph, scores, replace(start, acoustic_scale=scale, word_penalty=penalty), jobs)
        counts = [count_errors(each.words or (), words) for each, words in zip(utterances, heard, strict=True)]
        return sum(counts[1:], counts[0])

    return climb(errors_at, start.acoustic_scale, start.word_penalty)
