"""A table with a recording and its transcript in each row: CSV, TSV, LJSpeech's pipes or JSON lines."""

import csv
import io
import json
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import decode_text, read_text
from wfst_hybrid._base.protection import AUDIO_SUFFIXES
from wfst_hybrid.corpus.folders import part_in
from wfst_hybrid.corpus.subtitles import parse_time
from wfst_hybrid.text.languages import plain_words

_JSON_SUFFIXES = (".jsonl", ".json")  # NeMo's manifests are JSON lines under either.
TABLE_SUFFIXES = (".csv", ".tsv", *_JSON_SUFFIXES)

# What each column may be called, the best first.
_COLUMNS = {
    "file": "file_name path audio_file audio_filepath audio_path wav_filename filename file_path file audio wav id",
    "text": "normalized_transcription sentence transcription transcript text normalized_text",
    "speaker": "client_id speaker_id speaker speaker_name",
    "language": "locale language lang",
    "split": "split partition",
    "subset": "subset set",  # which may be of any other kind
    "start": "offset start start_time begin begin_time",
    "end": "end end_time stop stop_time",
    "duration": "duration",
}
_TIME_COLUMN = re.compile(r"((?:offset|start|begin|end|stop|duration)(?:_time)?)_(?:in_)?(\w+)")
_SECONDS_IN = dict.fromkeys(["s", "sec", "secs", "seconds"], 1.0) | dict.fromkeys(["ms", "msec", "milliseconds"], 0.001)
_COUNTED_UNITS = ("sample", "samples", "frame", "frames")
_AS_SPACES = str.maketrans("-()[]", "     ")
_DELIMITERS = "\t|;,"
_MAX_LINES_ABOVE_HEADER = 10
_PUNCTUATION = ",;"  # the delimiters that a sentence may hold
_ROWS_TO_JUDGE = 200
_ADD_HEADINGS = "add a first row of headings, with file_name and transcription"
_NUMBER = re.compile(r"\d*[.,]\d+")  # with a fraction, as a duration has
_QUOTED = re.compile(r'"(?:[^"]|"")*"')

Cells = tuple[int, list[str]]  # a row, after the number of its first line


@dataclass(frozen=True)
class Row:
    """A cell is empty if the table lacks its column."""

    line: int
    file: str
    text: str = ""
    speaker: str = ""
    language: str = ""
    split: str = ""
    start: float | None = None  # seconds, if the row is a stretch of its recording
    end: float | None = None  # Without a start, this may be just the length of the file, rounded.


class NotTranscriptsError(InputError):
    """The file may be a sound table, but of something else."""


def has_header(path: Path) -> bool:
    """Whether the table names a column of recordings and one of transcripts. Asking doesn't make it an input."""
    with suppress(InputError, OSError):
        text = decode_text(path.read_bytes(), path)
        if path.suffix.lower() in _JSON_SUFFIXES:
            names = list(_json_record(text.lstrip().partition("\n")[0], path, 1))
        else:
            names = header.names if (header := _find_header(text)) else []
        return _lists_recordings(names) and names[_places(names)["file"]] != "id"  # IDs and words are no corpus
    return False


def read_rows(path: Path, find_audio: Callable[[str], Path | None] = lambda name: None) -> list[Row]:
    """`find_audio` tells a table that has lost its pipes in a spreadsheet from one with unknown headings."""
    text = read_text(path)
    if path.suffix.lower() in _JSON_SUFFIXES:
        return list(_json_rows(text, path))
    if header := _find_header(text):
        return list(_rows_below(header, text, path))
    return _rows_without_header(text, path, find_audio)


@dataclass(frozen=True)
class _Header:
    line: int
    delimiter: str
    names: list[str]


def _places(names: Sequence[str]) -> dict[str, int]:
    """Of each of the `_COLUMNS` that the table has."""
    names = [_with_unit(name)[0] for name in names]
    found = {field: [name for name in choices.split() if name in names] for field, choices in _COLUMNS.items()}
    return {field: names.index(present[0]) for field, present in found.items() if present}


