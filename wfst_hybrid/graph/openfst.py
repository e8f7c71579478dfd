"""Transducers to and from pynini, through OpenFst's binary formats: a Python call for each arc would take minutes."""

from types import ModuleType
from typing import Any

from wfst_hybrid.graph.arc_list import ArcList
from wfst_hybrid.graph.fst_format import parse_fst, vector_bytes
from wfst_hybrid.optional import require

Fst = Any  # a pynini.Fst in the tropical semiring; pynini is imported only when a graph is compiled

# Costs closer than this are one to determinisation. OpenFst's default of 1/1024 would show in path costs.
DELTA = 1e-5


def pynini() -> ModuleType:
    return require("pynini", "Compiling a graph")


def to_fst(transducer: ArcList) -> Fst:
    return pynini().Fst.read_from_string(vector_bytes(transducer))


def from_fst(fst: Fst) -> ArcList:
    """The transducer of an FST without symbol tables, with its arcs sorted by source."""
    data = require("pywrapfst", "Compiling a graph").convert(fst, "const").write_to_string()
    return parse_fst(data)[0]


def minimised(fst: Fst) -> Fst:
    """Merge the equal states of a deterministic transducer, in place, without moving labels or costs."""
    encoder = pynini().EncodeMapper("standard", encode_labels=True, encode_weights=True)
    return fst.encode(encoder).minimize(delta=DELTA).decode(encoder)
