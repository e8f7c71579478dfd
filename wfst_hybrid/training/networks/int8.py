"""Layers whose matrix products, forward and back, are in 8-bit integers. With VNNI those are four times as fast.

Each matrix has one scale. Gradients are rounded at random, so that the many small ones still count on average; that
noise is far below the noise of a batch. The steps between the products are fused, or memory would be the limit.
"""

from typing import Annotated, Any

import numpy as np
import torch
from torch import Tensor

from wfst_hybrid._base.jit import Array, Floats, vectorised
from wfst_hybrid.acoustic.hybrid.int8 import NORM_EPSILON, peak

_TAPS = 3
_DITHER_PERIOD = 4093
_DITHER = np.random.default_rng(0).random(2 * _DITHER_PERIOD, np.float32)
_NEAREST = np.full_like(_DITHER, 0.5)
_LEVELS = 126  # one short of the range, to leave room for the dither

Batch = Annotated[Array, np.float32, 3]
Sums = Annotated[Array, np.int32, 3]


def is_fast(device: torch.device) -> bool:
    """torch has no public name for the check or for the product. Where either is gone, training is in floats."""
    has_vnni = getattr(torch.cpu, "_is_vnni_supported", bool)
    return device.type == "cpu" and hasattr(torch, "_int_mm") and bool(has_vnni())


@vectorised
def _round(values: Floats, dither: Floats, rounded: Annotated[Array, np.int8, 1]) -> float:
    """Fill `rounded`, and return the size of its step."""
    largest = np.float32(peak(values))
    step = largest / np.float32(_LEVELS)
    noise = dither[largest.view(np.int32) % _DITHER_PERIOD :]  # from a place that is as good as random
    for start in range(0, len(values), _DITHER_PERIOD):
        piece = values[start : start + _DITHER_PERIOD]
        target = rounded[start:]
        for index in range(len(piece)):
            target[index] = np.int32(np.floor(piece[index] * (np.float32(1) / step) + noise[index]))
    return float(step)


def _rounded(values: Tensor, dither: np.ndarray = _NEAREST) -> tuple[Tensor, float]:
    rounded = torch.empty(values.shape, dtype=torch.int8)
    return rounded, _round(values.detach().contiguous().numpy().ravel(), dither, rounded.numpy().ravel())


def _product(left: Tensor, right: Tensor, scale: float) -> Tensor:
    return torch._int_mm(left, right).float().mul_(scale)


def _spliced(rows: Tensor, spacing: int) -> Tensor:
    length = rows.shape[1] - 2 * spacing
    return torch.cat([rows.narrow(1, tap * spacing, length) for tap in range(_TAPS)], 2).flatten(0, 1)


class Linear(torch.autograd.Function):
    """[rows, inputs] × [outputs, inputs]ᵀ + bias."""

    @staticmethod
    def forward(context: Any, rows: Tensor, weights: Tensor, bias: Tensor) -> Tensor:
        rows, row_step = _rounded(rows)
        weights, weight_step = _rounded(weights)
        context.kept = rows, row_step, weights, weight_step
        return torch.add(bias, torch._int_mm(rows, weights.T), alpha=row_step * weight_step)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, Tensor, Tensor]:
        rows, row_step, weights, weight_step = context.kept
        rounded, step = _rounded(gradient, _DITHER)
        by_rows = _product(rounded, weights, step * weight_step) if context.needs_input_grad[0] else None
        return by_rows, _product(rounded.T, rows, step * row_step), gradient.sum(0)


@vectorised
def _add_rectified(
    rows: Batch, sums: Sums, scale: float, bias: Floats, kept: Batch, gates: Batch, outputs: Batch
) -> None:
    """`outputs` = the middle of `rows` + `gates` × the activations, where a gate is `kept` if it is positive."""
    examples, length, width = outputs.shape
    spacing = (rows.shape[1] - length) // 2
    for example in range(examples):
        for frame in range(length):
            for unit in range(width):
                activation = np.float32(sums[example, frame, unit]) * np.float32(scale) + bias[unit]
                gates[example, frame, unit] = gate = kept[example, frame, unit] * np.float32(activation > 0)
                outputs[example, frame, unit] = rows[example, frame + spacing, unit] + gate * activation


@vectorised
def _through_norm(
    sums: Sums, scale: float, normalised: Batch, inverse_deviations: Batch, bypass: Batch, gradient: Batch
) -> None:
    """From the gradient by the normalised rows, `sums` × `scale`, and by the outputs, to that by the rows."""
    examples, frames, width = gradient.shape
    spacing = (frames - bypass.shape[1]) // 2
    for example in range(examples):
        for frame in range(frames):
            given = sums[example, frame]
            row = normalised[example, frame]
            result = gradient[example, frame]
            mean = along = np.float32(0)
            for unit in range(width):
                mean += np.float32(given[unit])
                along += np.float32(given[unit]) * row[unit]
            mean = mean / np.float32(width)
            along = along / np.float32(width)
            factor = np.float32(scale) * inverse_deviations[example, frame, 0]
            for unit in range(width):
                result[unit] = factor * (np.float32(given[unit]) - mean - along * row[unit])
            if spacing <= frame < frames - spacing:
                for unit in range(width):
                    result[unit] += bypass[example, frame - spacing, unit]


class SplicedLayer(torch.autograd.Function):
    """A whole residual layer on [examples, frames, width]. `kept` is the dropout mask of its outputs."""

    @staticmethod
    def forward(context: Any, rows: Tensor, weights: Tensor, bias: Tensor, spacing: int, kept: Tensor) -> Tensor:
        rows = rows.detach().contiguous()
        normalised, _, inverse_deviations = torch.native_layer_norm(rows, rows.shape[-1:], None, None, NORM_EPSILON)
        inputs, input_step = _rounded(normalised)
        weights, weight_step = _rounded(weights)
        inputs = _spliced(inputs, spacing)
        gates = torch.empty(kept.shape)
        outputs = torch.empty(kept.shape)
        sums = torch._int_mm(inputs, weights.T).view(kept.shape)
        arrays = (each.detach().contiguous().numpy() for each in (bias, kept, gates, outputs))
        _add_rectified(rows.numpy(), sums.numpy(), input_step * weight_step, *arrays)
        context.kept = normalised, inverse_deviations, inputs, input_step, weights, weight_step, gates, spacing
        return outputs

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, Tensor, Tensor, None, None]:
        normalised, inverse_deviations, inputs, input_step, weights, weight_step, gates, spacing = context.kept
        del context.kept
        gated = gates.mul_(gradient)
        width = len(weights)
        rounded, step = _rounded(gated, _DITHER)
        by_weights = _product(rounded.flatten(0, 1).T, inputs, step * input_step)
        # A row reaches three outputs, so its gradient is a spliced product too, with the taps in reverse.
        padded = torch.nn.functional.pad(rounded, (0, 0, 2 * spacing, 2 * spacing))
        sums = torch._int_mm(_spliced(padded, spacing), torch.cat(weights.split(width, 1)[::-1]))
        by_rows = torch.empty_like(normalised)
        arrays = (each.contiguous().numpy() for each in (normalised, inverse_deviations, gradient, by_rows))
        _through_norm(sums.view(by_rows.shape).numpy(), step * weight_step, *arrays)
        return by_rows, by_weights, gated.sum((0, 1)), None, None
