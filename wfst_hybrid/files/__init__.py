"""Reading what people save, and writing so that nothing is lost."""

from wfst_hybrid.files.reading import (
    StrPath,
    decode_text,
    file_digest,
    naming_failures,
    opened,
    read_bytes,
    read_lines,
    read_text,
)
from wfst_hybrid.files.writing import is_stream, replacing, results_file, write_text

__all__ = [
    "StrPath",
    "decode_text",
    "file_digest",
    "is_stream",
    "naming_failures",
    "opened",
    "read_bytes",
    "read_lines",
    "read_text",
    "replacing",
    "results_file",
    "write_text",
]
