"""Recognition units: inventories, diphone coverage, topologies, and alignments that carry over between them."""

from wfst_hybrid.units.alignment import PhoneAlignment
from wfst_hybrid.units.coverage import count_diphones, select_diphones
from wfst_hybrid.units.inventory import SILENCE, Diphone, Inventory, diphone_name
from wfst_hybrid.units.topology import Topology

__all__ = [
    "SILENCE",
    "Diphone",
    "Inventory",
    "PhoneAlignment",
    "Topology",
    "count_diphones",
    "diphone_name",
    "select_diphones",
]
