"""Transcripts to score, from Kaldi text, NIST trn, JSON lines, a corpus, or plain sentences, matched by line."""

import json
import logging
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from itertools import dropwhile
from pathlib import Path

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath, read_text
from wfst_hybrid.corpus import read_corpus
from wfst_hybrid.corpus.metadata import is_corpus_table
from wfst_hybrid.corpus.utterance import read_table
from wfst_hybrid.evaluation.alignment import WordGraph

logger = logging.getLogger(__name__)

UNKNOWN_SPEAKER = "unknown"
_TRN_ID = re.compile(r"\(\s*([^\s()]+)(?:\s+-?\d+)?\s*\)$")  # Sphinx puts a score after the ID.
_WSJ_ID = re.compile(r"\d[0-9a-z]{2}[a-z][0-9a-z]{4}", re.IGNORECASE)
_ID = re.compile(r".*[\d_/].*|.+-.+|[b-hj-z]", re.IGNORECASE)
_TO_CHOOSE = "--ref-format and --hyp-format choose: text has IDs, and plain has none"


class TranscriptFormat(StrEnum):
    TEXT = "text"
    TRN = "trn"
    JSON = "json"
    PLAIN = "plain"  # sentences without IDs, which are matched by line


@dataclass(frozen=True)
class Transcript:
    speaker: str
    words: WordGraph
    language: str | None = None  # where a corpus says


Sentence = str | Transcript  # a plain line, or what was read with an ID


def _transcript_file(source: StrPath) -> Path | None:
    """None if the source is a corpus."""
    path = Path(source)
    if os.path.isfile(path / "text") and not (path / "wav.scp").exists():  # noqa: PTH113
        return path / "text"  # A Kaldi directory without its audio.
    return None if _is_corpus(path) else path


def _is_corpus(path: Path) -> bool:
    if not os.path.exists(path):  # noqa: PTH110 - Path.exists raises on unreadable paths
        return os.path.isdir(str(path).rpartition(":")[0])  # noqa: PTH112
    is_sphinx_list = path.suffix in (".fileids", ".transcription") and path.with_suffix(".fileids").exists()
    return path.is_dir() or is_sphinx_list or is_corpus_table(path)


def _from_corpus(source: StrPath) -> dict[str, Transcript]:
    # No audio is read, so no command runs.
    utterances = read_corpus(source, allow_commands=True, default_part="test")
    if all(each.words is None for each in utterances):
        raise InputError("no transcripts found", source)
    return {
        u.id: Transcript(u.speaker, WordGraph.of_words(u.words), u.language) for u in utterances if u.words is not None
    }


def _parse_transcripts(lines: Sequence[str], path: Path, form: TranscriptFormat) -> dict[str, Transcript]:
    """The transcripts on the lines of the file at `path`, by ID."""
    utt2spk = path.with_name("utt2spk")
    speakers = {key: name for key, (_, name) in read_table(utt2spk).items()} if utt2spk.is_file() else {}
    transcripts = {}
    first_lines: dict[str, int] = {}
    for number, line in _records(lines):
        try:
            key, words = _PARSERS[form](line)
        except InputError as error:
            raise InputError(error.cause, path, number) from error
        if first_lines.setdefault(key, number) != number:
            hint = "; for sentences without IDs, give the format plain" if key.isalpha() else ""
            raise InputError(f"the ID {key!r} is already on line {first_lines[key]}{hint}", path, number)
        transcripts[key] = Transcript(speakers.get(key) or _speaker_in(key), words)
    if not transcripts:
        raise InputError("no transcripts found", path)
    return transcripts


def _records(lines: Sequence[str]) -> list[tuple[int, str]]:
    """The number and text of each line that is neither blank nor a comment."""
    return [(number, line) for number, line in enumerate(map(str.strip, lines), 1) if line and line[:2] != ";;"]


def _format_of(path: Path, lines: Sequence[str]) -> TranscriptFormat:
    """The format that the lines seem to have, given that they have IDs."""
    lines = [line for _, line in _records(lines)]
    if re.search(r'\{\s*"[^"]*"\s*:', " ".join(lines[:5])):
        return TranscriptFormat.JSON
    # Kaldi text may end in `(laughs)` too, but not in something different on most of its lines.
    labels = {label[1] for line in lines if (label := _TRN_ID.search(line))}
    if 2 * len(labels) > len(lines) or (labels and path.suffix.lower() == ".trn"):
        return TranscriptFormat.TRN
    return TranscriptFormat.TEXT


def _speaker_in(key: str) -> str:
    """As sclite reads IDs: up to the first hyphen or underscore, or the first three characters of a WSJ ID."""
    if _WSJ_ID.fullmatch(key):
        return key[:3].lower()
    prefix = re.match(r"([^-_]+)[-_]", key)
    return prefix[1] if prefix else UNKNOWN_SPEAKER


def _parse_text(line: str) -> tuple[str, WordGraph]:
    key, *words = line.split()
    return key, WordGraph.of_words(words)


def _parse_trn(line: str) -> tuple[str, WordGraph]:
    if not (label := _TRN_ID.search(line)):
        raise InputError(
            "the file looks like trn, but this line doesn't end in (ID); if it is not trn, give its format"
        )
    return label[1], WordGraph.of_trn(re.sub(r"</?s>", " ", line[: label.start()]))


def _parse_json(line: str) -> tuple[str, WordGraph]:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError) as error:
        raise InputError(f"expected one JSON object on each line ({error})") from error
    match record:
        case {"id": str() | int() as key, "text": str() as text}:
            return str(key), WordGraph.of_words(text.split())
    raise InputError('expected an object with the strings "id" and "text"')


_PARSERS: dict[TranscriptFormat, Callable[[str], tuple[str, WordGraph]]] = {
    TranscriptFormat.TEXT: _parse_text,
    TranscriptFormat.TRN: _parse_trn,
    TranscriptFormat.JSON: _parse_json,
}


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
    path = _transcript_file(source)
    if path is None:
        return _Side(source, None, TranscriptFormat.TEXT)
    if not (text := read_text(path)):
        raise InputError("no transcripts found", path)
    lines = text.removesuffix("\n").split("\n")
    guessed = _format_of(path, lines)
    return _Side(path, lines, given or (None if guessed == TranscriptFormat.TEXT else guessed))


def _with_ids(side: _Side) -> dict[str, Transcript]:
    if side.lines is None:
        return _from_corpus(side.source)
    return _parse_transcripts(side.lines, Path(side.source), side.form or TranscriptFormat.TEXT)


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
