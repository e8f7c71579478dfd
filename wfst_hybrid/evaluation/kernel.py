"""The dynamic programme behind word alignment."""

from typing import Annotated

import numpy as np

from wfst_hybrid._base.jit import Array, FloatRows, Floats, LongRows, Longs, compiled

# How a cell was reached: from the `previous` or `other` node of the reference, of the hypothesis, or of both.
BOTH, REF, HYP, REF_OTHER, HYP_OTHER = range(5)


def best_moves(
    ref_links: np.ndarray,
    ref_skips: np.ndarray,
    hyp_links: np.ndarray,
    hyp_skips: np.ndarray,
    hyp_words: np.ndarray,
    match_starts: np.ndarray,
    matches: np.ndarray,
    slots: np.ndarray,
) -> np.ndarray:
    """The last move of the cheapest alignment up to each pair of nodes.

    A node's links are its `previous` and its `other` (or -1), and its skip is the cost of leaving it unpaired.
    Reference node i matches the hypothesis words matches[match_starts[i]:match_starts[i + 1]], and keeps its costs in
    row slots[i]: rows are reused, so a pair of nodes takes only its one byte of move.
    Costs are float32 and ties break in sclite's order, because equally cheap alignments differ in their error counts.
    """
    moves = np.empty((len(ref_links), len(hyp_links)), np.int8)
    rows = np.zeros((slots.max() + 1, len(hyp_links)), np.float32)
    substitution = np.full(len(hyp_links), 4, np.float32)
    _fill(
        ref_links, ref_skips, hyp_links, hyp_skips, hyp_words, match_starts, matches, slots, rows, substitution, moves
    )
    return moves


@compiled
def _fill(
    ref_links: LongRows, ref_skips: Floats, hyp_links: LongRows, hyp_skips: Floats, hyp_words: Longs,
    match_starts: Longs, matches: Longs, slots: Longs, rows: FloatRows, substitution: Floats,
    moves: Annotated[Array, np.int8, 2],
) -> None:  # fmt: skip
    never = np.float32(np.inf)
    for i in range(len(ref_links)):
        row = rows[slots[i]]
        above = rows[slots[ref_links[i, 0]]]
        if ref_links[i, 1] >= 0:
            other = rows[slots[ref_links[i, 1]]]
            for j in range(len(row)):
                row[j], moves[i, j] = (other[j], REF_OTHER) if other[j] < above[j] else (above[j], REF)
            continue
        matched = matches[match_starts[i] : match_starts[i + 1]]
        for word in matched:
            substitution[word] = 0
        row[0] = above[0] + ref_skips[i]
        moves[i, 0] = REF
        for j in range(1, len(row)):
            left = hyp_links[j, 0]
            second = hyp_links[j, 1]
            if second >= 0:
                row[j], moves[i, j] = (row[second], HYP_OTHER) if row[second] < row[left] else (row[left], HYP)
                continue
            paired = above[left] + substitution[hyp_words[j]] if i else never
            deleted = above[j] + ref_skips[i] if i else never
            inserted = row[left] + hyp_skips[j]
            if paired <= deleted and paired <= inserted:
                row[j] = paired
                moves[i, j] = BOTH
            elif deleted < inserted:
                row[j] = deleted
                moves[i, j] = REF
            else:
                row[j] = inserted
                moves[i, j] = HYP
        for word in matched:
            substitution[word] = 4
