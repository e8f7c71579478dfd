"""Reading files, and text as people save it."""

import bz2
import gzip
import hashlib
import io
import lzma
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from wfst_hybrid.errors import InputError
from wfst_hybrid.protection import note_input

StrPath = str | os.PathLike[str]

MAX_TEXT_BYTES = 4 << 30
# Given every encoding to choose from, charset-normalizer misreads most short files.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


@contextmanager
def naming_failures(path: StrPath, action: str = "read") -> Iterator[None]:
    """Turn an operating system's error into one that names the file."""
    try:
        yield
    except BrokenPipeError:  # The reader, such as `head`, has had enough.
        raise
    except OSError as error:
        raise InputError(f"cannot {action}: {error.strerror or error}", path) from error


@contextmanager
def opened(path: StrPath, buffering: int = -1) -> Iterator[Any]:
    """An input, open to read bytes. Failures name it, and the running command will not write over it."""
    note_input(path)
    with naming_failures(path), Path(path).open("rb", buffering) as file:
        yield file


def read_bytes(path: StrPath, max_bytes: int = MAX_TEXT_BYTES) -> bytes:
    """The file's content, unpacked if it is gzip, bzip2 or xz, whatever its name."""
    with opened(path) as file:
        head = file.peek(10)
        source: gzip.GzipFile | bz2.BZ2File | lzma.LZMAFile | None = None
        if head.startswith(b"\x1f\x8b"):
            source = gzip.GzipFile(fileobj=file)
        elif head.startswith(b"BZh") and head[4:10] == b"1AY&SY":
            source = bz2.BZ2File(file)
        elif head.startswith(b"\xfd7zXZ"):
            source = lzma.LZMAFile(file)  # noqa: SIM115 - the file under it is closed
        content = io.BytesIO()  # Joining pieces would hold a large file twice.
        try:
            while piece := (source or file).read(1 << 24):
                content.write(piece)
                if content.tell() > max_bytes:
                    raise InputError(f"larger than the limit of {max_bytes:,} bytes", path)
        except (EOFError, zlib.error, lzma.LZMAError) as error:
            raise InputError(f"the compressed data is damaged or cut short ({error})", path) from error
    return content.getvalue()


def decode_text(data: bytes, path: StrPath, encoding: str | None = None) -> str:
    """Text with LF line ends and no byte order marks. Without `encoding` it is UTF-8, -16, -32 or Windows-1252."""
    import charset_normalizer

    matches = charset_normalizer.from_bytes(data, cp_isolation=[encoding] if encoding else _ENCODINGS, threshold=10)
    # The library ranks a short UTF-8 text with a symbol, such as "pay £5", below its misreadings.
    match = min(matches, key=lambda each: each.encoding != "utf_8" or b"\0" in data, default=None)
    if match is None or "\0" in str(match):
        raise InputError(f"not valid {encoding} text" if encoding else "not a text file", path)
    text = str(match).replace("\r\n", "\n").replace("\r", "\n")
    # Files that were joined have a byte order mark at each joint, where the first may lack its last line end.
    return re.sub("\ufeff(?<=[^\n\ufeff].)(?=[^\n])", "\n", text).replace("\ufeff", "")


def read_text(path: StrPath, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """A text file, compressed or not, in any common encoding, with LF line ends."""
    return decode_text(read_bytes(path, max_bytes), path)


def read_lines(path: StrPath) -> Iterator[tuple[int, str]]:
    """The line number and stripped text of each line that is not blank."""
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if stripped := line.strip():
            yield number, stripped


def file_digest(path: StrPath) -> str:
    """A hash of the file's bytes, for cache keys and provenance."""
    with opened(path) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
