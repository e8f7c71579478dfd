"""Networks to and from pynini, through OpenFst's binary formats: a Python call for each arc would take minutes."""

import struct
from types import ModuleType
from typing import Any

import numpy as np

from wfst_hybrid.arcs import ARC
from wfst_hybrid.graph.network import Network
from wfst_hybrid.optional import require

Fst = Any  # a pynini.Fst in the tropical semiring; pynini is imported only when a graph is compiled

_MAGIC = 2125659606
_CONST_STATE = np.dtype([("final", "<f4"), ("first", "<u4"), ("arcs", "<u4"), ("epsilons", "<u4", 2)])
# Costs closer than this are one to determinisation. OpenFst's default of 1/1024 would show in path costs.
DELTA = 1e-5


def pynini() -> ModuleType:
    return require("pynini", "Compiling a graph")


def vector_bytes(network: Network) -> bytes:
    """The file of an FST of type `vector` with standard arcs."""
    order = np.argsort(network.sources, kind="stable")
    degrees = np.bincount(network.sources, minlength=network.states)
    # Each state is its final cost, a 64-bit count, and its arcs.
    heads = 3 * np.arange(network.states) + 4 * (np.cumsum(degrees) - degrees)
    body = np.zeros(3 * network.states + 4 * len(order), "<i4")
    is_arc = np.ones(len(body), bool)
    is_arc[heads] = is_arc[heads + 1] = is_arc[heads + 2] = False
    body[heads], body[heads + 1] = network.final_costs.view("<i4"), degrees
    body[is_arc] = network.arcs.take(order).view("<i4")
    version, flags, expanded_and_mutable = 2, 0, 3
    sizes = struct.pack("<iiQqqq", version, flags, expanded_and_mutable, network.start, network.states, len(order))
    return struct.pack("<ii6si8s", _MAGIC, 6, b"vector", 8, b"standard") + sizes + body.tobytes()


def to_fst(network: Network) -> Fst:
    return pynini().Fst.read_from_string(vector_bytes(network))


def from_fst(fst: Fst) -> Network:
    """The network of an FST without symbol tables, with its arcs sorted by source."""
    data = require("pywrapfst", "Compiling a graph").convert(fst, "const").write_to_string()
    header = struct.Struct("<ii5si8siiQqqq")
    start, state_count, arc_count = header.unpack_from(data)[-3:]
    states = np.frombuffer(data, _CONST_STATE, state_count, header.size)
    arcs = np.frombuffer(data, "V16", arc_count, header.size + states.nbytes).copy().view(ARC)
    return Network(
        start, np.repeat(np.arange(state_count, dtype=np.int32), states["arcs"]), arcs, states["final"].copy()
    )


def minimised(fst: Fst) -> Fst:
    """Merge the equal states of a deterministic transducer, in place, without moving labels or costs."""
    encoder = pynini().EncodeMapper("standard", encode_labels=True, encode_weights=True)
    return fst.encode(encoder).minimize(delta=DELTA).decode(encoder)
