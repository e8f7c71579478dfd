"""Stored scores: Kaldi archives and script files, and NumPy's files.

kaldiio is not used: its licence is for evaluation only, and it runs a script file's commands and unpickles entries.
"""

import codecs
import gzip
import io
import re
import struct
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath, naming_failures, read_lines, read_text, results_file
from wfst_hybrid._base.protection import note_input

# Kaldi's binary, compressed and text matrices. Damage raises ValueError.

MAX_MATRIX_BYTES = 4 << 30
_MAX_ID_BYTES = 4096
_SIZES = struct.Struct("<bibi")
_PLAIN_TYPES = {b"FM": "<f4", b"DM": "<f8"}
_COMPRESSED_TYPES = (b"CM", b"CM2", b"CM3")


def archive_entry(name: str, scores: np.ndarray) -> bytes:
    rows, columns = scores.shape if len(scores) else (0, 0)  # Kaldi has no matrix with columns and no rows
    key = "_".join(name.split()).encode(errors="surrogateescape")
    values = np.ascontiguousarray(scores, "<f4").reshape(-1)
    return b"".join([key, b" \0BFM ", _SIZES.pack(4, rows, 4, columns), values.data])


def read_token(file: Any) -> bytes:
    """The next run of bytes without white space, and the one space after it. Empty at the end of the file."""
    token = b""
    while (byte := file.read(1)) and not (token and byte.isspace()):
        token += byte.strip()
        if len(token) > _MAX_ID_BYTES:
            raise ValueError("not a Kaldi archive of matrices")
    return token


def read_matrix(file: Any) -> np.ndarray:
    if (first := file.read(1)) != b"\0":
        return _read_text_matrix(first + file.readline(), file)
    if file.read(1) != b"B" or (kind := read_token(file)) not in (*_PLAIN_TYPES, *_COMPRESSED_TYPES):
        raise ValueError("not a Kaldi matrix")
    if kind in _COMPRESSED_TYPES:
        return _read_compressed(file, kind)
    _, rows, _, columns = _SIZES.unpack(_read_array(file, "u1", 1, _SIZES.size).tobytes())
    return _read_array(file, _PLAIN_TYPES[kind], rows, columns)


def _read_array(file: Any, dtype: str, rows: int, columns: int) -> np.ndarray:
    if min(rows, columns) < 0 or rows * columns * np.dtype(dtype).itemsize > MAX_MATRIX_BYTES:
        raise ValueError(f"a matrix of {rows:,} by {columns:,} is damaged, or over {MAX_MATRIX_BYTES:,} bytes")
    values = np.empty(rows * columns, dtype)
    if file.readinto(values.view("u1").data) != values.nbytes:
        raise ValueError("the archive is cut short")
    return values.reshape(rows, columns)


def _read_compressed(file: Any, kind: bytes) -> np.ndarray:
    lowest, span, rows, columns = struct.unpack("<ffii", _read_array(file, "u1", 1, 16).tobytes())
    if kind != b"CM":
        codes = _read_array(file, "<u2" if kind == b"CM2" else "u1", rows, columns)
        return lowest + np.float32(span / np.iinfo(codes.dtype).max) * codes
    # Each column has its least value, two quartiles and its greatest. A byte interpolates between them.
    knots = lowest + span / 65535 * _read_array(file, "<u2", columns, 4)
    scores = [
        np.interp(codes, [0, 64, 192, 255], column_knots)
        for codes, column_knots in zip(_read_array(file, "u1", columns, rows), knots, strict=True)
    ]
    return np.array(scores, np.float32).reshape(columns, rows).T


def _read_text_matrix(line: bytes, file: Any) -> np.ndarray:
    while line.isspace():
        line = file.readline()
    if not line.lstrip().startswith(b"["):
        raise ValueError("not a Kaldi matrix" if line else "the archive is cut short")
    lines = [line.lstrip()[1:]]
    while b"]" not in lines[-1]:
        lines.append(file.readline())
        if not lines[-1]:
            raise ValueError("the archive is cut short")
    lines[-1], _, rest = lines[-1].partition(b"]")
    if rest.strip():
        raise ValueError("a matrix must end its line")
    rows = [np.array(values, np.float32) for line in lines if (values := line.decode().split())]
    if len({len(row) for row in rows}) > 1:
        raise ValueError("the rows of the matrix differ in length")
    return np.array(rows) if rows else np.zeros((0, 0), np.float32)


Load = Callable[[], np.ndarray]  # gives [frames, units], or raises InputError

_HEAD_BYTES = 4096
_DAMAGE = (ValueError, EOFError, MemoryError, struct.error, zipfile.BadZipFile, zlib.error, gzip.BadGzipFile)


