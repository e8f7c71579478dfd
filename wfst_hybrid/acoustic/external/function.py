"""A scorer made from any function of a whole recording, such as a torch module. It runs on overlapping windows."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.acoustic.calibration import Calibration
from wfst_hybrid.acoustic.windows import Windows, WindowStream

_IMPOSSIBLE = -1e4  # stands in for the log of zero, since the search needs finite scores
_PROBE_SECONDS = 0.96  # a whole number of frames at the usual frame shifts

FILE_WINDOWS = Windows()
LIVE_WINDOWS = Windows(step=0.96, history=2.4, lookahead=0.48)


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
    calibration: Calibration | None = None
    language: str | None = None  # a BCP 47 tag
    speech_only: bool = False  # find the speech first, for a model that can't stand music or long quiet
    windows: Windows = FILE_WINDOWS
    live_windows: Windows = LIVE_WINDOWS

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

    def stream(self) -> WindowStream:
        return WindowStream(self.score, len(self.units), self.windows, self.frame_shift, self.sample_rate)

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
