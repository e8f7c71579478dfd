"""Choosing the acoustic scale and the word penalty on dev speech."""

import logging
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from wfst_hybrid._base.acceptor import GARBAGE
from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.parallel import ordered_map
from wfst_hybrid.acoustic import Model, Scorer
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.decoding.decoder import Decoder
from wfst_hybrid.decoding.engine import Engine
from wfst_hybrid.decoding.readout import read_result
from wfst_hybrid.evaluation import ErrorCounts, count_errors
from wfst_hybrid.evaluation.scoring import Rewrite, as_characters
from wfst_hybrid.graph.stored import Graph
from wfst_hybrid.lm import NgramModel, train_ngrams
from wfst_hybrid.recognizer.scoring import frame_powers
from wfst_hybrid.search.beam_search import SearchSettings
from wfst_hybrid.search.lattice.model import Lattice
from wfst_hybrid.text.languages import plain_words
from wfst_hybrid.training.features import samples_or_empty

logger = logging.getLogger(__name__)

Words = Sequence[str]
ErrorsAt = Callable[[float], ErrorCounts]  # of a penalty

PENALTY_REACH = 32  # how far from its start a penalty may move
_SCALE_STEP = 1.25
_PENALTY_STEP = 1.0
_MAX_TRIALS = 60
# Lattices hold only what was likely at the settings that made them. Further off than this, they are made anew.
_TRUSTED_SCALE_RATIO = 1.6
_TRUSTED_PENALTY_CHANGE = 2.0
_MAX_SEARCHES = 4
_MAX_SENTENCES = 10_000  # about; for a language model that only tests
_LEAST_UTTERANCES = 10
_MOST_UTTERANCES = 100


@dataclass(frozen=True)
class Tuned:
    acoustic_scale: float
    word_penalty: float
    errors: ErrorCounts
    oracle_wer: float | None = None  # of the lattices that it was tuned on


@dataclass(frozen=True, eq=False)
class _Scored:
    reference: Words
    scores: np.ndarray
    powers: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class _Task:
    """Scored speech, and the search that it is meant for. Errors are counted after the `rewrite` of both sides."""

    engine: Engine
    speech: Sequence[_Scored]
    rewrite: Rewrite = list

    def reweighted(self, scale: float, penalty: float) -> "_Task":
        return replace(self, engine=self.engine.reweighted(scale, penalty))

    def errors(self, heard: Iterable[Words]) -> ErrorCounts:
        pairs = zip(self.speech, heard, strict=True)
        return sum(
            (count_errors(self.rewrite(each.reference), self.rewrite(words)) for each, words in pairs), ErrorCounts()
        )

    def lattices(self, jobs: int) -> list[Lattice | None]:
        return list(ordered_map(lambda each: self.engine.decode(each.scores, each.powers).lattice, self.speech, jobs))

    def recognised(self, each: _Scored) -> Words:
        return read_result(self.engine, self.engine.decode(each.scores, each.powers)).text.split()

    def chosen(self, lattice: Lattice | None, scale: float, penalty: float) -> Words:
        if lattice is None:
            return ()
        return _single_words(self.engine.lattices.choice(lattice.reweighted(scale, penalty), self.engine.graph).words)


def tune(tasks: Sequence[tuple[Decoder, Sequence[Utterance]]], jobs: int = 1) -> Tuned:
    """The weights with which some decoders of one model make the fewest word errors in all, each on its utterances."""
    scored = [_task(decoder, utterances, jobs) for decoder, utterances in tasks]
    # Rejection and the cost of background speech move with the scale, in ways that a lattice doesn't show.
    if any(task.engine.threshold or task.engine.pause_floor is not None for task in scored):
        start = scored[0].engine.settings
        tuned = climb(partial(_recognition_errors, scored, jobs), start.acoustic_scale, start.word_penalty)
        lattices = [task.reweighted(tuned.acoustic_scale, tuned.word_penalty).lattices(jobs) for task in scored]
    else:
        tuned, lattices = _tune_on_lattices(scored, jobs)
    fewest = sum(
        lattice.oracle_errors(each.reference) if lattice else len(each.reference)
        for task, own in zip(scored, lattices, strict=True)
        for each, lattice in zip(task.speech, own, strict=True)
    )
    return replace(tuned, oracle_wer=100 * fewest / max(1, tuned.errors.words))


def tune_scores(
    engine: Engine, references: Sequence[Words], scores: Sequence[np.ndarray], jobs: int = 1, characters: bool = False
) -> Tuned:
    """As `tune`, from scores that are already computed. Without audio, nothing is rejected or discounted."""
    return _tune_on_lattices(
        [_Task(engine, list(map(_Scored, references, scores)), as_characters if characters else list)], jobs
    )[0]