def _with_unit(name: str) -> tuple[str, str]:
    """`start_ms` gives `start` and `ms`."""
    found = _TIME_COLUMN.fullmatch(name)
    return (found[1], found[2]) if found and found[2] in (*_SECONDS_IN, *_COUNTED_UNITS) else (name, "s")


def _lists_recordings(names: Sequence[str]) -> bool:
    """NeMo's manifests of audio that is still to be transcribed have no text."""
    return {"file", "text"} <= _places(names).keys() or "audio_filepath" in names


def _row(cells: Mapping[str, tuple[str, str]], path: Path, line: int) -> Row:
    """`cells` has the heading and the value for each of the `_COLUMNS` that the table has."""
    values = dict.fromkeys(_COLUMNS, "") | {field: value for field, (_, value) in cells.items()}

    def seconds(field: str) -> float | None:
        if not values[field]:
            return None
        heading, value = cells[field]
        with suppress(ValueError, KeyError):
            if 0 <= (time := parse_time(value) * _SECONDS_IN[_with_unit(heading)[1]]) < math.inf:
                return round(time, 6)
        raise InputError(f"expected the {field} in seconds, but found {value!r} under {heading}", path, line)

    if not values["file"]:
        raise InputError("the row names no recording", path, line)
    start = seconds("start")
    end = seconds("end")
    if end is None and (start is not None or values["duration"].replace(".", "", 1).isdecimal()):
        end = round((start or 0) + duration, 6) if (duration := seconds("duration")) else None
    if start is not None and end is not None and end <= start:
        raise InputError(f"a segment cannot run from {start:g} s to {end:g} s", path, line)
    split = values["split"] or part_in(values["subset"])
    return Row(line, values["file"], values["text"], values["speaker"], values["language"], split, start, end)


def _column_name(cell: str) -> str:
    return "_".join(cell.strip().strip("\"'").lower().translate(_AS_SPACES).split())


def _find_header(text: str) -> _Header | None:
    for number, line in enumerate(islice(io.StringIO(text), _MAX_LINES_ABOVE_HEADER + 1), 1):
        for delimiter in _DELIMITERS:
            names = list(map(_column_name, line.rstrip().rstrip(delimiter).split(delimiter)))
            if {"file", "text"} <= _places(names).keys():
                return _Header(number, delimiter, names)
    return None


def _rows_below(header: _Header, text: str, path: Path) -> Iterator[Row]:
    width = len(header.names)
    places = _places(header.names)
    for line, cells in _cells(text, header.delimiter, path, header.line):
        if list(map(_column_name, cells)) == header.names:  # tables that were joined
            continue
        if len(cells) > width:
            if places["text"] != width - 1 or not _is_one_sentence(cells[width - 1 :], header.delimiter):
                cause = f"{len(cells)} cells under {width} headings; put the transcript in quotes, or add a heading"
                raise InputError(cause, path, line)
            cells[width - 1 :] = [header.delimiter.join(cells[width - 1 :])]
        cells += [""] * (width - len(cells))
        yield _row({field: (header.names[place], cells[place].strip()) for field, place in places.items()}, path, line)


def _is_one_sentence(cells: Sequence[str], delimiter: str) -> bool:
    """Whether the marks between the cells are punctuation: a space follows each, and none follows a delimiter."""
    return delimiter in _PUNCTUATION and cells[0][:1] != " " and all(cell[:1] == " " for cell in cells[1:])


def _cells(text: str, delimiter: str, path: Path, skipped_lines: int = 0) -> list[Cells]:
    """The rows that are not blank, without the empty cells at their ends."""
    lines = io.StringIO(text.rstrip("\n") + "\n").readlines()[skipped_lines:]
    parsed = partial(_parsed, lines, delimiter, path, skipped_lines)
    if delimiter in _PUNCTUATION:
        return list(parsed())
    with suppress(InputError):
        return list(parsed(strict=True))
    # Common Voice and LJSpeech escape nothing, so there a quotation mark that is never closed is only text.
    return list(parsed(quoting=csv.QUOTE_NONE))


