"""Whether files of text begin each line with an ID, or hold plain sentences that are matched by line."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import dropwhile
from pathlib import Path

from wfst_hybrid.errors import InputError
from wfst_hybrid.evaluation.transcripts import (
    UNKNOWN_SPEAKER,
    Transcript,
    TranscriptFormat,
    format_of,
    parse_transcripts,
    read_transcripts,
    transcript_file,
)
from wfst_hybrid.evaluation.word_graph import WordGraph
from wfst_hybrid.files import StrPath, read_text

logger = logging.getLogger(__name__)

Sentence = str | Transcript  # a plain line, or what was read with an ID

_ID = re.compile(r".*[\d_/].*|.+-.+|[b-hj-z]", re.IGNORECASE)
_TO_CHOOSE = "--ref-format and --hyp-format choose: text has IDs, and plain has none"


@dataclass(frozen=True)
class _Side:
    source: StrPath
    lines: list[str] | None  # None for a corpus
    form: TranscriptFormat | None  # None for text that may or may not have IDs

    @property
    def rows(self) -> list[list[str]]:
        return [line.split() for line in self.lines or () if line.strip()]

    @property
    def first_words(self) -> list[str]:
        return [row[0].lower() for row in self.rows]


def read_sides(sources: Sequence[tuple[StrPath, TranscriptFormat | None]]) -> list[dict[str, Transcript]]:
    """The transcripts of the reference and of each system, by ID. Plain sentences get their line numbers as IDs."""
    sides = [_side(source, form) for source, form in sources]
    if any(side.form == TranscriptFormat.PLAIN for side in sides):
        return _by_line(sides)
    if all(side.form is None for side in sides) and _begin_with_words(sides):
        if _cannot_be_ids(sides):
            transcripts = _by_line(sides)
            logger.warning("the lines begin with words, not IDs, so they are matched by line (%s)", _TO_CHOOSE)
            return transcripts
        message = "the first word of each line, such as %r, is taken for its ID and is not scored (%s)"
        logger.warning(message, next(word for side in sides for word in side.first_words), _TO_CHOOSE)
    return [_with_ids(side) for side in sides]


def _side(source: StrPath, given: TranscriptFormat | None) -> _Side:
    path = transcript_file(source)
    if path is None:
        return _Side(source, None, TranscriptFormat.TEXT)
    if not (text := read_text(path)):
        raise InputError("no transcripts found", path)
    lines = text.removesuffix("\n").split("\n")
    guessed = format_of(path, lines)
    return _Side(path, lines, given or (None if guessed == TranscriptFormat.TEXT else guessed))


def _with_ids(side: _Side) -> dict[str, Transcript]:
    if side.lines is None:
        return read_transcripts(side.source)
    return parse_transcripts(side.lines, Path(side.source), side.form or TranscriptFormat.TEXT)


def _begin_with_words(sides: list[_Side]) -> bool:
    is_id = [bool(_ID.fullmatch(word)) for side in sides for word in side.first_words]
    return 2 * sum(is_id) < len(is_id)


def _cannot_be_ids(sides: list[_Side]) -> bool:
    """IDs may be words, such as the names of recordings. But then they don't repeat, and both sides have the same."""
    if any(len(set(side.first_words)) < len(side.first_words) for side in sides):
        return True
    if all(len(row) == 1 for side in sides for row in side.rows):
        return True
    has_same_words = all(set(side.first_words) == set(sides[0].first_words) for side in sides)
    return not has_same_words and _matched_lines([side.lines or [] for side in sides]) is not None


def _by_line(sides: list[_Side]) -> list[dict[str, Transcript]]:
    """A side that has IDs is taken in its own order."""
    columns = [_sentences(side) for side in sides]
    matched = _matched_lines(columns)
    if matched is None:
        counts = " and ".join(f"{len(column):,} in {side.source}" for side, column in zip(sides, columns, strict=True))
        raise InputError(f"without IDs, sentences are matched by line, but there are {counts} ({_TO_CHOOSE})")
    numbers = [number for number, row in enumerate(zip(*matched, strict=True)) if not all(map(_is_blank, row))]
    if not numbers:
        raise InputError("no transcripts found", sides[0].source)
    return [{str(number + 1): _transcript(column[number]) for number in numbers} for column in matched]


def _sentences(side: _Side) -> Sequence[Sentence]:
    is_plain = side.form == TranscriptFormat.PLAIN or (
        side.form is None and (not side.rows or _begin_with_words([side]))
    )
    return side.lines if is_plain and side.lines is not None else list(_with_ids(side).values())


def _matched_lines(columns: Sequence[Sequence[Sentence]]) -> Sequence[Sequence[Sentence]] | None:
    """Columns of one length. A blank line is an empty sentence, unless they only match without such lines."""
    without_last_blanks = [list(dropwhile(_is_blank, reversed(column)))[::-1] for column in columns]
    without_blanks = [[each for each in column if not _is_blank(each)] for column in columns]
    choices = (columns, without_last_blanks, without_blanks)
    return next((choice for choice in choices if len(set(map(len, choice))) == 1), None)


def _is_blank(sentence: Sentence) -> bool:
    return isinstance(sentence, str) and not sentence.strip()


def _transcript(sentence: Sentence) -> Transcript:
    return Transcript(UNKNOWN_SPEAKER, WordGraph.of_words(sentence.split())) if isinstance(sentence, str) else sentence
