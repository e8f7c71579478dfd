"""Gradient descent on any objective, with cross-validation, checkpoints and progress."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.progress import progress
from wfst_hybrid._base.storage import load_arrays, save_arrays
from wfst_hybrid.training.networks.modules import ModelModule
from wfst_hybrid.training.stages import Optimisation

logger = logging.getLogger(__name__)

MOMENTUM = 0.95
ADAM_SIZE = 0.2  # the root mean square of a typical Adam update, so that one learning rate serves both
_DAMPING = 0.002  # singular values below this share of the norm are mostly noise, and are raised less
_STEPS_PER_WHITENING = 6  # finding one takes longer than the gradient, and the momentum changes slowly

_VERSION = 1
_SECONDS_BETWEEN_CHECKPOINTS = 60
_WARM_UP_STEPS = 60
MAX_GRADIENT_NORM = 5.0
_MAX_STEPS_BETWEEN_CHECKS = 2000
# Relative gains in the held-out loss: below the first the rate starts to halve, and then below the second it stops.
_GAIN_TO_KEEP_RATE = 0.01
_GAIN_TO_GO_ON = 0.003
_RPROP_STEPS = (1e-7, 0.1)  # the least and the most that a parameter moves by

Map = Callable[..., Iterator[Any]]


def whitening(matrix: Tensor) -> Tensor:
    """What to multiply a wide matrix by, from the left, to make its singular values equal."""
    matrix = matrix / matrix.norm().clamp(min=1e-12)
    squares, vectors = torch.linalg.eigh(matrix @ matrix.T)
    return (vectors * (squares.clamp(min=0) + _DAMPING**2).rsqrt()) @ vectors.T


class Muon(torch.optim.Optimizer):
    """Momentum, with each matrix's update made orthogonal (Jordan and others, 2024).

    torch's own iterates in bfloat16, which takes longer than the gradient on a processor without those instructions.
    """

    def __init__(self, matrices: Iterable[Tensor], weight_decay: float) -> None:
        super().__init__(matrices, {"lr": 0.0, "weight_decay": weight_decay})
        # torch loads CUDA's solver at its first use, which fails if two threads make that at once.
        whitening(torch.eye(2, device=self.param_groups[0]["params"][0].device))

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        for group in self.param_groups:
            for matrix in group["params"]:
                state = self.state[matrix]
                if not state:
                    state.update(momentum=torch.zeros_like(matrix), step=torch.tensor(0.0))
                update = matrix.grad.lerp(state["momentum"].lerp_(matrix.grad, 1 - MOMENTUM), MOMENTUM)
                is_wide = len(matrix) <= matrix.shape[1]
                if state["step"] % _STEPS_PER_WHITENING == 0 or state["step"] < 1 / (1 - MOMENTUM):
                    state["whitening"] = whitening(update if is_wide else update.T)
                state["step"] += 1
                update = state["whitening"] @ update if is_wide else update @ state["whitening"]
                size = max(float(update.norm()), 1e-20) / matrix.numel() ** 0.5
                matrix.mul_(1 - group["lr"] * group["weight_decay"]).sub_(update, alpha=group["lr"] * ADAM_SIZE / size)


class Objective(Protocol):
    def batches(self, random: np.random.Generator, epoch: int) -> Sequence[Any]:
        """One pass over the training utterances."""

    def held_out_batches(self) -> Sequence[Any]: ...

    def loss(self, module: ModelModule, batch: Any, random: np.random.Generator | None) -> tuple[Tensor, np.ndarray]:
        """What to differentiate, and the batch's frames, summed loss and correct frames. No `random` if held out."""


@dataclass
class Fit:
    """How far training has got. `loss` and `accuracy` are on the held-out data, for each frame."""

    updates: int = 0
    rate_factor: float = 1.0
    loss: float = math.inf
    accuracy: float = 0.0
    seconds: float = 0.0  # of processor time
    stopped: bool = False


