"""Reading a stretch of an audio file at the rate that the caller needs."""

import logging
import math
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from wfst_hybrid._base.errors import InputError, is_collected
from wfst_hybrid._base.files import StrPath, opened
from wfst_hybrid.audio.ffmpeg import open_ffmpeg
from wfst_hybrid.audio.samples import Source, checked_rate, resample_blocks, warn_of_loss
from wfst_hybrid.audio.sndfile import sndfile_source, try_sndfile
from wfst_hybrid.audio.sphere import open_sphere

logger = logging.getLogger(__name__)

_SNDFILE_MARKS = (b"RIFF", b"RIFX", b"RF64", b"riff", b"fLaC", b"OggS", b"FORM", b".snd", b"caff")
_MAX_OGG_PAGE = 1 << 16
_OGG_LAST_PAGE = 4  # among a page's flags

_warned_of: set[tuple[Path, int, int]] = set()


def read_audio(
    path: StrPath, sample_rate: int, start: float = 0.0, end: float | None = None, channel: int | None = None
) -> np.ndarray:
    """Mono float32 samples in [-1, 1] at `sample_rate`, from `start` to `end` seconds or to the end of the file.

    The channels are mixed, unless one `channel` is chosen. The first is 1.
    """
    return np.concatenate([np.zeros(0, np.float32), *read_blocks(path, sample_rate, start, end, channel)])


def read_blocks(
    path: StrPath, sample_rate: int, start: float = 0.0, end: float | None = None, channel: int | None = None
) -> Iterator[np.ndarray]:
    """The samples of `read_audio`, a few seconds at a time."""
    sample_rate = checked_rate(sample_rate)
    if not 0 <= start < math.inf or (end is not None and not start <= end < math.inf):
        raise InputError(f"cannot read from {start} s to {end} s", path)
    with _opened(path) as source:
        if channel is not None and not 1 <= channel <= source.channels:
            raise InputError(f"no channel {channel}; they count from 1 to {source.channels}")
        if source.rate < sample_rate:
            _warn_of_low_rate(path, source.rate, sample_rate)
        yield from resample_blocks(_stretch(source, start, end, channel), source.rate, sample_rate)


def audio_duration(path: StrPath) -> float:
    """The length in seconds. Formats whose headers only estimate it (MP3, M4A) are decoded to find it."""
    with _opened(path) as source:
        return (sum(map(len, source.blocks(0, None))) if source.frames is None else source.frames) / source.rate


def stated_duration(path: StrPath) -> float | None:
    """The seconds that the header gives, without decoding. None if it gives none, or only an estimate."""
    with _opened(path) as source:
        return source.stated_seconds if source.frames is None else source.frames / source.rate


def count_channels(path: StrPath) -> int:
    with _opened(path) as source:
        return source.channels


@contextmanager
def _opened(path: StrPath) -> Iterator[Source]:
    with opened(path, buffering=0) as given, ExitStack() as stack:
        file: Any = given
        if not given.seekable():  # A pipe, such as /dev/stdin.
            file = stack.enter_context(tempfile.TemporaryFile(buffering=0))
            shutil.copyfileobj(given, file)
            file.seek(0)
        try:
            source = stack.enter_context(_decoder(file, str(path)))
            checked_rate(source.rate)
            yield source
        except InputError as error:
            raise InputError(error.cause, path) from error


@contextmanager
def _decoder(file: BinaryIO, name: str) -> Iterator[Source]:
    """The audio in a file that can seek, by its content. Warnings give its `name`. Errors don't: the caller adds it."""
    mark = file.read(4)
    file.seek(0)
    if not mark:
        raise InputError("the file is empty")
    if mark == b"OggS" and not _ends_stream(_last_ogg_page(file)):
        warn_of_loss(name, "the file is cut short: its Ogg stream has no end")
    if mark == b"NIST":
        yield open_sphere(file)
    elif _suits_sndfile(mark, file) and (sound := try_sndfile(file)) is not None:
        with sndfile_source(sound, file, name) as source:
            yield source
    else:
        with open_ffmpeg(file, name) as source:
            yield source


def _suits_sndfile(mark: bytes, file: BinaryIO) -> bool:
    """Of Ogg streams that were joined, libsndfile reads only the first. Their pages differ in serial number."""
    if mark != b"OggS":
        return mark in _SNDFILE_MARKS
    head = file.read(512)
    is_one_stream = head.count(b"OggS\0\2") == 1  # A film begins with a first page for each of its tracks.
    return head[14:18] == _last_ogg_page(file)[14:18] and is_one_stream


def _last_ogg_page(file: BinaryIO) -> bytes:
    file.seek(max(0, file.seek(0, os.SEEK_END) - _MAX_OGG_PAGE))
    tail = file.read()
    file.seek(0)
    return tail[tail.rfind(b"OggS\0") :]


def _ends_stream(page: bytes) -> bool:
    """Whether an Ogg page is whole, and marked as the last. Its header ends with the sizes of its segments."""
    if len(page) < 27:
        return False
    body = 27 + page[26]
    return bool(page[5] & _OGG_LAST_PAGE) and len(page) >= body + sum(page[27:body])


def _stretch(source: Source, start: float, end: float | None, channel: int | None) -> Iterator[np.ndarray]:
    first = position = round(start * source.rate)
    last = None if end is None else round(end * source.rate)
    if first == last:
        return
    if source.frames is None or first < source.frames:
        for block in source.blocks(first, channel):
            yield block if last is None else block[: last - position]
            position += len(block)
            if last is not None and position >= last:
                break
    if first and position == first:
        raise InputError(f"the recording ends before the start time, {start:g} s")


def _warn_of_low_rate(path: StrPath, rate: int, wanted: int) -> None:
    """Warn once for each folder and rate, so that a telephone corpus doesn't flood the log."""
    key = (Path(path).parent, rate, wanted)
    loss = f"the bandwidth above {rate // 2} Hz is missing, so expect more errors"
    message = f"{path}: sampled at {rate} Hz, below the {wanted} Hz needed; {loss}"
    if not is_collected(message) and key not in _warned_of:
        _warned_of.add(key)
        logger.warning("%s", message)
