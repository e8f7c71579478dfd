"""Graphs that Kaldi or OpenFst made: `HCLG.fst` with `words.txt` and, for transition IDs, the transition model."""

import re
import struct
from dataclasses import replace
from pathlib import Path

import numpy as np

from wfst_hybrid.arcs import ARC, LOW_BITS
from wfst_hybrid.errors import InputError
from wfst_hybrid.files import StrPath, naming_failures, read_bytes, read_lines
from wfst_hybrid.graph.network import Network, flatten
from wfst_hybrid.graph.stored import Graph
from wfst_hybrid.graph.transition_model import read_transition_columns

KALDI_ACOUSTIC_SCALE = 0.1
MAX_WORD_NUMBER = 20_000_000
_MAX_BYTES = 8 << 30
_MAGIC = struct.pack("<i", 2125659606)
_HAS_INPUT_SYMBOLS, _HAS_OUTPUT_SYMBOLS, _IS_ALIGNED = 1, 2, 4
_CONST_STATE = np.dtype([("final", "<f4"), ("first", "<u4"), ("arcs", "<u4"), ("epsilons", "<u4", 2)])


def is_fst(path: StrPath) -> bool:
    with naming_failures(path), Path(path).open("rb") as file:
        return file.read(4).startswith((_MAGIC, b"\x1f\x8b\x08"))


def load_kaldi_graph(path: StrPath, words: StrPath | None = None, transition_model: StrPath | None = None) -> Graph:
    """Input labels are transition IDs if there is a `transition_model`, else score columns + 1.

    `words` defaults to the table inside the FST, or `words.txt` beside it. Such a graph gives no times.
    """
    network, own_words = _read_fst(path)
    kept = network.arcs["cost"] < np.inf
    arcs, sources = network.arcs[kept], network.sources[kept]
    columns = highest = int(arcs["label"].max(initial=0))
    if transition_model is not None:
        table = read_transition_columns(transition_model)
        if highest >= len(table):
            sizes = f"it has the transition ID {highest}, and {transition_model} only {len(table) - 1}"
            raise InputError(f"the graph was made for another model: {sizes}", path)
        arcs["label"], columns = table[arcs["label"]], int(table.max())
    if not 0 < columns < LOW_BITS:
        raise InputError(f"the graph must read from 1 to {LOW_BITS - 1:,} score columns, not {columns:,}", path)
    word_list = Path(path).with_name("words.txt") if words is None else words
    names = own_words if own_words and words is None else _read_symbols(word_list)
    if unnamed := [number for number in np.unique(arcs["word"]).tolist() if number and number not in names]:
        raise InputError(f"the table of words lacks the graph's word number {unnamed[0]}", path)
    try:
        hclg = flatten(replace(network, sources=sources, arcs=arcs), columns)
    except InputError as error:
        raise InputError(error.cause, path) from None
    return Graph(
        hclg,
        tuple(names.get(number, "") for number in range(1, max(names, default=0) + 1)),
        tuple(f"pdf{column}" for column in range(columns)),
        flatten(Network.from_rows([(0, column + 1, 0, 0, 0) for column in range(columns)], {0: 0.0}), columns),
        acoustic_scale=KALDI_ACOUSTIC_SCALE,
        origin={"has_spare_columns": transition_model is None},  # the last columns may be on no arc
    )


def _read_symbols(path: StrPath) -> dict[int, str]:
    names: dict[int, str] = {}
    for line, text in read_lines(path):
        match = re.fullmatch(r"(.+?)[ \t]+([0-9]{1,9})", text)
        if not match or int(match[2]) > MAX_WORD_NUMBER:
            raise InputError(f"expected a symbol and a number up to {MAX_WORD_NUMBER:,}", path, line)
        if names.setdefault(int(match[2]), match[1]) != match[1]:
            raise InputError(f"the number {match[2]} already stands for {names[int(match[2])]!r}", path, line)
    return names


