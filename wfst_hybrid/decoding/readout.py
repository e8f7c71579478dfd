"""From what a search found to a `Result`: times, confidences, rejection, tags and alternatives."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from wfst_hybrid._base.acceptor import GARBAGE
from wfst_hybrid.acoustic.description import ModelDescription
from wfst_hybrid.decoding.confidence import Evidence, probability, utterance_evidence, word_evidence
from wfst_hybrid.decoding.engine import Engine, Found
from wfst_hybrid.decoding.meaning import Comparison, Shares
from wfst_hybrid.decoding.result import Alternative, Result, Tag, Word
from wfst_hybrid.grammar import Grammar, Parse, interpret, parse
from wfst_hybrid.search.path import Span

_FIRST_SECONDS = 0.45  # of speech, in which almost any sound fits the beginning of some command

Dictate = Callable[[float, float], list[Word]]  # what was said between two times


class Understood(NamedTuple):
    """What recognised words mean in their grammar."""

    words: list[Word]  # with free text in the place of its GARBAGE
    tags: list[Tag]
    rule: str | None = None
    value: Any = None
    lacks_free_text: bool = False  # dictation found no word where the grammar needs some


def read_result(engine: Engine, found: Found, first_frame: int = 0, end: float = np.inf, nbest: int = 0) -> Result:
    """For frames that began at `first_frame` of audio that has reached second `end`. The engine needs a model."""
    result = _Readout(engine, found, first_frame, end).result(nbest)
    if result.heard and engine.fallback and engine.dictation and found.scores is not None:
        dictated = read_result(engine.dictation, engine.dictation.decode(found.scores), first_frame, end, nbest)
        return dictated if dictated.words else result
    return result


class _Readout:
    def __init__(self, engine: Engine, found: Found, first_frame: int, end: float) -> None:
        self._engine = engine
        self._model = _model(engine)
        self._grammar = engine.graph.grammar
        self._found = found
        self._first_frame = first_frame
        self._start = first_frame * self._model.frame_shift
        self._end = end
        self._dictate = cache(partial(_dictate, engine, found, first_frame)) if engine.dictation else None
        self._shares = Shares(self._grammar, found, engine.wording) if self._grammar else None

    def result(self, nbest: int) -> Result:
        engine, found = self._engine, self._found
        result = Result(complete=False, start=round(self._start, 3), end=round(self._end, 3))
        if found.path is None or (chosen := chosen_evidence(engine, found)) is None:
            return self._rejected(result) if self._grammar and engine.threshold > 0 else result
        if found.lattice and engine.lattices.keep:
            from wfst_hybrid.search.lattice.model import concatenate

            result = replace(result, lattice=concatenate([(self._first_frame, found.lattice)]))

        words = self._timed(chosen)
        parsed = self._parse(chosen)
        comparison = self._comparison(chosen, parsed)
        confidence = round(self._confidence(chosen, words, parsed, comparison), 4)
        result = replace(result, confidence=confidence, complete=found.path.reached_final)
        if confidence < engine.threshold:  # A partial result shows no words that would now be rejected.
            return self._rejected(result, comparison)
        best = self._understood(chosen, words, parsed, comparison)
        if best.lacks_free_text and engine.threshold > 0:
            return self._rejected(replace(result, confidence=0.0), comparison)
        hypotheses = found.lattice.nbest(nbest) if found.lattice and nbest else ()
        alternatives = [self._alternative(each.words, each.spans, each.posterior, each.cost) for each in hypotheses]
        result = replace(result, words=_spoken(best.words, engine.garbage_word), alternatives=alternatives)
        return replace(result, tags=best.tags, rule=best.rule, value=best.value)

    def _rejected(self, result: Result, comparison: Comparison | None = None) -> Result:
        found = self._found
        if not (found.final and self._grammar):
            return replace(result, rejected=found.final)
        heard = "" if found.reading is None else comparison.heard if comparison else " ".join(found.reading.words)
        return replace(result, rejected=True, heard=heard)

    def _confidence(
        self, sentence: Evidence, words: list[Word], parsed: Parse | None, comparison: Comparison | None
    ) -> float:
        found, model = self._found, self._model
        if self._shares is None:
            return float(np.mean([word.confidence for word in words])) if words else 0.0
        if not found.final:
            has_just_begun = words and (found.frames - sentence.spans[0][0]) * model.frame_shift < _FIRST_SECONDS
            return 0.0 if has_just_begun else float(probability(model.calibration.utterance, sentence.utterance_row))
        has_words = found.spoken or (found.words and self._engine.dictation)
        if not (parsed and comparison and has_words) or comparison.is_reversed:
            return 0.0
        share, _ = self._shares.of(parsed, sentence.words, sentence.spans)
        return comparison.confidence(share)

    def _timed(self, sentence: Evidence) -> list[Word]:
        times = self._start + np.array(sentence.spans).reshape(-1, 2) * self._model.frame_shift
        confidences = probability(self._model.calibration.word, sentence.word_rows)
        return timed_words(sentence.words, times, self._end, confidences)

    def _parse(self, sentence: Evidence) -> Parse | None:
        is_whole = self._found.final and self._found.path and self._found.path.reached_final
        return parse(self._grammar, sentence.words) if self._grammar and is_whole else None

    def _comparison(self, sentence: Evidence, parsed: Parse | None) -> Comparison | None:
        return Comparison(self._engine, self._found, sentence.words, sentence.spans, parsed) if parsed else None

    def _understood(
        self, sentence: Evidence, words: list[Word], parsed: Parse | None, comparison: Comparison | None
    ) -> Understood:
        if not (self._grammar and self._shares and parsed and comparison):
            return Understood(words, [])
        _, shares = self._shares.of(parsed, sentence.words, sentence.spans)
        covered = [range(tag.start, tag.end) or None for tag in parsed.tags]  # with none, all words count
        confidences = list(map(comparison.confidence, shares, covered))
        meant = _with_values(self._grammar, parsed, words, confidences, self._dictate)
        if self._grammar.has_intents and GARBAGE in sentence.words and not meant.lacks_free_text:
            # Home Assistant parses the whole text, and may find an area, say, in what a wildcard took.
            again = understand(self._grammar, meant.words)
            if (again.rule, again.value) not in ((None, None), (meant.rule, meant.value)):
                most = round(min(confidences, default=1.0), 4)
                return again._replace(tags=[replace(tag, confidence=min(tag.confidence, most)) for tag in again.tags])
        return meant

    def _alternative(self, names: Sequence[str], spans: Sequence[Span], posterior: float, cost: float) -> Alternative:
        sentence = _evidence(self._found, names, spans, self._model)
        parsed = self._parse(sentence)
        meant = self._understood(sentence, self._timed(sentence), parsed, self._comparison(sentence, parsed))
        shown = _spoken(meant.words, self._engine.garbage_word)
        return Alternative(shown, posterior, round(cost, 4), meant.tags, meant.rule, meant.value)


def understand(grammar: Grammar, words: list[Word]) -> Understood:
    """With each tag as sure as all its words together."""
    if (parsed := parse(grammar, [word.word for word in words])) is None:
        return Understood(words, [])
    return _with_values(grammar, parsed, words, [_all_right(words[t.start : t.end] or words) for t in parsed.tags])


def _with_values(
    grammar: Grammar, parsed: Parse, words: list[Word], confidences: Sequence[float], dictate: Dictate | None = None
) -> Understood:
    """The first search only finds where a `<builtin.dictation>` lies. `dictate` then reads that stretch."""
    heard = [[word] for word in words]  # for each place in the parse
    dictated = [1.0] * len(words)  # the confidence of the free text at each place
    lacks_free_text = False
    for match in parsed.matches:
        if dictate and not match.is_tag and grammar.is_free_text(match.rule):
            text = dictate(words[match.start].start, words[match.end - 1].end)
            heard[match.start : match.end] = [text, *([] for _ in range(match.start + 1, match.end))]
            dictated[match.start] = _all_right(text)
            lacks_free_text |= not text
    values = interpret(grammar, parsed, list(map(_text, heard)))
    tags = []
    for span, value, in_grammar in zip(parsed.tags, values.tags, confidences, strict=True):
        confidence = round(in_grammar * math.prod(dictated[span.start : span.end]), 4)
        covered = [word for each in heard[span.start : span.end] for word in each]
        if covered:
            tags.append(Tag(span.tag, _text(covered), covered[0].start, covered[-1].end, value, confidence))
        else:  # It lies at the end of the word before it.
            time = words[span.start - 1].end if span.start else words[0].start if words else 0.0
            tags.append(Tag(span.tag, "", time, time, value, confidence))
    return Understood([word for each in heard for word in each], tags, parsed.rule, values.sentence, lacks_free_text)


def _all_right(words: list[Word]) -> float:
    return math.prod((word.confidence for word in words), start=1.0)


def _text(words: list[Word]) -> str:
    return " ".join(word.word for word in words if word.word != GARBAGE)


def chosen_evidence(engine: Engine, found: Found) -> Evidence | None:
    """What the confidence models are given about the chosen words. None if no path survived."""
    if found.path is None or found.free is None or not found.frames:
        return None
    return _evidence(found, found.words, found.spans, _model(engine))


def timed_words(names: Sequence[str], times: np.ndarray, end: float, confidences: np.ndarray) -> list[Word]:
    """`times` has each word's start and end in seconds. The last frame may overhang the audio's `end`; no word does."""
    times = np.minimum(times, np.floor(end * 1000) / 1000).round(3)
    rows = zip(names, times.tolist(), confidences.round(4).tolist(), strict=True)
    return [Word(name, time[0], time[1], trust) for name, time, trust in rows]


def _model(engine: Engine) -> ModelDescription:
    if engine.model is None:
        raise ValueError("times and confidences need an engine with a model")
    return engine.model


def _evidence(found: Found, words: Sequence[str], spans: Sequence[Span], model: ModelDescription) -> Evidence:
    """How well the sound fits is always read from the search's best path, so rivals differ by posterior."""
    assert found.path and found.free
    posteriors = found.lattice.word_posteriors(words, spans) if found.lattice else None
    return Evidence(
        words,
        spans,
        word_evidence(found.path, found.free, spans, model.frame_shift, posteriors),
        utterance_evidence(found.path, found.free, spans, model.frame_shift),
    )


def _dictate(engine: Engine, found: Found, first_frame: int, start: float, end: float) -> list[Word]:
    """What dictation makes of a stretch of the utterance, between two times of the audio."""
    if engine.dictation is None or found.scores is None:
        return []
    first, last = (round(time / _model(engine).frame_shift) for time in (start, end))
    stretch = found.scores[first - first_frame : last - first_frame]
    return read_result(engine.dictation, engine.dictation.decode(stretch), first, end).words


def _spoken(words: list[Word], garbage_word: str | None = None) -> list[Word]:
    """Without garbage, or with `garbage_word` for each run of it."""
    shown: list[Word] = []
    for is_garbage, group in groupby(words, lambda word: word.word == GARBAGE):
        run = list(group)
        if not is_garbage:
            shown += run
        elif garbage_word:
            shown.append(replace(run[0], word=garbage_word, end=run[-1].end))
    return shown
