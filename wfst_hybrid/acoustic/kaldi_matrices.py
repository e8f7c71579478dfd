"""Kaldi's binary, compressed and text matrices. Damage raises ValueError."""

import struct
from typing import Any

import numpy as np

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
