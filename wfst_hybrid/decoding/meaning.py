"""What recognised words mean in their grammar: the rule, the tags and the values."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from wfst_hybrid._base.acceptor import GARBAGE
from wfst_hybrid.decoding.result import Tag, Word
from wfst_hybrid.grammar import Grammar, Parse, interpret, parse
from wfst_hybrid.grammar.model import is_dictation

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
        if dictate and not match.is_tag and is_dictation(grammar, match.rule):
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
