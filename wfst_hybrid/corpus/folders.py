"""Folders of audio, with a transcript beside each file, or with LibriSpeech's .trans.txt for each chapter."""

from pathlib import Path

from wfst_hybrid.corpus.listing import read_table, walk_files
from wfst_hybrid.corpus.subtitles import is_subtitles, parse_cues
from wfst_hybrid.corpus.utterance import Utterance
from wfst_hybrid.files import read_text
from wfst_hybrid.recordings import is_recording

TRANSCRIPT_SUFFIXES = (".lab", ".txt", ".srt", ".vtt")  # Of several beside a recording, the first counts.


def file_utterance(path: Path) -> Utterance:
    """A whole file, without a transcript. Its ID is its name without the extension."""
    name = "_".join(path.stem.split()) or "_"  # White space would end the ID in `ID words`.
    name = name.encode(errors="surrogateescape").decode(errors="replace")
    return Utterance(name, name, None, path)


def read_folder(root: Path, with_text: bool = True) -> list[Utterance]:
    """All the audio under `root`. Files in a sub-folder have its name as their speaker."""
    files = list(walk_files(root))
    texts = files if with_text else []
    beside = {(path.with_suffix(""), path.suffix.lower()): path for path in texts}
    chapters = {
        path.parent / key: tuple(text.split())
        for path in texts
        if path.name.lower().endswith(".trans.txt")
        for key, (_, text) in read_table(path).items()
    }
    utterances = []
    for path in files:
        if not is_recording(path):
            continue
        name = file_utterance(path).id
        base = path.with_suffix("")
        if base in chapters:
            utterances.append(Utterance(name, name.partition("-")[0], chapters[base], path))
        else:
            text = next((beside[base, suffix] for suffix in TRANSCRIPT_SUFFIXES if (base, suffix) in beside), None)
            speaker = name if path.parent == root else "_".join(path.parent.name.split())
            utterances.append(Utterance(name, speaker, read_words(text) if text else None, path))
    return utterances


def read_words(path: Path) -> tuple[str, ...]:
    """A recording's transcript: plain text, SRT or WebVTT subtitles, or HTK's labels, `start end word` on each line."""
    text = read_text(path)
    if is_subtitles(text):
        return tuple(word for cue in parse_cues(text, path) for word in cue.text.split())
    rows = [line.split() for line in text.split("\n") if line.strip()]
    if path.suffix.lower() == ".lab" and all(len(row) > 2 and (row[0] + row[1]).isdecimal() for row in rows):
        return tuple(row[2] for row in rows)
    return tuple(word for row in rows for word in row)
