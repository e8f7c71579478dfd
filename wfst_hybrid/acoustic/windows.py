"""Running a model of whole recordings on audio of any length, in overlapping windows."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.audio.buffer import SampleBuffer

_MIN_SECONDS = 0.2  # shorter audio is padded: convolutions refuse less than their width
_EDGE_SECONDS = 0.25  # how far a model's frames may fall short of the audio, or exceed it


@dataclass(frozen=True)
class Windows:
    """Each run of the model scores `step` seconds, and also hears `history` before them and `lookahead` after."""

    step: float = 24.0
    history: float = 3.0
    lookahead: float = 3.0

    def __post_init__(self) -> None:
        if not (0 < self.step < math.inf and 0 <= self.history < math.inf and 0 <= self.lookahead < math.inf):
            raise InputError("a window needs a positive step, and a history and look-ahead of zero or more seconds")


class WindowStream:
    """Windows lie at fixed frames, so the scores don't depend on the sizes of the chunks. Only one is held."""

    def __init__(
        self, run: Callable[[np.ndarray], np.ndarray], width: int, windows: Windows, shift: float, sample_rate: int
    ) -> None:
        self._run = run
        self._width = width
        self._shift = shift
        self._rate = sample_rate
        self._hop = shift * sample_rate
        self._step = max(1, round(windows.step / shift))
        self._history = round(windows.history / shift)
        self._lookahead = round(windows.lookahead / shift)
        self._samples = SampleBuffer()
        self._first = self._scored = 0  # frames: where the samples begin, and how many were handed over

    def feed(self, samples: np.ndarray, final: bool = False) -> np.ndarray:
        self._samples.append(samples)
        pieces = [np.zeros((0, self._width), np.float32)]
        while self._samples.end > (end := self._place(self._scored + self._step + self._lookahead)):
            scores = self._new_frames(self._samples.read(0, end))[: self._step]
            if not len(scores):
                raise InputError("the scorer's windows are too short: its frames end before the step begins")
            pieces.append(scores)
            self._scored += len(scores)
            self._first = max(0, self._scored - self._history)
            self._samples.drop_before(self._place(self._first))
        if final and len(rest := self._samples.read(0)):
            pieces.append(self._new_frames(rest))
        return pieces[-1] if len(pieces) <= 2 else np.concatenate(pieces)  # 30 s of word pieces are 25 MB to copy

    def _place(self, frame: int) -> int:
        return round(frame * self._hop)

    def _new_frames(self, samples: np.ndarray) -> np.ndarray:
        rate = self._rate
        shift = self._shift
        padded = np.pad(samples, (0, max(0, round(_MIN_SECONDS * rate) - len(samples))))
        scores = self._run(padded)
        seconds = len(padded) / rate
        if abs(len(scores) * shift - seconds) > max(_EDGE_SECONDS, 2 * shift):
            raise InputError(
                f"the scorer gave {len(scores)} frames for {seconds:g} s, but its frame_shift is {shift:g}"
            )
        return scores[self._scored - self._first : math.ceil(len(samples) / self._hop)]
