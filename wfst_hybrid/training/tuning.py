"""Choosing the acoustic scale and the word penalty on a dev set."""

import logging
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from wfst_hybrid._base.acceptor import GARBAGE
from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.parallel import ordered_map
from wfst_hybrid.acoustic import Scorer
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.decoding.engine import Engine
from wfst_hybrid.decoding.readout import read_result
from wfst_hybrid.evaluation import ErrorCounts, count_errors
from wfst_hybrid.evaluation.scoring import Rewrite, as_characters
from wfst_hybrid.graph.stored import Graph
from wfst_hybrid.recognizer.scoring import frame_powers
from wfst_hybrid.search.beam_search import SearchSettings
from wfst_hybrid.search.lattice.model import Lattice

logger = logging.getLogger(__name__)

_SCALE_STEP = 1.25
_PENALTY_STEP = 1.0
_MAX_TRIALS = 60
# Lattices hold only what was likely at the settings that made them. Further off than this, they are made anew.
_TRUSTED_SCALE_RATIO = 1.6
_TRUSTED_PENALTY_CHANGE = 2.0
_MAX_SEARCHES = 4
PENALTY_REACH = 32  # how far from its start a penalty may move

ErrorsAt = Callable[[float], ErrorCounts]  # of a penalty


@dataclass(frozen=True)
class Tuned:
    acoustic_scale: float
    word_penalty: float
    errors: ErrorCounts
    oracle_wer: float | None = None  # of the lattices that it was tuned on


@dataclass(frozen=True, eq=False)
class _Scored:
    reference: Sequence[str]
    scores: np.ndarray
    powers: np.ndarray | None = None


def decode_all(graph: Graph, scores: Sequence[np.ndarray], settings: SearchSettings, jobs: int = 1) -> list[list[str]]:
    """The best words for each matrix of scores."""
    engine = Engine(graph, settings)
    return list(ordered_map(lambda matrix: _single_words(engine.decode(matrix).words), scores, jobs))


def _single_words(names: Iterable[str]) -> list[str]:
    """A grammar's quoted word may hold several."""
    return [word for name in names if name != GARBAGE for word in name.split()]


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
            logger.info("scale %g, penalty %g: %.2f%% errors", scale, penalty, tried[point].errors.wer)
        return tried[point].errors.errors

    here = None
    best = (0, 0)
    while best != here:
        here = best
        best = min([here, *((here[0] + a, here[1] + b) for a, b in ((1, 0), (-1, 0), (0, 1), (0, -1)))], key=trial)
    return tried[best]


def fewest_errors(errors_at: ErrorsAt, start: float) -> float:
    """The best penalty. Long steps come first, since noise moves it far, and small error counts are bumpy."""
    here = start
    for step in (3, 1):
        before = None
        while here != before:
            before = here
            near = [each for each in (here, here + step, here - step) if abs(each - start) <= PENALTY_REACH]
            here = min(near, key=lambda penalty: errors_at(penalty).errors)
    return here


def tune(scorer: Scorer, engine: Engine, utterances: Sequence[Utterance], jobs: int = 1) -> Tuned:
    """The scale and penalty with which `engine` makes the fewest word errors, starting from its own."""
    transcribed = [each for each in utterances if each.words is not None]
    if not transcribed:
        raise InputError("tuning needs utterances with transcripts")
    if not engine.lattices.beam:
        raise InputError("tuning needs a lattice beam above 0")
    scored = list(ordered_map(partial(_scored, scorer), transcribed, jobs))
    # Rejection and the cost of background speech move with the scale, in ways that a lattice doesn't show.
    if engine.threshold or engine.pause_floor is not None:
        start = engine.settings
        tuned = climb(partial(_recognition_errors, engine, scored, jobs), start.acoustic_scale, start.word_penalty)
        lattices = _lattices(engine.reweighted(tuned.acoustic_scale, tuned.word_penalty), scored, jobs)
    else:
        tuned, lattices = _tune_on_lattices(engine, scored, jobs)
    references = [each.reference for each in scored]
    pairs = zip(references, lattices, strict=True)
    fewest = sum(lattice.oracle_errors(words) if lattice else len(words) for words, lattice in pairs)
    return replace(tuned, oracle_wer=100 * fewest / max(1, sum(map(len, references))))


def tune_scores(
    engine: Engine,
    references: Sequence[Sequence[str]],
    scores: Sequence[np.ndarray],
    jobs: int = 1,
    characters: bool = False,
) -> Tuned:
    """As `tune`, from scores that are already computed. Without audio, nothing is rejected or discounted.

    With `characters`, it is their errors that count.
    """
    scored = [_Scored(*each) for each in zip(references, scores, strict=True)]
    return _tune_on_lattices(engine, scored, jobs, as_characters if characters else list)[0]


def _scored(scorer: Scorer, utterance: Utterance) -> _Scored:
    samples = utterance.read(scorer.sample_rate)
    scores = scorer.stream().feed(samples, True)
    return _Scored(utterance.words or (), scores, frame_powers(scorer, samples, len(scores)))


def _recognition_errors(
    engine: Engine, scored: Sequence[_Scored], jobs: int, scale: float, penalty: float
) -> ErrorCounts:
    trial = engine.reweighted(scale, penalty)

    def errors(each: _Scored) -> ErrorCounts:
        return count_errors(each.reference, read_result(trial, trial.decode(each.scores, each.powers)).text.split())

    return sum(ordered_map(errors, scored, jobs), ErrorCounts())


def _tune_on_lattices(
    engine: Engine, scored: Sequence[_Scored], jobs: int, counted: Rewrite = list
) -> tuple[Tuned, list[Lattice | None]]:
    for _ in range(_MAX_SEARCHES):
        start = engine.settings
        lattices = _lattices(engine, scored, jobs)
        errors_at = partial(_lattice_errors, engine, scored, lattices, counted)
        tuned = climb(errors_at, start.acoustic_scale, start.word_penalty)
        scale_ratio = max(tuned.acoustic_scale / start.acoustic_scale, start.acoustic_scale / tuned.acoustic_scale)
        if (
            scale_ratio <= _TRUSTED_SCALE_RATIO
            and abs(tuned.word_penalty - start.word_penalty) <= _TRUSTED_PENALTY_CHANGE
        ):
            break
        engine = engine.reweighted(tuned.acoustic_scale, tuned.word_penalty)
    return tuned, lattices


def _lattices(engine: Engine, scored: Sequence[_Scored], jobs: int) -> list[Lattice | None]:
    return list(ordered_map(lambda each: engine.decode(each.scores, each.powers).lattice, scored, jobs))


def _lattice_errors(
    engine: Engine,
    scored: Sequence[_Scored],
    lattices: Sequence[Lattice | None],
    counted: Rewrite,
    scale: float,
    penalty: float,
) -> ErrorCounts:
    total = ErrorCounts()
    for each, lattice in zip(scored, lattices, strict=True):
        words = engine.lattices.choice(lattice.reweighted(scale, penalty), engine.graph).words if lattice else ()
        total += count_errors(counted(each.reference), counted(_single_words(words)))
    return total
