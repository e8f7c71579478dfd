"""Reading what people save, and writing so that nothing is lost."""

import bz2
import gzip
import hashlib
import io
import itertools
import logging
import lzma
import os
import platform
import re
import shutil
import sys
import tempfile
import time
import uuid
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from wfst_hybrid._base.errors import InputError, warn_once
from wfst_hybrid._base.protection import check_output, note_input, note_replaced

logger = logging.getLogger(__name__)

StrPath = str | os.PathLike[str]

MAX_TEXT_BYTES = 4 << 30
_MAX_LINKS = 40
_PACKERS: dict[str, Callable[[Any], Any]] = {
    ".gz": lambda file: gzip.GzipFile("", "wb", 4, file, mtime=0),  # no name or time, so equal text gives equal bytes
    ".bz2": partial(bz2.BZ2File, mode="wb"),
    ".xz": partial(lzma.LZMAFile, mode="wb"),
}
_TEMPORARY = re.compile(r"\.wfst-(?P<machine>[0-9a-f]{8})-(?P<process>\d{1,9})-[0-9a-f]{8}\..+")
_ABANDONED_SECONDS = 24 * 3600  # for a temporary file whose writer can't be looked up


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
    """Text with LF line ends and no byte order marks. Bytes that break the encoding are refused with their line."""
    encoding = encoding or _encoding_of(data, path)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        cause = f"the byte 0x{data[error.start]:02X} is not {encoding} text; save the whole file as UTF-8"
        raise InputError(cause, path, line) from None
    except (LookupError, UnicodeError):
        raise InputError(f"cannot read the encoding {encoding}", path) from None
    if "\0" in text:
        raise InputError("not a text file", path)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    # Files that were joined have a byte order mark at each joint, where the first may lack its last line end.
    return re.sub("\ufeff(?<=[^\n\ufeff].)(?=[^\n])", "\n", text).replace("\ufeff", "")


def _encoding_of(data: bytes, path: StrPath) -> str:
    if _is_mostly_utf8(data):
        return "UTF-8"
    import chardet

    # Offered the code pages of DOS and the old Mac OS too, it misreads more short Windows files.
    era = chardet.EncodingEra.MODERN_WEB | chardet.EncodingEra.LEGACY_ISO
    encoding = chardet.detect(data, encoding_era=era, max_bytes=len(data), prefer_superset=True)["encoding"]
    if encoding is None:
        raise InputError("not a text file", path)
    if not encoding.upper().startswith("UTF"):
        warn_once(f"{path}: not Unicode, so read as {encoding}; if letters come out wrong, save it as UTF-8")
    return encoding


def _is_mostly_utf8(data: bytes) -> bool:
    """For one stray byte, chardet would take the whole text for a code page. It also takes 0.2 s to load."""
    text = data.decode(errors="replace")
    strays = text.count("\ufffd") - data.count("\ufffd".encode())
    return "\0" not in text and (not strays or len(text) - len(text.encode("ascii", "ignore")) >= 2 * strays)


def read_text(path: StrPath, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """A text file, compressed or not, in any common encoding, with LF line ends. `-` is standard input."""
    if os.fspath(path) == "-":
        return decode_text(sys.stdin.buffer.read(), "standard input")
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


@contextmanager
def replacing(path: StrPath, is_results: bool = False) -> Iterator[Path]:
    """Yield a temporary name for a file or folder, which becomes `path` only if the block succeeds.

    A folder replaces only an absent or empty one, so nothing of the user's is deleted. `protection` says which files
    are refused. A pipe or a device gets a copy of the file.
    """
    with naming_failures(path, "write"):
        if is_stream(path):
            with tempfile.TemporaryDirectory() as folder, _open_stream(path) as stream:
                yield Path(folder, "output")
                with Path(folder, "output").open("rb") as file:
                    shutil.copyfileobj(file, stream)
            return
        target = _prepared(path, is_results)
        _remove_abandoned(target.parent)
        temporary = target.with_name(f".wfst-{_machine()}-{os.getpid()}-{uuid.uuid4().hex[:8]}.{target.name[-100:]}")
        try:
            if target.is_file():
                _create_like(temporary, target)
            yield temporary
            _rename(temporary, path, is_results)
        finally:
            _remove(temporary)


@cache
def _remove_abandoned(folder: Path) -> None:
    """Remove what killed runs left. A process looks once, since it may write very many files to one folder."""
    for path in folder.glob(".wfst-*"):
        with suppress(OSError):  # It is gone already, or is another user's.
            if (name := _TEMPORARY.fullmatch(path.name)) and _is_abandoned(path, name["machine"], int(name["process"])):
                _remove(path)


def _is_abandoned(temporary: Path, machine: str, process: int) -> bool:
    if machine != _machine() or os.name == "nt":
        return time.time() - temporary.stat().st_mtime > _ABANDONED_SECONDS
    try:
        os.kill(process, 0)  # This sends nothing, and only looks the process up.
    except ProcessLookupError:
        return True
    return False


def _machine() -> str:
    return f"{zlib.crc32(platform.node().encode()):08x}"


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def write_text(path: StrPath, text: str, is_results: bool = False) -> None:
    """Write UTF-8 text atomically, compressed if the name ends in .gz, .bz2 or .xz."""
    write_pieces(path, [text], is_results)


def write_pieces(path: StrPath, pieces: Iterable[str], is_results: bool = False) -> None:
    """As `write_text`, for a text too large to hold in memory."""
    pack = _PACKERS.get(Path(path).suffix.lower(), nullcontext)
    with replacing(path, is_results) as temporary, temporary.open("wb") as file, pack(file) as packed:
        for piece in pieces:
            packed.write(piece.encode())


@contextmanager
def results_file(path: StrPath) -> Iterator[Callable[[bytes], None]]:
    """Yield a function that adds one finished result, or segment, to a file. `-` is standard output.

    The results gather in NAME.partial.EXT, which becomes `path` if the block succeeds. If it is interrupted or fails,
    they stay there, and an older file at `path` stays as it was.
    """
    if is_stream(path):
        with naming_failures(path, "write"), _open_stream(path) as stream:
            yield partial(_write_at_once, stream)
        return
    with naming_failures(path, "write"):
        target = _prepared(path, is_results=True)
        if target.is_dir():
            raise InputError("is a folder, but these results are written to one file", path)
        unfinished = _create_partial(target)
        size = 0  # of the results that are written whole

        def add(result: bytes) -> None:
            nonlocal size
            _write_at_once(file, result)
            size += len(result)

        try:
            with unfinished.open("wb") as file:
                yield add
            _rename(unfinished, path, is_results=True)
        except BaseException:
            _keep_finished(unfinished, size)
            raise


def is_stream(path: StrPath) -> bool:
    """Whether this is a pipe, a device or an open descriptor, which is written to and never replaced."""
    is_special = os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))  # noqa: PTH110, PTH112, PTH113
    return is_special or _descriptor(path) is not None


