"""The FastConformer encoder (Rekesh and others, 2023): its features, its graphs, and running them."""

from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wfst_hybrid.acoustic.onnx_graph import OnnxGraph, Session
from wfst_hybrid.acoustic.parakeet.checkpoint import Checkpoint, Layout
from wfst_hybrid.acoustic.spectra import mel_bank

SAMPLE_RATE = 16000
FRAME_SHIFT = 0.08
_HOP = 160
_WINDOW = 400
_FFT_SIZE = 512
_PRE_EMPHASIS = 0.97
_LOG_GUARD = 2.0**-24
_GUARD = 1e-5  # of deviations and variances
_SUBSAMPLING = 8
_CHUNK = 16 * _SUBSAMPLING  # spectra that are subsampled at once: 30 s would take 200 MB, and miss the cache
_REACH = 512  # frames, or 41 s. Attention takes any greater distance for this one


def log_mel(samples: np.ndarray, bands: int) -> np.ndarray:
    """[frames, bands], each band normalised over the recording. Frame `t` is centred on `t` × 10 ms."""
    emphasised = np.concatenate([samples[:1], samples[1:] - _PRE_EMPHASIS * samples[:-1]])
    frames = sliding_window_view(np.pad(emphasised, _WINDOW // 2), _WINDOW)[::_HOP][:-1]
    spectrum = np.fft.rfft(frames * np.hanning(_WINDOW).astype(np.float32), _FFT_SIZE)
    energies = (spectrum.real**2 + spectrum.imag**2) @ mel_bank(bands, _FFT_SIZE, SAMPLE_RATE)
    logs = np.log(energies + _LOG_GUARD, dtype=np.float64)
    return ((logs - logs.mean(axis=0)) / (logs.std(axis=0, ddof=1) + _GUARD)).astype(np.float32)


class Encoder:
    """From samples to a row for each 80 ms: a CTC model's logits, or a transducer's input to its joint network."""

    def __init__(self, folder: Path, layout: Layout) -> None:
        self._layout = layout
        self._subsampler = Session(folder / "subsampler.onnx")
        self._conformer = Session(folder / "conformer.onnx")

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        rows = self._subsampled(log_mel(samples, self._layout.bands))
        count = len(rows)
        distances = np.arange(count - 1, -count, -1, dtype=np.int64)
        frames = np.arange(count, dtype=np.int64)
        columns = count - 1 - (frames[:, None] - frames)  # where the distance from each key to each query is listed
        columns = np.tile(columns, (1, self._layout.heads, 1, 1))
        return self._conformer(rows[None], distances.clip(-_REACH, _REACH) + _REACH, columns)[0][0]

    def _subsampled(self, spectra: np.ndarray) -> np.ndarray:
        pieces = []
        for start in range(0, len(spectra), _CHUNK):
            overlap = min(start, _SUBSAMPLING)  # a row also hears the spectra of the row before it
            (rows,) = self._subsampler(spectra[None, None, start - overlap : start + _CHUNK])
            pieces.append(rows[overlap // _SUBSAMPLING :])
        return np.concatenate(pieces)


def encoder_graphs(checkpoint: Checkpoint, store: BinaryIO, int8: bool) -> dict[str, bytes]:
    """The files that `Encoder` reads. Their weights go to `store`."""
    return {
        "subsampler.onnx": _subsampler(checkpoint, store),
        "conformer.onnx": _Conformer(checkpoint, store, int8).serialise(),
    }


def _subsampler(checkpoint: Checkpoint, store: BinaryIO) -> bytes:
    graph = OnnxGraph(["spectra"], store=store)

    def halved(image: str, number: int, is_depthwise: bool) -> str:
        kernel, bias = checkpoint.layer(f"encoder.subsampling.layers.{number}")
        groups = len(kernel) if is_depthwise else 1
        return graph.add("Conv", image, kernel, bias, strides=[2, 2], pads=[1] * 4, group=groups)

    image = graph.add("Relu", halved("spectra", 0, is_depthwise=False))
    for number in (2, 5):
        image = halved(image, number, is_depthwise=True)
        image = graph.add("Conv", image, *checkpoint.layer(f"encoder.subsampling.layers.{number + 1}"))
        image = graph.add("Relu", image)
    return graph.serialise(graph.add("Flatten", graph.add("Transpose", image, perm=[0, 2, 1, 3]), axis=2))


def _sinusoids(width: int) -> np.ndarray:
    """[distances, width], from -_REACH to _REACH."""
    angles = np.arange(-_REACH, _REACH + 1)[:, None] / 10000 ** (np.arange(0, width, 2) / width)
    return np.stack([np.sin(angles), np.cos(angles)], axis=-1).reshape(-1, width).astype(np.float32)


def _integers(*values: int) -> np.ndarray:
    return np.array(values, np.int64)


class _Conformer:
    """Rows are [1, frames, width] throughout. Constant factors and batch normalisation are folded into the weights."""

    def __init__(self, checkpoint: Checkpoint, store: BinaryIO, int8: bool) -> None:
        self._graph = OnnxGraph(["rows", "distances", "columns"], ["distances", "columns"], store)
        self._add = self._graph.add
        self._checkpoint = checkpoint
        self._int8 = int8
        self._entry = checkpoint.layer("encoder.subsampling.linear")
        self._width = len(self._entry[1])
        self._sinusoids = _sinusoids(self._width)

    def serialise(self) -> bytes:
        checkpoint = self._checkpoint
        scale = self._width**0.5 if checkpoint.scales_input else 1
        rows = self._linear("rows", *(scale * each for each in self._entry))
        for number in range(checkpoint.layers):
            rows = self._block(rows, f"encoder.layers.{number}")
        head = "encoder_projector" if checkpoint.layout.predictor_layers else "ctc_head"
        return self._graph.serialise(self._linear(rows, *checkpoint.layer(head)))

    def _block(self, rows: str, name: str) -> str:
        for module, normalisation, layer in (
            (self._feed_forward, "norm_feed_forward1", "feed_forward1"),
            (self._attend, "norm_self_att", "self_attn"),
            (self._convolve, "norm_conv", "conv"),
            (self._feed_forward, "norm_feed_forward2", "feed_forward2"),
        ):
            gain, offset = self._checkpoint.layer(f"{name}.{normalisation}")
            change = module(self._add("LayerNormalization", rows, gain), offset, f"{name}.{layer}")
            rows = self._add("Add", rows, change)
        return self._add("LayerNormalization", rows, *self._checkpoint.layer(f"{name}.norm_out"))

    def _feed_forward(self, rows: str, offset: np.ndarray, name: str) -> str:
        hidden = self._swish(self._linear(rows, *self._checkpoint.layer(f"{name}.linear1"), offset))
        weights, bias = self._checkpoint.layer(f"{name}.linear2")
        return self._linear(hidden, weights / 2, bias / 2)

    def _attend(self, rows: str, offset: np.ndarray, name: str) -> str:
        checkpoint = self._checkpoint
        heads = checkpoint.layout.heads
        content_bias = checkpoint[f"{name}.bias_u"].ravel()
        distance_bias = checkpoint[f"{name}.bias_v"].ravel()
        projections = [checkpoint.layer(f"{name}.{kind}_proj") for kind in "qkv"]
        weights, bias = map(np.concatenate, zip(*projections, strict=True))
        bias[: self._width] += content_bias
        queries, keys, values = self._graph.split(self._linear(rows, weights, bias, offset), 3)
        by_distance = self._distance_scores(self._add("Add", queries, distance_bias - content_bias), name)
        inputs = (queries, keys, values, "", "", by_distance)
        mixed = self._add("com.microsoft.MultiHeadAttention", *inputs, num_heads=heads)
        return self._linear(mixed, *checkpoint.layer(f"{name}.o_proj"))

    def _distance_scores(self, queries: str, name: str) -> str:
        """[1, heads, queries, keys]. The key of each distance is worked out here, and not in each run."""
        heads = self._checkpoint.layout.heads
        table = self._sinusoids @ self._checkpoint[f"{name}.relative_k_proj.weight"].T * (heads / self._width) ** 0.5
        table = table.reshape(len(table), heads, -1).swapaxes(0, 1).astype(np.float16)
        keys = self._add("Cast", self._add("Gather", table, "distances", axis=1), to=1)
        queries = self._add("Transpose", self._add("Reshape", queries, _integers(0, 0, heads, -1)), perm=[0, 2, 1, 3])
        scores = self._add("com.microsoft.FusedMatMul", queries, keys, transB=1)
        return self._add("GatherElements", scores, "columns", axis=3)

    def _convolve(self, rows: str, offset: np.ndarray, name: str) -> str:
        checkpoint = self._checkpoint
        signal, gate = self._graph.split(self._linear(rows, *checkpoint.layer(f"{name}.pointwise_conv1"), offset), 2)
        gated = self._add("Mul", signal, self._add("Sigmoid", gate))
        kernel, bias = checkpoint.layer(f"{name}.depthwise_conv")
        gain, shift = checkpoint.layer(f"{name}.norm")
        gain = gain / np.sqrt(checkpoint[f"{name}.norm.running_var"] + _GUARD)
        bias = (bias - checkpoint[f"{name}.norm.running_mean"]) * gain + shift
        kernel = (kernel * gain[:, None, None])[:, :, None]
        # onnxruntime has a fast depthwise convolution only for images.
        image = self._add("Transpose", self._add("Unsqueeze", gated, _integers(0)), perm=[0, 3, 1, 2])
        image = self._add("Conv", image, kernel, bias, pads=[0, kernel.shape[-1] // 2] * 2, group=self._width)
        filtered = self._add("Squeeze", self._add("Transpose", image, perm=[0, 2, 3, 1]), _integers(0))
        return self._linear(self._swish(filtered), *checkpoint.layer(f"{name}.pointwise_conv2"))

    def _swish(self, rows: str) -> str:
        return self._add("com.microsoft.QuickGelu", rows, alpha=1.0)

    def _linear(self, rows: str, weights: np.ndarray, bias: np.ndarray, offset: np.ndarray | None = None) -> str:
        """`offset` is what the rows lack. A layer normalisation's is so large that it would use up their 8 bits."""
        matrix = weights.reshape(len(weights), -1).T  # a pointwise convolution is a product too
        return self._graph.fine_linear(rows, matrix, bias if offset is None else bias + offset @ matrix, self._int8)
