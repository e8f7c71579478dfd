"""A pretrained encoder as a front end: its hidden states are the features that a network of ours reads."""

import threading
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wfst_hybrid.acoustic.onnx_graph import OnnxGraph
from wfst_hybrid.acoustic.pretrained import EncoderChoice, encoder_weights
from wfst_hybrid.acoustic.windows import Windows, WindowStream

# Whisper's audio encoder (Radford and others, 2022), from its publisher's weights, without torch or transformers.
#
# The weights become an ONNX graph in memory. It takes input of any length up to 30 s, so short audio needs no padding.

SAMPLE_RATE = 16000
FRAME_SHIFT = 0.02
_FFT_SIZE = 400
_HOP = 160
_RANGE = 8.0  # of the log10 spectrum, below its peak
_HEAD_WIDTH = 64


@cache
def _mel_bank(bands: int) -> np.ndarray:
    """[bins, bands]: triangles of equal area on Slaney's scale, which is linear up to 1 kHz, or mel 15."""
    log_step = np.log(6.4) / 27
    mels = np.linspace(0, 15 + np.log(SAMPLE_RATE / 2 / 1000) / log_step, bands + 2)
    edges = np.where(mels < 15, mels * 1000 / 15, 1000 * np.exp(log_step * (mels - 15)))
    hertz = np.fft.rfftfreq(_FFT_SIZE, 1 / SAMPLE_RATE)
    triangles = [np.interp(hertz, corners, [0, 2 / np.ptp(corners), 0]) for corners in sliding_window_view(edges, 3)]
    return np.array(triangles, np.float32).T


def log_mel(samples: np.ndarray, bands: int) -> np.ndarray:
    """[frames, bands]: the encoder's input. Frame `t` is centred on `t` × 10 ms."""
    padded = np.pad(samples, _FFT_SIZE // 2, "reflect")
    frames = sliding_window_view(padded, _FFT_SIZE)[::_HOP][:-1]
    spectrum = np.fft.rfft(frames * np.hanning(_FFT_SIZE + 1)[:-1].astype(np.float32))
    logs = np.log10(np.maximum((spectrum.real**2 + spectrum.imag**2) @ _mel_bank(bands), 1e-10))
    return (np.maximum(logs, logs.max() - _RANGE) + 4) / 4


class WhisperEncoder:
    """Gives the outputs of some `layers`, counted from 1, each with its frames normalised. Threads may share it.

    `weights` are named as in transformers' `WhisperEncoder`.
    """

    def __init__(self, weights: Mapping[str, np.ndarray], layers: Sequence[int], int8: bool = True) -> None:
        self._bands = weights["conv1.weight"].shape[1]
        self._positions = weights["embed_positions.weight"]
        graph = OnnxGraph(["spectrum", "positions"])
        rows = _subsample(graph, weights)
        outputs = {}
        for number in range(1, max(layers) + 1):
            layer = _Layer(graph, weights, f"layers.{number - 1}.", int8)
            rows = graph.add("Add", rows, layer.attend(rows))
            rows = graph.add("Add", rows, layer.feed_forward(rows))
            outputs[number] = rows
        width = self._positions.shape[1]
        normalised = [graph.normalise(outputs[number], width) for number in layers]
        self._run = graph.compile(graph.add("Concat", *normalised, axis=-1))

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """[frames, layers × width]. Frame `t` is centred on `t` × 20 ms."""
        spectrum = log_mel(samples, self._bands)
        return self._run(spectrum.T[None], self._positions[: (len(spectrum) + 1) // 2])[0]


def _subsample(graph: OnnxGraph, weights: Mapping[str, np.ndarray]) -> str:
    channels = "spectrum"
    for name, stride in (("conv1", 1), ("conv2", 2)):
        kernel = weights[f"{name}.weight"]
        channels = graph.add("Conv", channels, kernel, weights[f"{name}.bias"], pads=[1, 1], strides=[stride])
        channels = graph.add("com.microsoft.Gelu", channels)
    return graph.add("Add", graph.add("Transpose", channels, perm=[0, 2, 1]), "positions")


class _Layer:
    def __init__(self, graph: OnnxGraph, weights: Mapping[str, np.ndarray], prefix: str, int8: bool) -> None:
        self._graph = graph
        self._weights = {name.removeprefix(prefix): weights[name] for name in weights if name.startswith(prefix)}
        self._width = len(self._weights["fc2.bias"])
        self._int8 = int8

    def attend(self, rows: str) -> str:
        normalised = self._normalised(rows, "self_attn_layer_norm")
        queries, keys, values = (self._linear(normalised, f"self_attn.{kind}_proj") for kind in "qkv")
        heads = self._width // _HEAD_WIDTH
        mixed = self._graph.add("com.microsoft.MultiHeadAttention", queries, keys, values, num_heads=heads)
        return self._linear(mixed, "self_attn.out_proj")

    def feed_forward(self, rows: str) -> str:
        add = self._graph.add
        hidden = add("com.microsoft.Gelu", self._linear(self._normalised(rows, "final_layer_norm"), "fc1"))
        # A few frames have activations a hundred times the others', and would leave those no bits.
        peaks = add("Max", add("ReduceMax", hidden, axes=[-1]), np.ones(1, np.float32))
        weights = self._weights["fc2.weight"].T
        scaled = self._graph.linear(add("Div", hidden, peaks), weights, np.zeros(self._width, np.float32), self._int8)
        return add("Add", add("Mul", scaled, peaks), self._weights["fc2.bias"])

    def _normalised(self, rows: str, name: str) -> str:
        gain = self._weights[f"{name}.weight"]
        return self._graph.add("LayerNormalization", rows, gain, self._weights[f"{name}.bias"])

    def _linear(self, rows: str, name: str) -> str:
        matrix = self._weights[f"{name}.weight"].T
        bias = self._weights.get(f"{name}.bias", np.zeros(matrix.shape[1], np.float32))
        return self._graph.linear(rows, matrix, bias, self._int8)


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
        states = self.load()(np.pad(_levelled(samples), (0, round(_PADDING_SECONDS * SAMPLE_RATE))))
        centres = (np.arange(-(-len(samples) // _FRAME_SAMPLES)) + 0.5) * _FRAME_SHIFT / FRAME_SHIFT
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
