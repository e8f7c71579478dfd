"""Fitting a new model's acoustic scale, word penalty and confidences to held-out speech of its own language."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.parallel import ordered_map
from wfst_hybrid.acoustic import Model
from wfst_hybrid.acoustic.calibration import DEFAULT_CALIBRATION, Calibration
from wfst_hybrid.audio.augment import Augmenter
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.decoding.engine import Engine
from wfst_hybrid.decoding.readout import chosen_evidence
from wfst_hybrid.evaluation import align_words
from wfst_hybrid.grammar import grammar_from_phrases
from wfst_hybrid.recognizer.aligner import Aligner
from wfst_hybrid.recognizer.alignment import Interval
from wfst_hybrid.recognizer.recognizer import Recognizer
from wfst_hybrid.training.adapting import transcript_model
from wfst_hybrid.training.silences import silence
from wfst_hybrid.training.tuning import tune_scores

logger = logging.getLogger(__name__)

_LEAST_UTTERANCES = 10
_MOST_UTTERANCES = 100
_RIDGE = 0.1  # draws the weights to the default ones, for when the examples are few or all right
_COMMAND_LENGTHS = (1, 2, 4)  # words
_SHORTEST_COMMAND = 0.3  # seconds
_MARGIN = 0.12  # seconds of a pause that are cut out with a word
_GROUP = 16  # clips that are tried on one grammar, which holds half of them

Words = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Clip:
    words: Words
    scores: np.ndarray


def fit_logistic(rows: np.ndarray, right: np.ndarray, ridge: float, prior: Sequence[float] | None = None) -> np.ndarray:
    """By Newton's method. The `ridge` draws the weights to the `prior`, or to zero."""
    centre = np.zeros(rows.shape[1]) if prior is None else np.array(prior)
    weights = np.zeros(rows.shape[1])
    for _ in range(30):
        guess = 0.5 + 0.5 * np.tanh(0.5 * rows @ weights)
        curvature = (rows.T * guess * (1 - guess)) @ rows + ridge * np.eye(len(weights))
        weights += np.linalg.solve(curvature, rows.T @ (right - guess) - ridge * (weights - centre))
    return weights


def calibrated(model: Model, held_out: Sequence[Utterance], trained_on: Sequence[Words], jobs: int = 1) -> Model:
    """All the transcripts are in plain words. Those that were `trained_on` make the language model."""
    spoken = [each for each in held_out if each.words]
    chosen = spoken[:: max(1, -(-len(spoken) // _MOST_UTTERANCES))]
    pieces = ordered_map(partial(_sentence_and_commands, model, Aligner(model)), enumerate(chosen), jobs)
    made = [clips for clips in pieces if clips]
    if len(made) < _LEAST_UTTERANCES:
        message = "too few held-out utterances (%d) to fit the confidences; give %d or more with --dev"
        logger.warning(message, len(made), _LEAST_UTTERANCES)
        return model
    sentences = [clips[0] for clips in made]
    references = [each.words for each in sentences]
    engine = Recognizer(lm=transcript_model(model, trained_on, references), model=model, guess=True).decoder.engine
    by_letters = model.inventory.spelled
    tuned = tune_scores(engine, references, [each.scores for each in sentences], jobs, by_letters)
    figures = len(sentences), tuned.errors.wer, "character" if by_letters else "word"
    logger.info("on %d held-out utterances, with a bigram of the transcripts: %.1f%% %s errors", *figures)
    model = replace(model, acoustic_scale=tuned.acoustic_scale, word_penalty=tuned.word_penalty)
    words = _word_examples(engine.reweighted(tuned.acoustic_scale, tuned.word_penalty), sentences)
    commands = _command_examples(model, [clip for clips in made for clip in clips[1:]])
    word_weights = _fitted("words", list(words), DEFAULT_CALIBRATION.word)
    command_weights = _fitted("simulated commands", list(commands), DEFAULT_CALIBRATION.utterance)
    return replace(model, calibration=Calibration(word_weights, command_weights))


def _sentence_and_commands(model: Model, aligner: Aligner, numbered: tuple[int, Utterance]) -> list[_Clip]:
    """The whole utterance, and then clips that stand for commands. Nothing if it can't be aligned."""
    number, utterance = numbered
    random = np.random.default_rng(number)
    rate = model.sample_rate
    try:
        samples = utterance.read(rate)
        alignment = aligner.align(samples, utterance.words, rate)
    except InputError:
        return []
    if alignment.unpronounced:
        return []
    sounds = list(_commands(samples, rate, alignment.words, random))
    if number % 3 == 0:
        sounds.append(((), silence(samples, rate, random)))
    distort = Augmenter(rate)
    heard = [(words, distort(sound, random) if random.random() < 0.3 else sound) for words, sound in sounds]
    heard.insert(0, (utterance.words or (), samples))
    return [_Clip(words, model.stream().feed(sound, True)) for words, sound in heard]


def _commands(
    samples: np.ndarray, rate: int, words: Sequence[Interval], random: np.random.Generator
) -> Iterator[tuple[Words, np.ndarray]]:
    """Runs of words, cut out and set between pauses."""
    for length in (each for each in _COMMAND_LENGTHS if each <= len(words)):
        first = int(random.integers(len(words) - length + 1))
        run = words[first : first + length]
        before = words[first - 1].end if first else 0.0
        after = words[first + length].start if first + length < len(words) else np.inf
        start = max(run[0].start - _MARGIN, (before + run[0].start) / 2)
        end = min(run[-1].end + _MARGIN, (run[-1].end + after) / 2)
        if end - start >= _SHORTEST_COMMAND:
            yield tuple(word.label for word in run), np.pad(samples[round(start * rate) : round(end * rate)], rate // 4)


def _word_examples(engine: Engine, sentences: Sequence[_Clip]) -> Iterator[tuple[np.ndarray, bool]]:
    for clip in sentences:
        if evidence := chosen_evidence(engine, engine.decode(clip.scores, np.ones(len(clip.scores)))):
            pairs = align_words(clip.words, evidence.words)
            yield from zip(evidence.word_rows, [said == heard for said, heard in pairs if heard], strict=True)


def _command_examples(model: Model, clips: Sequence[_Clip]) -> Iterator[tuple[np.ndarray, bool]]:
    order = np.random.default_rng(0).permutation(len(clips))
    for first in range(0, len(clips), _GROUP):
        group = [clips[number] for number in order[first : first + _GROUP]]
        # Each clip is tried once inside a grammar, and once outside.
        for half in (group[::2], group[1::2]):
            if not (phrases := sorted({" ".join(each.words) for each in half if each.words})):
                continue
            engine = Recognizer(grammar_from_phrases(phrases), model=model, posteriors=False).decoder.engine
            for clip in group:
                evidence = chosen_evidence(engine, engine.decode(clip.scores, np.ones(len(clip.scores))))
                if evidence and " ".join(evidence.words) in phrases:  # anything else is rejected as incomplete
                    yield evidence.utterance_row, tuple(evidence.words) == clip.words


def _fitted(what: str, examples: Sequence[tuple[np.ndarray, bool]], default: Sequence[float]) -> tuple[float, ...]:
    if not examples:
        return tuple(default)
    rows, right = map(np.array, zip(*examples, strict=True))
    weights = fit_logistic(rows, right, _RIDGE, default)
    kept = rows @ weights >= 0
    counts = kept[right].sum(), right.sum(), kept[~right].sum(), (~right).sum()
    logger.info("%s: a threshold of 0.5 keeps %d of %d right ones, and %d of %d wrong ones", what, *counts)
    return tuple(weights.round(4).tolist())