def tuned_on_transcripts(model: Model, held_out: Sequence[Utterance], trained_on: Sequence[Words], jobs: int) -> Model:
    """For a new model, which has no language model yet. If its units are letters, it is their errors that count."""
    spoken = [each for each in held_out if each.words]
    if len(spoken) < _LEAST_UTTERANCES:
        return model
    spoken = spoken[:: -(-len(spoken) // _MOST_UTTERANCES)]
    lm = transcript_model(model, trained_on, [each.words or () for each in spoken])
    task = _task(Decoder(model=model, lm=lm, guess=True), spoken, jobs)
    by_letters = model.inventory.spelled
    tuned = _tune_on_lattices([replace(task, rewrite=as_characters) if by_letters else task], jobs)[0]
    figures = len(spoken), tuned.errors.wer, "character" if by_letters else "word"
    logger.info("on %d held-out utterances, with a bigram of the transcripts: %.1f%% %s errors", *figures)
    return replace(model, acoustic_scale=tuned.acoustic_scale, word_penalty=tuned.word_penalty)


def transcript_model(model: Model, trained_on: Sequence[Words], held_out: Sequence[Words]) -> NgramModel:
    """A bigram to test with. It knows the held-out words too, unless the model can spell them for itself."""
    sentences = trained_on[:: max(1, len(trained_on) // _MAX_SENTENCES)]
    known = sentences if model.inventory.spelled else [*sentences, *held_out]
    return train_ngrams(sentences, order=2, vocabulary={word for sentence in known for word in sentence})


def as_spoken(words: Words, language: str | None) -> list[str]:
    """Without capitals and punctuation, which no weight can mend."""
    return plain_words(" ".join(words), language)


def decode_all(graph: Graph, scores: Sequence[np.ndarray], settings: SearchSettings, jobs: int = 1) -> list[list[str]]:
    """The best words for each matrix of scores."""
    engine = Engine(graph, settings)
    return list(ordered_map(lambda matrix: _single_words(engine.decode(matrix).words), scores, jobs))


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


def _task(decoder: Decoder, utterances: Sequence[Utterance], jobs: int) -> _Task:
    if not decoder.engine.lattices.beam:
        raise InputError("tuning needs a lattice beam above 0")
    transcribed = [each for each in utterances if each.words is not None]
    rewrite = partial(as_spoken, language=decoder.model.language)
    speech = list(filter(None, ordered_map(partial(_scored, decoder.model.scorer, rewrite), transcribed, jobs)))
    if not speech:
        raise InputError("tuning needs utterances with audio and transcripts")
    return _Task(decoder.engine, speech, rewrite)


def _scored(scorer: Scorer, rewrite: Rewrite, utterance: Utterance) -> _Scored | None:
    samples = samples_or_empty(utterance, scorer.sample_rate)
    if not len(samples):
        return None
    scores = scorer.stream().feed(samples, True)
    return _Scored(rewrite(utterance.words or ()), scores, frame_powers(scorer, samples, len(scores)))


def _recognition_errors(tasks: Sequence[_Task], jobs: int, scale: float, penalty: float) -> ErrorCounts:
    trials = (task.reweighted(scale, penalty) for task in tasks)
    return sum((task.errors(ordered_map(task.recognised, task.speech, jobs)) for task in trials), ErrorCounts())


def _tune_on_lattices(tasks: Sequence[_Task], jobs: int) -> tuple[Tuned, list[list[Lattice | None]]]:
    for _ in range(_MAX_SEARCHES):
        start = tasks[0].engine.settings
        lattices = [task.lattices(jobs) for task in tasks]
        tuned = climb(partial(_lattice_errors, tasks, lattices), start.acoustic_scale, start.word_penalty)
        scale_ratio = max(tuned.acoustic_scale / start.acoustic_scale, start.acoustic_scale / tuned.acoustic_scale)
        penalty_change = abs(tuned.word_penalty - start.word_penalty)
        if scale_ratio <= _TRUSTED_SCALE_RATIO and penalty_change <= _TRUSTED_PENALTY_CHANGE:
            break
        tasks = [task.reweighted(tuned.acoustic_scale, tuned.word_penalty) for task in tasks]
    return tuned, lattices


def _lattice_errors(
    tasks: Sequence[_Task], lattices: Sequence[Sequence[Lattice | None]], scale: float, penalty: float
) -> ErrorCounts:
    total = ErrorCounts()
    for task, own in zip(tasks, lattices, strict=True):
        total += task.errors(task.chosen(lattice, scale, penalty) for lattice in own)
    return total


def _single_words(names: Iterable[str]) -> list[str]:
    """A grammar's quoted word may hold several."""
    return [word for name in names if name != GARBAGE for word in name.split()]
