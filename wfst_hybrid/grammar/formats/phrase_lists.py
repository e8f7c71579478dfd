"""Files with one phrase a line: a whole grammar, or what fills a slot."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath, read_text
from wfst_hybrid.grammar.tree import Document, phrases_of

logger = logging.getLogger(__name__)

PHRASES_RULE = "phrases"

_WEIGHT = r"/ *(?:\d++(?:\.\d*+)?|\.\d++)(?:[eE][-+]?\d+)? */"
_KEYPHRASE_THRESHOLD = re.compile(rf"(?<![\d/]){_WEIGHT}\s*$")
_GRAMMAR_SYNTAX = re.compile(r"[|<>{}\[\]]|=.*;")
_USE_JSGF = "a grammar starts with '#JSGF V1.0;' and has rules such as 'public <s> = a | b;'"
# Marks of other formats, which would otherwise be read aloud.
_FOREIGN_MARKS = (
    (re.compile(r"(?<![\w.])-?\d+\.\.-?\d+"), "a number range of Rhasspy's templates", "give each number a line"),
    (
        re.compile(r"(?<!\S)[^\s:]*(?:(?<!\d):[-\w(]|:[^\W\d])\S*"),
        "a substitution of Rhasspy's templates",
        "use a tag in a JSGF grammar, or put a space after the colon",
    ),
    (re.compile(r"(?<!\S)\$[^\W\d]\S*"), "a slot of Rhasspy's templates", "use a rule of a JSGF grammar, and --slot"),
    (re.compile(r"\([^()|]*+\|"), "alternatives of Rhasspy's templates or of JSGF", _USE_JSGF),
    (re.compile(rf"^\s*{_WEIGHT}"), "a weight of JSGF", _USE_JSGF),
)


def read_phrases(path: StrPath) -> list[str]:
    """The phrases of a slot's file. It may be empty, but that gives a warning."""
    phrases = [line.strip() for _, line in _phrase_lines(read_text(path), path)]
    if not phrases:
        logger.warning("%s: no phrases, so every sentence that needs this slot will be rejected", path)
    return phrases


def read_phrase_list(text: str, path: Path | None) -> Document:
    """A grammar of one rule, which accepts any one line."""
    phrases = []
    for number, line in _phrase_lines(text, path):
        if mark := _GRAMMAR_SYNTAX.search(line):
            is_section = re.fullmatch(r"\s*\[\w+]\s*", line)
            hint = " (Rhasspy's sentences.ini is not read)" if is_section else ""
            cause = f"{mark[0][0]!r} can't be in a list of phrases{hint}; {_USE_JSGF}"
            raise InputError(cause, path, number, mark.start() + 1)
        phrases.append(line)
    if not phrases:
        raise InputError("the grammar is empty", path)
    document = Document(path, root=PHRASES_RULE)
    document.define(PHRASES_RULE, phrases_of(phrases), public=True, line=1)
    return document


def _phrase_lines(text: str, path: StrPath | None) -> Iterator[tuple[int, str]]:
    """Each line that is neither blank nor a comment, with its number."""
    has_warned = False
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        _refuse_foreign_marks(line, path, number)
        phrase = _KEYPHRASE_THRESHOLD.sub("", line)
        if phrase != line and not has_warned:
            has_warned = True
            cause = "PocketSphinx's thresholds, such as %s, are ignored; --threshold or --sensitivity sets one for all"
            logger.warning("%s:%d: " + cause, path or "the grammar", number, line[len(phrase) :].strip())
        yield number, phrase


def _refuse_foreign_marks(line: str, path: StrPath | None, number: int) -> None:
    for pattern, kind, remedy in _FOREIGN_MARKS:
        if mark := pattern.search(line):
            cause = f"{mark[0].strip()[:40]!r} looks like {kind}, which a list of phrases can't have; {remedy}"
            raise InputError(cause, path, number, mark.start() + 1)
