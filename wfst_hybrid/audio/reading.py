"""Reading a stretch of an audio file at the rate that the caller needs."""

import logging
import math
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from wfst_hybrid.audio.decoders import open_source
from wfst_hybrid.audio.samples import checked_rate, resample_blocks
from wfst_hybrid.audio.source import Source
from wfst_hybrid.errors import InputError
from wfst_hybrid.files import StrPath, opened

logger = logging.getLogger(__name__)

_warned_of: set[tuple[Path, int, int]] = set()


def read_audio(path: StrPath, sample_rate: int, start: float = 0.0, end: float | None = None) -> np.ndarray:
    """Mono float32 samples in [-1, 1] at `sample_rate`, from `start` to `end` seconds or to the end of the file."""
    return np.concatenate([np.zeros(0, np.float32), *read_blocks(path, sample_rate, start, end)])


def read_blocks(path: StrPath, sample_rate: int, start: float = 0.0, end: float | None = None) -> Iterator[np.ndarray]:
    """The samples of `read_audio`, a few seconds at a time."""
    sample_rate = checked_rate(sample_rate)
    if not 0 <= start < math.inf or (end is not None and not start <= end < math.inf):
        raise InputError(f"cannot read from {start} s to {end} s", path)
    with _opened(path) as source:
        if source.rate < sample_rate:
            _warn_of_low_rate(path, source.rate, sample_rate)
        yield from resample_blocks(_stretch(source, start, end), source.rate, sample_rate)


def audio_duration(path: StrPath) -> float:
    """The length in seconds. Formats whose headers only estimate it (MP3, M4A) are decoded to find it."""
    with _opened(path) as source:
        return (sum(map(len, source.blocks(0))) if source.frames is None else source.frames) / source.rate


@contextmanager
def _opened(path: StrPath) -> Iterator[Source]:
    with opened(path, buffering=0) as given, ExitStack() as stack:
        file: Any = given
        if not given.seekable():  # A pipe, such as /dev/stdin.
            file = stack.enter_context(tempfile.TemporaryFile(buffering=0))
            shutil.copyfileobj(given, file)
            file.seek(0)
        try:
            source = stack.enter_context(open_source(file, str(path)))
            checked_rate(source.rate)
            yield source
        except InputError as error:
            raise InputError(error.cause, path) from error


def _stretch(source: Source, start: float, end: float | None) -> Iterator[np.ndarray]:
    first = position = round(start * source.rate)
    last = None if end is None else round(end * source.rate)
    if first == last:
        return
    if source.frames is None or first < source.frames:
        for block in source.blocks(first):
            yield block if last is None else block[: last - position]
            position += len(block)
            if last is not None and position >= last:
                break
    if first and position == first:
        raise InputError(f"the recording ends before the start time, {start:g} s")


def _warn_of_low_rate(path: StrPath, rate: int, wanted: int) -> None:
    """Warn once for each folder and rate, so that a telephone corpus doesn't flood the log."""
    key = (Path(path).parent, rate, wanted)
    if key not in _warned_of:
        _warned_of.add(key)
        logger.warning(
            "%s: sampled at %d Hz, below the %d Hz needed; the bandwidth above %d Hz is missing, so expect more errors",
            *(path, rate, wanted, rate // 2),
        )
