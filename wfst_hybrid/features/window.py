"""Looking at neighbouring frames while they arrive in pieces."""

import numpy as np


class Window:
    """Slides over `span` frames, `stride` at a time. `padding` is how often the first and last frames are repeated.

    By default that is half the span, which centres a window on every frame.
    """

    def __init__(self, span: int, stride: int = 1, padding: tuple[int, int] | None = None) -> None:
        self._span = span
        self._stride = stride
        self._before, self._after = padding or (span // 2, span // 2)
        self._held: np.ndarray | None = None
        self._skip = 0

    def __call__(self, rows: np.ndarray, final: bool) -> np.ndarray:
        """[windows, span, dimensions]: a view of the windows that these rows complete."""
        start = np.repeat(rows[:1], self._before, axis=0) if self._held is None else self._held
        held = np.ascontiguousarray(np.concatenate([start, rows]))
        if final:
            held = np.concatenate([held, np.repeat(held[-1:], self._after, axis=0)])
        count = max(0, (len(held) - self._skip - self._span) // self._stride + 1)
        row = held.shape[1] * held.itemsize
        item = held.itemsize
        shape = (count, self._span, held.shape[1])
        strides = (row * self._stride, row, item)
        windows = np.ndarray(shape, held.dtype, held, offset=row * self._skip if count else 0, strides=strides)
        if len(held):
            # The last frame stays even if no window needs it, because the end is padded with it.
            used = self._skip + count * self._stride
            kept = min(used, len(held) - 1)
            self._held = held[kept:]
            self._skip = used - kept
        return windows
