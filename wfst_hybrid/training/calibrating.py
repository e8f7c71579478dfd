"""Fitting a model's confidences to held-out speech: of words, of a grammar's results, and of keywords."""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wfst_hybrid._base.acceptor import GARBAGE
from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.parallel import ordered_map
from wfst_hybrid.acoustic import Model, Scorer
from wfst_hybrid.acoustic.calibration import MEANING_SIGNS, Calibration, MeaningWeights, Weights
from wfst_hybrid.acoustic.description import ModelDescription, describe
from wfst_hybrid.audio.augment import Augmenter, distant_voices, mix
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.decoding.confidence import utterance_evidence
from wfst_hybrid.decoding.decoder import Decoder
from wfst_hybrid.decoding.engine import Engine, relative, words_of
from wfst_hybrid.decoding.graphs import GraphCache
from wfst_hybrid.decoding.meaning import Comparison, Shares
from wfst_hybrid.decoding.readout import chosen_evidence
from wfst_hybrid.decoding.spotting import FEWEST_PHONES, in_running_speech, keyword_decoder, keyword_fit, limit_row
from wfst_hybrid.decoding.wording import HESITATIONS, folded, wording_of
from wfst_hybrid.evaluation import align_words
from wfst_hybrid.grammar import Grammar, grammar_from_phrases, parse
from wfst_hybrid.graph.spelling import is_spelled
from wfst_hybrid.graph.units import find_blank
from wfst_hybrid.lexicon import Lexicon, default_lexicon
from wfst_hybrid.recognizer.aligner import Aligner
from wfst_hybrid.recognizer.scoring import frame_powers, score_audio
from wfst_hybrid.recognizer.segmenter import LONGEST_SEGMENT, Segmenter
from wfst_hybrid.text.languages import is_english
from wfst_hybrid.training.features import samples_or_empty
from wfst_hybrid.training.regression import Example, fit_product, probabilities
from wfst_hybrid.training.silences import silence
from wfst_hybrid.training.trials import Spoken, TrialMaker, Vocabulary
from wfst_hybrid.training.tuning import as_spoken, transcript_model

logger = logging.getLogger(__name__)

Score = Callable[[np.ndarray], np.ndarray]  # from samples to a model's scores

_LEAST_UTTERANCES = 10
_MOST_UTTERANCES = 100
_RIDGE = 0.5  # draws the weights to the model's earlier ones, for when the examples are few or all right
_GROUP = 10  # clips that share their grammars
_MAX_ACTIVE = 800  # plenty for such small grammars, and several times as fast with wildcards
_PAUSE_SECONDS = 0.12  # that part two phrases
_SHORTEST_COMMAND = 0.3  # seconds
_MOST_COMMAND_WORDS = 16
_KEYWORD_PHONES = range(FEWEST_PHONES, 13)
_KEYWORDS_OF_A_LENGTH = 50
_FALSE_ALARMS = (0.1, 0.2, 0.4, 0.8, 1.6)  # for each keyword and hour; at more, the keywords would hide each other
_LEAST_KEYWORD_HOURS = 0.1


