"""The FastConformer encoder (Rekesh and others, 2023): its features, running it, and converting its weights."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.acoustic.parakeet.checkpoint import Checkpoint, Layout
from wfst_hybrid.acoustic.parakeet.kernels import VARIANCE_GUARD
from wfst_hybrid.acoustic.parakeet.layers import (
    Arrays,
    Weights,
    attention,
    depthwise,
    gated,
    in_panels,
    linear,
    linear_arrays,
    normalised,
    swished,
)
from wfst_hybrid.acoustic.spectra import mel_bank

SAMPLE_RATE = 16000
FRAME_SHIFT = 0.08
_HOP = 160
_WINDOW = 400
_FFT_SIZE = 512
_PRE_EMPHASIS = 0.97
_LOG_GUARD = 2.0**-24
_DEVIATION_GUARD = 1e-5
_SUBSAMPLING = 8
_CHUNK = 6 * _SUBSAMPLING  # spectra that are subsampled at once. More miss the cache, and fewer repeat too much overlap
_REACH = 512  # frames, or 41 s: the most that are heard at once


def log_mel(samples: np.ndarray, bands: int) -> np.ndarray:
    """[frames, bands], each band normalised over the recording. Frame `t` is centred on `t` × 10 ms."""
    emphasised = np.concatenate([samples[:1], samples[1:] - _PRE_EMPHASIS * samples[:-1]])
    frames = sliding_window_view(np.pad(emphasised, _WINDOW // 2), _WINDOW)[::_HOP][:-1]
    spectrum = np.fft.rfft(frames * np.hanning(_WINDOW).astype(np.float32), _FFT_SIZE)
    energies = linear(_mel_filters(bands), "mel", spectrum.real**2 + spectrum.imag**2)
    logs = np.log(energies + _LOG_GUARD, dtype=np.float64)
    return ((logs - logs.mean(axis=0)) / (logs.std(axis=0, ddof=1) + _DEVIATION_GUARD)).astype(np.float32)


@cache
def _mel_filters(bands: int) -> Weights:
    """For our own product. NumPy's would wake a thread on every core, and leave it spinning."""
    return dict(linear_arrays("mel", mel_bank(bands, _FFT_SIZE, SAMPLE_RATE).T, np.zeros(bands), int8=False))


