"""A transducer as a list of arcs, the form between OpenFst and the search, and the last steps of compiling it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from wfst_hybrid._base.arcs import ARC, LOW_BITS, ONWARD, OUTPUT, RESUME, STRADDLE, SearchGraph
from wfst_hybrid._base.errors import InputError

# Marks that exist only while compiling.
LOOP = 1 << 28  # the arc leads to the state of its unit that loops
ENTER = 1 << 29  # a way into a slot; the low bits say which slot, and after which phone
LEAVE = 1 << 30  # a way out of one

# A state that several units lead to is copied for each. With more arcs than this, the copies share them instead.
_MAX_COPIED_ARCS = 4

Row = tuple[int, int, int, float, int]  # source, label, word, cost, target


class Arcs(NamedTuple):
    """Some arcs, as arrays of one length, or numbers that stand for all."""

    sources: np.ndarray | int
    labels: np.ndarray | int
    words: np.ndarray | int
    costs: np.ndarray | float
    targets: np.ndarray | int


@dataclass(frozen=True, eq=False)
class ArcList:
    """Arc `i` leaves `sources[i]`. A label with no low bits reads no frame."""

    start: int
    sources: np.ndarray  # int32
    arcs: np.ndarray  # ARC
    final_costs: np.ndarray  # float32

    @property
    def states(self) -> int:
        return len(self.final_costs)

    @classmethod
    def from_rows(cls, rows: Iterable[Row], finals: Mapping[int, float], start: int = 0) -> Self:
        table = np.array(list(rows), [("source", "<i4"), *ARC.descr])
        last = max(table["source"].max(initial=start), table["target"].max(initial=0), *finals)
        final_costs = np.full(last + 1, np.inf, np.float32)
        final_costs[list(finals)] = list(finals.values())
        return cls(start, table["source"].copy(), make_arcs(*(table[name] for name in ARC.names or ())), final_costs)

    @classmethod
    def from_parts(cls, start: int, parts: Iterable[Arcs], final_costs: np.ndarray) -> Self:
        fields = [np.broadcast_arrays(*map(np.atleast_1d, part)) for part in parts]
        sources = np.concatenate([each[0] for each in fields], dtype=np.int32)
        return cls(start, sources, join_arcs(make_arcs(*each[1:]) for each in fields), final_costs.astype(np.float32))

    @classmethod
    def from_graph(cls, graph: SearchGraph) -> Self:
        """The reverse of `flatten`."""
        sources, emits = graph.sources()
        arcs = join_arcs([graph.arcs])
        arcs["label"] &= np.where(emits, np.int32(~(OUTPUT | ONWARD)), np.int32(~(OUTPUT | ONWARD | LOW_BITS)))
        return cls(graph.start, sources, arcs, graph.final_costs)


def make_arcs(*fields: np.ndarray | float) -> np.ndarray:
    """Arcs from their labels, words, costs and targets. The targets must be an array."""
    arcs = np.empty(np.shape(fields[-1]), ARC)
    for name, values in zip(ARC.names or (), fields, strict=True):
        arcs[name] = values
    return arcs


def join_arcs(parts: Iterable[np.ndarray]) -> np.ndarray:
    """Concatenate arcs as raw bytes: NumPy would copy them field by field."""
    return np.concatenate([part.view("V16") for part in parts]).view(ARC)


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The concatenation of `arange(start, start + length)` for each pair."""
    result = np.repeat((starts - (np.cumsum(lengths) - lengths)).astype(np.int32), lengths)
    result += np.arange(len(result), dtype=np.int32)
    return result


def distinct(values: np.ndarray) -> np.ndarray:
    """As `np.unique`, which takes many times as long on millions of integers, since it hashes them."""
    values = np.sort(values)
    return np.concatenate([values[:1], values[1:][values[1:] != values[:-1]]])


