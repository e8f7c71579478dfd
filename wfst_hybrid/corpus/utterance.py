"""A stretch of a recording with what is known about it, and the folders and lists in which corpora keep them."""

import hashlib
import logging
import os
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import is_stream, naming_failures, read_lines
from wfst_hybrid.audio import count_channels, read_blocks

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Utterance:
    """Times are in seconds. Nothing is opened until the audio is read."""

    id: str
    speaker: str
    words: tuple[str, ...] | None  # None without a transcript
    recording: Path
    start: float = 0.0
    end: float | None = None  # None: to the end of the recording
    command: str | None = None  # A shell command that prints the audio; `recording` is then the wav.scp that lists it.
    language: str | None = None  # a BCP 47 tag, where the corpus says
    subtitles: Path | None = None  # an SRT or WebVTT file, by which training cuts a long recording
    channel: int | None = None  # counted from 1; None: all of them, mixed

    def read(self, sample_rate: int) -> np.ndarray:
        """Mono float32 samples in [-1, 1]."""
        return np.concatenate([np.zeros(0, np.float32), *self.blocks(sample_rate)])

    def blocks(self, sample_rate: int) -> Iterator[np.ndarray]:
        """The same samples, a few seconds at a time."""
        with self._audio_file() as path:
            yield from read_blocks(path, sample_rate, self.start, self.end, self.channel)

    def split_channels(self) -> "list[Utterance]":
        """An utterance for each channel of this one, with the same ID."""
        if self.channel is not None:
            return [self]
        if is_stream(self.recording):
            raise InputError("a pipe can be read only once, so save it as a file to split its channels", self.recording)
        with self._audio_file() as path:
            return [replace(self, channel=channel) for channel in range(1, count_channels(path) + 1)]

    @property
    def fingerprint(self) -> str:
        """A cache key that changes with the file's path, size or time of change, and with the segment."""
        try:
            status = self.recording.stat()
            version = (status.st_size, status.st_mtime_ns)
        except OSError:
            version = None  # Reading will say what is wrong.
        key = (
            str(self.recording.resolve()),
            version,
            self.start,
            self.end,
            self.command,
            *filter(None, [self.channel]),
        )
        return hashlib.sha256(ascii(key).encode()).hexdigest()[:32]

    @contextmanager
    def _audio_file(self) -> Iterator[Path]:
        if (command := self.command) is None:
            yield self.recording
            return
        with naming_failures(self.recording), tempfile.TemporaryDirectory() as folder:
            audio = Path(folder, "audio")  # Windows can't open a NamedTemporaryFile a second time.
            with audio.open("wb") as file:
                run = subprocess.run(command, shell=True, stdin=subprocess.DEVNULL, stdout=file, stderr=subprocess.PIPE)
            if run.returncode:
                complaint = run.stderr.decode(errors="replace").strip().rpartition("\n")[2]
                raise InputError(
                    f"the command for {self.id} failed with status {run.returncode}: {complaint}", self.recording
                )
            try:
                yield audio
            except InputError as error:
                raise InputError(f"the output of the command for {self.id}: {error.cause}", self.recording) from error


Parts = dict[str, Callable[[], list[Utterance]]]  # a reader for each part of a corpus


def walk_files(root: Path) -> Iterator[Path]:
    """Every file under `root` that is not hidden, in order. Links are followed, and each folder is entered once."""

    def skip(error: OSError) -> None:
        logger.warning("%s: skipped: %s", error.filename, error.strerror)

    seen = {root.resolve()}
    for folder, folders, names in os.walk(root, onerror=skip, followlinks=True):
        fresh = []
        for name in sorted(folders):
            if not name.startswith(".") and (real := Path(folder, name).resolve()) not in seen:
                seen.add(real)
                fresh.append(name)
        folders[:] = fresh
        yield from (Path(folder, name) for name in sorted(names) if not name.startswith("."))


def children(folder: Path) -> dict[str, Path]:
    """A folder's entries by lower-case name, since discs are copied in either case. Empty if it is no folder."""
    with naming_failures(folder):
        entries = sorted(folder.iterdir()) if folder.is_dir() else []
    return {entry.name.lower(): entry for entry in entries if not entry.name.startswith(".")}


def read_table(path: Path) -> dict[str, tuple[int, str]]:
    """Lines of `ID rest`, as the line number and the rest for each ID."""
    table: dict[str, tuple[int, str]] = {}
    for number, line in read_lines(path):
        key, *rest = line.split(maxsplit=1)
        if key in table:
            raise InputError(f"the ID {key!r} is already on line {table[key][0]}", path, number)
        table[key] = (number, "".join(rest))
    return table