def _parsed(lines: list[str], delimiter: str, path: Path, skipped_lines: int, **dialect: Any) -> Iterator[Cells]:
    reader = csv.reader(lines, delimiter=delimiter, **dialect)
    line = skipped_lines + 1
    try:
        for cells in reader:
            if _has_open_quote(lines[line - skipped_lines - 1 : reader.line_num], cells, delimiter):
                raise InputError("a quotation mark is not closed, so it takes in all that follows", path, line)
            if len(cells) == 1 and not _may_stand_alone(cells[0]):
                raise InputError(f"expected cells parted by {delimiter!r}, but found {cells[0][:80]!r}", path, line)
            while cells and not cells[-1].strip():
                cells.pop()
            if cells:
                yield line, list(map(_unquoted, cells))
            line = skipped_lines + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"not a valid table: {error}", path, line) from None


def _may_stand_alone(cell: str) -> bool:
    """A recording without a transcript may, but not the second half of a broken row."""
    return re.fullmatch(r"[\w./\\-]*", cell.strip()) is not None or _names_audio(cell)


def _unquoted(cell: str) -> str:
    bare = cell.strip()
    return bare[1:-1].replace('""', '"') if bare[:1] == '"' and _QUOTED.fullmatch(bare) else cell


def _has_open_quote(lines: Sequence[str], cells: Sequence[str], delimiter: str) -> bool:
    """A cell may run over several lines, if it is closed in good form and none of them could be a row."""
    if len(lines) == 1:
        return any("\n" in cell for cell in cells)  # It is the last.
    try:
        list(csv.reader(lines, delimiter=delimiter, strict=True))
    except csv.Error:
        return True
    later_lines = (line for cell in cells for line in cell.split("\n")[1:])
    next_cell = re.compile(rf"{delimiter}[^\s\d]" if delimiter in _PUNCTUATION else re.escape(delimiter))
    return any(next_cell.search(line) or any(map(_names_audio, line.split(delimiter))) for line in later_lines)


def _names_audio(cell: str) -> bool:
    return "." + cell.strip('" ').rpartition(".")[2].lower() in AUDIO_SUFFIXES and "." in cell


def _rows_without_header(text: str, path: Path, find_audio: Callable[[str], Path | None]) -> list[Row]:
    """`file|text`, or three cells where it is plain which is the transcript."""
    first = text.lstrip().partition("\n")[0]
    mark = re.search(r"[|\t;,]", first)
    if mark and not _names_audio(first[: mark.start()]):  # An ID may hold a comma.
        mark = re.search(r"\|", first) or mark
    name = first[: mark.start()].strip('" ') if mark else ""
    if not mark or not (mark[0] == "|" or _names_audio(name) or find_audio(name)):
        raise NotTranscriptsError(
            "expected a row of headings with file_name and transcription, or lines of ID|text, "
            f"but found {first[:80]!r}",
            path,
            text[: text.find(first)].count("\n") + 1,
        )
    delimiter = mark[0]
    rows = _cells(text, delimiter, path)
    if not all(cells[2:] and _is_label(cells[-1]) for _, cells in rows):  # Else the commas may part a column.
        rows = [(line, _with_one_sentence(cells, delimiter)) for line, cells in rows]
    if wide := next((line for line, cells in rows if len(cells) > 3), None):
        raise InputError(f"more than three cells; {_ADD_HEADINGS}", path, wide)
    if all(len(cells) == 2 and _NUMBER.fullmatch(cells[1].strip()) for _, cells in rows):
        raise NotTranscriptsError(f"numbers, which may be durations and not transcripts; {_ADD_HEADINGS}", path, 1)
    triples = [(line, cells) for line, cells in rows if len(cells) == 3]
    unlike = [line for line, cells in triples if not _may_be_spoken_form(*cells[1:])]
    if not unlike and _have_spoken_forms([cells for _, cells in triples[:_ROWS_TO_JUDGE]]):
        return [Row(line, cells[0].strip('" '), cells[-1] if cells[1:] else "") for line, cells in rows]
    # After a comma, a last word or number may belong to the sentence.
    if len(triples) == len(rows) and delimiter not in _PUNCTUATION:
        for words, label in (1, 2), (2, 1):
            labels = [cells[label].strip() for _, cells in rows]
            if _are_sentences([cells[words] for _, cells in rows]) and all(map(_is_label, labels)):
                plain = [Row(line, cells[0].strip('" '), cells[words]) for line, cells in rows]
                return _with_labels(plain, labels)
    cause = f"three cells, and no telling which of them is the transcript; {_ADD_HEADINGS}"
    raise InputError(cause, path, unlike[0] if unlike else triples[0][0])


