"""Muon (Jordan and others, 2024): momentum, with each matrix's update made orthogonal.

torch's own iterates in bfloat16, which takes longer than the gradient does on a processor without those instructions.
"""

from collections.abc import Iterable

import torch
from torch import Tensor

_MOMENTUM = 0.95
_ADAM_SIZE = 0.2  # the root mean square of a typical Adam update, so that one learning rate serves both
_DAMPING = 0.002  # singular values below this share of the norm are mostly noise, and are raised less
_STEPS_PER_WHITENING = 6  # finding one takes longer than the gradient, and the momentum changes slowly


def whitening(matrix: Tensor) -> Tensor:
    """What to multiply a wide matrix by, from the left, to make its singular values equal."""
    matrix = matrix / matrix.norm().clamp(min=1e-12)
    squares, vectors = torch.linalg.eigh(matrix @ matrix.T)
    return (vectors * (squares.clamp(min=0) + _DAMPING**2).rsqrt()) @ vectors.T


class Muon(torch.optim.Optimizer):
    def __init__(self, matrices: Iterable[Tensor], weight_decay: float) -> None:
        super().__init__(matrices, {"lr": 0.0, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        for group in self.param_groups:
            for matrix in group["params"]:
                state = self.state[matrix]
                if not state:
                    state.update(momentum=torch.zeros_like(matrix), step=torch.tensor(0.0))
                update = matrix.grad.lerp(state["momentum"].lerp_(matrix.grad, 1 - _MOMENTUM), _MOMENTUM)
                is_wide = len(matrix) <= matrix.shape[1]
                if state["step"] % _STEPS_PER_WHITENING == 0 or state["step"] < 1 / (1 - _MOMENTUM):
                    state["whitening"] = whitening(update if is_wide else update.T)
                state["step"] += 1
                update = state["whitening"] @ update if is_wide else update @ state["whitening"]
                size = max(float(update.norm()), 1e-20) / matrix.numel() ** 0.5
                matrix.mul_(1 - group["lr"] * group["weight_decay"]).sub_(update, alpha=group["lr"] * _ADAM_SIZE / size)