def encode(weights: Weights, layout: Layout, samples: np.ndarray) -> np.ndarray:
    """A row for each 80 ms: a CTC model's logits, or a transducer's input to its joint network."""
    if len(samples) > _REACH * _SUBSAMPLING * _HOP:
        raise InputError(f"a Parakeet hears at most {_REACH * FRAME_SHIFT:g} s at once; its stream() takes any length")
    spectra = log_mel(samples, layout.bands)
    pieces = []
    for start in range(0, len(spectra), _CHUNK):
        overlap = min(start, _SUBSAMPLING)  # a row also hears the spectra of the row before it
        pieces.append(_subsampled(weights, spectra[start - overlap : start + _CHUNK])[overlap // _SUBSAMPLING :])
    rows = linear(weights, "entry", np.concatenate(pieces))
    for block in range(layout.blocks):
        rows += _feed_forward(weights, f"{block}.feed_forward1", rows)
        rows += _attend(weights, f"{block}.attention", rows)
        rows += _convolve(weights, f"{block}.convolution", rows)
        rows += _feed_forward(weights, f"{block}.feed_forward2", rows)
        rows = normalised(rows, weights[f"{block}.gain"])
        rows += weights[f"{block}.offset"]
    return linear(weights, "exit", rows)


def _subsampled(weights: Weights, spectra: np.ndarray) -> np.ndarray:
    def mixed(stage: int, image: np.ndarray) -> np.ndarray:
        rows = linear(weights, f"subsampler.{stage}", image.reshape(image.shape[0] * image.shape[1], -1), floor=0)
        return rows.reshape(*image.shape[:2], -1)

    image = mixed(0, sliding_window_view(np.pad(spectra, 1), (3, 3))[::2, ::2].copy())
    for stage in (1, 2):
        image = mixed(stage, depthwise(weights, f"subsampler.{stage}", image, stride=2))
    return image.reshape(len(image), -1)


def _feed_forward(weights: Weights, name: str, rows: np.ndarray) -> np.ndarray:
    hidden = linear(weights, f"{name}.hidden", normalised(rows, weights[f"{name}.gain"]))
    return linear(weights, f"{name}.output", swished(hidden))


def _attend(weights: Weights, name: str, rows: np.ndarray) -> np.ndarray:
    rows = normalised(rows, weights[f"{name}.gain"])
    operands = [linear(weights, f"{name}.{part}", rows) for part in ("queries", "keys", "values")]
    return linear(weights, f"{name}.output", attention(weights, name, *operands))


def _convolve(weights: Weights, name: str, rows: np.ndarray) -> np.ndarray:
    rows = normalised(rows, weights[f"{name}.gain"])
    signal = gated(linear(weights, f"{name}.signal", rows), linear(weights, f"{name}.gates", rows))
    filtered = depthwise(weights, name, signal[:, None], stride=1)[:, 0]
    return linear(weights, f"{name}.output", swished(filtered))


class EncoderConverter:
    """Gives the weights that `encode` needs. Constant factors and batch normalisation are folded into them."""

    def __init__(self, checkpoint: Checkpoint, int8: bool) -> None:
        self._checkpoint = checkpoint
        self._int8 = int8

    def __iter__(self) -> Arrays:
        checkpoint = self._checkpoint
        yield from self._subsampler()
        for block in range(checkpoint.layout.blocks):
            source = f"encoder.layers.{block}"
            for convert, name, module, normalisation in (
                (self._feed_forward, "feed_forward1", "feed_forward1", "norm_feed_forward1"),
                (self._attention, "attention", "self_attn", "norm_self_att"),
                (self._convolution, "convolution", "conv", "norm_conv"),
                (self._feed_forward, "feed_forward2", "feed_forward2", "norm_feed_forward2"),
            ):
                gain, offset = checkpoint.layer(f"{source}.{normalisation}")
                yield f"{block}.{name}.gain", gain
                yield from convert(f"{block}.{name}", f"{source}.{module}", offset)
            gain, offset = checkpoint.layer(f"{source}.norm_out")
            yield f"{block}.gain", gain
            yield f"{block}.offset", offset
        head = "encoder_projector" if checkpoint.layout.predictor_layers else "ctc_head"
        yield from linear_arrays("exit", *self._matrix(head), self._int8)

    def _subsampler(self) -> Arrays:
        source = "encoder.subsampling"
        for stage in range(3):
            matrix, bias = self._matrix(f"{source}.layers.{3 * stage}")
            yield from linear_arrays(f"subsampler.{stage}", matrix, bias, int8=False)
        for stage in (1, 2):
            taps, bias = self._checkpoint.layer(f"{source}.layers.{3 * stage - 1}")
            yield f"subsampler.{stage}.taps", taps[:, 0].transpose(1, 2, 0)
            yield f"subsampler.{stage}.bias", bias
        channels = len(bias)
        matrix, bias = self._matrix(f"{source}.linear")
        matrix = matrix.reshape(len(matrix), channels, -1).swapaxes(1, 2).reshape(matrix.shape)  # channels last
        scale = len(matrix) ** 0.5 if self._checkpoint.scales_input else 1
        yield from linear_arrays("entry", scale * matrix, scale * bias, self._int8)

    def _feed_forward(self, name: str, source: str, offset: np.ndarray) -> Arrays:
        yield from linear_arrays(f"{name}.hidden", *self._matrix(f"{source}.linear1", offset), self._int8)
        matrix, bias = self._matrix(f"{source}.linear2")
        yield from linear_arrays(f"{name}.output", matrix / 2, bias / 2, self._int8)

    def _attention(self, name: str, source: str, offset: np.ndarray) -> Arrays:
        """The key of each distance is worked out here, and not in each run."""
        checkpoint = self._checkpoint
        content_bias = checkpoint[f"{source}.bias_u"]
        heads, depth = content_bias.shape
        scale = depth**-0.5
        matrix, bias = self._matrix(f"{source}.q_proj", offset)
        yield from linear_arrays(f"{name}.queries", scale * matrix, scale * (bias + content_bias.ravel()), self._int8)
        yield from linear_arrays(f"{name}.keys", *self._matrix(f"{source}.k_proj", offset), self._int8)
        yield from linear_arrays(f"{name}.values", *self._matrix(f"{source}.v_proj", offset), self._int8)
        yield from linear_arrays(f"{name}.output", *self._matrix(f"{source}.o_proj"), self._int8)
        keys = _sinusoids(heads * depth) @ checkpoint[f"{source}.relative_k_proj.weight"].T
        keys = keys.reshape(len(keys), heads, depth).swapaxes(0, 1)
        yield f"{name}.distances", np.array([in_panels(each) for each in keys])
        extra_bias = scale * (checkpoint[f"{source}.bias_v"] - content_bias)
        yield f"{name}.distance_biases", np.einsum("hkd,hd->hk", keys, extra_bias)

    def _convolution(self, name: str, source: str, offset: np.ndarray) -> Arrays:
        checkpoint = self._checkpoint
        matrices, biases = (np.split(each, 2) for each in self._matrix(f"{source}.pointwise_conv1", offset))
        yield from linear_arrays(f"{name}.signal", matrices[0], biases[0], self._int8)
        yield from linear_arrays(f"{name}.gates", matrices[1], biases[1], self._int8)
        taps, bias = checkpoint.layer(f"{source}.depthwise_conv")
        gain, shift = checkpoint.layer(f"{source}.norm")
        gain = gain / np.sqrt(checkpoint[f"{source}.norm.running_var"] + VARIANCE_GUARD)
        yield f"{name}.taps", taps.T * gain
        yield f"{name}.bias", (bias - checkpoint[f"{source}.norm.running_mean"]) * gain + shift
        yield from linear_arrays(f"{name}.output", *self._matrix(f"{source}.pointwise_conv2"), self._int8)

    def _matrix(self, source: str, offset: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """`offset` is what the inputs lack. A layer normalisation's is so large that it would use up their 8 bits."""
        weights, bias = self._checkpoint.layer(source)
        matrix = weights.reshape(len(weights), -1)  # a pointwise convolution is a product too
        return matrix, bias if offset is None else bias + matrix @ offset


@cache
def _sinusoids(width: int) -> np.ndarray:
    """[distances, width], for keys from _REACH frames before the query to those after it."""
    angles = np.arange(_REACH, -_REACH, -1)[:, None] / 10000 ** (np.arange(0, width, 2) / width)
    return np.stack([np.sin(angles), np.cos(angles)], axis=-1).reshape(-1, width).astype(np.float32)
