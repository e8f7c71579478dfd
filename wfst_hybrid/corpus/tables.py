"""A table with a recording and its transcript in each row: CSV, TSV, LJSpeech's pipes or JSON lines."""

import csv
import io
import json
import logging
import os
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from pathlib import Path

from wfst_hybrid._base.errors import InputError, some_of
from wfst_hybrid._base.files import read_text
from wfst_hybrid._base.protection import AUDIO_SUFFIXES
from wfst_hybrid.corpus.folders import file_utterance
from wfst_hybrid.corpus.utterance import Parts, Utterance, children, walk_files
from wfst_hybrid.text.languages import language_in

logger = logging.getLogger(__name__)

TABLE_SUFFIXES = (".csv", ".tsv", ".jsonl")

# What each column may be called, the best first.
_COLUMNS = {
    "file": "file_name path audio_file audio_filepath audio_path wav_filename filename file_path file audio wav id",
    "text": "normalized_transcription sentence transcription transcript text normalized_text",
    "speaker": "client_id speaker_id speaker speaker_name",
    "language": "locale language lang",
    "split": "split",
}
_DELIMITERS = "\t|;,"
_MAX_LINES_ABOVE_HEADER = 10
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


class NotTranscriptsError(InputError):
    """The file may be a sound table, but of something else."""


def has_header(path: Path) -> bool:
    """Whether the file is a CSV or TSV table that names a column of recordings and one of transcripts."""
    try:
        header = _find_header(read_text(path))
    except InputError:
        return False
    return header is not None and header.names[header.places["file"]] != "id"  # IDs and words are no corpus


def read_rows(path: Path, find_audio: Callable[[str], Path | None] = lambda name: None) -> list[Row]:
    """`find_audio` tells a table that has lost its pipes in a spreadsheet from one with unknown headings."""
    text = read_text(path)
    if path.suffix.lower() == ".jsonl":
        return list(_json_rows(text, path))
    if header := _find_header(text):
        return list(_rows_below(header, text, path))
    return _rows_without_header(text, path, find_audio)


@dataclass(frozen=True)
class _Header:
    line: int
    delimiter: str
    names: list[str]
    places: dict[str, int]  # of the fields of `Row`


def _places(names: Sequence[str]) -> dict[str, int]:
    found = {field: [name for name in choices.split() if name in names] for field, choices in _COLUMNS.items()}
    return {field: names.index(present[0]) for field, present in found.items() if present}


def _column_name(cell: str) -> str:
    return "_".join(cell.strip().strip("\"'").lower().replace("-", " ").split())


def _find_header(text: str) -> _Header | None:
    for number, line in enumerate(islice(io.StringIO(text), _MAX_LINES_ABOVE_HEADER + 1), 1):
        for delimiter in _DELIMITERS:
            names = list(map(_column_name, line.rstrip().rstrip(delimiter).split(delimiter)))
            if {"file", "text"} <= (places := _places(names)).keys():
                return _Header(number, delimiter, names, places)
    return None


def _rows_below(header: _Header, text: str, path: Path) -> Iterator[Row]:
    width = len(header.names)
    for line, cells in _cells(text, header.delimiter, path, header.line):
        if list(map(_column_name, cells)) == header.names:  # tables that were joined
            continue
        if len(cells) > width:
            if header.places["text"] != width - 1:
                raise InputError(f"{len(cells)} cells under {width} headings; put the transcript in quotes", path, line)
            cells[width - 1 :] = [header.delimiter.join(cells[width - 1 :])]
        row = {field: cells[place].strip() if place < len(cells) else "" for field, place in header.places.items()}
        if not row["file"]:
            raise InputError(f"no recording in the column {header.names[header.places['file']]}", path, line)
        yield Row(line, **row)


def _cells(text: str, delimiter: str, path: Path, skipped_lines: int = 0) -> Iterator[Cells]:
    """The rows that are not blank, without the empty cells at their ends."""
    lines = islice(io.StringIO(text), skipped_lines, None)
    # Common Voice and LJSpeech escape nothing, so there a quotation mark that is never closed is only text.
    is_literal = delimiter in "\t|"
    reader = csv.reader(lines, delimiter=delimiter, quoting=csv.QUOTE_NONE if is_literal else csv.QUOTE_MINIMAL)
    line = skipped_lines + 1
    try:
        for cells in reader:
            if any(_holds_a_row(cell, delimiter) for cell in cells if "\n" in cell):
                raise InputError("a quotation mark is not closed, so it takes in the rows below", path, line)
            while cells and not cells[-1].strip():
                cells.pop()
            if cells:
                yield line, list(map(_unquoted, cells))
            line = skipped_lines + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"not a valid table: {error}", path, line) from None


