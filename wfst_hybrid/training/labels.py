"""What an alignment says about units: their durations, and a balanced choice of their frames."""

from collections import Counter
from dataclasses import replace

import numpy as np

from wfst_hybrid.graph.units import MAX_MIN_FRAMES, SILENCE, Inventory, Topology
from wfst_hybrid.training.alignments import Alignments

NO_LABEL = -100  # what torch's losses ignore


def mean_durations(alignments: Alignments, inventory: Inventory) -> dict[str, float]:
    """In seconds, for each unit that occurs."""
    seconds: dict[str, float] = {}
    visits: Counter[str] = Counter()
    for alignment in alignments.values():
        visits.update(inventory.spell(alignment.pronunciations()))
        for unit, length in zip(alignment.region_units(inventory), np.diff(alignment.bounds).flat, strict=True):
            seconds[unit] = seconds.get(unit, 0.0) + float(length)
    return {unit: seconds[unit] / count for unit, count in visits.items()}


def with_min_durations(topology: Topology, durations: dict[str, float], share: float, shift: float) -> Topology:
    """Repeat each unit's state for `share` of its mean duration. Pauses vary too much for that."""
    frames = {unit: round(share * seconds / shift) for unit, seconds in durations.items() if unit != SILENCE}
    longer = {unit: min(count, MAX_MIN_FRAMES) for unit, count in frames.items() if count > topology.min_frames}
    return replace(topology, unit_min_frames=longer)


def balancing_cap(counts: np.ndarray, share: float) -> int:
    """The lowest cap on each class that keeps `share` of all frames."""
    low = 1
    high = int(counts.max())
    while low < high:
        cap = (low + high) // 2
        low, high = (low, cap) if np.minimum(counts, cap).sum() >= share * counts.sum() else (cap + 1, high)
    return low


def balanced(labels: np.ndarray, trains: np.ndarray, share: float, random: np.random.Generator) -> np.ndarray:
    """Random undersampling of the frames where `trains` holds: those over their class's cap lose their labels."""
    rows = random.permutation(np.flatnonzero(trains & (labels != NO_LABEL)))
    rows = rows[np.argsort(labels[rows], kind="stable")]
    counts = np.bincount(labels[rows])
    ranks = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
    kept = labels.copy()
    kept[rows[ranks >= balancing_cap(counts, share)]] = NO_LABEL
    return kept
