"""The back-trace: the records of paths and of their rivals, and reclaiming those that are no longer needed."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from wfst_hybrid._base.jit import Array, Floats, Ints, compiled

# One step of a path: all since the record `previous`, ending with `arc`, which was entered at `frame`. `graph` is the
# step's graph cost and `cost` the path's total after it. `rival` is the record of a costlier path that met this one
# here, so that whatever follows this record may follow that one too. Records point only to earlier ones.
RECORD = np.dtype(
    [("previous", "i4"), ("rival", "i4"), ("arc", "i4"), ("frame", "i4"), ("graph", "f4"), ("cost", "f8")]
)
NONE = -1
Records = Annotated[Array, RECORD, 1]


@dataclass(frozen=True, eq=False)
class Trellis:
    """The records of all paths within `beam` of the best. They all end in the last record."""

    records: np.ndarray  # RECORD
    labels: np.ndarray  # of each record's arc, or 0
    outputs: np.ndarray  # each record's word, or 0
    detours: np.ndarray  # how much more the best path through each record costs than the best of all
    frames: int
    beam: float
    acoustic_scale: float
    word_penalty: float


def collect_records(traces: np.ndarray, records: np.ndarray, beam: float) -> np.ndarray:
    """Keep the records that lie on a way to one of `traces` which is within `beam` of the best way there.

    They move to the front, and `traces` is updated. Return the detour of each: the least excess of such a way.
    """
    detours = np.full(len(records) + 1, np.inf, np.float32)  # the last entry is where NONE points
    detours[traces] = 0
    places, order = np.empty((2, len(records) + 1), np.int32)
    places[-1] = NONE
    return detours[: _collect(traces, records, beam, detours, places, order)]


@compiled
def _collect(traces: Ints, records: Records, beam: float, detours: Floats, places: Ints, order: Ints) -> int:
    live = len(records)  # the indices of live records are gathered at the end of `order`
    for index in range(len(records) - 1, -1, -1):
        detour = detours[np.uintp(index)]
        if detour < np.inf:
            record = records[np.uintp(index)]
            live -= 1
            order[live] = index
            detours[record.previous] = min(detours[record.previous], detour)
            if record.rival != NONE:
                longer = detour + records[record.rival].cost - record.cost
                if longer <= beam:
                    detours[record.rival] = longer
                else:
                    record.rival = NONE
    for place in range(len(records) - live):
        origin = np.uintp(order[live + place])
        places[origin] = place
        detours[place] = detours[origin]
        records[place] = records[origin]
        moved = records[place]
        moved.previous, moved.rival = places[moved.previous], places[moved.rival]
    for index in range(len(traces)):
        traces[index] = places[traces[index]]
    return len(records) - live
