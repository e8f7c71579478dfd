"""The twin of `EncoderFrontEnd` in torch, for many utterances at once."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional
from torch.nn.attention import SDPBackend, sdpa_kernel

from wfst_hybrid.acoustic.hybrid.encoder import EncoderFrontEnd, frame_centres, prepared
from wfst_hybrid.acoustic.hybrid.whisper import HEAD_WIDTH, encoder_weights, log_mel

_BANDS = 80
_GROUP = 32  # utterances that are padded to one length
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


def grouped_spectra(recordings: Sequence[np.ndarray]) -> list[Spectra]:
    """Little is padding if the recordings are sorted by length."""
    return [Spectra.of(recordings[first : first + _GROUP]) for first in range(0, len(recordings), _GROUP)]


class TorchEncoder:
    def __init__(self, front_end: EncoderFrontEnd, device: torch.device) -> None:
        choice = front_end.encoder.choice
        self._layers = choice.layers
        self._precision = torch.float16 if device.type == "cuda" else torch.float32
        weights = encoder_weights(choice).items()
        self._weights = {name: torch.tensor(each).to(device, self._precision) for name, each in weights}
        self._mean = torch.tensor(front_end.mean, device=device)
        self._deviation = torch.tensor(front_end.deviation, device=device)

    def __call__(self, groups: Sequence[Spectra]) -> Tensor:
        """The features of all utterances, end to end."""
        with sdpa_kernel(_ATTENTION):
            return (torch.cat([self._encode(each) for each in groups]) - self._mean) / self._deviation

    def _encode(self, spectra: Spectra) -> Tensor:
        rows = self._convolved(self._convolved(spectra.padded.to(self._precision), "conv1", 1), "conv2", 2)
        rows = rows + self._weights["embed_positions.weight"][: rows.shape[1]]
        outputs = list(
            accumulate(
                range(max(self._layers)), lambda below, layer: self._layer(below, layer, spectra.is_heard), initial=rows
            )
        )
        chosen = [functional.layer_norm(outputs[layer].float(), rows.shape[2:]) for layer in self._layers]
        states = torch.cat(chosen, 2).flatten(0, 1)
        before = spectra.centres.long()
        return states[before].lerp(states[before + 1], (spectra.centres - before).float()[:, None])

    def _convolved(self, rows: Tensor, name: str, stride: int) -> Tensor:
        windows = functional.pad(rows, (0, 0, 1, 1)).unfold(1, 3, stride).flatten(2)
        return functional.gelu(self._linear(windows, name))

    def _layer(self, rows: Tensor, number: int, is_heard: Tensor) -> Tensor:
        name = f"layers.{number}"
        normalised = self._normalised(rows, f"{name}.self_attn_layer_norm")
        projected = (self._linear(normalised, f"{name}.self_attn.{kind}_proj") for kind in "qkv")
        heads = (each.unflatten(2, (-1, HEAD_WIDTH)).transpose(1, 2) for each in projected)
        mixed = functional.scaled_dot_product_attention(*heads, is_heard[:, None, None]).transpose(1, 2).flatten(2)
        rows = rows + self._linear(mixed, f"{name}.self_attn.out_proj")
        hidden = functional.gelu(self._linear(self._normalised(rows, f"{name}.final_layer_norm"), f"{name}.fc1"))
        return rows + self._linear(hidden, f"{name}.fc2")

    def _normalised(self, rows: Tensor, name: str) -> Tensor:
        gain, bias = self._weights[f"{name}.weight"], self._weights[f"{name}.bias"]
        return functional.layer_norm(rows, rows.shape[2:], gain, bias)

    def _linear(self, rows: Tensor, name: str) -> Tensor:
        return functional.linear(rows, self._weights[f"{name}.weight"].flatten(1), self._weights.get(f"{name}.bias"))