def _unquoted(cell: str) -> str:
    bare = cell.strip()
    return bare[1:-1].replace('""', '"') if bare[:1] == '"' and _QUOTED.fullmatch(bare) else cell


def _holds_a_row(cell: str, delimiter: str) -> bool:
    later_lines = cell.split("\n")[1:]
    return any(_names_audio(part) for line in later_lines for part in line.split(delimiter))


def _names_audio(cell: str) -> bool:
    return "." + cell.strip('" ').rpartition(".")[2].lower() in AUDIO_SUFFIXES and "." in cell


def _rows_without_header(text: str, path: Path, find_audio: Callable[[str], Path | None]) -> list[Row]:
    """`file|text`, LJSpeech's `ID|text|spoken text`, `file|speaker|text` or `file|text|speaker's number`."""
    first = text.lstrip().partition("\n")[0]
    mark = re.search(r"\|", first) or re.search(r"[\t;,]", first)
    name = first[: mark.start()].strip('" ') if mark else ""
    if not mark or not (mark[0] == "|" or _names_audio(name) or find_audio(name)):
        raise NotTranscriptsError(
            "expected a row of headings with file_name and transcription, or lines of ID|text, "
            f"but found {first[:80]!r}",
            path,
            text[: text.find(first)].count("\n") + 1,
        )
    rows = list(_cells(text, mark[0], path))
    # In a sentence, a space follows the comma.
    if mark[0] in ";," and any(len(cells) > 3 or cell[:1] == " " for _, cells in rows for cell in cells[2:]):
        return [Row(line, cells[0].strip(), mark[0].join(cells[1:])) for line, cells in rows]
    if wide := next((line for line, cells in rows if len(cells) > 3), None):
        raise InputError("more than three cells; add a row of headings with file_name and transcription", path, wide)
    triples = [cells for _, cells in rows if len(cells) == 3]
    if triples and all(cells[2].strip().isdecimal() for cells in triples):
        rows = [(line, [cells[0], *reversed(cells[1:])]) for line, cells in rows]
    middles = {(cells[1], cells[2]) for _, cells in rows if len(cells) == 3}
    has_speakers = len({middle for middle, _ in middles}) < len(middles)  # one text would have one spoken form
    return [
        Row(
            line,
            cells[0].strip('" '),
            cells[-1] if len(cells) > 1 else "",
            cells[1].strip() if has_speakers and len(cells) == 3 else "",
        )
        for line, cells in rows
    ]


def _json_rows(text: str, path: Path) -> Iterator[Row]:
    for line, record in enumerate(text.split("\n"), 1):
        if not record.strip():
            continue
        try:
            given = {_column_name(name): value for name, value in json.loads(record).items()}
        except (ValueError, AttributeError, RecursionError):
            raise InputError("expected one JSON object on each line", path, line) from None
        values = ["" if value is None else str(value).strip() for value in given.values()]
        row = {field: values[place] for field, place in _places(list(given)).items()}
        if not row.get("file") or "text" not in row:
            raise NotTranscriptsError('expected "file_name" and "transcription"', path, line)
        yield Row(line, **row)


# Corpora that tables describe: Common Voice's TSV files, and a metadata.csv beside the audio.

HELD_OUT_PARTS = ("dev", "test")

_SPLITS = {
    **dict.fromkeys(["train", "training"], "train"),
    **dict.fromkeys(["dev", "val", "valid", "validation"], "dev"),
    **dict.fromkeys(["test", "testing", "eval", "evaluation"], "test"),
}
_COMMON_VOICE_PARTS = ("train", "dev", "test", "validated", "other", "invalidated")
_METADATA = re.compile(r"metadata\.(csv|tsv|jsonl)|ss-corpus-.*\.tsv", re.IGNORECASE)
_LOCALE_IN_NAME = re.compile(r"common_voice_([\w-]+)_\d+|spontaneous-speech-([\w-]+)-\d+")
_AUDIO_FOLDERS = ("", "clips", "wavs", "audios")
_MAX_METADATA_DEPTH = 2  # as in data/train/metadata.csv
_SURELY_HAS_ROWS = 1 << 16  # bytes


def is_corpus_table(path: Path) -> bool:
    """Whether the file lists a corpus, as opposed to being a recording or a list of IDs and words."""
    if path.suffix.lower() not in TABLE_SUFFIXES or not os.path.isfile(path):  # noqa: PTH113 - it never raises
        return False
    return bool(_METADATA.fullmatch(path.name)) or has_header(path)


def common_voice_parts(root: Path) -> Parts:
    """Each of train.tsv, dev.tsv and so on that has rows; empty if `root` is not in this layout."""
    tables = _part_tables(root)
    if not tables or not has_header(min(tables.values(), key=lambda table: table.stat().st_size)):
        return {}
    filled = [name for name, table in tables.items() if table.stat().st_size > _SURELY_HAS_ROWS or read_rows(table)]
    return {name: partial(_read_part, tables[name]) for name in filled}


