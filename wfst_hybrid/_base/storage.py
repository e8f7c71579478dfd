"""The container of everything binary that we store: a safetensors file with a kind, a version and JSON details."""

import json
import mmap
import os
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath, opened, replacing

_DTYPES = {
    "BOOL": "?", "U8": "u1", "I8": "i1", "U16": "<u2", "I16": "<i2", "U32": "<u4", "I32": "<i4", "U64": "<u8",
    "I64": "<i8", "F16": "<f2", "F32": "<f4", "F64": "<f8",
}  # fmt: skip
_DTYPE_NAMES = {np.dtype(code): name for name, code in _DTYPES.items()}


def save_arrays(path: StrPath, kind: str, version: int, details: Any, arrays: Mapping[str, np.ndarray]) -> None:
    """Store `arrays` and the JSON value `details` atomically. Equal content gives equal bytes, and so equal digests.

    The safetensors library would first copy all the arrays in memory, and list the metadata in random order.
    """
    arrays = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
    text = json.dumps(details)
    metadata = {"kind": kind, "version": str(version), "details": text, "checksum": _checksum(text, arrays)}
    entries: dict[str, Any] = {"__metadata__": metadata}
    names = sorted(arrays, key=lambda name: (-arrays[name].itemsize, name))  # Widest first keeps each one aligned.
    end = 0
    for name in names:
        array = arrays[name]
        span = [end, end := end + array.nbytes]
        entries[name] = {"dtype": _DTYPE_NAMES[array.dtype], "shape": array.shape, "data_offsets": span}
    header = json.dumps(entries, sort_keys=True, separators=(",", ":"), ensure_ascii=False).encode()
    header += b" " * (-len(header) % 8)
    with replacing(path) as temporary, temporary.open("wb") as file:
        file.writelines([len(header).to_bytes(8, "little"), header, *(_bytes(arrays[name]) for name in names)])


def load_arrays(path: StrPath, kind: str, version: int, verify: bool = True) -> tuple[Any, dict[str, np.ndarray]]:
    """The details and arrays of a stored file, refused if damaged, of another kind, or newer than `version`.

    The arrays are mapped into memory, which the safetensors library can't do for NumPy. The map is copy-on-write,
    since Numba would compile each kernel a second time for read-only arrays. To `verify` them reads them all.
    """
    try:
        with opened(path) as file:
            # Windows lets nobody replace a mapped file, so there what has to be read anyway is copied.
            data = _copied(file) if os.name == "nt" and verify else mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
        body = 8 + int.from_bytes(data[:8], "little")
        if data[8:9] != b"{":
            raise ValueError("no header")
        header = json.loads(data[8:body])
        metadata = header.pop("__metadata__")
        if metadata["kind"] != kind:
            raise InputError(f"this is a {metadata['kind']} file, not a {kind} file", path)
        if int(metadata["version"]) > version:
            raise InputError(f"{kind} format {metadata['version']} needs a newer wfst-hybrid", path)
        arrays = {name: _mapped(data, body, entry) for name, entry in header.items()}
        if verify and _checksum(metadata["details"], arrays) != metadata["checksum"]:
            raise ValueError("wrong checksum")
        return json.loads(metadata["details"]), arrays
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, OverflowError) as error:
        raise InputError(f"not a wfst-hybrid {kind} file, or a damaged one", path) from error


def _copied(file: Any) -> mmap.mmap:
    data = mmap.mmap(-1, max(1, os.fstat(file.fileno()).st_size))
    file.readinto(data)
    return data


def _mapped(data: mmap.mmap, body: int, entry: dict[str, Any]) -> np.ndarray:
    start, end = entry["data_offsets"]
    return np.frombuffer(memoryview(data)[body + start : body + end], _DTYPES[entry["dtype"]]).reshape(entry["shape"])


def _bytes(array: np.ndarray) -> memoryview:
    return array.reshape(-1).view(np.uint8).data


def _checksum(details: str, arrays: Mapping[str, np.ndarray]) -> str:
    value = zlib.crc32(details.encode())
    for name in sorted(arrays):
        array = arrays[name]
        value = zlib.crc32(f"{name}{array.dtype.str}{array.shape}".encode(), value)
        value = zlib.crc32(_bytes(array), value)
    return f"{value:08x}"
