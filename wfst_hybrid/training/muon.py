"""Muon (Jordan and others, 2024): momentum, with each matrix's update made orthogonal.

torch's own iterates in bfloat16, which takes longer than the gradient does on a processor without those instructions.
"""

from collections.abc import Iterable

import torch
from torch import Tensor

_MOMENTUM = 0.95
_ADAM_SIZE = 0.2  # the root mean square of a typical Adam update, so that one learning rate serves both
_DAMPING = 0.002  # singular values below this share of the norm are mostly noise, and are raised less


def orthogonalised(matrix: Tensor) -> Tensor:
    """With its singular values set to one."""
    if len(matrix) > matrix.shape[1]:
        return orthogonalised(matrix.T).T
    matrix = matrix / matrix.norm().clamp(min=1e-12)
    squares, vectors = torch.linalg.eigh(matrix @ matrix.T)
    return (vectors * (squares.clamp(min=0) + _DAMPING**2).rsqrt()) @ vectors.T @ matrix


class Muon(torch.optim.Optimizer):
    def __init__(self, matrices: Iterable[Tensor], weight_decay: float) -> None:
        super().__init__(matrices, {"lr": 0.0, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        for group in self.param_groups:
            for matrix in group["params"]:
                momentum = self.state[matrix].setdefault("momentum", torch.zeros_like(matrix))
                momentum.lerp_(matrix.grad, 1 - _MOMENTUM)
                update = orthogonalised(matrix.grad.lerp(momentum, _MOMENTUM))
                matrix.mul_(1 - group["lr"] * group["weight_decay"])
                matrix.sub_(update, alpha=group["lr"] * _ADAM_SIZE * max(matrix.shape) ** 0.5)