def _descriptor(path: StrPath) -> int | None:
    """The number of the open file that a name such as /dev/stdout or /dev/fd/3 leads to."""
    if os.fspath(path) == "-":
        return 1
    link = Path(path)
    with suppress(OSError):  # The last name is not a link.
        for _ in range(_MAX_LINKS):
            link = Path(os.path.realpath(link.parent), link.name)
            if match := re.fullmatch(rf"/(?:dev|proc/{os.getpid()}(?:/task/\d+)?)/fd/(\d+)", str(link)):
                return int(match[1])
            link = link.parent / link.readlink()
    return None


@contextmanager
def _open_stream(path: StrPath) -> Iterator[Any]:
    """A descriptor is shared, not opened again: that would empty a file that the shell opened with >>."""
    descriptor = _descriptor(path)
    if descriptor == 1:
        sys.stdout.flush()
        yield sys.stdout.buffer
        sys.stdout.flush()
    else:
        with Path(path).open("wb") if descriptor is None else os.fdopen(os.dup(descriptor), "wb") as stream:
            yield stream


def _write_at_once(file: Any, data: bytes) -> None:
    file.write(data)
    file.flush()


def _prepared(path: StrPath, is_results: bool) -> Path:
    """The place that `path` leads to, once it is known that it may be written, and its folder exists."""
    check_output(Path(path), is_results)
    target = Path(os.path.realpath(path))
    target.parent.mkdir(parents=True, exist_ok=True)
    return target


def _rename(finished: Path, path: StrPath, is_results: bool) -> None:
    check_output(Path(path), is_results)  # again, since more inputs have been read
    note_replaced(Path(path))
    target = Path(os.path.realpath(path))
    if os.name == "nt" and finished.is_dir() and target.is_dir():
        target.rmdir()  # Windows renames over no folder, not even an empty one.
    finished.replace(target)


def _create_like(path: Path, older: Path) -> None:
    """Make an empty file. It has the mode and the owner of `older` from the start, so private text stays private."""
    if not older.is_file():
        path.touch(exist_ok=False)
        return
    status = older.stat()
    path.touch(0o600, exist_ok=False)
    with suppress(OSError, AttributeError):  # Only root may give a file away, and Windows has no such call.
        os.chown(path, -1, status.st_gid)
        os.chown(path, status.st_uid, -1)
    with suppress(OSError):  # Some file systems have no modes.
        shutil.copymode(older, path)


def _create_partial(target: Path) -> Path:
    """A new file, so that what an earlier interruption left is not lost either."""
    labels = itertools.chain(["partial"], (f"partial-{number}" for number in itertools.count(2)))
    while True:
        path = target.with_name(f"{target.stem[:100]}.{next(labels)}{target.suffix[:20]}")
        with suppress(FileExistsError):
            _create_like(path, target)
            return path


def _keep_finished(path: Path, size: int) -> None:
    with suppress(FileNotFoundError):  # It was renamed just before the interruption.
        if size:
            os.truncate(path, size)
            logger.warning("stopped early; the results so far are kept in %s", path)
        else:
            path.unlink()
