"""WAV, FLAC, Ogg and their like, through libsndfile."""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.audio.ffmpeg import open_ffmpeg
from wfst_hybrid.audio.samples import BLOCK_FRAMES, FileView, Source, mix_down, resample_blocks, skipping

logger = logging.getLogger(__name__)

_BIG_ENDIAN_FORMATS = ("AIFF", "AU", "CAF")
_SAMPLE_BYTES = {
    "PCM_S8": 1, "PCM_U8": 1, "ULAW": 1, "ALAW": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8,
}  # fmt: skip
_MAX_PADDING = 128  # bytes after the samples; the oldest kind of ID3 tag has this size


def try_sndfile(file: BinaryIO) -> Any:
    """The open sound, or None if libsndfile can't read it."""
    import soundfile

    try:
        # Given a descriptor, libsndfile reads without calling back into Python. It closes it even if it fails.
        return soundfile.SoundFile(os.dup(file.fileno()))
    except soundfile.SoundFileError:
        return None


@contextmanager
def sndfile_source(sound: Any, file: BinaryIO, name: str) -> Iterator[Source]:
    """The audio of a sound from `try_sndfile`, which is closed afterwards."""
    with sound, _with_true_length(sound, file, name) as whole:
        frames = whole.frames if whole.frames < 1 << 62 else None  # A stream's header has no length.
        is_packed = whole.format in ("OGG", "FLAC")
        blocks = partial(_rescued_blocks, whole, file, name) if is_packed else partial(_sndfile_blocks, whole)
        yield Source(whole.samplerate, frames, blocks)


@contextmanager
def _with_true_length(sound: Any, file: BinaryIO, name: str) -> Iterator[Any]:
    """The sound, with any samples that lie beyond its stated length.

    A recorder writes the length last, so one that was killed leaves it too small. So does a WAV of over 4 GB.
    """
    import soundfile

    if sound.format == "FLAC" or sound.subtype not in _SAMPLE_BYTES:
        yield sound
        return
    start = file.tell()  # libsndfile shares the descriptor's position, and has left it at the first sample.
    stated_end = start + sound.frames * sound.channels * _SAMPLE_BYTES[sound.subtype]
    file.seek(stated_end)
    following = file.read(_MAX_PADDING + 1)
    size = file.seek(0, os.SEEK_END)
    file.seek(start)
    if len(following) <= _MAX_PADDING or _is_metadata(following, size - stated_end):
        yield sound
        return
    usual_order = "BIG" if sound.format in _BIG_ENDIAN_FORMATS else "LITTLE"
    order = usual_order if sound.endian == "FILE" else sound.endian
    samples: Any = FileView(file, start)
    with soundfile.SoundFile(samples, "r", sound.samplerate, sound.channels, sound.subtype, order, "RAW") as whole:
        message = "%s: the header gives a length of %.2f s, but the file holds %.2f s; reading it all"
        logger.warning(message, name, sound.frames / sound.samplerate, whole.frames / sound.samplerate)
        yield whole


def _is_metadata(head: bytes, size: int) -> bool:
    """Whether `size` bytes that begin with `head` are a tag, or a chunk: a name, then a length that fits."""
    if re.match(rb"\0{0,7}(ID3[\2-\4]|APETAGEX|LIST|[a-z]{4}.{8}\x4f\x8e\xdb\x8a)", head, re.DOTALL):  # last: Wave64
        return True
    chunk = re.match(rb"\0?(?!RIFF)[A-Za-z_(][ -~]{3}(.{4})", head, re.DOTALL)
    return chunk is not None and min(int.from_bytes(chunk[1], "little"), int.from_bytes(chunk[1], "big")) <= size - 8


def _sndfile_blocks(sound: Any, first: int) -> Iterator[np.ndarray]:
    import soundfile

    try:
        if first and not sound.seekable():
            yield from skipping(_sndfile_blocks(sound, 0), first)
            return
        if first:
            sound.seek(first)
        # Otherwise soundfile seeks after every read, which restarts a lossy decoder and changes its output.
        sound.seekable = lambda: False
        while len(block := sound.read(BLOCK_FRAMES, dtype="float32")):
            yield mix_down(block)
    except soundfile.LibsndfileError as error:
        raise InputError(f"the audio is damaged or cut short ({error.error_string})") from error


def _rescued_blocks(sound: Any, file: BinaryIO, name: str, first: int) -> Iterator[np.ndarray]:
    """libsndfile is the faster, but stops at a FLAC file's damage, and at the uneven timestamps that real Ogg encoders
    write. FFmpeg takes over there.
    """
    position = first
    try:
        for block in _sndfile_blocks(sound, first):
            position += len(block)
            yield block
    except InputError:
        with open_ffmpeg(file, name) as source:
            yield from skipping(resample_blocks(source.blocks(0), source.rate, sound.samplerate), position)
        if sound.format == "FLAC":
            logger.warning("%s: the audio is damaged or cut short; read what there is", name)
