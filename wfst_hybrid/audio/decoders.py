"""Choosing a decoder by a file's content, and the decoders that libraries provide."""

import itertools
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from wfst_hybrid.audio.samples import mix_down, resample_blocks
from wfst_hybrid.audio.source import BLOCK_FRAMES, Source, skipping
from wfst_hybrid.audio.sphere import open_sphere
from wfst_hybrid.errors import InputError

logger = logging.getLogger(__name__)

_SNDFILE_MARKS = (b"RIFF", b"RIFX", b"RF64", b"riff", b"fLaC", b"OggS", b"FORM", b".snd", b"caff")
# Only containers that hold their own audio. Playlists (HLS, DASH, concat, SDP) would make FFmpeg open what they name.
_FFMPEG_OPTIONS = {
    "format_whitelist": "mp3,mov,aac,matroska,ogg,flac,wav,w64,aiff,caf,au,asf,amr,avi,wv,ape,ac3,mpegts",
    "protocol_whitelist": "none",
}
_MAX_OGG_PAGE = 1 << 16
_NOT_AUDIO = "not audio in a known format (WAV, FLAC, Ogg, MP3, M4A, SPHERE and others), or its header is damaged"


@contextmanager
def open_source(file: BinaryIO) -> Iterator[Source]:
    """The audio in a file that can seek. Errors don't name the file: the caller does."""
    mark = file.read(4)
    file.seek(0)
    if not mark:
        raise InputError("the file is empty")
    if mark == b"NIST":
        yield open_sphere(file)
    elif _suits_sndfile(mark, file) and (sound := _try_sndfile(file)) is not None:
        with sound:
            frames = sound.frames if sound.frames < 1 << 62 else None  # A stream's header has no length.
            blocks = partial(_ogg_blocks, file, sound) if mark == b"OggS" else partial(_sndfile_blocks, sound)
            yield Source(sound.samplerate, frames, blocks)
    else:
        file.seek(0)
        with _open_ffmpeg(file) as source:
            yield source


def _suits_sndfile(mark: bytes, file: BinaryIO) -> bool:
    """Of Ogg streams that were joined, libsndfile reads only the first. Their pages differ in serial number."""
    if mark != b"OggS":
        return mark in _SNDFILE_MARKS
    first_page = file.read(18)
    file.seek(max(0, file.seek(0, os.SEEK_END) - _MAX_OGG_PAGE))
    tail = file.read()
    file.seek(0)
    last_page = tail[tail.rfind(b"OggS\0") :]
    return first_page[14:18] == last_page[14:18]


def _try_sndfile(file: BinaryIO) -> Any:
    import soundfile

    try:
        # Given a descriptor, libsndfile reads without calling back into Python. It closes it even if it fails.
        return soundfile.SoundFile(os.dup(file.fileno()))
    except soundfile.SoundFileError:
        return None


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


def _ogg_blocks(file: BinaryIO, sound: Any, first: int) -> Iterator[np.ndarray]:
    """libsndfile is the faster, but stops at uneven timestamps, which real encoders write. FFmpeg takes over there."""
    position = first
    try:
        for block in _sndfile_blocks(sound, first):
            position += len(block)
            yield block
    except InputError:
        file.seek(0)
        with _open_ffmpeg(file) as source:
            yield from skipping(resample_blocks(source.blocks(0), source.rate, sound.samplerate), position)


class _Nameless:
    """A file without its name, so that FFmpeg judges the content alone."""

    def __init__(self, file: BinaryIO) -> None:
        self.read, self.tell, self._seek = file.read, file.tell, file.seek

    def seek(self, offset: int, whence: int = 0) -> int:
        try:
            return self._seek(offset, whence)
        except OSError:  # Probing a tiny file seeks to before its start.
            return -1


@contextmanager
def _open_ffmpeg(file: BinaryIO) -> Iterator[Source]:
    import av

    # Before version 19, PyAV refuses a file whose tags are not UTF-8, unless it is told otherwise.
    leniency: dict[str, Any] = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
    try:
        container = av.open(_Nameless(file), "r", options=_FFMPEG_OPTIONS, **leniency)
    except av.FFmpegError as error:
        raise InputError(_NOT_AUDIO) from error
    with container:
        if not container.streams.audio:
            raise InputError("the file has no audio track")
        frames = _ffmpeg_frames(container, file.name)
        # The header's rate can be wrong (HE-AAC doubles it), so trust the first frame's.
        head = list(itertools.islice(frames, 1))
        if not head:
            raise InputError(_NOT_AUDIO)
        rate = head[0].sample_rate
        yield Source(rate, None, lambda first: skipping(_ffmpeg_blocks(itertools.chain(head, frames), rate), first))


def _ffmpeg_frames(container: Any, name: str) -> Iterator[Any]:
    import av

    stream = container.streams.audio[0]
    if stream.codec_context is None:
        raise InputError("the audio's codec is not supported")
    decoded = damaged = 0
    try:
        for packet in container.demux(stream):
            try:
                frames = packet.decode()
            except av.InvalidDataError:  # Tags between joined MP3 files look like this; players skip them too.
                damaged += 1
                continue
            decoded += len(frames)
            yield from frames
    except av.FFmpegError as error:
        raise InputError(f"the audio is damaged or cut short ({error.strerror})") from error
    if decoded and damaged:
        logger.warning("%s: skipped %d damaged packets of audio", name, damaged)


def _ffmpeg_blocks(frames: Iterator[Any], rate: int) -> Iterator[np.ndarray]:
    import av

    # Joined files can change their rate or channels midway, and a converter handles one form only.
    for _, run in itertools.groupby(frames, lambda frame: (frame.sample_rate, frame.layout.name, frame.format.name)):
        converter = av.AudioResampler(format="flt", rate=rate, frame_size=BLOCK_FRAMES)
        for frame in itertools.chain(run, [None]):
            for block in converter.resample(frame):
                yield mix_down(block.to_ndarray().reshape(block.samples, -1))
