"""WAV, FLAC, Ogg and their like, through libsndfile."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from wfst_hybrid._base.errors import InputError, warn_once
from wfst_hybrid.audio.ffmpeg import open_ffmpeg
from wfst_hybrid.audio.samples import BLOCK_FRAMES, FileView, Source, mix_down, resample_blocks, skipping, warn_of_loss

_BIG_ENDIAN_FORMATS = ("AIFF", "AU", "CAF")
_SAMPLE_BYTES = {
    "PCM_S8": 1, "PCM_U8": 1, "ULAW": 1, "ALAW": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8,
}  # fmt: skip
_MAX_PADDING = 128  # bytes after the samples; the oldest kind of ID3 tag has this size
_SIZE_IN_LOG = re.compile(r"^ *(?:data|SSND|Data Size|riff|Riff size) *: (\d+) \(should be (\d+)\)", re.MULTILINE)
_UNKNOWN_SIZE = 0x7F00_0000  # A program that writes to a pipe gives this size or more.
_UNKNOWN_FRAMES = 1 << 62  # libsndfile gives this or more for a stream whose header has no length
_TOLERANCE_SECONDS = 0.05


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
    for stated, present in (map(int, sizes) for sizes in _SIZE_IN_LOG.findall(sound.extra_info)):
        if present + _MAX_PADDING < stated < _UNKNOWN_SIZE:
            warn_of_loss(name, f"the file is cut short, to {present / stated:.0%} of the length in its header")
    with sound, _with_true_length(sound, file, name) as whole:
        frames = whole.frames if whole.frames < _UNKNOWN_FRAMES else None
        is_packed = whole.format in ("OGG", "FLAC")
        blocks = partial(_rescued_blocks, whole, file, name) if is_packed else partial(_sndfile_blocks, whole)
        yield Source(whole.samplerate, whole.channels, frames, blocks)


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
        stated, held = sound.frames / sound.samplerate, whole.frames / sound.samplerate
        warn_once(
            f"{name}: the header gives a length of {stated:.2f} s, but the file holds {held:.2f} s; reading it all"
        )
        yield whole


def _is_metadata(head: bytes, size: int) -> bool:
    """Whether `size` bytes that begin with `head` are a tag, or a chunk: a name, then a length that fits."""
    if re.match(rb"\0{0,7}(ID3[\2-\4]|APETAGEX|LIST|[a-z]{4}.{8}\x4f\x8e\xdb\x8a)", head, re.DOTALL):  # last: Wave64
        return True
    chunk = re.match(rb"\0?(?!RIFF)[A-Za-z_(][ -~]{3}(.{4})", head, re.DOTALL)
    return chunk is not None and min(int.from_bytes(chunk[1], "little"), int.from_bytes(chunk[1], "big")) <= size - 8


def _sndfile_blocks(sound: Any, first: int, channel: int | None) -> Iterator[np.ndarray]:
    import soundfile

    try:
        if first and not sound.seekable():
            yield from skipping(_sndfile_blocks(sound, 0, channel), first)
            return
        if first:
            sound.seek(first)
        # Otherwise soundfile seeks after every read, which restarts a lossy decoder and changes its output.
        sound.seekable = lambda: False
        while len(block := sound.read(BLOCK_FRAMES, dtype="float32")):
            yield mix_down(block, channel)
    except soundfile.LibsndfileError as error:
        raise InputError(f"the audio is damaged or cut short ({error.error_string})") from error


def _rescued_blocks(sound: Any, file: BinaryIO, name: str, first: int, channel: int | None) -> Iterator[np.ndarray]:
    """libsndfile is the faster, but stops at a FLAC file's damage, and at the uneven timestamps that real Ogg encoders
    write. FFmpeg takes over there.
    """
    position = first
    try:
        for block in _sndfile_blocks(sound, first, channel):
            position += len(block)
            yield block
    except InputError:
        with open_ffmpeg(file, name) as source:
            for block in skipping(resample_blocks(source.blocks(0, channel), source.rate, sound.samplerate), position):
                position += len(block)
                yield block
        if sound.format == "FLAC":
            warn_of_loss(name, "the file is damaged or cut short")
            return
    if sound.frames < _UNKNOWN_FRAMES and (lost := (sound.frames - position) / sound.samplerate) > _TOLERANCE_SECONDS:
        warn_of_loss(name, f"the file is damaged or cut short, and lacks {lost:.1f} s")
