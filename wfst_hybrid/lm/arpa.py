"""Reading ARPA files. Lines are parsed a block at a time, so that no Python code runs for each n-gram."""

import codecs
import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, repeat

import numpy as np

from wfst_hybrid._base.acceptor import MAX_LOG_PROB
from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath, decode_text, write_pieces
from wfst_hybrid.lm.model import MAX_ORDER, NgramModel, Vocabulary, vocabulary_of_file
from wfst_hybrid.lm.trie import Table

logger = logging.getLogger(__name__)

_BLOCK_BYTES = 1 << 18
# These start with a literal, which makes the search fast; `_whole_lines` checks that nothing comes before it.
_DATA = re.compile(rb"\\data\\[ \t]*$", re.MULTILINE | re.IGNORECASE)
_HEADING = re.compile(rb"\\(?:(\d{1,9})-grams[ \t]*:|end\\)[ \t]*$", re.MULTILINE | re.IGNORECASE)
_ENTRY = re.compile(rb"-grams[ \t]*:\s+[-+]?\d\S*[ \t]+\S", re.IGNORECASE)
_COUNT = re.compile(rb"ngram\s+(\d{1,9})\s*=\s*(\d{1,18})\s*(?:#.*)?", re.IGNORECASE)


@dataclass(frozen=True)
class _Source:
    path: StrPath
    data: bytes  # UTF-8 with LF line ends

    def line(self, offset: int) -> int:
        return self.data.count(b"\n", 0, offset) + 1

    def error(self, cause: str, offset: int) -> InputError:
        return InputError(cause, self.path, self.line(offset))


def parse_arpa(data: bytes, path: StrPath) -> tuple[Vocabulary, list[Table]]:
    """The words of an ARPA file, and its n-grams of each order as they are listed."""
    return _read_tables(_Source(path, data if _is_plain_utf8(data) else decode_text(data, path).encode()))


def _is_plain_utf8(data: bytes) -> bool:
    """Such a file is parsed as it is. Decoding gigabytes would take several times their size in memory."""
    if any(mark in data for mark in (b"\r", b"\0", codecs.BOM_UTF8)):
        return False
    blocks = (data[first : first + _BLOCK_BYTES] for first in range(0, len(data), _BLOCK_BYTES))
    return not any("\ufffd" in text for text in codecs.iterdecode(blocks, "utf-8", "replace"))


def _read_tables(source: _Source) -> tuple[Vocabulary, list[Table]]:
    declared, sections = _outline(source)
    order = max([1, *declared, *sections])
    if order > MAX_ORDER:
        raise InputError(f"order {order} is above the limit of {MAX_ORDER}", source.path)
    numbers: dict[bytes, int] = {}
    tables = [_read_section(source, n, *sections.get(n, (0, 0)), numbers) for n in range(1, order + 1)]
    vocabulary = vocabulary_of_file([word.decode() for word in numbers], source.path)
    for n, table in enumerate(tables, 1):
        if declared.get(n, 0) != len(table.rows):
            message = "%s: the header declares %d %d-grams, but there are %d; using those"
            logger.warning(message, source.path, declared.get(n, 0), n, len(table.rows))
    return vocabulary, tables


def _whole_lines(pattern: re.Pattern[bytes], data: bytes, start: int) -> Iterator[re.Match[bytes]]:
    for match in pattern.finditer(data, start):
        if not data[data.rfind(b"\n", 0, match.start()) + 1 : match.start()].strip():
            yield match


def _opening(source: _Source) -> re.Match[bytes]:
    """The \\data\\ line that the model starts at. WSJ's trigrams have an earlier one, which no n-gram follows."""
    opening = None
    for mark in _whole_lines(_DATA, source.data, 0):
        if opening and _ENTRY.search(source.data, opening.end(), mark.start()):
            break
        opening = mark
    if opening is None:
        raise InputError("not an ARPA language model: it has no \\data\\ line", source.path)
    return opening


def _outline(source: _Source) -> tuple[dict[int, int], dict[int, tuple[int, int]]]:
    """By order, the declared count and the span of the section."""
    opening = _opening(source)
    headings = []
    for heading in _whole_lines(_HEADING, source.data, opening.end()):
        headings.append(heading)
        if not heading[1]:
            break
    if not headings or headings[-1][1]:
        raise InputError("no \\end\\ line: the file is cut short", source.path)
    declared = {}
    offset = opening.end()
    for line in source.data[offset : headings[0].start()].split(b"\n"):
        if count := _COUNT.fullmatch(line.strip()):
            declared[int(count[1])] = int(count[2])
        elif line.strip() and not line.lstrip().startswith(b"#"):
            raise source.error(f"expected 'ngram N=COUNT' or '\\1-grams:', found {_quote(line)}", offset)
        offset += len(line) + 1
    sections = {}
    for heading, following in pairwise(headings):
        if (order := int(heading[1])) in sections or order == 0:
            raise source.error(f"{'a second' if order else 'a'} section of {order}-grams", heading.start())
        sections[order] = heading.end(), following.start()
    return declared, sections