class _Cursor:
    def __init__(self, data: bytes) -> None:
        self.data, self.position = data, 0

    def take(self, layout: str) -> tuple:
        values = struct.unpack_from(layout, self.data, self.position)
        self.position += struct.calcsize(layout)
        return values

    def string(self) -> str:
        return self.take(f"{self.take('<I')[0]}s")[0].decode(errors="replace")

    def symbols(self) -> dict[int, str]:
        self.take("<i"), self.string()
        pairs = [(self.string(), self.take("<q")[0]) for _ in range(self.take("<qq")[1])]
        return {number: name for name, number in pairs if number <= MAX_WORD_NUMBER}

    def array(self, dtype: np.dtype, count: int, is_aligned: bool) -> np.ndarray:
        self.position += -self.position % 16 if is_aligned else 0
        values = np.frombuffer(self.data, dtype, count, self.position)
        self.position += values.nbytes
        return values


def _read_fst(path: StrPath) -> tuple[Network, dict[int, str]]:
    """The network, checked so that no search can read outside it, and its table of output symbols."""
    cursor = _Cursor(read_bytes(path, _MAX_BYTES))
    try:
        if cursor.take("4s")[0] != _MAGIC:
            raise ValueError("it has no FST's header")
        kind, arc_type = cursor.string(), cursor.string()
        if kind not in ("vector", "const") or arc_type != "standard":
            raise ValueError(
                f"its type is {kind[:30]!r} with {arc_type[:30]!r} arcs, not vector or const with standard"
            )
        version, flags, _, start, states, arcs = cursor.take("<iiQqqq")
        if flags & _HAS_INPUT_SYMBOLS:
            cursor.symbols()
        words = cursor.symbols() if flags & _HAS_OUTPUT_SYMBOLS else {}
        if kind == "vector":
            network = _vector_body(cursor, start, states)
        else:
            network = _const_body(cursor, start, states, arcs, bool(flags & _IS_ALIGNED) or version == 1)
        _check(network)
    except (struct.error, IndexError, OverflowError):
        raise InputError("the FST is damaged or cut short", path) from None
    except ValueError as error:
        raise InputError(f"cannot use the FST: {error}", path) from None
    return network, words


def _const_body(cursor: _Cursor, start: int, states: int, arcs: int, is_aligned: bool) -> Network:
    table = cursor.array(_CONST_STATE, states, is_aligned)
    if (np.cumsum(table["arcs"]) - table["arcs"] != table["first"]).any() or table["arcs"].sum() != arcs:
        raise ValueError("its states don't match its arcs")
    sources = np.repeat(np.arange(len(table), dtype=np.int32), table["arcs"])
    return Network(start, sources, cursor.array(ARC, arcs, is_aligned), table["final"].copy())


def _vector_body(cursor: _Cursor, start: int, states: int) -> Network:
    """Each state is its final cost, a 64-bit count, and its arcs. A file written to a pipe doesn't count its states."""
    body = np.frombuffer(cursor.data[cursor.position :], "<u4")
    numbers, found, position = body.astype("=u4", copy=False).data, [], 0
    while position < len(body):
        found.append(position)
        position += 3 + 4 * numbers[position + 1]
    if position != len(body) or states not in (-1, len(found)):
        raise IndexError
    heads, is_arc = np.array(found, np.int64), np.ones(len(body), bool)
    is_arc[heads] = is_arc[heads + 1] = is_arc[heads + 2] = False
    sources = np.repeat(np.arange(len(heads), dtype=np.int32), body[heads + 1])
    return Network(start, sources, body[is_arc].view(ARC), body[heads].view("<f4"))


def _check(network: Network) -> None:
    arcs = network.arcs
    if not (0 <= network.start < network.states and len(arcs)):
        raise ValueError("it is empty")
    if min(arcs[name].min() for name in ("label", "word", "target")) < 0 or arcs["target"].max() >= network.states:
        raise ValueError("an arc's label or target is out of range")
    if not (arcs["cost"].min() > -np.inf and network.final_costs.min() > -np.inf):
        raise ValueError("a cost is not a number")