def write_scores(path: StrPath, entries: Iterable[tuple[str, np.ndarray]]) -> None:
    """Write a binary Kaldi archive. `-` is standard output. The entries before an interruption are kept."""
    with results_file(path) as add:
        for name, scores in entries:
            add(archive_entry(name, scores))


def read_scores(path: StrPath) -> Iterator[tuple[str, Load]]:
    """The ID of each utterance, and a function that gives its scores, so that a bad entry spoils no other.

    `path` is an archive, `-` for one on standard input, a `.scp`, `.npy` or `.npz` file, or a folder of `.npy` files.
    """
    if (specifier := re.fullmatch(r"(ark|scp)(?:,\w+)*:(.+)", str(path))) and not Path(path).exists():
        kind = f".{specifier[1]}"
        path = specifier[2]
    else:
        kind = Path(path).suffix.lower()
    if Path(path).is_dir():
        files = sorted(each for each in Path(path).iterdir() if each.suffix.lower() == ".npy")
        return ((each.stem, partial(_load_numpy, each)) for each in files)
    if kind == ".npy":
        return iter([(Path(path).stem, partial(_load_numpy, path))])
    return {".npz": _read_npz, ".scp": _read_script}.get(kind, _read_archive)(path)


@contextmanager
def _reading(path: StrPath, name: str = "") -> Iterator[None]:
    note_input(path)
    with naming_failures(path):
        try:
            yield
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"{name}: {error}" if name else str(error), path) from error


def _load_numpy(path: StrPath, member: str = "", bundle: zipfile.ZipFile | None = None) -> np.ndarray:
    with _reading(path, member), bundle.open(member) if bundle else Path(path).open("rb") as file:
        scores = np.lib.format.read_array(file, allow_pickle=False)
        if scores.dtype.kind not in "fiu":
            raise ValueError(f"scores must be real numbers, not {scores.dtype}")
    return scores[0] if scores.ndim == 3 and len(scores) == 1 else scores  # a batch of one


def _read_npz(path: StrPath) -> Iterator[tuple[str, Load]]:
    with _reading(path):
        bundle = zipfile.ZipFile(path)  # closed when the last of the functions that read from it is gone
    for member in bundle.namelist():
        yield member.removesuffix(".npy"), partial(_load_numpy, path, member, bundle)


def _read_script(path: StrPath) -> Iterator[tuple[str, Load]]:
    def load(line: int, place: str) -> np.ndarray:
        if not place or "|" in (place[0], place[-1]) or place == "-" or place.endswith("]"):
            raise InputError("expected an ID, then FILE or FILE:OFFSET; commands and ranges are not read", path, line)
        name, offset = match.groups() if (match := re.fullmatch(r"(.+):(\d{1,18})", place)) else (place, 0)
        # Kaldi reads a relative name from the working folder. Beside the script is where a moved one is.
        beside = Path(path).parent / name
        source = beside if not Path(name).exists() and beside.exists() else Path(name)
        if source.suffix.lower() == ".npy":
            return _load_numpy(source)
        with _reading(source, f"at byte {offset}"), source.open("rb") as file:
            file.seek(int(offset))
            return read_matrix(file)

    for line, text in read_lines(path):
        name, *place = text.split(None, 1)
        yield name, partial(load, line, "".join(place))


def _read_archive(path: StrPath) -> Iterator[tuple[str, Load]]:
    with _reading(path), nullcontext(sys.stdin.buffer) if path == "-" else Path(path).open("rb") as opened:
        file: Any = opened if hasattr(opened, "peek") else io.BufferedReader(opened)
        head = file.peek(_HEAD_BYTES)[:_HEAD_BYTES]
        if head.startswith(b"\x1f\x8b"):
            file = gzip.GzipFile(fileobj=file)
        elif Path(path).is_file() and _needs_decoding(head):
            file = io.BytesIO(read_text(path).encode())
        elif head.startswith(codecs.BOM_UTF8):
            file.read(len(codecs.BOM_UTF8))
        while name := read_token(file).decode(errors="surrogateescape"):
            try:
                with _reading(path, name if name.isprintable() else ""):
                    scores = read_matrix(file)
            except InputError as error:
                yield name, partial(_fail, error)
                return  # where the next entry begins is not known
            yield name, partial(np.asarray, scores)


def _needs_decoding(head: bytes) -> bool:
    """Whether this is text in UTF-16, or with lines that end in CR alone. Other text is streamed."""
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\0" in head[:2]:
        return True
    return b"\r" in head and b"\n" not in head and b"\0" not in head


def _fail(error: InputError) -> np.ndarray:
    raise error
