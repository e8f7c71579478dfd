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
from wfst_hybrid.decoding import confidence
from wfst_hybrid.decoding.confidence import Evidence, Rivals
from wfst_hybrid.decoding.engine import Engine, Found
from wfst_hybrid.decoding.result import Alternative, Result, Tag, Word
from wfst_hybrid.grammar import Grammar, Parse, interpret, parse
from wfst_hybrid.search.path import Span

# What recognised words mean in their grammar: the rule, the tags and the values.

Dictate = Callable[[float, float], list[Word]]  # what was said between two times
Trust = Callable[[Parse], Sequence[float]]  # the confidence of each tag


class Understood(NamedTuple):
    words: list[Word]  # with free text in the place of its GARBAGE
    tags: list[Tag]
    rule: str | None = None
    value: Any = None
    lacks_free_text: bool = False  # dictation found no word where the grammar needs some


def understand(
    grammar: Grammar | None, words: list[Word], dictate: Dictate | None = None, trust: Trust | None = None
) -> Understood:
    """The first search only finds where a `<builtin.dictation>` lies. `dictate` then reads that stretch.

    Without `trust`, a tag is as sure as all its words together.
    """
    parsed = parse(grammar, [word.word for word in words]) if grammar else None
    if grammar is None or parsed is None:
        return Understood(words, [])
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
    if trust and words and parsed.tags:
        confidences = trust(parsed)
    else:
        confidences = [_all_right(words[span.start : span.end] or words) for span in parsed.tags]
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


_FIRST_SECONDS = 0.45  # of speech, in which almost any sound fits the beginning of some command


def read_result(engine: Engine, found: Found, first_frame: int = 0, end: float = np.inf, nbest: int = 0) -> Result:
    """For frames that began at `first_frame` of audio that has reached second `end`. The engine needs a model."""
    result = _own_result(engine, found, first_frame, end, nbest)
    if result.rejected and engine.fallback and engine.dictation and found.scores is not None:
        dictated = read_result(engine.dictation, engine.dictation.decode(found.scores), first_frame, end, nbest)
        return dictated if dictated.words else result
    return result


def _own_result(engine: Engine, found: Found, first_frame: int, end: float, nbest: int) -> Result:
    model = _model(engine)
    grammar = engine.graph.grammar
    start = first_frame * model.frame_shift
    rejects_silence = found.final and engine.threshold > 0 and grammar is not None
    result = Result(rejected=rejects_silence, complete=False, start=round(start, 3), end=round(end, 3))
    if found.path is None or (chosen := chosen_evidence(engine, found)) is None:
        return result
    if found.lattice and engine.lattices.keep:
        from wfst_hybrid.search.lattice.model import concatenate

        result = replace(result, lattice=concatenate([(first_frame, found.lattice)]))

    def timed(evidence: Evidence) -> list[Word]:
        times = start + np.array(evidence.spans).reshape(-1, 2) * model.frame_shift
        return timed_words(
            evidence.words, times, end, confidence.probability(model.calibration.word, evidence.word_rows)
        )

    words = timed(chosen)
    complete = found.path.reached_final
    if found.final:
        can_be_judged = complete and bool(found.spoken or (found.words and engine.dictation))
    else:
        can_be_judged = not words or (found.frames - chosen.spans[0][0]) * model.frame_shift >= _FIRST_SECONDS
    if grammar is None:
        trust = float(np.mean([word.confidence for word in words])) if words else 0.0
    elif not can_be_judged:
        trust = 0.0
    else:
        trust = float(confidence.probability(model.calibration.utterance, chosen.utterance_row))
    result = replace(result, confidence=round(trust, 4), complete=complete)
    if result.confidence < engine.threshold:  # A partial result shows no words that would now be rejected.
        return replace(result, rejected=found.final)

    dictate = cache(partial(_dictate, engine, found, first_frame)) if engine.dictation and found.final else None
    rivals = Rivals(grammar, found, model.frame_shift) if grammar and complete else None

    def understood(evidence: Evidence, words: list[Word]) -> Understood:
        if rivals is None:
            return Understood(words, [])
        return understand(grammar, words, dictate, partial(rivals.confidences, model.calibration.tag, evidence))

    best = understood(chosen, words)
    if best.lacks_free_text and engine.threshold > 0:
        return replace(result, confidence=0.0, rejected=True)
    alternatives = []
    for each in found.lattice.nbest(nbest) if found.lattice and nbest else ():
        evidence = _evidence(found, each.words, each.spans, model)
        rival = understood(evidence, timed(evidence))
        shown = _spoken(rival.words, engine.garbage_word)
        cost = round(each.cost, 4)
        alternatives.append(Alternative(shown, each.posterior, cost, rival.tags, rival.rule, rival.value))
    result = replace(result, words=_spoken(best.words, engine.garbage_word), rejected=False, alternatives=alternatives)
    return replace(result, tags=best.tags, rule=best.rule, value=best.value)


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
        confidence.word_evidence(found.path, found.free, spans, model.frame_shift, posteriors),
        confidence.utterance_evidence(found.path, found.free, spans, model.frame_shift),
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
