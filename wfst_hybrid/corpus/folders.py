"""Folders of audio, with a transcript beside each file, or with LibriSpeech's .trans.txt for each chapter."""

import logging
from pathlib import Path

from wfst_hybrid._base.errors import some_of
from wfst_hybrid._base.files import read_text
from wfst_hybrid._base.protection import is_recording
from wfst_hybrid.corpus.subtitles import is_subtitles, parse_cues
from wfst_hybrid.corpus.utterance import Utterance, read_table, walk_files
from wfst_hybrid.text.languages import language_in, primary_language

logger = logging.getLogger(__name__)

_SUBTITLE_SUFFIXES = (".srt", ".vtt")
TRANSCRIPT_SUFFIXES = (".lab", ".txt", *_SUBTITLE_SUFFIXES)  # Of several beside a recording, the first counts.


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


def _with_transcripts(recordings: list[Path], texts: list[Path], root: Path) -> list[Utterance]:
    beside = {(path.with_suffix(""), path.suffix.lower()): path for path in texts}
    translations: dict[Path, list[Path]] = {}  # such as talk.pt-BR.srt
    for path in texts:
        if path.suffix.lower() in _SUBTITLE_SUFFIXES and _language_of(path):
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
        text = next(iter(found or tagged), None)
        utterances.append(
            Utterance(
                name,
                name if path.parent == root else "_".join(path.parent.name.split()),
                read_words(text) if text else None,
                path,
                language=_language_of(tagged[0]) if tagged else None,
                subtitles=next((each for each in found or tagged if each.suffix.lower() in _SUBTITLE_SUFFIXES), None),
            )
        )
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


def read_words(path: Path) -> tuple[str, ...]:
    """A recording's transcript: plain text, SRT or WebVTT subtitles, or HTK's labels, `start end word` on each line."""
    text = read_text(path)
    if is_subtitles(text):
        return tuple(word for cue in parse_cues(text, path) for word in cue.text.split())
    rows = [line.split() for line in text.split("\n") if line.strip()]
    if path.suffix.lower() == ".lab" and all(len(row) > 2 and (row[0] + row[1]).isdecimal() for row in rows):
        return tuple(row[2] for row in rows)
    return tuple(word for row in rows for word in row)
