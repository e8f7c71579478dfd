"""The twin of `EncoderFrontEnd` in torch, for many utterances at once."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.attention import SDPBackend, sdpa_kernel

from wfst_hybrid.acoustic.hybrid.encoder import Encoder, EncoderFrontEnd, Update, frame_centres, prepared
from wfst_hybrid.acoustic.hybrid.whisper import HEAD_WIDTH, encoder_weights, log_mel

_BANDS = 80
_ALIGNMENT = 16  # of a padded length, which fast attention wants
# cuDNN's attention prepares code for each new shape.
_ATTENTION = [SDPBackend.EFFICIENT_ATTENTION, SDPBackend.MATH]


class Spectra(NamedTuple):
    """The encoder's input for some utterances of about one length."""

    padded: Tensor  # [utterances, frames, bands]
    is_heard: Tensor  # [utterances, the encoder's frames]
    centres: Tensor  # of each utterance's features in turn, among the encoder's frames of all

    @classmethod
    def of(cls, recordings: Sequence[np.ndarray]) -> Self:
        spectra = [log_mel(prepared(samples), _BANDS) for samples in recordings]
        lengths = np.array([(len(each) + 1) // 2 for each in spectra])
        longest = lengths.max() + -lengths.max() % _ALIGNMENT
        padded = np.zeros((len(spectra), 2 * longest, _BANDS), np.float32)
        for row, spectrum in zip(padded, spectra, strict=True):
            row[: len(spectrum)] = spectrum
        centres = [longest * number + frame_centres(len(samples)) for number, samples in enumerate(recordings)]
        is_heard = np.arange(longest) < lengths[:, None]
        return cls(torch.from_numpy(padded).half(), torch.from_numpy(is_heard), torch.tensor(np.concatenate(centres)))


def grouped_spectra(recordings: Sequence[np.ndarray], size: int) -> list[Spectra]:
    """Each group is padded to one length. That is little if the recordings are sorted by length."""
    return [Spectra.of(recordings[first : first + size]) for first in range(0, len(recordings), size)]


def with_updates(front_end: EncoderFrontEnd, rank: int) -> EncoderFrontEnd:
    """Its encoder has updates that change nothing yet."""
    random = np.random.default_rng(0)
    choice = front_end.encoder.choice
    updates = {
        name: Update(np.zeros((outputs, rank), np.float32), random.normal(0, inputs**-0.5, (rank, inputs)).astype("f4"))
        for name, (outputs, inputs) in choice.matrices.items()
    }
    return replace(front_end, encoder=Encoder(choice, updates))


class TorchEncoder(nn.Module):
    """Its parameters are the factors of the encoder's updates. Only attention looks at the groups one by one."""

    def __init__(self, front_end: EncoderFrontEnd, device: torch.device, precision: torch.dtype) -> None:
        super().__init__()
        self._front_end = front_end
        self._layers = front_end.encoder.choice.layers
        self._precision = precision
        published = encoder_weights(front_end.encoder.choice).items()
        self._published = {name: torch.tensor(each).to(device, self._precision) for name, each in published}
        self._factors = {
            name: [nn.Parameter(torch.tensor(factor, device=device)) for factor in update]
            for name, update in front_end.encoder.updates.items()
        }
        self.registered = nn.ParameterList(factor for both in self._factors.values() for factor in both)
        self._mean = torch.tensor(front_end.mean, device=device)
        self._deviation = torch.tensor(front_end.deviation, device=device)

    def to_front_end(self) -> EncoderFrontEnd:
        updates = {
            name: Update(*(factor.detach().cpu().numpy().copy() for factor in both))
            for name, both in self._factors.items()
        }
        return replace(self._front_end, encoder=Encoder(self._front_end.encoder.choice, updates))

    def forward(self, groups: Sequence[Spectra]) -> Tensor:
        """The features of all utterances, end to end."""
        outputs = [torch.cat([self._embedded(each.padded).flatten(0, 1) for each in groups])]
        for number in range(max(self._layers)):
            outputs.append(self._layer(outputs[-1], f"layers.{number}", groups))
        states = torch.cat([functional.layer_norm(outputs[layer], outputs[0].shape[1:]) for layer in self._layers], 1)
        firsts = accumulate((each.is_heard.numel() for each in groups), initial=0)
        centres = torch.cat([first + each.centres for first, each in zip(firsts, groups, strict=False)])
        before = centres.long()
        share = (centres - before).to(states)[:, None]
        features = states.index_select(0, before).lerp(states.index_select(0, before + 1), share)
        return (features - self._mean) / self._deviation

    def _embedded(self, spectra: Tensor) -> Tensor:
        rows = self._convolved(self._convolved(spectra.to(self._precision), "conv1", 1), "conv2", 2)
        return rows + self._published["embed_positions.weight"][: rows.shape[1]]

    def _convolved(self, rows: Tensor, name: str, stride: int) -> Tensor:
        windows = functional.pad(rows, (0, 0, 1, 1)).unfold(1, 3, stride).flatten(2)
        return functional.gelu(self._linear(windows, name))

    def _layer(self, rows: Tensor, name: str, groups: Sequence[Spectra]) -> Tensor:
        normalised = self._normalised(rows, f"{name}.self_attn_layer_norm")
        sizes = [each.is_heard.numel() for each in groups]
        projected = (self._linear(normalised, f"{name}.self_attn.{kind}_proj").split(sizes) for kind in "qkv")
        with sdpa_kernel(_ATTENTION):
            mixed = torch.cat(list(map(_attended, groups, *projected)))
        rows = rows + self._linear(mixed, f"{name}.self_attn.out_proj")
        hidden = functional.gelu(self._linear(self._normalised(rows, f"{name}.final_layer_norm"), f"{name}.fc1"))
        return rows + self._linear(hidden, f"{name}.fc2")

    def _normalised(self, rows: Tensor, name: str) -> Tensor:
        gain, bias = self._published[f"{name}.weight"], self._published[f"{name}.bias"]
        return functional.layer_norm(rows, rows.shape[1:], gain, bias)

    def _linear(self, rows: Tensor, name: str) -> Tensor:
        matrix = self._published[f"{name}.weight"].flatten(1)
        outputs = functional.linear(rows, matrix, self._published.get(f"{name}.bias"))
        if factors := self._factors.get(f"{name}.weight"):
            up, down = (each.to(rows) for each in factors)
            outputs.addmm_(rows @ down.T, up.T)
        return outputs


def _attended(group: Spectra, *projections: Tensor) -> Tensor:
    heads = (each.view(*group.is_heard.shape, -1, HEAD_WIDTH).transpose(1, 2) for each in projections)
    attend = functional.scaled_dot_product_attention if group.is_heard.is_cuda else _attention_on_cpu
    mixed = attend(*heads, group.is_heard[:, None, None])
    return mixed.transpose(1, 2).reshape(projections[0].shape)


def _attention_on_cpu(queries: Tensor, keys: Tensor, values: Tensor, is_heard: Tensor) -> Tensor:
    """In bfloat16, torch's own takes twice as long."""
    mask = is_heard.to(queries).log().expand(*queries.shape[:2], 1, -1).flatten(0, 1)
    logits = mask.baddbmm(queries.flatten(0, 1), keys.flatten(0, 1).mT, alpha=HEAD_WIDTH**-0.5)
    return (logits.softmax(-1) @ values.flatten(0, 1)).view(queries.shape)
