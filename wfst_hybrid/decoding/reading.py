"""From what a search found to a `Result`: times, confidences, rejection, tags and alternatives."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from wfst_hybrid.acceptor import GARBAGE
from wfst_hybrid.acoustic.description import ModelDescription
from wfst_hybrid.decoding import confidence
from wfst_hybrid.decoding.confidence import Evidence
from wfst_hybrid.decoding.result import Alternative, Result, Tag, Word
from wfst_hybrid.decoding.utterance import Found
from wfst_hybrid.grammar import Grammar, Parse, parse
from wfst_hybrid.search.path import Span

if TYPE_CHECKING:
    from wfst_hybrid.decoding.engine import Engine


def read_result(engine: "Engine", found: Found, first_frame: int, end: float, nbest: int) -> Result:
    model = _model(engine)
    grammar = engine.graph.grammar
    start = first_frame * model.frame_shift
    rejects_silence = found.final and engine.threshold > 0 and grammar is not None
    result = Result(rejected=rejects_silence, complete=False, start=round(start, 3), end=round(end, 3))
    if found.path is None or (chosen := chosen_evidence(engine, found)) is None:
        return result
    if found.lattice and engine.lattices.keep:
        from wfst_hybrid.lattice import concatenate

        result = replace(result, lattice=concatenate([(first_frame, found.lattice)]))

    def timed(evidence: Evidence) -> list[Word]:
        times = start + np.array(evidence.spans).reshape(-1, 2) * model.frame_shift
        return timed_words(
            evidence.words, times, end, confidence.probability(model.calibration.word, evidence.word_rows)
        )

    words = timed(chosen)
    complete = found.path.reached_final
    if grammar is None:
        trust = float(np.mean([word.confidence for word in words])) if words else 0.0
    elif found.final and not (complete and found.spoken):
        trust = 0.0
    else:
        trust = float(confidence.probability(model.calibration.utterance, chosen.utterance_row))
    result = replace(result, confidence=round(trust, 4), complete=complete)
    if result.confidence < engine.threshold:  # A partial result shows no words that would now be rejected.
        return replace(result, rejected=found.final)

    alternatives = []
    for each in found.lattice.nbest(nbest) if found.lattice and nbest else ():
        rivals = timed(_evidence(found, each.words, each.spans, model))
        tags, rule = _meaning(grammar if complete else None, rivals)
        alternatives.append(
            Alternative(_spoken(rivals, engine.garbage_word), each.posterior, round(each.cost, 4), tags, rule)
        )
    tags, rule = _meaning(grammar if complete else None, words)
    shown = _spoken(words, engine.garbage_word)
    return replace(result, words=shown, tags=tags, rule=rule, rejected=False, alternatives=alternatives)


def chosen_evidence(engine: "Engine", found: Found) -> Evidence | None:
    if found.path is None or found.free is None or not found.frames:
        return None
    return _evidence(found, found.words, found.spans, _model(engine))


def timed_words(names: Sequence[str], times: np.ndarray, end: float, confidences: np.ndarray) -> list[Word]:
    """`times` has each word's start and end in seconds. The last frame may overhang the audio's `end`; no word does."""
    times = np.minimum(times, np.floor(end * 1000) / 1000).round(3)
    rows = zip(names, times.tolist(), confidences.round(4).tolist(), strict=True)
    return [Word(name, time[0], time[1], trust) for name, time, trust in rows]


def timed_tags(parsed: Parse, words: list[Word]) -> list[Tag]:
    return [_tag(each.tag, words, each.start, each.end) for each in parsed.tags]


def _model(engine: "Engine") -> ModelDescription:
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


def _meaning(grammar: Grammar | None, words: list[Word]) -> tuple[list[Tag], str | None]:
    """The tags, and the rule that matched."""
    if grammar and (parsed := parse(grammar, [word.word for word in words])):
        return timed_tags(parsed, words), parsed.rule
    return [], None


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


def _tag(tag: str, words: list[Word], first: int, last: int) -> Tag:
    """A tag that covers no word lies at the end of the word before it."""
    if first == last:
        time = words[first - 1].end if first else words[0].start if words else 0.0
        return Tag(tag, "", time, time)
    return Tag(tag, " ".join(word.word for word in _spoken(words[first:last])), words[first].start, words[last - 1].end)