def add_self_loops(transducer: ArcList, loop_costs: np.ndarray) -> ArcList:
    """Let each unit last longer, at `loop_costs[column + 1]` a frame. The arcs must be sorted by source.

    The loop goes on the state that the unit's arc leads to, so a state is split by the units that enter it.
    """
    labels = transducer.arcs["label"]
    states = transducer.states
    # A key is a state and the unit that loops on it, or 0.
    keys = transducer.arcs["target"].astype(np.int64) << 32 | np.where(labels & LOOP, labels & (LOW_BITS | STRADDLE), 0)
    copies = distinct(np.append(keys, transducer.start << 32))
    degrees = np.bincount(transducer.sources, minlength=states).astype(np.int32)
    is_hub = (np.bincount(copies >> 32, minlength=states) > 1) & (degrees > _MAX_COPIED_ARCS)
    copies = distinct(np.append(copies, np.flatnonzero(is_hub) << 32))
    originals, units = copies >> 32, copies.astype(np.int32)
    borrows = is_hub[originals] & (units != 0)
    resume = np.where(units & STRADDLE, RESUME, 0).astype(np.int32)

    renumbered = make_arcs(
        labels & ~LOOP, transducer.arcs["word"], transducer.arcs["cost"], np.searchsorted(copies, keys)
    )
    del keys
    counts = np.where(borrows, 0, degrees[originals])
    sources = np.repeat(np.arange(len(copies), dtype=np.int32), counts)
    arcs = renumbered.take(ranges((np.cumsum(degrees) - degrees)[originals], counts))
    del renumbered
    arcs["label"] |= resume[sources]

    looping = np.flatnonzero(units)
    borrowing = np.flatnonzero(borrows)
    columns = units[looping] & LOW_BITS
    loops = make_arcs(columns, 0, loop_costs[columns], looping)
    bridges = make_arcs(resume[borrowing], 0, 0, np.searchsorted(copies, originals[borrowing] << 32))
    return ArcList(
        int(np.searchsorted(copies, transducer.start << 32)),
        np.concatenate([sources, looping, borrowing], dtype=np.int32),
        join_arcs([arcs, loops, bridges]),
        np.where(borrows, np.inf, transducer.final_costs[originals]).astype(np.float32),
    )


def _epsilon_depths(sources: np.ndarray, targets: np.ndarray, states: int) -> np.ndarray:
    """For each state, the length of the longest path of these arcs that ends in it."""
    depths = np.zeros(states, np.int32)
    waiting = np.bincount(targets, minlength=states)
    while len(sources):
        ready = waiting[sources] == 0
        if not ready.any():
            raise InputError("the graph has a cycle of arcs that read no frame")
        np.maximum.at(depths, targets[ready], depths[sources[ready]] + 1)
        np.subtract.at(waiting, targets[ready], 1)
        sources, targets = sources[~ready], targets[~ready]
    return depths


def flatten(transducer: ArcList, columns: int) -> SearchGraph:
    """Lay the arcs out for the search."""
    runs = 2 * transducer.sources + (transducer.arcs["label"] & LOW_BITS == 0)
    # One sort on a 64-bit key: the run, then the cost's bits, turned so that they order as the numbers do.
    bits = transducer.arcs["cost"].view(np.int32)
    keys = runs.astype(np.int64) << 32
    keys += bits ^ (bits >> 31 & 0x7FFFFFFF)
    order = np.argsort(keys, kind="stable")
    del keys
    arcs = transducer.arcs.take(order)
    runs = runs[order]
    del order
    lengths = np.bincount(runs, minlength=2 * transducer.states)
    epsilons = np.flatnonzero(runs & 1)
    sources = runs[epsilons] >> 1
    labels = arcs["label"]
    labels[epsilons] |= _epsilon_depths(sources, arcs["target"][epsilons], transducer.states)[sources]
    labels |= (arcs["word"] != 0) * np.int32(OUTPUT) | (lengths[1::2] > 0)[arcs["target"]] * np.int32(ONWARD)
    offsets = np.concatenate([[0], np.cumsum(lengths)], dtype=np.int32)
    return SearchGraph(transducer.start, offsets, arcs, transducer.final_costs, columns)


# The numbers of what L reads and C writes.

PAUSE_SYMBOL = 1  # optional silence between words
EMPTY_SYMBOL = 2  # what every disambiguation symbol becomes once LG is deterministic
_FIRST_PHONE = 4
BEGINS_WORD, ENDS_WORD = 1, 2  # added to a phone's symbol
FIRST_SLOT = 1 << 22
FIRST_DISAMBIGUATION = 1 << 23


def phone_symbols(phones: Sequence[str]) -> dict[str, int]:
    """The symbol of each phone in the middle of a word."""
    return {phone: _FIRST_PHONE + 4 * index for index, phone in enumerate(phones)}


def without_disambiguation(symbols: np.ndarray) -> np.ndarray:
    """Drop what only determinisation needed: the identity of disambiguation symbols, and the ends of words."""
    is_phone = (symbols >= _FIRST_PHONE) & (symbols < FIRST_SLOT)
    return np.where(symbols >= FIRST_DISAMBIGUATION, EMPTY_SYMBOL, np.where(is_phone, symbols & ~ENDS_WORD, symbols))
