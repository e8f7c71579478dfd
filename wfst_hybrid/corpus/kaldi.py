"""Kaldi data directories: wav.scp, with optional text, utt2spk and segments."""

import logging
import math
import re
from dataclasses import replace
from pathlib import Path

from wfst_hybrid._base.errors import InputError, some_of
from wfst_hybrid.corpus.utterance import Utterance, read_table

logger = logging.getLogger(__name__)

DATA_FILES = ("wav.scp", "text", "segments", "utt2spk", "spk2utt", "spk2gender", "utt2dur", "stm")
# Kaldi's own recipes use these only to convert a file that we can read ourselves, so nothing needs to run.
_PLAIN_CONVERSION = re.compile(
    r"(?:\S*/)?(?:sph2pipe(?:\s+-p)?\s+-f\s+(?:wav|rif)(?:\s+-p)?|flac(?:\s+-[cds]+)+)\s+(\w[\w./+-]*|[./][\w./+-]+)\s*\|"
)


def read_kaldi(folder: Path, allow_commands: bool) -> list[Utterance]:
    """The utterances in the order of `segments`, or else of `wav.scp`."""
    listing = folder / "wav.scp"
    found = {key: _recording(key, entry, listing, n, allow_commands) for key, (n, entry) in read_table(listing).items()}
    if (folder / "segments").exists():
        found = _segments(folder / "segments", found)
    texts = _optional_table(folder / "text", found)
    speakers = _optional_table(folder / "utt2spk", found)
    return [
        replace(
            utterance,
            speaker=speakers.get(key) or utterance.speaker,
            words=tuple(texts[key].split()) if key in texts else None,
        )
        for key, utterance in found.items()
    ]


def _recording(key: str, entry: str, listing: Path, line: int, allow_commands: bool) -> Utterance:
    if not entry:
        raise InputError(f"expected an ID and an audio file, but found only {key!r}", listing, line)
    if conversion := _PLAIN_CONVERSION.fullmatch(entry):
        entry = conversion[1]
    elif entry.endswith("|"):
        if not allow_commands:
            raise InputError(
                f"the audio of {key} comes from a shell command; if you trust this file, pass --allow-commands",
                listing,
                line,
            )
        return Utterance(key, key, None, listing, command=entry[:-1].strip())
    if len(entry) > 2 and entry[0] == entry[-1] and entry[0] in "'\"":
        entry = entry[1:-1]
    # Kaldi itself starts from the working directory, so that is the second place to look.
    beside = listing.parent / entry
    return Utterance(key, key, None, Path(entry) if not beside.exists() and Path(entry).exists() else beside)


def _segments(path: Path, recordings: dict[str, Utterance]) -> dict[str, Utterance]:
    segments = {}
    for key, (line, rest) in read_table(path).items():
        try:
            name, first, last, *more = rest.split()
            channel = int(" ".join(more)) + 1 if more else None  # Kaldi counts them from 0.
            start = float(first)
            end = None if float(last) == -1 else float(last)
        except ValueError:
            raise InputError("expected an utterance ID, a recording ID, a start and an end", path, line) from None
        if name not in recordings:
            raise InputError(f"the recording {name!r} is not in wav.scp", path, line)
        if not 0 <= start < math.inf or (end is not None and not start <= end < math.inf):
            raise InputError(f"a segment cannot run from {first} s to {last} s", path, line)
        segments[key] = replace(recordings[name], id=key, start=start, end=end, channel=channel)
    return segments


def _optional_table(path: Path, utterances: dict[str, Utterance]) -> dict[str, str]:
    if not path.exists():
        return {}
    table = {key: rest for key, (_, rest) in read_table(path).items()}
    if missing := [key for key in utterances if key not in table]:
        logger.warning("%s: no line for %s", path, some_of(missing))
    if extra := [key for key in table if key not in utterances]:
        logger.warning("%s: no audio for %s", path, some_of(extra))
    return table
