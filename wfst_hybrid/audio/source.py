"""What every decoder provides."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

BLOCK_FRAMES = 1 << 16


@dataclass(frozen=True)
class Source:
    """An open recording. `blocks(first)`, called once, yields mono float32 samples from frame `first` on."""

    rate: int
    frames: int | None  # None when only decoding can tell
    blocks: Callable[[int], Iterator[np.ndarray]]


def skipping(blocks: Iterable[np.ndarray], count: int) -> Iterator[np.ndarray]:
    """The blocks without their first `count` samples: seeking, for formats that can't do it exactly."""
    for block in blocks:
        if count < len(block):
            yield block[count:]
        count = max(0, count - len(block))
