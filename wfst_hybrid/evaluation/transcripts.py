"""Transcripts to score, from Kaldi text, NIST trn, JSON lines or a corpus."""

import json
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from wfst_hybrid.corpus import read_corpus
from wfst_hybrid.corpus.listing import read_table
from wfst_hybrid.errors import InputError
from wfst_hybrid.evaluation.network import Network
from wfst_hybrid.files import StrPath, read_lines

_TRN_ID = re.compile(r"\(\s*([^\s()]+)(?:\s+-?\d+)?\s*\)$")  # Sphinx puts a score after the ID.
_WSJ_ID = re.compile(r"\d[0-9a-z]{2}[a-z][0-9a-z]{4}", re.IGNORECASE)


class TranscriptFormat(StrEnum):
    TEXT = "text"
    TRN = "trn"
    JSON = "json"


@dataclass(frozen=True)
class Transcript:
    speaker: str
    words: Network


def read_transcripts(source: StrPath, form: TranscriptFormat | None = None) -> dict[str, Transcript]:
    """The transcripts of a file or corpus, by ID. A file's format is told from its content unless it is given."""
    path = Path(source)
    if os.path.isfile(path / "text") and not (path / "wav.scp").exists():  # noqa: PTH113
        path /= "text"  # A Kaldi directory without its audio.
    transcripts = _from_corpus(source) if _is_corpus(path) else _from_file(path, form)
    if not transcripts:
        raise InputError("no transcripts found", source)
    return transcripts


def _is_corpus(path: Path) -> bool:
    if not os.path.exists(path):  # noqa: PTH110 - Path.exists raises on unreadable paths
        return os.path.isdir(str(path).rpartition(":")[0])  # noqa: PTH112
    return path.is_dir() or (path.suffix in (".fileids", ".transcription") and path.with_suffix(".fileids").exists())


def _from_corpus(source: StrPath) -> dict[str, Transcript]:
    # No audio is read, so no command runs.
    utterances = read_corpus(source, allow_commands=True, default_part="test")
    return {u.id: Transcript(u.speaker, Network.of_words(u.words)) for u in utterances if u.words is not None}


def _from_file(path: Path, form: TranscriptFormat | None) -> dict[str, Transcript]:
    lines = [(number, line) for number, line in read_lines(path) if not line.startswith(";;")]
    parse = _PARSERS[form or _guess_format(path, [line for _, line in lines])]
    utt2spk = path.with_name("utt2spk")
    speakers = {key: name for key, (_, name) in read_table(utt2spk).items()} if utt2spk.is_file() else {}
    transcripts = {}
    first_lines: dict[str, int] = {}
    for number, line in lines:
        try:
            key, words = parse(line)
        except InputError as error:
            raise InputError(error.cause, path, number) from error
        if first_lines.setdefault(key, number) != number:
            raise InputError(f"the ID {key!r} is already on line {first_lines[key]}", path, number)
        transcripts[key] = Transcript(speakers.get(key) or _speaker_in(key), words)
    return transcripts


def _guess_format(path: Path, lines: list[str]) -> TranscriptFormat:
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
    return prefix[1] if prefix else "unknown"


def _parse_text(line: str) -> tuple[str, Network]:
    key, *words = line.split()
    return key, Network.of_words(words)


def _parse_trn(line: str) -> tuple[str, Network]:
    if not (label := _TRN_ID.search(line)):
        raise InputError(
            "the file looks like trn, but this line doesn't end in (ID); if it is not trn, give its format"
        )
    return label[1], Network.of_trn(re.sub(r"</?s>", " ", line[: label.start()]))


def _parse_json(line: str) -> tuple[str, Network]:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError) as error:
        raise InputError(f"expected one JSON object on each line ({error})") from error
    match record:
        case {"id": str() | int() as key, "text": str() as text}:
            return str(key), Network.of_words(text.split())
    raise InputError('expected an object with the strings "id" and "text"')


_PARSERS: dict[TranscriptFormat, Callable[[str], tuple[str, Network]]] = {
    TranscriptFormat.TEXT: _parse_text,
    TranscriptFormat.TRN: _parse_trn,
    TranscriptFormat.JSON: _parse_json,
}
