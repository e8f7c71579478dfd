"""Corpora that tables describe: Common Voice's TSV files, a manifest, or a metadata.csv beside the audio."""

import logging
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

from wfst_hybrid._base.errors import InputError, some_of
from wfst_hybrid._base.protection import AUDIO_SUFFIXES
from wfst_hybrid.audio import audio_duration
from wfst_hybrid.corpus.folders import HELD_OUT_PARTS, file_utterance, into_parts
from wfst_hybrid.corpus.tables import TABLE_SUFFIXES, Row, has_header, read_rows
from wfst_hybrid.corpus.utterance import Parts, Utterance, children, walk_files
from wfst_hybrid.text.languages import language_in

logger = logging.getLogger(__name__)

_COMMON_VOICE_PARTS = ("train", "dev", "test", "validated", "other", "invalidated")
_METADATA = re.compile(r"metadata\.(csv|tsv|jsonl)|ss-corpus-.*\.tsv", re.IGNORECASE)
_LOCALE_IN_NAME = re.compile(r"common_voice_([\w-]+)_\d+|spontaneous-speech-([\w-]+)-\d+")
_AUDIO_FOLDERS = ("", "clips", "wavs", "audios")
_MAX_METADATA_DEPTH = 2  # as in data/train/metadata.csv
_SURELY_HAS_ROWS = 1 << 16  # bytes
_ROUNDING_SECONDS = 0.05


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
    listed = [each for table in tables for each in _listed(table)]
    return into_parts(root, [utterance for _, utterance in listed], [row.split for row, _ in listed])


def _listed(table: Path) -> Iterator[tuple[Row, Utterance]]:
    finder = _AudioFinder(table.parent)
    rows = read_rows(table, finder.find)
    found = {name: finder.find(name) for name in dict.fromkeys(row.file.replace("\\", "/") for row in rows)}
    # A recording that is missing fails when it is read: scoring needs no audio.
    recordings = [found[name] or table.parent / name for name in (row.file.replace("\\", "/") for row in rows)]
    if missing := [name for name, recording in found.items() if not recording]:
        logger.warning("%s: no audio for %s", table, some_of(missing))
    uses = Counter(recordings)
    has_starts = any(row.start is not None for row in rows)
    if not has_starts or (len(uses) == len(rows) and _are_cut_already(rows, recordings)):
        rows = [replace(row, start=None, end=None) for row in rows]
    first_rows: dict[tuple[Path, float | None, float | None], Row] = {}
    for row, recording in zip(rows, recordings, strict=True):
        if (first := first_rows.setdefault((recording, row.start, row.end), row)) is not row:
            if first.text.split() != row.text.split():
                raise InputError(f"{row.file} has another transcript on line {first.line}", table, row.line)
            continue
        name = file_utterance(recording).id
        in_name = _LOCALE_IN_NAME.fullmatch(name)
        language = language_in(row.language) or (language_in(in_name[1] or in_name[2]) if in_name else None)
        key = f"{name}@{row.start or 0:.2f}" if (row.start or row.end) and uses[recording] > 1 else name
        speaker = "_".join(row.speaker.split()) or name
        words = tuple(row.text.split()) or None
        yield row, Utterance(key, speaker, words, recording, row.start or 0.0, row.end, language=language)


def _are_cut_already(rows: Sequence[Row], recordings: Sequence[Path]) -> bool:
    """Whether the times say where each clip was cut from, as its length then shows."""
    for row, recording in zip(rows, recordings, strict=True):
        if row.start and row.end:
            with suppress(InputError):
                return abs(audio_duration(recording) - (row.end - row.start)) < min(_ROUNDING_SECONDS, row.start / 2)
    return False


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
