"""Whisper's audio encoder (Radford and others, 2022), from its publisher's weights, without torch or transformers.

The weights become an ONNX graph in memory. It takes input of any length up to 30 s, so short audio needs no padding.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.acoustic.named import ENGLISH_MEDIUM
from wfst_hybrid.acoustic.onnx_graph import OnnxGraph
from wfst_hybrid.acoustic.spectra import mel_bank

SAMPLE_RATE = 16000
FRAME_SHIFT = 0.02
_FFT_SIZE = 400
_HOP = 160
_RANGE = 8.0  # of the log10 spectrum, below its peak
HEAD_WIDTH = 64
_WEIGHTS_FILE = "model.safetensors"
_PREFIX = "model.encoder."

Weights = dict[str, np.ndarray]


@dataclass(frozen=True)
class Publication:
    width: int
    layers: int
    checksum: int  # of the encoder's weights: a network that was trained on them works with no others


PUBLICATIONS = {"openai/whisper-base": Publication(512, 6, 0xDC2DF986)}


@dataclass(frozen=True)
class EncoderChoice:
    name: str
    layers: tuple[int, ...]  # whose outputs are the features, counted from 1
    folder: Path | None = None  # that holds the publisher's file, in place of the hub

    def __post_init__(self) -> None:
        if self.name not in PUBLICATIONS:
            raise InputError(f"unknown encoder {self.name!r}; choose from {', '.join(PUBLICATIONS)}")
        if not (self.layers and all(1 <= layer <= self.publication.layers for layer in self.layers)):
            raise InputError(f"{self.name} has the layers 1 to {self.publication.layers}, not {list(self.layers)}")

    @property
    def publication(self) -> Publication:
        return PUBLICATIONS[self.name]

    @property
    def width(self) -> int:
        return len(self.layers) * self.publication.width


def encoder_weights(choice: EncoderChoice) -> Weights:
    """The hub is asked only if its cache lacks the file."""
    if choice.folder is not None:
        path = choice.folder / _WEIGHTS_FILE
        if not path.is_file():
            raise InputError(f"no such file; copy it there from the hub page of {choice.name}", path)
        remedy = f"copy it again from the hub page of {choice.name}"
    else:
        path = (ENGLISH_MEDIUM.cached() or ENGLISH_MEDIUM.download()) / _WEIGHTS_FILE
        remedy = f"mend it with: wfst-hybrid models download {ENGLISH_MEDIUM.name}"
    if (weights := _read(path, choice.name)) is None:
        raise InputError(f"damaged, or not the weights of {choice.name}; {remedy}", path)
    return weights


def _read(path: Path, name: str) -> Weights | None:
    """None unless the file holds the published encoder."""
    import safetensors

    try:
        with safetensors.safe_open(path, "np") as file:
            keys = sorted(file.keys())
            weights = {key.removeprefix(_PREFIX): file.get_tensor(key) for key in keys if key.startswith(_PREFIX)}
    except (safetensors.SafetensorError, OSError, TypeError):
        return None
    checksum = 0
    for array in weights.values():
        checksum = zlib.crc32(array.data, checksum)
    return weights if checksum == PUBLICATIONS[name].checksum else None


def log_mel(samples: np.ndarray, bands: int) -> np.ndarray:
    """[frames, bands]: the encoder's input. Frame `t` is centred on `t` × 10 ms."""
    padded = np.pad(samples, _FFT_SIZE // 2, "reflect")
    frames = sliding_window_view(padded, _FFT_SIZE)[::_HOP][:-1]
    spectrum = np.fft.rfft(frames * np.hanning(_FFT_SIZE + 1)[:-1].astype(np.float32))
    bank = mel_bank(bands, _FFT_SIZE, SAMPLE_RATE)
    logs = np.log10(np.maximum((spectrum.real**2 + spectrum.imag**2) @ bank, 1e-10))
    return (np.maximum(logs, logs.max() - _RANGE) + 4) / 4


class WhisperEncoder:
    """Gives the outputs of some `layers`, counted from 1, each with its frames normalised. Threads may share it.

    `weights` are named as in transformers' `WhisperEncoder`.
    """

    def __init__(self, weights: Weights, layers: Sequence[int], int8: bool = True) -> None:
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


def _subsample(graph: OnnxGraph, weights: Weights) -> str:
    channels = "spectrum"
    for name, stride in (("conv1", 1), ("conv2", 2)):
        kernel = weights[f"{name}.weight"]
        channels = graph.add("Conv", channels, kernel, weights[f"{name}.bias"], pads=[1, 1], strides=[stride])
        channels = graph.add("com.microsoft.Gelu", channels)
    return graph.add("Add", graph.add("Transpose", channels, perm=[0, 2, 1]), "positions")


class _Layer:
    def __init__(self, graph: OnnxGraph, weights: Weights, prefix: str, int8: bool) -> None:
        self._graph = graph
        self._weights = {name.removeprefix(prefix): weights[name] for name in weights if name.startswith(prefix)}
        self._width = len(self._weights["fc2.bias"])
        self._int8 = int8

    def attend(self, rows: str) -> str:
        normalised = self._normalised(rows, "self_attn_layer_norm")
        queries, keys, values = (self._linear(normalised, f"self_attn.{kind}_proj") for kind in "qkv")
        heads = self._width // HEAD_WIDTH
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
