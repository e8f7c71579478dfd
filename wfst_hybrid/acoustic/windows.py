"""Running a model of whole recordings on audio of any length, in overlapping windows."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wfst_hybrid._base.errors import InputError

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
        self._samples: np.ndarray = np.zeros(0, np.float32)
        self._first = self._scored = 0  # frames: where the samples begin, and how many were handed over

    def feed(self, samples: np.ndarray, final: bool = False) -> np.ndarray:
        self._samples = np.concatenate([self._samples, samples], dtype=np.float32)
        pieces = [np.zeros((0, self._width), np.float32)]
        while len(self._samples) > (end := self._offset(self._scored + self._step + self._lookahead)):
            scores = self._new_frames(self._samples[:end])[: self._step]
            if not len(scores):
                raise InputError("the scorer's windows are too short: its frames end before the step begins")
            pieces.append(scores)
            self._scored += len(scores)
            first = max(0, self._scored - self._history)
            self._samples = self._samples[self._offset(first) :]
            self._first = first
        if final and len(self._samples):
            pieces.append(self._new_frames(self._samples))
        return np.concatenate(pieces)

    def _offset(self, frame: int) -> int:
        return round(frame * self._hop) - round(self._first * self._hop)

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
