"""A hybrid in torch that hears whole batches. While it trains, parts of its input are blanked out."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from tools.models.hybrids.batches import Batch
from tools.models.hybrids.encoder import Spectra, TorchEncoder
from wfst_hybrid.acoustic import Model
from wfst_hybrid.acoustic.hybrid.encoder import EncoderFrontEnd
from wfst_hybrid.training.networks.modules import ModelModule
from wfst_hybrid.training.stages import MmiStage

SPECTRUM_SHIFT = 0.01  # seconds, for both models
MASK_FRAMES = 9
MASK_BANDS = 7


def _kept(rows: int, size: int, runs: float, length: int, like: Tensor) -> Tensor:
    """[rows, size]: ones, with about that many `runs` of zeros in each row."""
    starts = torch.rand(rows, size, device=like.device) < runs / size
    return 1 - functional.max_pool1d(starts.to(like), length, 1, length // 2)


class Twin(nn.Module):
    """`scale` is the acoustic scale of its `scores`."""

    def __init__(self, model: Model, stage: MmiStage, scale: float, device: torch.device) -> None:
        super().__init__()
        self._model = model
        self._stage = stage
        self.scale = scale
        self._log_priors = torch.tensor(model.log_priors, device=device)
        self.networks = ModelModule(model, model.front_end, stage.dropout, str(device))
        has_encoder = isinstance(model.front_end, EncoderFrontEnd)
        self.encoder = TorchEncoder(model.front_end, device, self.networks.precision) if has_encoder else None

    def forward(self, batch: Batch, random: np.random.Generator | None = None) -> Tensor:
        """The merged log outputs. It trains if it is given `random`."""
        self.train(random is not None)
        if self.encoder:
            features = self.encoder(list(map(self._masked_spectra, batch.spectra)))
        else:
            features = self._masked_in_time(batch.features[None])[0]
        layout = batch.layouts[self._model.shape]
        streams = [each[0] for each in self.networks(features.index_select(0, layout.inputs)[None], random)]
        return sum(streams[1:], streams[0]).index_select(0, layout.outputs) / len(streams)

    def scores(self, log_outputs: Tensor) -> Tensor:
        return self.scale * (log_outputs - self._log_priors)

    def to_model(self) -> Model:
        model = self.networks.to_model()
        return replace(model, front_end=self.encoder.to_front_end()) if self.encoder else model

    def _masked_in_time(self, spectra: Tensor) -> Tensor:
        if not self.training:
            return spectra
        utterances, frames, _ = spectra.shape
        runs = self._stage.time_masks * frames * SPECTRUM_SHIFT
        return spectra * _kept(utterances, frames, runs, MASK_FRAMES, spectra)[:, :, None]

    def _masked_spectra(self, group: Spectra) -> Spectra:
        if not self.training:
            return group
        utterances, _, bands = group.padded.shape
        kept_bands = _kept(utterances, bands, self._stage.masks, MASK_BANDS, group.padded)
        return group._replace(padded=self._masked_in_time(group.padded) * kept_bands[:, None])
