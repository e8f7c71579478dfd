"""What recognised words mean in their grammar: the rule, the tags and the values."""

from collections.abc import Callable
from typing import Any, NamedTuple

from wfst_hybrid.acceptor import GARBAGE
from wfst_hybrid.decoding.result import Tag, Word
from wfst_hybrid.grammar import Grammar, interpret, parse

Dictate = Callable[[float, float], list[Word]]  # what was said between two times


class Understood(NamedTuple):
    words: list[Word]  # with free text in the place of its GARBAGE
    tags: list[Tag]
    rule: str | None = None
    value: Any = None
    lacks_free_text: bool = False  # dictation found no word where the grammar needs some


def understand(grammar: Grammar | None, words: list[Word], dictate: Dictate | None = None) -> Understood:
    """The first search only finds where a `<builtin.dictation>` lies. `dictate` then reads that stretch."""
    parsed = parse(grammar, [word.word for word in words]) if grammar else None
    if grammar is None or parsed is None:
        return Understood(words, [])
    heard = [[word] for word in words]  # for each place in the parse
    lacks_free_text = False
    for match in parsed.matches:
        if dictate and not match.is_tag and match.rule in grammar._dictation_rules:
            text = dictate(words[match.start].start, words[match.end - 1].end)
            heard[match.start : match.end] = [text, *([] for _ in range(match.start + 1, match.end))]
            lacks_free_text |= not text
    values = interpret(grammar, parsed, list(map(_text, heard)))
    tags = []
    for span, value in zip(parsed.tags, values.tags, strict=True):
        covered = [word for each in heard[span.start : span.end] for word in each]
        if covered:
            tags.append(Tag(span.tag, _text(covered), covered[0].start, covered[-1].end, value))
        else:  # It lies at the end of the word before it.
            time = words[span.start - 1].end if span.start else words[0].start if words else 0.0
            tags.append(Tag(span.tag, "", time, time, value))
    return Understood([word for each in heard for word in each], tags, parsed.rule, values.sentence, lacks_free_text)


def _text(words: list[Word]) -> str:
    return " ".join(word.word for word in words if word.word != GARBAGE)
