"""One stream's network, without torch. The paper's MLP is the case without spliced layers."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from wfst_hybrid.acoustic.hybrid import int8
from wfst_hybrid.acoustic.hybrid.features import Window
from wfst_hybrid.acoustic.hybrid.frontend import one_hot


@dataclass(frozen=True)
class Shape:
    """The layers: `context` frames go through rectified `hidden` layers, then residual spliced ones, then a softmax.

    A spliced layer with spacing `n` reads the normalised frames `t − n`, `t` and `t + n` of the layer below. The
    network gives one frame for every `stride` frames of features.

    The classical baselines are networks too, of one frame and no hidden layer. With `prototypes`, such a network's
    weights are a discrete HMM's log probabilities; with `gaussians`, they are a mixture's natural parameters.
    """

    context: int = 7
    hidden: tuple[int, ...] = (700, 700)
    splices: tuple[int, ...] = ()
    stride: int = 1
    activation: Literal["relu", "sigmoid"] = "relu"  # of the `hidden` layers
    output: Literal["softmax", "sigmoid"] = "softmax"
    prototypes: int = 0  # if any, a frame is replaced by its nearest prototype's number, one-hot
    gaussians: int = 0  # if any, a frame is joined by its squares, and a unit's output is the sum of this many

    @property
    def padding(self) -> tuple[int, int]:
        """The feature frames that an output needs before and after the first of its own."""
        reach = self.context // 2 + sum(self.splices) * self.stride
        return reach - self.stride // 2, reach + self.stride // 2

    def sizes(self, dimension: int, units: int) -> list[tuple[int, int]]:
        """The inputs and outputs of each layer."""
        if self.gaussians:
            dimension = 2 * dimension
            units = self.gaussians * units
        widths = [self.context * (self.prototypes or dimension), *self.hidden]
        plain = list(zip(widths, self.hidden, strict=False))
        return [*plain, *[(3 * widths[-1], widths[-1])] * len(self.splices), (widths[-1], units)]


@dataclass(frozen=True, eq=False)
class Network:
    kinds: tuple[str, ...]  # the features that it reads, side by side
    weights: tuple[np.ndarray, ...]  # for each layer: [inputs, outputs]
    biases: tuple[np.ndarray, ...]
    codebook: np.ndarray | None = None  # [prototypes, features]
    _rounded: dict[tuple[int, ...], int8.Layers] = field(default_factory=dict, init=False, repr=False)

    @property
    def name(self) -> str:
        return "+".join(self.kinds)

    def rounded(self, *layers: int) -> int8.Layers:
        """Some layers of one size in 8 bits, which all recordings share."""
        if layers not in self._rounded:
            weights, biases = ([arrays[layer] for layer in layers] for arrays in (self.weights, self.biases))
            self._rounded[layers] = int8.rounded_layers(weights, biases)
        return self._rounded[layers]


def log_softmax(logits: np.ndarray) -> np.ndarray:
    logits = logits - logits.max(axis=-1, keepdims=True)
    logits -= np.log(np.exp(logits).sum(axis=-1, keepdims=True))
    return logits


def _sigmoid(rows: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(0.5 * rows)


def _log_outputs(logits: np.ndarray, shape: Shape) -> np.ndarray:
    if shape.gaussians:
        densities = logits.reshape(len(logits), shape.gaussians, logits.shape[1] // shape.gaussians)
        best = densities.max(axis=1)
        # The floor keeps the exponentials from becoming denormal numbers, which are slow.
        logits = best + np.log(np.exp(np.maximum(densities - best[:, None], -50)).sum(axis=1))
    if shape.output == "sigmoid":
        return np.minimum(logits, 0) - np.log1p(np.exp(-np.abs(logits)))
    return log_softmax(logits)


class _FloatLayers:
    """The products of one recording's network. Each spliced layer keeps the frames that it will need again."""

    def __init__(self, network: Network, shape: Shape) -> None:
        self._network = network
        self._shape = shape
        self._windows = [Window(2 * spacing + 1, padding=(0, 0)) for spacing in shape.splices]

    def project(self, rows: np.ndarray, layer: int) -> np.ndarray:
        outputs = rows @ self._network.weights[layer]
        outputs += self._network.biases[layer]
        return outputs

    def through_splices(self, rows: np.ndarray, lengths: np.ndarray, batch: Sequence["_FloatLayers"]) -> np.ndarray:
        if len(batch) > 1:
            raise ValueError("float networks are not batched, since BLAS rounds by the number of rows")
        width = rows.shape[1]
        for layer, window in enumerate(self._windows):
            spliced = np.ascontiguousarray(window(rows, False)[:, :: self._shape.splices[layer]])
            inputs = int8.normalised(spliced.reshape(-1, width)).reshape(-1, 3 * width)
            rows = spliced[:, 1] + np.maximum(self.project(inputs, len(self._shape.hidden) + layer), 0)
        lengths[0] = len(rows)
        return rows


