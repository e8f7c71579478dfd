"""Folders of audio, with a transcript beside each file, or with LibriSpeech's .trans.txt for each chapter."""

import logging
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from wfst_hybrid._base.errors import InputError, some_of
from wfst_hybrid._base.files import read_text
from wfst_hybrid._base.protection import AUDIO_SUFFIXES, is_recording
from wfst_hybrid.corpus.speakers import without_speakers, without_time_stamps
from wfst_hybrid.corpus.subtitles import SUBTITLE_SUFFIXES, is_subtitles, parse_subtitles
from wfst_hybrid.corpus.utterance import Parts, Utterance, read_table, walk_files
from wfst_hybrid.text.languages import language_in, primary_language

logger = logging.getLogger(__name__)

TRANSCRIPT_SUFFIXES = (".lab", ".txt", *SUBTITLE_SUFFIXES)  # Of several beside a recording, the first counts.
HELD_OUT_PARTS = ("dev", "test")

_ANNOTATION_SUFFIXES = (*TRANSCRIPT_SUFFIXES, ".textgrid", ".phn", ".wrd")
_PARTS = {
    **dict.fromkeys(["train", "training"], "train"),
    **dict.fromkeys(["dev", "development", "val", "valid", "validation"], "dev"),
    **dict.fromkeys(["test", "testing", "eval", "evaluation"], "test"),
}


def file_utterance(path: Path) -> Utterance:
    """A whole file, without a transcript. Its ID is its name without the extension."""
    name = "_".join(path.stem.split()) or "_"  # White space would end the ID in `ID words`.
    name = name.encode(errors="surrogateescape").decode(errors="replace")
    return Utterance(name, name, None, path)


def read_folder(root: Path, with_text: bool = True) -> list[Utterance]:
    """All the audio under `root`. Files in a sub-folder have its name as their speaker."""
    files = list(walk_files(root))
    return _with_transcripts([path for path in files if is_recording(path)], files if with_text else [], root)


def read_recording(path: Path) -> list[Utterance]:
    """One recording, with the transcript beside it."""
    return _with_transcripts([path], sorted(path.parent.iterdir()), path.parent)


def is_annotation(path: Path) -> bool:
    """Whether this is the transcript, the subtitles or the labels of a recording beside it."""
    if path.suffix.lower() not in _ANNOTATION_SUFFIXES:
        return False
    base = path.with_suffix("")
    bases = [base, base.with_suffix("")] if path.suffix.lower() in SUBTITLE_SUFFIXES and _language_of(path) else [base]
    names = (f"{each}{spelled}" for each in bases for suffix in AUDIO_SUFFIXES for spelled in (suffix, suffix.upper()))
    return any(map(os.path.isfile, names)) or (os.path.isfile(base) and is_recording(base))  # noqa: PTH113


def into_parts(root: Path, utterances: Sequence[Utterance], stated: Sequence[str] = ()) -> Parts:
    """An utterance's part is the one `stated` for it, or else is in the name of a folder below `root`.

    Failing both, the files' own names count, if they all have a part and not all the same.
    """
    names = [part_in(name) or name.lower() for name in stated] or [""] * len(utterances)
    for place, utterance in enumerate(utterances):
        if not names[place] and utterance.recording.is_relative_to(root):
            folders = utterance.recording.relative_to(root).parts[:-1]
            names[place] = next(filter(None, map(part_in, folders)), "")
    if not any(names):
        by_file = [part_in(each.recording.stem) for each in utterances]
        names = by_file if all(by_file) and len(set(by_file)) > 1 else names
    unnamed = "other" if "train" in names else "train"
    parts: dict[str, list[Utterance]] = {}
    for name, utterance in zip(names, utterances, strict=True):
        parts.setdefault(name or unnamed, []).append(utterance)
    return {name: listed.copy for name, listed in parts.items()}


def part_in(name: str) -> str:
    """As Hugging Face's `datasets` reads names: `test`, `test_set` and `my-test2`, but not `contest`."""
    parts = {_PARTS.get(word.removesuffix("set"), "") for word in re.split(r"[-._ \d]+", name.lower())} - {""}
    return parts.pop() if len(parts) == 1 else ""


def _with_transcripts(recordings: list[Path], texts: list[Path], root: Path) -> list[Utterance]:
    beside = {(path.with_suffix(""), path.suffix.lower()): path for path in texts}
    translations: dict[Path, list[Path]] = {}  # such as talk.pt-BR.srt
    for path in texts:
        if path.suffix.lower() in SUBTITLE_SUFFIXES and _language_of(path):
            translations.setdefault(path.with_suffix("").with_suffix(""), []).append(path)
    chapters = {
        path.parent / key: tuple(text.split())
        for path in texts
        if path.name.lower().endswith(".trans.txt")
        for key, (_, text) in read_table(path).items()
    }
    utterances = []
    for path in recordings:
        name = file_utterance(path).id
        base = path.with_suffix("")
        if base in chapters:
            utterances.append(Utterance(name, name.partition("-")[0], chapters[base], path))
            continue
        found = [beside[base, suffix] for suffix in TRANSCRIPT_SUFFIXES if (base, suffix) in beside]
        tagged = [] if found else _in_one_language(translations.get(base, []))
        own = found or tagged
        utterance = Utterance(
            name,
            name if path.parent == root or part_in(path.parent.name) else "_".join(path.parent.name.split()),
            None,
            path,
            language=_language_of(tagged[0]) if tagged else None,
            subtitles=next((each for each in own if each.suffix.lower() in SUBTITLE_SUFFIXES), None),
        )
        try:
            utterances.append(transcribed_by(utterance, own[0]) if own else utterance)
        except InputError as error:
            if len(recordings) == 1:
                raise
            logger.error("%s; %s is left without a transcript", error, path.name)
            utterances.append(replace(utterance, subtitles=None))
    return utterances


def _language_of(subtitles: Path) -> str | None:
    """Only two letters count, as three may be anything: `talk.mp3.srt`, `talk.old.srt`."""
    tag = language_in(subtitles.with_suffix("").suffix[1:])
    return tag if tag and len(primary_language(tag)) == 2 else None


def _in_one_language(subtitles: list[Path]) -> list[Path]:
    if len({primary_language(_language_of(path) or "") for path in subtitles}) < 2:
        return subtitles
    names = some_of([path.name for path in subtitles])
    logger.warning("%s: subtitles in several languages (%s); keep only the spoken one", subtitles[0].parent, names)
    return []


def transcribed_by(utterance: Utterance, path: Path) -> Utterance:
    """With the words of a plain text, of SRT or WebVTT subtitles, or of HTK's labels, `start end word` on each line."""
    text = read_text(path)
    if is_subtitles(text, path):
        return replace(utterance, words=parse_subtitles(text, path).words, subtitles=path)
    rows = [line.split() for line in without_speakers(without_time_stamps(text).split("\n"), path) if line.strip()]
    if path.suffix.lower() == ".lab" and all(len(row) > 2 and (row[0] + row[1]).isdecimal() for row in rows):
        return replace(utterance, words=tuple(row[2] for row in rows))
    return replace(utterance, words=tuple(word for row in rows for word in row))