def _part_tables(root: Path) -> dict[str, Path]:
    entries = children(root)
    named = ((name, entries.get(name + suffix)) for suffix in (".csv", ".tsv") for name in _COMMON_VOICE_PARTS)
    return {name: table for name, table in named if table}


def _read_part(table: Path) -> list[Utterance]:
    utterances = [utterance for _, utterance in _listed(table)]
    if table.stem.lower() != "validated":
        return utterances
    # validated.tsv holds the dev and test clips too.
    others = [path for name, path in _part_tables(table.parent).items() if name in HELD_OUT_PARTS]
    held_out = {file_utterance(Path(row.file)).id for path in others for row in read_rows(path)}
    kept = [each for each in utterances if each.id not in held_out]
    if len(kept) < len(utterances):
        logger.info("%s: without the %d clips of the dev and test parts", table, len(utterances) - len(kept))
    return kept


def metadata_files(root: Path, depth: int = _MAX_METADATA_DEPTH) -> list[Path]:
    """The table in `root`, or else those of its sub-folders."""
    entries = children(root)
    if own := [path for name, path in entries.items() if _METADATA.fullmatch(name)]:
        return own[:1]
    folders = [path for path in entries.values() if depth and os.access(path, os.R_OK) and path.is_dir()]
    return [table for folder in folders for table in metadata_files(folder, depth - 1)]


def table_parts(root: Path, tables: list[Path]) -> Parts:
    """A row's part is in its `split` column, or is a folder such as `test` between `root` and its recording."""
    if len(tables) == 1 and tables[0].stem.lower() in _COMMON_VOICE_PARTS:
        return {"train": partial(_read_part, tables[0])}  # Naming the file is asking for it.
    parts: dict[str, list[Utterance]] = {}
    for table in tables:
        for row, utterance in _listed(table):
            folders = utterance.recording.parent.parts[len(root.parts) :] if root in utterance.recording.parents else ()
            by_folder = next((_SPLITS[name.lower()] for name in folders if name.lower() in _SPLITS), "")
            parts.setdefault(_SPLITS.get(row.split.lower(), row.split.lower()) or by_folder, []).append(utterance)
    if "" in parts:
        parts.setdefault("other" if "train" in parts else "train", []).extend(parts.pop(""))
    return {name: utterances.copy for name, utterances in parts.items()}


def _listed(table: Path) -> Iterator[tuple[Row, Utterance]]:
    finder = _AudioFinder(table.parent)
    first_rows: dict[Path, Row] = {}
    missing = []
    for row in read_rows(table, finder.find):
        name = row.file.replace("\\", "/")
        if not (recording := finder.find(name)):
            recording = table.parent / name  # It fails when it is read: scoring needs no audio.
            missing.append(name)
        if (first := first_rows.setdefault(recording, row)) is not row:
            if first.text.split() != row.text.split():
                raise InputError(f"{name} has another transcript on line {first.line}", table, row.line)
            continue
        key = file_utterance(recording).id
        in_name = _LOCALE_IN_NAME.fullmatch(key)
        language = language_in(row.language) or (language_in(in_name[1] or in_name[2]) if in_name else None)
        speaker = "_".join(row.speaker.split()) or key
        yield row, Utterance(key, speaker, tuple(row.text.split()) or None, recording, language=language)
    if missing:
        logger.warning("%s: no audio for %s", table, some_of(missing))


class _AudioFinder:
    """Tables name a recording with or without its folder and its extension, and people convert clips."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def find(self, name: str) -> Path | None:
        for each in _AUDIO_FOLDERS:
            if os.path.isfile(path := self._folder / each / name):  # noqa: PTH113 - it never raises
                return path
        wanted = _key(Path(name))
        found = self._by_stem.get(wanted[-1], []) if wanted else []
        in_that_folder = [path for path in found if _key(path)[-len(wanted) :] == wanted]
        # A path from another machine counts by its file's name. A relative one must have its folders too.
        found = in_that_folder or (found if re.match(r"/|[A-Za-z]:/", name) else [])
        return found[0] if len({path.parent for path in found}) == 1 else None

    @cached_property
    def _by_stem(self) -> dict[str, list[Path]]:
        recordings: dict[str, list[Path]] = {}
        for path in walk_files(self._folder):
            if path.suffix.lower() in AUDIO_SUFFIXES:
                recordings.setdefault(_key(path)[-1], []).append(path)
        return recordings


def _key(path: Path) -> list[str]:
    """A path's parts without the extension, letter case and Unicode form, which file systems change."""
    bare = path.with_suffix("") if path.suffix.lower() in AUDIO_SUFFIXES else path
    return [unicodedata.normalize("NFC", part.lower()) for part in bare.parts]
