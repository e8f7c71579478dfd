"""Reading text as people save it, and writing files whole or not at all."""

import bz2
import codecs
import gzip
import hashlib
import logging
import lzma
import os
import shutil
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from wfst_hybrid.errors import InputError

logger = logging.getLogger(__name__)

StrPath = str | os.PathLike[str]

MAX_TEXT_BYTES = 4 << 30
# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


@contextmanager
def naming_failures(path: StrPath, action: str = "read") -> Iterator[None]:
    """Turn an operating system's error into one that names the file."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot {action}: {error.strerror or error}", path) from error


def read_bytes(path: StrPath, max_bytes: int = MAX_TEXT_BYTES) -> bytes:
    """The file's content, unpacked if it is gzip, bzip2 or xz, whatever its name."""
    with naming_failures(path), Path(path).open("rb") as file:
        head = file.peek(10)
        source: gzip.GzipFile | bz2.BZ2File | lzma.LZMAFile | None = None
        if head.startswith(b"\x1f\x8b"):
            source = gzip.GzipFile(fileobj=file)
        elif head.startswith(b"BZh") and head[4:10] == b"1AY&SY":
            source = bz2.BZ2File(file)
        elif head.startswith(b"\xfd7zXZ"):
            source = lzma.LZMAFile(file)  # noqa: SIM115 - the file under it is closed
        pieces, size = [], 0
        try:
            while piece := (source or file).read(1 << 24):
                pieces.append(piece)
                size += len(piece)
                if size > max_bytes:
                    raise InputError(f"larger than the limit of {max_bytes:,} bytes", path)
        except (EOFError, zlib.error, lzma.LZMAError) as error:
            raise InputError(f"the compressed data is damaged or cut short ({error})", path) from error
    return b"".join(pieces)


def decode_text(data: bytes, path: StrPath, encoding: str | None = None) -> str:
    """Text with LF line ends. A byte order mark wins over `encoding`; without either: UTF-8, else Windows-1252."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), encoding)
    encoding = encoding or _unmarked_utf16(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"unknown character encoding {encoding!r}", path) from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if encoding:
            raise InputError(f"not valid {encoding} text", path, line) from None
        text = data.decode("cp1252", errors="replace")
        if "\0" not in text:
            logger.warning("%s:%d: not UTF-8; read as Windows-1252 (Latin-1)", path, line)
    if "\0" in text:
        raise InputError("not a text file", path)
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _unmarked_utf16(data: bytes) -> str | None:
    """Mostly-ASCII UTF-16 has a zero in every other byte."""
    head = data[:200]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if min(even, odd) == 0 and max(even, odd) > len(head) // 4:
        return "utf-16-be" if even else "utf-16-le"
    return None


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
    with naming_failures(path), Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def replacing(path: StrPath) -> Iterator[Path]:
    """Yield a temporary name for a file or folder, which becomes `path` only if the block succeeds.

    A folder replaces only an absent or empty one, so nothing of the user's is deleted.
    """
    target = Path(path)
    if target.exists() and not (target.is_file() or target.is_dir()):
        yield target  # A pipe or device, such as /dev/stdout, can't be renamed over.
        return
    target = target.resolve()
    temporary = target.with_name(f".{uuid.uuid4().hex[:12]}.{target.name[-100:]}")
    try:
        with naming_failures(path, "write"):
            target.parent.mkdir(parents=True, exist_ok=True)
            yield temporary
            temporary.replace(target)
    finally:
        if temporary.is_dir():
            shutil.rmtree(temporary, ignore_errors=True)
        elif temporary.exists():
            temporary.unlink()


def write_text(path: StrPath, text: str) -> None:
    """Write UTF-8 text atomically, compressed if the name ends in .gz, .bz2 or .xz."""
    data = text.encode()
    match Path(path).suffix.lower():
        case ".gz":
            data = gzip.compress(data, compresslevel=4, mtime=0)
        case ".bz2":
            data = bz2.compress(data)
        case ".xz":
            data = lzma.compress(data)
    with replacing(path) as temporary:
        temporary.write_bytes(data)
