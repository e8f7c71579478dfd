"""What every decoder provides."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

BLOCK_FRAMES = 1 << 16


@dataclass(frozen=True)
class Source:
    """An open recording. `blocks(first)`, called once, yields mono float32 samples from frame `first` on."""

    rate: int
    frames: int | None  # None when only decoding can tell
    blocks: Callable[[int], Iterator[np.ndarray]]


class FileView:
    """A file from `start` on, for a decoding library. It has no name, so the library judges the content alone."""

    def __init__(self, file: Any, start: int = 0) -> None:
        self._file = file
        self._start = start
        self.read = file.read
        self.readinto = file.readinto
        file.seek(start)

    def tell(self) -> int:
        return self._file.tell() - self._start

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        try:
            self._file.seek(offset + self._start if whence == os.SEEK_SET else offset, whence)
        except OSError:  # Probing a tiny file seeks to before its start.
            return -1
        return self.tell()


def skipping(blocks: Iterable[np.ndarray], count: int) -> Iterator[np.ndarray]:
    """The blocks without their first `count` samples: seeking, for formats that can't do it exactly."""
    for block in blocks:
        if count < len(block):
            yield block[count:]
        count = max(0, count - len(block))