class _Int8Layers:
    """The same with rounded weights."""

    def __init__(self, network: Network, shape: Shape) -> None:
        self._network = network
        self._spliced = range(len(shape.hidden), len(network.weights) - 1)
        self._spacings = np.array(shape.splices, np.int64)
        self._counts = np.zeros(len(shape.splices), np.int64)
        size = len(shape.splices), 2 * max(shape.splices, default=0), len(network.weights[-1])
        self._held = np.empty(size, np.float32)

    def project(self, rows: np.ndarray, layer: int) -> np.ndarray:
        return int8.project(rows, self._network.rounded(layer), 0)

    def through_splices(self, rows: np.ndarray, lengths: np.ndarray, batch: Sequence["_Int8Layers"]) -> np.ndarray:
        held = np.array([each._held for each in batch])
        counts = np.array([each._counts for each in batch])
        layers = self._network.rounded(*self._spliced)
        rows = int8.through_splices(rows, lengths, layers, self._spacings, held, counts)
        for each, own_held, own_counts in zip(batch, held, counts, strict=True):
            each._held[:] = own_held
            each._counts[:] = own_counts
        return rows


class NetworkStream:
    """Turns one recording's features into log posteriors."""

    def __init__(self, network: Network, shape: Shape, in_int8: bool = False) -> None:
        self._shape = shape
        self._codebook = network.codebook
        self._width = len(network.weights[0])
        self._input = Window(shape.context, shape.stride, shape.padding)
        self._layers: Any = _Int8Layers(network, shape) if in_int8 else _FloatLayers(network, shape)

    def feed(self, features: np.ndarray, final: bool) -> np.ndarray:
        return self.feed_batch([self], [features], final)[0]

    @staticmethod
    def feed_batch(
        streams: Sequence["NetworkStream"], features: Sequence[np.ndarray], final: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The frames of each stream in turn, and how many each has. Several streams must be of one 8-bit network."""
        shape = streams[0]._shape
        layers = streams[0]._layers
        inputs = [stream._inputs(own, final) for stream, own in zip(streams, features, strict=True)]
        lengths = np.array([len(each) for each in inputs], np.int64)
        rows = np.concatenate(inputs)
        for layer in range(len(shape.hidden)):
            rows = layers.project(rows, layer)
            rows = np.maximum(rows, 0) if shape.activation == "relu" else _sigmoid(rows)
        if shape.splices:
            rows = int8.normalised(layers.through_splices(rows, lengths, [stream._layers for stream in streams]))
        return _log_outputs(layers.project(rows, -1), shape), lengths

    def _inputs(self, features: np.ndarray, final: bool) -> np.ndarray:
        if self._codebook is not None:
            features = one_hot(features, self._codebook)
        elif self._shape.gaussians:
            features = np.concatenate([features, np.square(features)], axis=1)
        windows = self._input(features, final)
        # Overlapping windows would make NumPy fall back from BLAS to a slow loop.
        return np.ascontiguousarray(windows, np.float32).reshape(len(windows), self._width)
