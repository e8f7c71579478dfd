"""A pretrained encoder as a front end: its hidden states are the features that a network of ours reads."""

import threading
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from wfst_hybrid.acoustic.hybrid.whisper import FRAME_SHIFT, SAMPLE_RATE, EncoderChoice, WhisperEncoder, encoder_weights
from wfst_hybrid.acoustic.windows import Windows, WindowStream

ENCODER = "encoder"  # the name of its features, and so of its stream
_FRAME_SHIFT = 0.03
_FRAME_SAMPLES = round(_FRAME_SHIFT * SAMPLE_RATE)
# Attention takes time by the square of a window's length, and few training utterances are longer than these.
_WINDOWS = Windows(step=13.5, history=1.5, lookahead=1.5)
# Live audio is heard about five times over, so that a pause is noticed within a second.
_LIVE_WINDOWS = Windows(step=0.6, history=1.8, lookahead=0.3)
_PADDING_SECONDS = 0.3  # Whisper was trained on audio that ends in silence
_LEVEL_PERCENTILE = 90
_TYPICAL_LEVEL = 0.05
_FAINTEST_LEVEL = 1e-4


def _levelled(samples: np.ndarray) -> np.ndarray:
    """At a typical level. A percentile of the frames' levels, unlike the peak, is hardly moved by one loud sound."""
    frames = np.pad(samples, (0, -len(samples) % _FRAME_SAMPLES)).reshape(-1, _FRAME_SAMPLES)
    level = float(np.percentile(frames.std(axis=1), _LEVEL_PERCENTILE))
    return (samples - samples.mean()) * (_TYPICAL_LEVEL / max(level, _FAINTEST_LEVEL))


def prepared(samples: np.ndarray) -> np.ndarray:
    """As the encoder is to hear them."""
    return np.pad(_levelled(samples), (0, round(_PADDING_SECONDS * SAMPLE_RATE)))


def frame_centres(samples: int) -> np.ndarray:
    """Where the middle of each of our frames lies among the encoder's."""
    return (np.arange(-(-samples // _FRAME_SAMPLES)) + 0.5) * _FRAME_SHIFT / FRAME_SHIFT


class Encoder:
    """Gives frames of 30 ms. The weights are fetched and read at first use, so compiling a graph needs none."""

    def __init__(self, choice: EncoderChoice) -> None:
        self.choice = choice
        self._network: WhisperEncoder | None = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[EncoderChoice]]:
        return Encoder, (self.choice,)

    def load(self) -> WhisperEncoder:
        with self._lock:
            if self._network is None:
                self._network = WhisperEncoder(encoder_weights(self.choice), self.choice.layers)
            return self._network

    def stream(self, windows: Windows = _WINDOWS) -> WindowStream:
        return WindowStream(self._encode, self.choice.width, windows, _FRAME_SHIFT, SAMPLE_RATE)

    def _encode(self, samples: np.ndarray) -> np.ndarray:
        states = self.load()(prepared(samples))
        centres = frame_centres(len(samples))
        before = centres.astype(int)
        share = (centres - before).astype(np.float32)[:, None]
        return (1 - share) * states[before] + share * states[before + 1]


@dataclass(frozen=True, eq=False)
class EncoderFrontEnd:
    """The counterpart of `FrontEnd`. It is not causal: a frame waits for the end of its window."""

    encoder: Encoder
    mean: np.ndarray
    deviation: np.ndarray
    windows: Windows = _WINDOWS
    sample_rate: int = field(default=SAMPLE_RATE, init=False)
    kinds: tuple[str, ...] = field(default=(ENCODER,), init=False)
    frame_shift: float = field(default=_FRAME_SHIFT, init=False)

    @classmethod
    def fit(cls, encoder: Encoder, recordings: Iterable[np.ndarray]) -> Self:
        """Take the statistics from some recordings."""
        rows = np.concatenate([encoder.stream().feed(samples, True) for samples in recordings])
        return cls(encoder, rows.mean(axis=0), rows.std(axis=0) + np.float32(1e-5))

    @property
    def lookahead(self) -> float:
        return self.windows.step + self.windows.lookahead

    def live(self) -> Self:
        return replace(self, windows=_LIVE_WINDOWS)

    def columns(self, kinds: Sequence[str]) -> np.ndarray:
        if tuple(kinds) != self.kinds:
            raise ValueError(f"an encoder has no features {kinds}")
        return np.arange(len(self.mean))

    def only(self, kinds: Sequence[str]) -> Self:
        return self

    def stream(self) -> "EncoderStream":
        return EncoderStream(self)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        return self.stream().feed(samples, final=True)


class EncoderStream:
    """The features of one recording, as its samples arrive."""

    def __init__(self, front_end: EncoderFrontEnd) -> None:
        self._front_end = front_end
        self._windows = front_end.encoder.stream(front_end.windows)

    def feed(self, samples: np.ndarray, final: bool = False) -> np.ndarray:
        return (self._windows.feed(samples, final) - self._front_end.mean) / self._front_end.deviation
