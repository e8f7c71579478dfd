"""One stream's network, in NumPy. The paper's MLP is the case without spliced layers."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from wfst_hybrid.features import Window
from wfst_hybrid.features.quantising import one_hot

NORM_EPSILON = 1e-5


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
            dimension, units = 2 * dimension, self.gaussians * units
        widths = [self.context * (self.prototypes or dimension), *self.hidden]
        plain = list(zip(widths, self.hidden, strict=False))
        return [*plain, *[(3 * widths[-1], widths[-1])] * len(self.splices), (widths[-1], units)]


@dataclass(frozen=True, eq=False)
class Network:
    kinds: tuple[str, ...]  # the features that it reads, side by side
    weights: tuple[np.ndarray, ...]  # for each layer: [inputs, outputs]
    biases: tuple[np.ndarray, ...]
    codebook: np.ndarray | None = None  # [prototypes, features]

    @property
    def name(self) -> str:
        return "+".join(self.kinds)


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


def _normalised(rows: np.ndarray) -> np.ndarray:
    centred = rows - rows.mean(axis=-1, keepdims=True)
    return centred / np.sqrt(np.square(centred).mean(axis=-1, keepdims=True) + NORM_EPSILON)


class NetworkStream:
    """Turns one recording's features into log posteriors. Each layer keeps the frames that it will need again."""

    def __init__(self, network: Network, shape: Shape) -> None:
        self._layers, self._shape = list(zip(network.weights, network.biases, strict=True)), shape
        self._codebook = network.codebook
        self._input = Window(shape.context, shape.stride, shape.padding)
        self._splices = [Window(2 * spacing + 1, padding=(0, 0)) for spacing in shape.splices]

    def feed(self, features: np.ndarray, final: bool) -> np.ndarray:
        layers = iter(self._layers)

        def project(inputs: np.ndarray) -> np.ndarray:
            weights, bias = next(layers)
            # Overlapping windows would make NumPy fall back from BLAS to a slow loop.
            outputs = np.ascontiguousarray(inputs).reshape(len(inputs), len(weights)) @ weights
            outputs += bias
            return outputs

        if self._codebook is not None:
            features = one_hot(features, self._codebook)
        elif self._shape.gaussians:
            features = np.concatenate([features, np.square(features)], axis=1)
        rows = self._input(features, final)
        for _ in self._shape.hidden:
            rows = np.maximum(project(rows), 0) if self._shape.activation == "relu" else _sigmoid(project(rows))
        for spacing, window in zip(self._shape.splices, self._splices, strict=True):
            spliced = window(rows, False)[:, ::spacing]
            rows = spliced[:, 1] + np.maximum(project(_normalised(spliced)), 0)
        return _log_outputs(project(_normalised(rows) if self._splices else rows), self._shape)