def fit(module: ModelModule, objective: Objective, settings: Optimisation, seed: int, checkpoint: Path) -> Fit:
    """Train `module` in place, from the checkpoint if there is one."""
    optimisers = _optimisers(module, settings)
    best = {name: value.clone() for name, value in module.state_dict().items()}
    state = _restore(checkpoint, module, optimisers, best) if checkpoint.exists() else Fit()

    def updates_of(epoch: int) -> list[Sequence[Any]]:
        """The batches of each update. RPROP reads only signs, which mean little for less than all of the data."""
        batches = objective.batches(np.random.default_rng([seed, epoch]), epoch)
        size = len(batches) if settings.optimiser == "rprop" else min(settings.parts, len(batches))
        return [batches[first : first + size] for first in range(0, len(batches) - size + 1, size)]

    epoch = 0
    updates = updates_of(0)
    per_epoch = len(updates)
    total = settings.updates or max(1, round(settings.epochs * per_epoch))
    check_every = per_epoch if settings.schedule == "linear" else min(per_epoch, _MAX_STEPS_BETWEEN_CHECKS)
    saved = time.monotonic()
    started = time.process_time() - state.seconds
    if settings.schedule == "best" and not state.updates:
        _cross_validate(module, objective, settings, state, best)
    with progress("training", total, state.updates) as advance, _side_by_side(settings.parts) as spread:
        while state.updates < total and not state.stopped:
            if epoch != state.updates // per_epoch:
                epoch = state.updates // per_epoch
                updates = updates_of(epoch)
            if settings.schedule == "linear":
                state.rate_factor = 1 - state.updates / total
            warm_up = 1 if settings.optimiser in ("rprop", "sgd") else min(_WARM_UP_STEPS, 1 + total // 10)
            warmth = min(1, (state.updates + 1) / warm_up)
            batches = updates[state.updates % per_epoch % len(updates)]
            randoms = np.random.default_rng([seed, epoch, state.updates]).spawn(len(batches))
            _set_gradients(module, spread(partial(_gradients, module, objective), batches, randoms))
            _descend(module, optimisers, settings.learning_rate * state.rate_factor * warmth, spread)
            state.updates += 1
            if state.updates % check_every == 0 or state.updates == total:
                loss, accuracy = _cross_validate(module, objective, settings, state, best)
                figures = state.updates / per_epoch, loss, 100 * accuracy
                logger.info("epoch %.2f: held-out loss %.4f, frame accuracy %.1f%%", *figures)
            state.seconds = time.process_time() - started
            if time.monotonic() - saved > _SECONDS_BETWEEN_CHECKPOINTS:
                _save(checkpoint, module, optimisers, best, state)
                saved = time.monotonic()
            advance()
    if settings.schedule == "best":
        module.load_state_dict(best)
    return state


@contextmanager
def _side_by_side(parts: int) -> Iterator[Map]:
    """A `map` that shares torch's cores out. Whole batches keep them busier than pieces of each product do."""
    cores = torch.get_num_threads()
    if (threads := min(parts, cores)) == 1:
        yield map
        return
    torch.set_num_threads(cores // threads)
    try:
        with ThreadPoolExecutor(threads) as pool:
            yield pool.map
    finally:
        torch.set_num_threads(cores)


def _gradients(module: ModelModule, objective: Objective, batch: Any, random: np.random.Generator) -> Sequence[Tensor]:
    loss = objective.loss(module, batch, random)[0]
    return torch.autograd.grad(loss, module.trainable(), materialize_grads=True)


def _set_gradients(module: ModelModule, batches: Iterator[Sequence[Tensor]]) -> None:
    """To their sum over the batches, in order, so that the number of threads changes nothing."""
    module.zero_grad()
    for gradients in batches:
        for parameter, gradient in zip(module.trainable(), gradients, strict=True):
            parameter.grad = gradient.contiguous() if parameter.grad is None else parameter.grad.add_(gradient)


def _optimisers(module: ModelModule, settings: Optimisation) -> list[torch.optim.Optimizer]:
    if settings.optimiser == "rprop":
        return [torch.optim.Rprop(module.parameters(), step_sizes=_RPROP_STEPS)]
    if settings.optimiser == "sgd":
        return [torch.optim.SGD(module.parameters())]
    hidden = hidden_matrices(module) if settings.optimiser == "muon" else []
    muons = [Muon([matrix], settings.weight_decay) for matrix in hidden if matrix.requires_grad]
    return [adam_beside(hidden, module, settings.weight_decay), *muons]


def hidden_matrices(module: ModelModule) -> list[Tensor]:
    """Muon, which orthogonalises each update, suits only these."""
    return [each for stream in module.streams for each in list(stream.weights)[:-1]]


def adam_beside(matrices: Sequence[Tensor], module: torch.nn.Module, weight_decay: float) -> torch.optim.Optimizer:
    """For all the module's parameters but those matrices."""
    others = [each for each in module.parameters() if not any(each is matrix for matrix in matrices)]
    groups: list[dict[str, Any]] = [
        {"params": [each for each in others if each.ndim == 2], "weight_decay": weight_decay},
        {"params": [each for each in others if each.ndim != 2], "weight_decay": 0.0},
    ]
    return torch.optim.AdamW(groups, betas=(0.9, 0.99), fused=True)


def _descend(module: ModelModule, optimisers: list[torch.optim.Optimizer], rate: float, spread: Map) -> None:
    limit = math.inf if isinstance(optimisers[0], torch.optim.SGD) else MAX_GRADIENT_NORM
    if not torch.nn.utils.clip_grad_norm_(module.parameters(), limit).isfinite():
        raise InputError("training diverged; lower the recipe's learning_rate")
    for optimiser in optimisers:
        for group in optimiser.param_groups:
            group["lr"] = rate
    list(spread(lambda optimiser: optimiser.step(), optimisers))


def _cross_validate(
    module: ModelModule, objective: Objective, settings: Optimisation, state: Fit, best: dict[str, Tensor]
) -> tuple[float, float]:
    """The held-out loss and accuracy. Under rate halving, also undo a step back, and halve the rate or stop."""
    with torch.no_grad():
        counts = [objective.loss(module, batch, None)[1] for batch in objective.held_out_batches()]
    frames, loss, correct = np.sum(counts, axis=0).tolist()
    if not frames:
        raise InputError("no held-out utterance fits its transcript; has training diverged?")
    loss = loss / frames
    accuracy = correct / frames
    if settings.schedule == "best" and accuracy < state.accuracy:
        return loss, accuracy
    if settings.schedule == "halving":
        gain = (state.loss - loss) / max(abs(loss), 1e-9)
        state.stopped = state.rate_factor < 0.5 and gain < _GAIN_TO_GO_ON
        if state.rate_factor < 1 or gain < _GAIN_TO_KEEP_RATE:
            state.rate_factor /= 2
        if gain < 0:
            module.load_state_dict(best)
            return loss, accuracy
    if settings.schedule != "linear":
        best.update({name: value.clone() for name, value in module.state_dict().items()})
    state.loss = loss
    state.accuracy = accuracy
    return loss, accuracy


def _save(
    path: Path, module: ModelModule, optimisers: list[torch.optim.Optimizer], best: dict[str, Tensor], state: Fit
) -> None:
    tensors = {f"now/{name}": value for name, value in module.state_dict().items()}
    tensors |= {f"best/{name}": value for name, value in best.items()}
    for number, optimiser in enumerate(optimisers):
        for parameter, values in optimiser.state_dict()["state"].items():
            tensors |= {f"{number}/{parameter}/{name}": value for name, value in values.items()}
    save_arrays(
        path, "checkpoint", _VERSION, asdict(state), {name: each.cpu().numpy() for name, each in tensors.items()}
    )


def _restore(path: Path, module: ModelModule, optimisers: list[torch.optim.Optimizer], best: dict[str, Tensor]) -> Fit:
    state, arrays = load_arrays(path, "checkpoint", _VERSION)
    module.load_state_dict({name: torch.tensor(arrays[f"now/{name}"]) for name in best})
    best.update({name: torch.tensor(arrays[f"best/{name}"]) for name in best})
    for number, optimiser in enumerate(optimisers):
        values: dict[int, dict[str, Tensor]] = {}
        for key in (key for key in arrays if key.startswith(f"{number}/")):
            _, parameter, name = key.split("/")
            value = torch.tensor(arrays[key])
            values.setdefault(int(parameter), {})[name] = value.reshape(()) if name == "step" else value
        optimiser.load_state_dict({"state": values, "param_groups": optimiser.state_dict()["param_groups"]})
    logger.info("resuming after %d updates", state["updates"])
    return Fit(**state)
