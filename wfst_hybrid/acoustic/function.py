"""A scorer made from any function of a whole recording, such as a torch module. It runs on overlapping windows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from wfst_hybrid.errors import InputError

_IMPOSSIBLE = -1e4  # stands in for the log of zero, since the search needs finite scores
_MIN_SECONDS = 0.2  # shorter audio is padded: convolutions refuse less than their width
_PROBE_SECONDS = 0.96  # a whole number of frames at the usual frame shifts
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


@dataclass(frozen=True, eq=False)
class FunctionScorer:
    """`function` takes mono float32 samples and gives logits or natural-log scores, [frames, units].

    A torch module gets a tensor [1, samples], in evaluation mode. If `frame_shift` is left out, it is measured.
    Files are scored in `windows`, and live audio in `live_windows`. Threads may call `function` at the same time.
    """

    function: Callable[[Any], Any]
    units: Sequence[str]
    _: KW_ONLY
    sample_rate: int = 16000
    frame_shift: float = 0.0
    acoustic_scale: float = 1.0
    word_penalty: float = 0.0
    windows: Windows = Windows()
    live_windows: Windows = Windows(step=0.96, history=2.4, lookahead=0.48)

    def __post_init__(self) -> None:
        if any(base.__module__ == "torch.nn.modules.module" for base in type(self.function).__mro__):
            object.__setattr__(self, "function", _from_torch(self.function))
        if not self.frame_shift:
            object.__setattr__(self, "frame_shift", self._measured_shift())

    @property
    def lookahead(self) -> float:
        return self.windows.step + self.windows.lookahead

    def live(self) -> "FunctionScorer":
        return replace(self, windows=self.live_windows)

    def stream(self) -> "WindowStream":
        return WindowStream(self)

    def score(self, samples: np.ndarray) -> np.ndarray:
        """One run of the function, checked."""
        scores = np.asarray(self.function(samples), np.float32)
        scores = scores[0] if scores.ndim == 3 and len(scores) == 1 else scores
        if scores.ndim != 2 or scores.shape[1] != len(self.units):
            count = len(self.units)
            shape = list(scores.shape)
            raise InputError(f"the scorer names {count} units, so its scores must be [frames, {count}], not {shape}")
        if len(scores) and scores.min() >= 0 and np.allclose(scores.sum(axis=1), 1):
            raise InputError("the scorer gives probabilities; it must give their logs, or logits")
        return np.maximum(scores, _IMPOSSIBLE)

    def _measured_shift(self) -> float:
        size = round(_PROBE_SECONDS * self.sample_rate)
        noise = np.random.default_rng(0).normal(0, 0.01, 2 * size).astype(np.float32)
        if (frames := len(self.score(noise)) - len(self.score(noise[:size]))) <= 0:
            raise InputError("the scorer gives no more frames for longer audio")
        return size / frames / self.sample_rate


def _from_torch(module: Any) -> Callable[[np.ndarray], np.ndarray]:
    import torch

    module.eval()
    weight = next(module.parameters(), torch.zeros(0))

    def run(samples: np.ndarray) -> np.ndarray:
        with torch.inference_mode():
            output = module(torch.tensor(samples)[None].to(weight))
        output = getattr(output, "logits", output)
        return (output[0] if isinstance(output, tuple | list) else output).float().cpu().numpy()

    return run


class WindowStream:
    """Windows lie at fixed frames, so the scores don't depend on the sizes of the chunks. Only one is held."""

    def __init__(self, scorer: FunctionScorer) -> None:
        self._scorer = scorer
        self._hop = scorer.frame_shift * scorer.sample_rate
        self._step = max(1, round(scorer.windows.step / scorer.frame_shift))
        self._history = round(scorer.windows.history / scorer.frame_shift)
        self._lookahead = round(scorer.windows.lookahead / scorer.frame_shift)
        self._samples: np.ndarray = np.zeros(0, np.float32)
        self._first = self._scored = 0  # frames: where the samples begin, and how many were handed over

    def feed(self, samples: np.ndarray, final: bool = False) -> np.ndarray:
        self._samples = np.concatenate([self._samples, samples], dtype=np.float32)
        pieces = [np.zeros((0, len(self._scorer.units)), np.float32)]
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
        rate = self._scorer.sample_rate
        shift = self._scorer.frame_shift
        padded = np.pad(samples, (0, max(0, round(_MIN_SECONDS * rate) - len(samples))))
        scores = self._scorer.score(padded)
        seconds = len(padded) / rate
        if abs(len(scores) * shift - seconds) > max(_EDGE_SECONDS, 2 * shift):
            raise InputError(
                f"the scorer gave {len(scores)} frames for {seconds:g} s, but its frame_shift is {shift:g}"
            )
        return scores[self._scored - self._first : math.ceil(len(samples) / self._hop)]