def _read_section(source: _Source, order: int, start: int, end: int, numbers: dict[bytes, int]) -> Table:
    """Unigrams add their words to `numbers`. In longer n-grams, a word that is not there becomes -1."""
    room = source.data.count(b"\n", start, end)
    room = min(room, (end - start) // (2 * order))  # Blank lines need none.
    rows = np.empty((room, order), np.int32)
    log_probs = np.empty(room, np.float32)
    backoffs = np.zeros(room, np.float32)
    filled = 0
    strays = []
    while start < end:
        stop = source.data.find(b"\n", start + _BLOCK_BYTES, end) + 1 or end
        fields, firsts, widths, offsets = _split(source.data[start:stop])
        offsets += start
        if (wrong := (widths <= order) | (widths > order + 2)).any():
            at = int(offsets[wrong.argmax()])
            line = _quote(source.data[at : source.data.find(b"\n", at)])
            words = "a word" if order == 1 else f"{order} words"
            raise source.error(f"expected a log probability, {words} and perhaps a back-off weight, found {line}", at)
        block = slice(filled, filled + len(firsts))
        weighted = widths == order + 2
        log_probs[block] = _floats(source, fields[firsts], offsets, "log probability")
        weights = fields[firsts[weighted] + order + 1]
        backoffs[block][weighted] = _floats(source, weights, offsets[weighted], f"back-off weight after a {order}-gram")
        for column in range(order):
            spellings = fields[firsts + 1 + column].tolist()
            if order == 1:
                rows[block, 0] = [numbers.setdefault(word, len(numbers)) for word in spellings]
            else:
                rows[block, column] = np.fromiter(map(numbers.get, spellings, repeat(-1)), np.int32, len(spellings))
        strays += offsets[(rows[block] < 0).any(axis=1)].tolist()
        start = stop
        filled = block.stop
    if strays:
        message = "%s:%d: skipped this and %d more %d-grams with a word that is not among the 1-grams"
        logger.warning(message, source.path, source.line(strays[0]), len(strays) - 1, order)
    return Table(rows[:filled], log_probs[:filled], backoffs[:filled])


def _split(block: bytes) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """All fields; then for each line but blanks and comments, its first field, number of fields and offset."""
    codes = np.frombuffer(b"\n" + block, np.uint8)
    blank = (codes == 32) | ((codes >= 9) & (codes <= 13))  # what bytes.split splits at
    field_offsets = np.flatnonzero(blank[:-1] & ~blank[1:])
    firsts = np.searchsorted(field_offsets, np.flatnonzero(codes == 10))
    widths = np.diff(firsts, append=len(field_offsets))
    used = widths > 0
    used[used] = codes[field_offsets[firsts[used]] + 1] != ord("#")
    fields = np.fromiter(block.split(), object, len(field_offsets))
    return fields, firsts[used], widths[used], field_offsets[firsts[used]]


def _floats(source: _Source, fields: np.ndarray, offsets: np.ndarray, meaning: str) -> np.ndarray:
    try:
        values = np.fromiter(map(float, fields.tolist()), np.float64, len(fields))
    except ValueError:
        values = np.array([_unusual_float(field) for field in fields])
    if (wrong := ~(values < MAX_LOG_PROB)).any():
        place = wrong.argmax()
        raise source.error(f"expected a {meaning}, found {_quote(fields[place])}", int(offsets[place]))
    return np.where(values < -1e30, -np.inf, values)


def _unusual_float(field: bytes) -> float:
    """Programs write decimal commas under some locales, and old Windows ones spell infinity their own way."""
    try:
        return -np.inf if field.startswith(b"-1.#INF") else float(field.replace(b",", b"."))
    except ValueError:
        return np.nan


def _quote(text: bytes) -> str:
    return repr(text.strip()[:80].decode(errors="replace"))


# Writing ARPA files.

_BLOCK_LINES = 1 << 14
_LOG_ZERO = -99  # Not every reader takes "-inf".


def write_arpa(model: NgramModel, path: StrPath) -> None:
    """Write the model, compressed if the name ends in .gz, .bz2 or .xz."""
    write_pieces(path, _blocks(model))


def _blocks(model: NgramModel) -> Iterator[str]:
    trie = model.trie
    tokens = np.array(model.vocabulary.tokens, object)
    yield "\\data\\\n" + "".join(f"ngram {order}={count}\n" for order, count in enumerate(model.counts, 1))
    for order, level in enumerate(trie.levels, 1):
        yield f"\n\\{order}-grams:\n"
        stem = "%.7g\t" + " ".join(["%s"] * order)
        templates = np.array([stem + "\n", stem + "\t%.7g\n"], object)
        for start in range(level.start, level.stop, _BLOCK_LINES):
            nodes = slice(start, min(start + _BLOCK_LINES, level.stop))
            fields = np.empty((nodes.stop - start, order + 2), object)
            fields[:, 0] = np.nan_to_num(trie.log_probs[nodes], neginf=_LOG_ZERO)
            fields[:, 1:-1] = tokens[trie.rows(nodes, order)]
            fields[:, -1] = np.nan_to_num(trie.backoffs[nodes], neginf=_LOG_ZERO)
            written = np.ones(fields.shape, bool)
            written[:, -1] = trie.backoffs[nodes] != 0
            # One format call for the whole block is several times as fast as one for each line.
            yield "".join(templates[written[:, -1].astype(int)].tolist()) % tuple(fields[written].tolist())
    yield "\n\\end\\\n"
