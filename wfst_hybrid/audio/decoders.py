"""Choosing a decoder by a file's content."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from wfst_hybrid.audio.ffmpeg import open_ffmpeg
from wfst_hybrid.audio.sndfile import sndfile_source, try_sndfile
from wfst_hybrid.audio.source import Source
from wfst_hybrid.audio.sphere import open_sphere
from wfst_hybrid.errors import InputError

_SNDFILE_MARKS = (b"RIFF", b"RIFX", b"RF64", b"riff", b"fLaC", b"OggS", b"FORM", b".snd", b"caff")
_MAX_OGG_PAGE = 1 << 16


@contextmanager
def open_source(file: BinaryIO, name: str) -> Iterator[Source]:
    """The audio in a file that can seek. Warnings give its `name`. Errors don't: the caller adds it."""
    mark = file.read(4)
    file.seek(0)
    if not mark:
        raise InputError("the file is empty")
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
    file.seek(max(0, file.seek(0, os.SEEK_END) - _MAX_OGG_PAGE))
    tail = file.read()
    file.seek(0)
    last_page = tail[tail.rfind(b"OggS\0") :]
    is_one_stream = head.count(b"OggS\0\2") == 1  # A film begins with a first page for each of its tracks.
    return is_one_stream and head[14:18] == last_page[14:18]
