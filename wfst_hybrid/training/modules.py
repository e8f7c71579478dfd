"""A model's networks in torch: making them, growing their output layers, and copying the weights back."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from wfst_hybrid.acoustic import Model
from wfst_hybrid.acoustic.network import NORM_EPSILON, Network, Shape
from wfst_hybrid.features import DIMENSIONS, FrontEnd
from wfst_hybrid.units import Inventory, diphone_name

_MASK_ROWS = 8192


def random_network(kinds: Sequence[str], shape: Shape, log_priors: np.ndarray, random: np.random.Generator) -> Network:
    """An untrained network, which answers with about the priors."""
    sizes = shape.sizes(sum(DIMENSIONS[kind] for kind in kinds), len(log_priors))
    gains = [2.0] * len(shape.hidden) + [0.5] * len(shape.splices) + [0.05]
    weights = [random.normal(0, np.sqrt(gain / size[0]), size) for gain, size in zip(gains, sizes, strict=True)]
    biases = [np.zeros(outputs, np.float32) for _, outputs in sizes[:-1]]
    return Network(tuple(kinds), tuple(each.astype(np.float32) for each in weights), (*biases, log_priors))


def grown_networks(model: Model, inventory: Inventory, log_priors: np.ndarray) -> tuple[Network, ...]:
    """The networks with an output layer for other units. A new unit starts as the mean of those that it replaces."""
    old = model.inventory
    parents = {part: [phone] for phone in inventory.phones for part in inventory.parts(phone)}
    parents |= {diphone_name(pair): [old.parts(pair[0])[-1], old.parts(pair[1])[0]] for pair in inventory.diphones}
    parents |= {unit: [unit] for unit in old.units}
    columns = {unit: column for column, unit in enumerate(old.units)}
    mixing = np.zeros((len(old.units), len(inventory.units)), np.float32)
    for column, unit in enumerate(inventory.units):
        for parent in parents[unit]:
            mixing[columns[parent], column] += 1 / len(parents[unit])
    return tuple(
        Network(
            network.kinds,
            (*network.weights[:-1], network.weights[-1] @ mixing),
            (*network.biases[:-1], (network.biases[-1] - model.log_priors) @ mixing + log_priors),
        )
        for network in model.networks
    )


class _Dropout(nn.Module):
    """Cuts its masks from one table at random places: on a CPU, drawing each anew costs as much as the layer."""

    def __init__(self, rate: float) -> None:
        super().__init__()
        self._rate = rate
        self._table = torch.zeros(0)

    def forward(self, rows: Tensor) -> Tensor:
        if not (self.training and self._rate):
            return rows
        if len(self._table) < (size := rows.numel() + _MASK_ROWS * rows.shape[-1]):
            self._table = ((torch.rand(2 * size) >= self._rate) / (1 - self._rate)).to(rows)
        start = int(torch.randint(len(self._table) - rows.numel(), ()))
        return rows * self._table[start : start + rows.numel()].view_as(rows)


class StreamModule(nn.Module):
    """The twin of `NetworkStream` that gradients flow through."""

    def __init__(self, network: Network, shape: Shape, columns: np.ndarray, dropout: nn.Module) -> None:
        super().__init__()
        self._kinds, self._shape, self._columns, self._dropout = network.kinds, shape, torch.tensor(columns), dropout
        self.weights = nn.ParameterList(torch.tensor(each.T.copy()) for each in network.weights)
        self.biases = nn.ParameterList(torch.tensor(each) for each in network.biases)

    def forward(self, features: Tensor) -> Tensor:
        """From [examples, padded frames, all features] to logits, [examples, output frames, units]."""
        shape, layers = self._shape, zip(self.weights, self.biases, strict=True)

        def project(inputs: Tensor) -> Tensor:
            weights, bias = next(layers)
            return functional.linear(inputs, weights.to(inputs.dtype), bias.to(inputs.dtype))

        def normalised(inputs: Tensor) -> Tensor:
            return functional.layer_norm(inputs, inputs.shape[-1:], eps=NORM_EPSILON)

        rows = features[..., self._columns].unfold(1, shape.context, shape.stride).transpose(2, 3).flatten(2)
        for _ in shape.hidden:
            rows = self._dropout(project(rows).relu_())
        for spacing in shape.splices:
            below, length = normalised(rows), rows.shape[1] - 2 * spacing
            spliced = torch.cat([below.narrow(1, tap * spacing, length) for tap in range(3)], dim=2)
            rows = rows.narrow(1, spacing, length) + self._dropout(project(spliced).relu_())
        return project(normalised(rows) if shape.splices else rows)

    def to_network(self) -> Network:
        weights = tuple(each.detach().cpu().numpy().T.copy() for each in self.weights)
        return Network(self._kinds, weights, tuple(each.detach().cpu().numpy().copy() for each in self.biases))


def _has_fast_bfloat16(device: torch.device) -> bool:
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported()
    return device.type == "cpu" and bool(getattr(torch.cpu, "_is_avx512_bf16_supported", bool)())


class ModelModule(nn.Module):
    """All streams. It reads frames of `front_end`, and computes in bfloat16 where the hardware has that."""

    def __init__(self, model: Model, front_end: FrontEnd, dropout: float = 0.0, device: str = "cpu") -> None:
        super().__init__()
        self._model, self.device, shared = model, torch.device(device), _Dropout(dropout)
        self.precision = torch.bfloat16 if _has_fast_bfloat16(self.device) else torch.float32
        self.streams = [
            StreamModule(each, model.shape, front_end.columns(each.kinds), shared) for each in model.networks
        ]
        self.registered = nn.ModuleList(self.streams)
        self.to(self.device)

    def forward(self, features: np.ndarray) -> list[Tensor]:
        """Each stream's log posteriors."""
        inputs = torch.from_numpy(features).to(self.device, self.precision)
        return [functional.log_softmax(stream(inputs), dim=-1, dtype=torch.float32) for stream in self.streams]

    def to_model(self) -> Model:
        return replace(self._model, networks=tuple(stream.to_network() for stream in self.streams))