def _with_one_sentence(cells: list[str], delimiter: str) -> list[str]:
    return [cells[0], delimiter.join(cells[1:])] if cells[2:] and _is_one_sentence(cells[1:], delimiter) else cells


def _may_be_spoken_form(written: str, spoken: str) -> bool:
    """Several plain words can't all change when they are read aloud."""
    words = written.split()
    is_plain = len(words) > 1 and all(word.isalpha() for word in words[:-1]) and not written.isupper()
    return not is_plain or words[0] in spoken or not set(plain_words(written)).isdisjoint(plain_words(spoken))


def _have_spoken_forms(triples: Sequence[Sequence[str]]) -> bool:
    """Whether the rows are LJSpeech's `ID|text|spoken text`: in most, the two are nearly the same words."""
    from wfst_hybrid.text import normalise

    def are_alike(written: str, spoken: str) -> bool:
        first, second = set(plain_words(written)), set(plain_words(spoken))
        return 2 * len(first & second) >= len(first | second) or normalise(written) == normalise(spoken)

    return 2 * sum(are_alike(*cells[1:]) for cells in triples) >= len(triples)


def _are_sentences(cells: Sequence[str]) -> bool:
    return 2 * sum(not (_is_label(cell) or cell.istitle()) for cell in cells) >= len(cells)


def _is_label(cell: str) -> bool:
    """A name or a number, and not a sentence of one word, or one in a script without spaces."""
    return re.fullmatch(r"[\w.@-]*[^\W_]", cell.strip()) is not None and max(cell) < "\u0e00"


def _with_labels(rows: list[Row], labels: list[str]) -> list[Row]:
    """The labels are parts, durations or speakers."""
    if "train" in labels:
        return [replace(row, split=label) for row, label in zip(rows, labels, strict=True)]
    if any(map(_NUMBER.fullmatch, labels)):
        return rows
    return [replace(row, speaker=label) for row, label in zip(rows, labels, strict=True)]


def _json_rows(text: str, path: Path) -> Iterator[Row]:
    for line, record in enumerate(text.split("\n"), 1):
        if not record.strip():
            continue
        given = _json_record(record, path, line)
        names = list(given)
        if not _lists_recordings(names):
            raise NotTranscriptsError('expected "file_name" and "transcription"', path, line)
        cells = {}
        for field, place in _places(names).items():
            if isinstance(value := given[names[place]], list | dict):
                raise InputError(f"expected one value for the {field}, but found {value!r:.60}", path, line)
            cells[field] = (names[place], "" if value is None else str(value).strip())
        yield _row(cells, path, line)


def _json_record(text: str, path: Path, line: int) -> dict[str, object]:
    try:
        return {_column_name(name): value for name, value in json.loads(text).items()}
    except (ValueError, AttributeError, RecursionError):
        raise InputError("expected one JSON object on each line", path, line) from None
