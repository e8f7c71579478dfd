"""H: from frames to units, without the self-loops, which are added last."""

from collections.abc import Iterable, Sequence
from itertools import count

from wfst_hybrid.arcs import LOW_BITS, PHONE, STRADDLE
from wfst_hybrid.graph.arc_list import ENTER, LEAVE, LOOP, ArcList, Row
from wfst_hybrid.units import Inventory, Topology


def hmm_transducer(labels: Iterable[int], units: Sequence[str], inventory: Inventory, topology: Topology) -> ArcList:
    """H for the labels that C reads. A unit's marks stay on its first frame."""
    rows: list[Row] = []
    fresh_states = count(1)
    for label in labels:
        if label & (ENTER | LEAVE):
            rows.append((0, label, label, 0, 0))
            continue
        unit = units[(label & LOW_BITS) - 1]
        if topology.skip_nucleus and not label & PHONE and unit in inventory.phones:
            rows.append((0, 0, label, 0, 0))
        source, frame, output, cost = 0, label, label, topology.costs(unit)[1]
        for _ in range(topology.frames(unit) - 1):
            target = next(fresh_states)
            rows.append((source, frame, output, cost, target))
            source, frame, output, cost = target, label & (LOW_BITS | STRADDLE), 0, 0.0
        rows.append((source, frame | LOOP, output, cost, 0))
    return ArcList.from_rows(rows, {0: 0.0})
