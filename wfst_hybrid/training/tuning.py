"""Choosing the acoustic scale and the word penalty on a dev set."""

import logging
import math
import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from wfst_hybrid.acceptor import GARBAGE
from wfst_hybrid.acoustic import Scorer
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.errors import InputError
from wfst_hybrid.evaluation import ErrorCounts, count_errors
from wfst_hybrid.graph import Graph
from wfst_hybrid.lattice import Lattice, build_lattice
from wfst_hybrid.parallel import ordered_map
from wfst_hybrid.recognizer.lattices import LatticeUse
from wfst_hybrid.search import Decoder, SearchSettings

logger = logging.getLogger(__name__)

_SCALE_STEP = 1.25
_PENALTY_STEP = 1.0
_MAX_TRIALS = 60
# Lattices hold only what was likely at the settings that made them. Further off than this, they are made anew.
_TRUSTED_SCALE_RATIO = 1.6
_TRUSTED_PENALTY_CHANGE = 2.0
_MAX_SEARCHES = 4


@dataclass(frozen=True)
class Tuned:
    acoustic_scale: float
    word_penalty: float
    errors: ErrorCounts
    oracle_wer: float | None = None  # of the lattices that it was tuned on


def score_utterances(scorer: Scorer, utterances: Sequence[Utterance], jobs: int = 1) -> list[np.ndarray]:
    return list(ordered_map(lambda each: scorer.stream().feed(each.read(scorer.sample_rate), True), utterances, jobs))


def decode_all(graph: Graph, scores: Sequence[np.ndarray], settings: SearchSettings, jobs: int = 1) -> list[list[str]]:
    """The best words for each matrix of scores."""
    local = threading.local()

    def decode(matrix: np.ndarray) -> list[str]:
        if not hasattr(local, "decoder"):
            local.decoder = Decoder(graph.hclg, settings)
        path = local.decoder.decode(matrix)
        return _spoken(graph.words[number - 1] for number in path.words) if path else []

    return list(ordered_map(decode, scores, jobs))


def _spoken(names: Iterable[str]) -> list[str]:
    return [word for name in names if name != GARBAGE for word in name.split()]


def _lattices(
    graph: Graph, scores: Sequence[np.ndarray], settings: SearchSettings, use: LatticeUse, jobs: int
) -> list[Lattice | None]:
    local = threading.local()

    def decode(matrix: np.ndarray) -> Lattice | None:
        if not hasattr(local, "decoder"):
            local.decoder = Decoder(graph.hclg, settings, lattice_beam=use.beam)
        return (
            use.rescored(build_lattice(local.decoder.trellis(), graph.words)) if local.decoder.decode(matrix) else None
        )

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


def tune(
    scorer: Scorer,
    graph: Graph,
    utterances: Sequence[Utterance],
    start: SearchSettings,
    jobs: int = 1,
    use: LatticeUse | None = None,
) -> Tuned:
    """The scale and penalty with the fewest word errors, found on lattices that are made with those in `start`."""
    utterances, use = [each for each in utterances if each.words is not None], use or LatticeUse()
    if not utterances:
        raise InputError("tuning needs utterances with transcripts")
    if not use.beam:
        raise InputError("tuning needs a lattice beam above 0")
    scores, references = score_utterances(scorer, utterances, jobs), [each.words or () for each in utterances]
    for _ in range(_MAX_SEARCHES):
        pairs = list(zip(references, _lattices(graph, scores, start, use, jobs), strict=True))
        tuned = climb(partial(_errors, pairs, use, graph), start.acoustic_scale, start.word_penalty)
        scales, penalty_change = (tuned.acoustic_scale, start.acoustic_scale), tuned.word_penalty - start.word_penalty
        if max(scales) / min(scales) <= _TRUSTED_SCALE_RATIO and abs(penalty_change) <= _TRUSTED_PENALTY_CHANGE:
            break
        start = replace(start, acoustic_scale=tuned.acoustic_scale, word_penalty=tuned.word_penalty)
    fewest = sum(lattice.oracle_errors(words) if lattice else len(words) for words, lattice in pairs)
    return replace(tuned, oracle_wer=100 * fewest / max(1, sum(map(len, references))))


def _errors(
    pairs: Sequence[tuple[Sequence[str], Lattice | None]], use: LatticeUse, graph: Graph, scale: float, penalty: float
) -> ErrorCounts:
    counts = [
        count_errors(words, _spoken(use.choice(lattice.reweighted(scale, penalty), graph).words) if lattice else [])
        for words, lattice in pairs
    ]
    return sum(counts[1:], counts[0])
