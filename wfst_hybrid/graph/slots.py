"""Linking the graphs of slots, which are compiled apart, into the graph that refers to them."""

from collections.abc import Mapping

import numpy as np

from wfst_hybrid.arcs import LOW_BITS, RESUME
from wfst_hybrid.graph.arc_list import ENTER, LEAVE, ArcList, join_arcs
from wfst_hybrid.graph.compiler import Part


def link(top: Part, slots: Mapping[str, Part | None]) -> tuple[ArcList, tuple[str, ...]]:
    """One transducer and its word table. Each use of a slot gets a copy of the slot's graph; None is an empty slot.

    The ways in and out are matched by the phone to their left, so diphones span the slot's edges.
    """
    if not top.slots:
        return top.transducer, top.words
    transducer = top.transducer
    words = list(top.words)
    is_port = transducer.arcs["label"] & (ENTER | LEAVE) != 0
    ports, port_sources = transducer.arcs[is_port], transducer.sources[is_port]
    numbers, contexts = np.divmod(ports["label"] & LOW_BITS, top.contexts)
    enters = ports["label"] & ENTER != 0
    sources = [transducer.sources[~is_port]]
    arcs = [transducer.arcs[~is_port]]
    states = transducer.states
    for number, name in enumerate(top.slots):
        if (slot := slots[name]) is None:
            continue
        inner = slot.transducer
        is_entry, is_exit = inner.arcs["label"] & ENTER != 0, inner.arcs["label"] & LEAVE != 0
        inner_contexts = inner.arcs["label"] & LOW_BITS
        entries = _by_context(inner_contexts[is_entry], inner.arcs["target"][is_entry], top.contexts)
        for use in np.unique(ports["target"][enters & (numbers == number)]):
            ways_in, ways_out = enters & (ports["target"] == use), ~enters & (port_sources == use)
            calls = ports[ways_in]
            calls["label"] &= RESUME
            calls["word"] = 0
            calls["target"] = states + entries[contexts[ways_in]]
            body = inner.arcs.copy()
            body["word"] += (body["word"] != 0) * np.int32(len(words))
            body["target"] += states
            exits = _by_context(contexts[ways_out], ports["target"][ways_out], top.contexts)
            body["target"][is_exit] = exits[inner_contexts[is_exit]]
            body["label"][is_exit] &= RESUME
            body["cost"][is_exit] += inner.final_costs[inner.arcs["target"][is_exit]]
            kept = ~is_entry & (body["target"] >= 0)
            called = calls["target"] >= states
            sources += [port_sources[ways_in][called], inner.sources[kept] + states]
            arcs += [calls[called], body[kept]]
            states += inner.states
        words += slot.words
    final_costs = np.pad(transducer.final_costs, (0, states - transducer.states), constant_values=np.inf)
    return ArcList(transducer.start, np.concatenate(sources), join_arcs(arcs), final_costs), tuple(words)


def _by_context(contexts: np.ndarray, states: np.ndarray, size: int) -> np.ndarray:
    """A table from context to state, with -1 where there is no way."""
    table = np.full(size, -1, np.int32)
    table[contexts] = states
    return table
