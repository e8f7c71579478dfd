"""Reading a language model in any of the formats that we know, whatever its file is called."""

import logging
from pathlib import Path

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath, naming_failures, read_bytes
from wfst_hybrid._base.resources import named_lm
from wfst_hybrid.lm import sphinx
from wfst_hybrid.lm.arpa import parse_arpa
from wfst_hybrid.lm.compiled import is_compiled, read_compiled
from wfst_hybrid.lm.model import NgramModel, Vocabulary
from wfst_hybrid.lm.trie import Table, build_trie

logger = logging.getLogger(__name__)

_HEAD_BYTES = 200
_MAX_BYTES = 16 << 30  # once unpacked
_UNREAD_FORMATS = {b"mmap lm ": "KenLM", b"Darpa Trigram LM": "Sphinx DMP"}
_UNIX_COMPRESS = b"\x1f\x9d"


def read_model(path: StrPath) -> NgramModel:
    """Read an ARPA file or PocketSphinx's `.lm.bin`, plain or compressed, or map a compiled model.

    `dictation` names the built-in one.
    """
    path = named_lm(path)
    with naming_failures(path):
        is_file = Path(path).is_file()  # A pipe can be read only once.
    if is_file:
        with naming_failures(path), Path(path).open("rb") as file:
            head = file.read(_HEAD_BYTES)
        if is_compiled(head):
            return read_compiled(path)
        _refuse_other_formats(head, path)  # before gigabytes of them are read
    vocabulary, tables = _parse(read_bytes(path, _MAX_BYTES), path)
    return _model(vocabulary, tables, path)


def _refuse_other_formats(head: bytes, path: StrPath) -> None:
    for mark, name in _UNREAD_FORMATS.items():
        if mark in head[:24] and b"\0" in head:
            raise InputError(f"a binary {name} model; give the ARPA file that it was made from", path)
    if head.startswith(_UNIX_COMPRESS):
        raise InputError("packed with Unix compress; unpack it with: gzip -dc < FILE > model.arpa", path)
    if is_compiled(head):
        raise InputError("a compiled model is mapped into memory, so it can't be compressed or piped", path)


def _parse(data: bytes, path: StrPath) -> tuple[Vocabulary, list[Table]]:
    _refuse_other_formats(data[:_HEAD_BYTES], path)
    is_sphinx = data.startswith(sphinx.MAGIC) and b"\0" in data[:_HEAD_BYTES]
    return sphinx.parse_sphinx(data, path) if is_sphinx else parse_arpa(data, path)


def _model(vocabulary: Vocabulary, tables: list[Table], path: StrPath) -> NgramModel:
    tables[1:] = _usable(tables[1:], vocabulary, path)
    tables[-1].backoffs[:] = 0  # The longest n-grams are never a history.
    for table in tables:
        table.backoffs[table.rows[:, -1] == vocabulary.end] = 0
    while len(tables) > 1 and not len(tables[-1].rows) and not tables[-2].backoffs.any():
        tables.pop()
    if positive := sum(np.count_nonzero(table.log_probs > 0) for table in tables):
        if 2 * positive > sum(len(table.rows) for table in tables):
            raise InputError("most of its numbers are above 0, so they are not log10 probabilities", path)
        logger.warning("%s: %d log probabilities are above 0; they are used as they stand", path, positive)
    trie, repeats = build_trie(len(vocabulary.tokens), tables)
    if repeats:
        logger.warning("%s: skipped %d repeated n-grams; the first of each is used", path, repeats)
    return NgramModel(vocabulary, trie)


def _usable(tables: list[Table], vocabulary: Vocabulary, path: StrPath) -> list[Table]:
    """Leave out the n-grams that no sentence can use."""
    kept = []
    misplaced_count = 0
    for table in tables:
        rows = table.rows
        misplaced = (rows[:, 1:] == vocabulary.start).any(axis=1) | (rows[:, :-1] == vocabulary.end).any(axis=1)
        misplaced_count += int(misplaced.sum())
        good = ~misplaced & (rows >= 0).all(axis=1)
        kept.append(table if good.all() else Table(rows[good], table.log_probs[good], table.backoffs[good]))
    if misplaced_count:
        logger.warning("%s: skipped %d n-grams with a word before <s> or after </s>", path, misplaced_count)
    return kept
