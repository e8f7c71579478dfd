"""OpenFst's binary format, for FSTs of the types `vector` and `const` with standard arcs. It needs no binding."""

import struct

import numpy as np

from wfst_hybrid._base.arcs import ARC
from wfst_hybrid.graph.arc_list import ArcList

MAGIC = struct.pack("<i", 2125659606)
_HEADER = "<iiQqqq"  # after the two type names: version, flags, properties, start, states and arcs
_VECTOR_VERSION = 2
_HAS_INPUT_SYMBOLS = 1
_HAS_OUTPUT_SYMBOLS = 2
_IS_ALIGNED = 4
_EXPANDED_AND_MUTABLE = 3
_CONST_STATE = np.dtype([("final", "<f4"), ("first", "<u4"), ("arcs", "<u4"), ("epsilons", "<u4", 2)])


def vector_bytes(transducer: ArcList) -> bytes:
    """The file of an FST of type `vector` with standard arcs."""
    order = np.argsort(transducer.sources, kind="stable")
    degrees = np.bincount(transducer.sources, minlength=transducer.states)
    # Each state is its final cost, a 64-bit count, and its arcs.
    heads = 3 * np.arange(transducer.states) + 4 * (np.cumsum(degrees) - degrees)
    body = np.zeros(3 * transducer.states + 4 * len(order), "<i4")
    is_arc = np.ones(len(body), bool)
    is_arc[heads] = is_arc[heads + 1] = is_arc[heads + 2] = False
    body[heads] = transducer.final_costs.view("<i4")
    body[heads + 1] = degrees
    body[is_arc] = transducer.arcs.take(order).view("<i4")
    sizes = struct.pack(
        _HEADER, _VECTOR_VERSION, 0, _EXPANDED_AND_MUTABLE, transducer.start, transducer.states, len(order)
    )
    return MAGIC + _string(b"vector") + _string(b"standard") + sizes + body.tobytes()


def _string(text: bytes) -> bytes:
    return struct.pack("<I", len(text)) + text


def parse_fst(data: bytes) -> tuple[ArcList, dict[int, str]]:
    """The transducer, with its arcs sorted by source and not checked, and its table of output symbols.

    It raises EOFError if the data is cut short, and ValueError if it is not such an FST.
    """
    try:
        return _parse(_Cursor(data))
    except (struct.error, IndexError, OverflowError) as error:
        raise EOFError from error


class _Cursor:
    def __init__(self, data: bytes) -> None:
        self.data = data
        self.position = 0

    def take(self, layout: str) -> tuple:
        values = struct.unpack_from(layout, self.data, self.position)
        self.position += struct.calcsize(layout)
        return values

    def string(self) -> str:
        return self.take(f"{self.take('<I')[0]}s")[0].decode(errors="replace")

    def symbols(self) -> dict[int, str]:
        self.take("<i")  # a magic number
        self.string()  # the table's name
        pairs = [(self.string(), self.take("<q")[0]) for _ in range(self.take("<qq")[1])]
        return {number: name for name, number in pairs}

    def array(self, dtype: np.dtype, count: int, is_aligned: bool) -> np.ndarray:
        self.position += -self.position % 16 if is_aligned else 0
        values = np.frombuffer(self.data, dtype, count, self.position)
        self.position += values.nbytes
        return values


def _parse(cursor: _Cursor) -> tuple[ArcList, dict[int, str]]:
    if cursor.take("4s")[0] != MAGIC:
        raise ValueError("it has no FST's header")
    kind = cursor.string()
    arc_type = cursor.string()
    if kind not in ("vector", "const") or arc_type != "standard":
        raise ValueError(f"its type is {kind[:30]!r} with {arc_type[:30]!r} arcs, not vector or const with standard")
    version, flags, _, start, states, arcs = cursor.take(_HEADER)
    if flags & _HAS_INPUT_SYMBOLS:
        cursor.symbols()
    words = cursor.symbols() if flags & _HAS_OUTPUT_SYMBOLS else {}
    if kind == "vector":
        return _vector_body(cursor, start, states), words
    return _const_body(cursor, start, states, arcs, bool(flags & _IS_ALIGNED) or version == 1), words


def _const_body(cursor: _Cursor, start: int, states: int, arcs: int, is_aligned: bool) -> ArcList:
    table = cursor.array(_CONST_STATE, states, is_aligned)
    if (np.cumsum(table["arcs"]) - table["arcs"] != table["first"]).any() or table["arcs"].sum() != arcs:
        raise ValueError("its states don't match its arcs")
    sources = np.repeat(np.arange(len(table), dtype=np.int32), table["arcs"])
    raw_arcs = cursor.array(np.dtype("V16"), arcs, is_aligned)  # NumPy would copy arcs field by field
    return ArcList(start, sources, raw_arcs.copy().view(ARC), table["final"].copy())


def _vector_body(cursor: _Cursor, start: int, states: int) -> ArcList:
    """Each state is its final cost, a 64-bit count, and its arcs. A file written to a pipe doesn't count its states."""
    body = np.frombuffer(cursor.data[cursor.position :], "<u4")
    numbers = body.astype("=u4", copy=False).data
    found = []
    position = 0
    while position < len(body):
        found.append(position)
        position += 3 + 4 * numbers[position + 1]
    if position != len(body) or states not in (-1, len(found)):
        raise IndexError
    heads = np.array(found, np.int64)
    is_arc = np.ones(len(body), bool)
    is_arc[heads] = is_arc[heads + 1] = is_arc[heads + 2] = False
    sources = np.repeat(np.arange(len(heads), dtype=np.int32), body[heads + 1])
    return ArcList(start, sources, body[is_arc].view(ARC), body[heads].view("<f4"))
