"""The samples of a recording that is still arriving, kept for as long as they may be needed."""

import numpy as np


class SampleBuffer:
    """Places count from the first sample of the recording. What `read` has given never changes."""

    def __init__(self) -> None:
        self._room: np.ndarray = np.zeros(0, np.float32)
        self._origin = 0  # the place of the room's first sample
        self.start = 0  # the place of the first sample that is kept
        self.end = 0

    def append(self, samples: np.ndarray) -> None:
        """They are copied, so the caller may fill its array again."""
        if self.end + len(samples) > self._origin + len(self._room):
            self._move(len(samples))
        self._room[self.end - self._origin :][: len(samples)] = samples
        self.end += len(samples)

    def read(self, start: int, end: int | None = None) -> np.ndarray:
        """The part of that stretch which is kept."""
        start = max(start, self.start)
        end = self.end if end is None else max(start, min(end, self.end))
        return self._room[start - self._origin : end - self._origin]

    def drop_before(self, place: int) -> None:
        self.start = max(self.start, min(place, self.end))

    def _move(self, more: int) -> None:
        kept = self.read(self.start)
        self._room = np.empty(2 * len(kept) + more, np.float32)
        self._room[: len(kept)] = kept
        self._origin = self.start