def calibrated(
    model: Model,
    held_out: Sequence[Utterance],
    trained_on: Sequence[Sequence[str]] = (),
    jobs: int = 1,
    dictation: Engine | None = None,
) -> Model:
    """With all its confidences fitted. Those of words need `dictation`, or the transcripts that it was `trained_on`."""
    transcribed = [each for each in held_out if each.words]
    chosen = transcribed[:: max(1, -(-len(transcribed) // _MOST_UTTERANCES))]
    sentences = read_sentences(chosen, model.sample_rate, model.language)
    if len(sentences) < _LEAST_UTTERANCES:
        message = "the confidences stay as they were: fitting them takes %d held-out utterances, and there are %d"
        logger.warning(message, _LEAST_UTTERANCES, len(sentences))
        return model
    calibrator = Calibrator(model, [*trained_on, *(each.words for each in sentences)], jobs=jobs)
    if trained_on:
        lm = transcript_model(model, trained_on, [each.words for each in sentences])
        dictation = Decoder(model=model, lm=lm, guess=True).engine
    if dictation:
        calibrator.fit_words(calibrator.word_examples(dictation, sentences))
    clips = in_rooms(phrases_of(sentences, model, jobs), sentences, model.sample_rate)
    calibrator.fit_commands(calibrator.command_examples(clips))
    calibrator.fit_keywords(sentences)
    return replace(model, calibration=calibrator.calibration)


def read_sentences(utterances: Iterable[Utterance], sample_rate: int, language: str | None) -> list[Spoken]:
    """Those that can be read, in plain words."""
    read = ((as_spoken(each.words or (), language), samples_or_empty(each, sample_rate)) for each in utterances)
    return [Spoken(tuple(words), samples) for words, samples in read if words and len(samples)]


def phrases_of(sentences: Sequence[Spoken], scorer: Scorer, jobs: int = 1) -> list[Spoken]:
    """Stand-ins for commands: the phrases between pauses, and each sentence's last word, which is drawn out too."""
    model = describe(scorer)
    found = ordered_map(partial(_phrases, Aligner((model.light or model).scorer), model.sample_rate), sentences, jobs)
    return [phrase for phrases in found for phrase in phrases]


def _phrases(aligner: Aligner, rate: int, sentence: Spoken) -> list[Spoken]:
    try:
        words = aligner.align(sentence.samples, sentence.words, rate).words
    except InputError:
        return []
    cuts = [place for place in range(1, len(words)) if words[place].start - words[place - 1].end >= _PAUSE_SECONDS]
    runs = dict.fromkeys([*pairwise([0, *cuts, len(words)]), (len(words) - 1, len(words))])
    phrases = []
    for first, end in runs:
        start, stop = words[first].start, words[end - 1].end
        if stop - start >= _SHORTEST_COMMAND and end - first <= _MOST_COMMAND_WORDS:
            lead = _PAUSE_SECONDS * (first in (0, *cuts))
            speech = sentence.samples[round(max(start - lead, 0) * rate) : round((stop + _PAUSE_SECONDS) * rate)]
            phrases.append(Spoken(tuple(folded(word.label) for word in words[first:end]), np.pad(speech, rate // 5)))
    return phrases


def in_rooms(
    clips: Sequence[Spoken], talk: Sequence[Spoken], sample_rate: int, noises: Sequence[np.ndarray] = ()
) -> list[Spoken]:
    """The clips in a random order, with some of mere noise. Half are distorted, or have `talk` in the background."""
    random = np.random.default_rng(0)
    talkers = [each.samples for each in talk]
    distort = Augmenter(sample_rate, noises)
    quiet = [Spoken((), silence(each.samples, sample_rate, random)[: 2 * sample_rate]) for each in clips[::12]]
    heard = []
    for clip in (*clips, *quiet):
        samples = clip.samples
        if (kind := random.random()) < 0.5:
            samples = np.pad(samples, (random.uniform(-1, 1, 2).clip(0) * sample_rate).astype(int))
        if kind < 0.35:
            samples = distort(samples, random)
        elif kind < 0.5 and clip.words:
            voices = distant_voices(len(samples), talkers, sample_rate, random)
            samples = mix(samples, voices, random.uniform(6, 22), "loudest-block")
        heard.append(replace(clip, samples=samples.astype(np.float32)))
    return [heard[place] for place in random.permutation(len(heard))]


class CommandExample(NamedTuple):
    """One result of a made-up grammar."""

    meaning: Example
    utterance: Example


class Calibrator:
    """Fits the parts of `calibration` one by one. `transcripts` give the words of the made-up grammars and keywords."""

    def __init__(
        self, scorer: Scorer, transcripts: Iterable[Sequence[str]], score: Score | None = None, jobs: int = 1
    ) -> None:
        self._model: ModelDescription = describe(scorer)
        self._score = score or partial(score_audio, scorer)
        self._jobs = jobs
        self._wording = wording_of(self._model.language)
        self._counts = Counter(word.lower() for words in transcripts for word in words)
        self._lexicon = GraphCache(self._model).lexicon
        # A model that spells must not be blamed for English homophones.
        spoken = default_lexicon() if is_english(self._model.language) else None
        self._vocabulary = Vocabulary(
            self._counts, spoken if is_spelled(self._model.inventory) else self._lexicon, self._wording
        )
        self.calibration: Calibration = self._model.calibration

    def word_examples(self, dictation: Engine, sentences: Sequence[Spoken]) -> list[Example]:
        found = ordered_map(partial(self._dictated, dictation), sentences, self._jobs)
        return [example for examples in found for example in examples]

    def command_examples(self, clips: Sequence[Spoken]) -> list[CommandExample]:
        if not self._vocabulary.words:
            return []
        clips = [clip for clip in clips if all(map(self._vocabulary.sounds, clip.words))]
        any_grammar = grammar_from_phrases(self._vocabulary.words[:1])
        decoder = Decoder(model=self._model.scorer, grammar=any_grammar, max_active=_MAX_ACTIVE)
        examples: list[CommandExample] = []
        for first in range(0, len(clips), _GROUP):
            group = clips[first : first + _GROUP]
            sounds = list(ordered_map(self._sound, (clip.samples for clip in group), self._jobs))
            for trial in TrialMaker(self._vocabulary, self._wording, np.random.default_rng(first)).trials(group):
                decoder.set_grammar(trial.grammar)
                examples += filter(None, map(partial(self._tried, decoder.engine, weight=trial.weight), group, sounds))
        return examples

    def grammar_examples(self, grammar: Grammar, clips: Sequence[Spoken], weight: float) -> list[CommandExample]:
        """With a real grammar, in place of made-up ones."""
        engine = Decoder(model=self._model.scorer, grammar=grammar).engine
        return list(filter(None, (self._tried(engine, clip, self._sound(clip.samples), weight) for clip in clips)))

    def fit_words(self, examples: Sequence[Example]) -> None:
        (weights,) = _fitted("words", examples, [self.calibration.word])
        self.calibration = replace(self.calibration, word=weights)

    def fit_commands(self, examples: Sequence[CommandExample]) -> None:
        earlier = self.calibration.meaning_for(is_ctc=bool(find_blank(self._model.units)))
        meaning = _fitted("made-up commands", [each.meaning for each in examples], earlier, MEANING_SIGNS)
        (utterance,) = fit_product([each.utterance for each in examples], [self.calibration.utterance], _RIDGE)
        self.calibration = replace(self.calibration, utterance=utterance, meaning=MeaningWeights(*meaning))

    def fit_keywords(self, sentences: Sequence[Spoken]) -> None:
        """From how closely keywords fit that nobody said. Too little speech has too few, and changes nothing."""
        hours = sum(len(each.samples) for each in sentences) / self._model.sample_rate / 3600
        if find_blank(self._model.units) or hours < _LEAST_KEYWORD_HOURS or not (keywords := self._made_up_keywords()):
            return
        mismatches = self._false_keywords(keywords, sentences)
        rows, limits = [], []
        for length, count in Counter(map(len, keywords.values())).items():
            for rate in _FALSE_ALARMS:
                if (rank := round(rate * count * hours)) < len(mismatches[length]):
                    rows.append(limit_row(length, rate))
                    limits.append(sorted(mismatches[length])[rank])
        if len(rows) >= len(_KEYWORD_PHONES) * len(_FALSE_ALARMS) / 2:
            weights = np.linalg.lstsq(rows, limits)[0]
            self.calibration = replace(self.calibration, keyword=tuple(weights.round(4).tolist()))

    def _sound(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scores = self._score(samples)
        return scores, frame_powers(self._model.scorer, samples, len(scores))

    def _dictated(self, engine: Engine, sentence: Spoken) -> list[Example]:
        pieces = [sentence.samples]
        if len(sentence.samples) > LONGEST_SEGMENT * self._model.sample_rate:
            pieces = [segment.samples for segment in Segmenter(self._model.scorer).segments(pieces)]
        found = (chosen_evidence(engine, engine.decode(*self._sound(samples))) for samples in pieces)
        rows = [
            (folded(word), row) for each in found if each for word, row in zip(each.words, each.word_rows, strict=True)
        ]
        pairs = align_words(sentence.words, [word for word, _ in rows])
        right = [said == heard for said, heard in pairs if heard is not None]
        # Transcripts leave out hesitations and spell out figures, so they can't tell whether those are right.
        return [
            Example([row[None]], is_right)
            for (word, row), is_right in zip(rows, right, strict=True)
            if word not in HESITATIONS and not any(map(str.isdigit, word))
        ]

    def _tried(
        self, engine: Engine, clip: Spoken, sound: tuple[np.ndarray, np.ndarray], weight: float
    ) -> CommandExample | None:
        """None if the result is rejected whatever the weights."""
        grammar = engine.graph.grammar
        found = engine.decode(*sound)
        if not (grammar and found.path and found.free and found.path.reached_final and found.spoken):
            return None
        if (parsed := parse(grammar, found.words)) is None:
            return None
        comparison = Comparison(engine, found, found.words, found.spans, parsed)
        if comparison.is_reversed:
            return None
        share, _ = Shares(grammar, found, self._wording).of(parsed, found.words, found.spans)
        is_right = self._vocabulary.means_the_same(found.words, clip.words)
        row = utterance_evidence(found.path, found.free, found.spans, self._model.frame_shift)
        # That row alone judges partial results, and is only to tell other speech and noise from the sentence.
        is_near = len(set(found.words) & set(clip.words)) > len(clip.words) / 2
        plain = Example([row[None]], is_right, 0.0 if GARBAGE in found.words or (is_near and not is_right) else 1.0)
        return CommandExample(Example(comparison.rows(share), is_right, weight), plain)

    def _made_up_keywords(self) -> dict[str, list[str]]:
        """The phones of pairs of the less common words."""
        common = {word for word, _ in self._counts.most_common(len(self._counts) // 50)}
        words = [word for word in self._counts if word not in common and word.isalpha() and self._lexicon.lookup(word)]
        by_length: dict[int, dict[str, list[str]]] = defaultdict(dict)
        for pair in np.random.default_rng(0).choice(words, (20_000, 2)).tolist() if words else ():
            phones = [phone for word in pair for phone in self._lexicon.lookup(word)[0].phones]
            if len(phones) in _KEYWORD_PHONES and len(by_length[len(phones)]) < _KEYWORDS_OF_A_LENGTH:
                by_length[len(phones)]["_".join(pair)] = phones
        return {name: phones for keywords in by_length.values() for name, phones in keywords.items()}

    def _false_keywords(self, keywords: dict[str, list[str]], sentences: Sequence[Spoken]) -> dict[int, list[float]]:
        """The mismatches of those that are found, by their number of phones."""
        lexicon = Lexicon({name: [phones] for name, phones in keywords.items()})
        graph = GraphCache(self._model, lexicon).for_grammar(in_running_speech(grammar_from_phrases(list(keywords))))
        search = keyword_decoder(graph, self._model)
        mismatches = defaultdict(list)
        for sentence in sentences:
            scores = relative(self._score(sentence.samples))
            if (path := search.decode(scores)) is None:
                continue
            for place, name in enumerate(words_of(path, graph)):
                if name != GARBAGE and name not in "_".join(sentence.words):
                    mismatches[len(keywords[name])].append(keyword_fit(path, scores, place, place + 1).mismatch)
        return mismatches


def _fitted(
    what: str, examples: Sequence[Example], earlier: Sequence[Weights], signs: Sequence[str] = ()
) -> list[Weights]:
    weights = fit_product(examples, earlier, _RIDGE, signs)
    right = np.array([each.is_right for each in examples], bool)
    kept = probabilities(examples, weights) >= 0.5
    counts = kept[right].sum(), right.sum(), kept[~right].sum(), (~right).sum()
    logger.info("%s: a threshold of 0.5 keeps %d of %d right ones, and %d of %d wrong ones", what, *counts)
    return weights
