"""Reading PocketSphinx's binary models (`.lm.bin`).

After a header come the tables of quantised values, the unigrams, a bit-packed array for each higher order, and the
words. The arrays form a trie that runs backwards: an n-gram's children put one more word in front of it.
"""

import math

import numpy as np

from wfst_hybrid._base.acceptor import MAX_LOG_PROB
from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath, decode_text
from wfst_hybrid.lm.model import MAX_ORDER, Vocabulary, vocabulary_of_file
from wfst_hybrid.lm.trie import Table

MAGIC = b"Trie Language Model"
_LOG10_PER_UNIT = np.float32(math.log10(1.0001))  # Its logarithms are to this base.
_CODE_BITS = 16
_PADDING_BYTES = 8  # after each bit-packed array
_UNIGRAM = np.dtype([("log_prob", "<f4"), ("backoff", "<f4"), ("first_child", "<u4")])


class _Cursor:
    def __init__(self, data: bytes, offset: int) -> None:
        self._data = data
        self._offset = offset

    def take(self, kind: np.dtype | str, count: int) -> np.ndarray:
        if count * np.dtype(kind).itemsize > len(self._data) - self._offset:
            raise ValueError("it is cut short")
        values = np.frombuffer(self._data, kind, count, self._offset)
        self._offset += values.nbytes
        return values

    def take_fields(self, count: int, widths: list[int]) -> list[np.ndarray]:
        """Each field of `count` records whose fields have these numbers of bits."""
        size = (count * sum(widths) + 7) // 8
        packed = self.take("u1", size + _PADDING_BYTES)
        windows = np.ndarray(size + 1, "<i8", packed, strides=1)  # the 64 bits from each byte on
        bits = np.arange(count) * sum(widths)
        fields = []
        for width in widths:
            fields.append((windows[bits >> 3] >> (bits & 7) & (1 << width) - 1).astype(np.int32))
            bits += width
        return fields


def parse_sphinx(data: bytes, path: StrPath) -> tuple[Vocabulary, list[Table]]:
    """The model's words, and its n-grams of each order."""
    cursor = _Cursor(data, len(MAGIC))
    try:
        tables = _read_tables(cursor)
        spellings = cursor.take("u1", int(cursor.take("<u4", 1)[0])).tobytes()
        tokens = decode_text(spellings.replace(b"\0", b"\n"), path).split("\n")[:-1]
        if not len(tokens) == len(set(tokens)) == len(tables[0].rows):
            raise ValueError("its words don't match its 1-grams")
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"the PocketSphinx model is damaged ({error})", path) from error
    return vocabulary_of_file(tokens, path), tables


def _read_tables(cursor: _Cursor) -> list[Table]:
    order = int(cursor.take("u1", 1)[0])
    if not 1 <= order <= MAX_ORDER:
        raise ValueError(f"its order is {order}")
    counts = cursor.take("<u4", order).tolist()
    codebooks = []
    if order > 1:
        cursor.take("<i4", 1)  # unused
        # Each order has one of probabilities, and then, but for the highest, one of back-off weights.
        codebooks = [cursor.take("<f4", 1 << _CODE_BITS) for _ in range(2 * order - 3)]
    unigrams = cursor.take(_UNIGRAM, counts[0] + 1)
    rows = np.arange(counts[0], dtype=np.int32)[:, None]
    tables = [_table(rows, unigrams["log_prob"][:-1], unigrams["backoff"][:-1])]
    firsts = unigrams["first_child"].astype(np.int64)
    word_bits = counts[0].bit_length()
    for n in range(2, order + 1):
        # The header may count more n-grams than the trie holds.
        children = np.diff(firsts[: len(rows) + 1])
        size = int(children.sum())
        if firsts[0] or size > counts[n - 1] or children.min(initial=0) < 0:
            raise ValueError(f"its {n}-grams don't match the order below")
        if n < order:
            widths = [word_bits, _CODE_BITS, _CODE_BITS, counts[n].bit_length()]
            words, backoff_codes, codes, firsts = cursor.take_fields(counts[n - 1] + 1, widths)
            backoffs = codebooks[2 * n - 3][backoff_codes[:size]]
        else:
            words, codes = cursor.take_fields(counts[n - 1] + 1, [word_bits, _CODE_BITS])
            backoffs = np.zeros(size, np.float32)
        if words[:size].view("u4").max(initial=0) >= counts[0]:
            raise ValueError(f"a word of its {n}-grams is out of range")
        rows = np.column_stack([words[:size], np.repeat(rows, children, axis=0)])
        tables.append(_table(rows, codebooks[2 * n - 4][codes[:size]], backoffs))
    return tables


def _table(rows: np.ndarray, log_probs: np.ndarray, backoffs: np.ndarray) -> Table:
    table = Table(rows, log_probs * _LOG10_PER_UNIT, backoffs * _LOG10_PER_UNIT)
    if not ((table.log_probs < MAX_LOG_PROB).all() and (table.backoffs < MAX_LOG_PROB).all()):
        raise ValueError("a probability is out of range")
    return table
