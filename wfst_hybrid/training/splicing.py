"""The product of a spliced layer, with half the multiplications.

Three spliced frames are a convolution, and Winograd's minimal filtering F(4, 3) gets four of its outputs from six
products in place of twelve. A processor without bfloat16 spends most of a training run in these products.
"""

import torch
from torch import Tensor
from torch.nn import functional

_TAPS = 3
_OUTPUTS = 4
_INPUTS = 6


def _transforms() -> tuple[Tensor, Tensor, Tensor]:
    """For the inputs, the taps and the outputs: evaluating polynomials at five points and at infinity, and back."""
    points = torch.tensor([0, 1, -1, 2, -0.5], dtype=torch.float64)

    def evaluation(terms: int) -> Tensor:
        return torch.cat([points[:, None] ** torch.arange(terms), torch.eye(terms)[-1:]])

    return evaluation(_INPUTS).inverse().T.contiguous(), evaluation(_TAPS), evaluation(_OUTPUTS).T.contiguous()


_FOR_INPUTS, _FOR_TAPS, _FOR_OUTPUTS = _transforms()


def spliced_product(rows: Tensor, weights: Tensor, spacing: int) -> Tensor:
    """The frames `t`, `t + spacing` and `t + 2 × spacing` of [examples, frames, width], side by side, × `weights`ᵀ."""
    examples, frames, width = rows.shape
    length = frames - 2 * spacing
    if rows.dtype == torch.bfloat16:  # too coarse for the transforms
        return functional.linear(torch.cat([rows.narrow(1, tap * spacing, length) for tap in range(_TAPS)], 2), weights)

    def steps(count: int) -> Tensor:
        return torch.arange(count, device=rows.device)

    # The examples lie end to end. A tile takes every `spacing`-th row, and those of one block cover it between them.
    block = _OUTPUTS * spacing
    total = examples * frames
    firsts = (block * steps(-(-total // block))[:, None] + steps(spacing)).flatten()
    taken = (spacing * steps(_INPUTS)[:, None] + firsts).clamp(max=total - 1)
    tiles = _FOR_INPUTS.to(rows) @ rows.reshape(total, width).index_select(0, taken.flatten()).view(_INPUTS, -1)
    filters = _FOR_TAPS.to(rows) @ weights.view(-1, _TAPS, width).transpose(0, 1).flatten(1)
    products = tiles.view(_INPUTS, -1, width) @ filters.view(_INPUTS, -1, width).mT
    outputs = (_FOR_OUTPUTS.to(rows) @ products.flatten(1)).view(-1, len(weights))
    wanted = (frames * steps(examples)[:, None] + steps(length)).flatten()
    places = wanted % block // spacing * len(firsts) + wanted // block * spacing + wanted % spacing
    return outputs.index_select(0, places).view(examples, length, -1)
