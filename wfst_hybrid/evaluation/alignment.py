"""The cheapest alignment of two transcripts, with sclite's costs."""

from collections.abc import Sequence

import numpy as np

Words = str | Sequence[str]
Pair = tuple[str | None, str | None]


def align_words(ref: Words, hyp: Words) -> list[Pair]:
    """Pairs of a reference word and a hypothesis word. None marks a deletion or an insertion."""
    ref, hyp = (words.split() if isinstance(words, str) else words for words in (ref, hyp))
    keys = np.array([word.casefold() for word in hyp], str)
    ramp = 3 * np.arange(len(hyp) + 1)
    row, moves = ramp, np.ones((len(ref) + 1, len(hyp) + 1), np.int8)
    for i, word in enumerate(ref, 1):
        diagonal, best = row[:-1] + 4 * (keys != word.casefold()), row + 3
        best[1:] = np.minimum(best[1:], diagonal)
        row = np.minimum.accumulate(best - ramp) + ramp
        moves[i, 0] = 2
        moves[i, 1:] = np.where(row[1:] == diagonal, 0, np.where(row[1:] == row[:-1] + 3, 1, 2))
    pairs, i, j = [], len(ref), len(hyp)
    while i or j:
        move = int(moves[i, j])
        pairs.append((ref[i - 1] if move != 1 else None, hyp[j - 1] if move != 2 else None))
        i, j = i - (move != 1), j - (move != 2)
    return pairs[::-1]
