"""Lattice-free MMI for both hybrids together, for a given time. The criterion is that of `MmiObjective`.

A GPU learns faster than processors can distort speech, so it draws its batches from a pool of the latest ones.
"""

import logging
import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional
from torch.utils.data import DataLoader

from tools.models.hybrids.batches import Batch, Batches, Layout, Material
from tools.models.hybrids.encoder import TorchEncoder
from tools.models.hybrids.muon import StackedMuon
from tools.models.hybrids.sums import CpuSums, GpuSums
from wfst_hybrid._base.parallel import available_cores
from wfst_hybrid.acoustic import Model
from wfst_hybrid.graph.units import SILENCE
from wfst_hybrid.training.criteria.sequences import PAUSE_MARGIN, PAUSE_PENALTY
from wfst_hybrid.training.networks.descent import MAX_GRADIENT_NORM, adam_beside, hidden_matrices
from wfst_hybrid.training.networks.modules import ModelModule
from wfst_hybrid.training.stages import MmiStage

logger = logging.getLogger(__name__)

WARM_UP = 0.03  # of the time
MASK_FRAMES = 3
REPORTS = 20
# Not the tuned acoustic scale, which is lower: a network makes up for that, and so would grow sharper at every stage.
SCALE = 0.5
SMALL = MmiStage(batch=24_000, learning_rate=0.002, weight_decay=0.1, dropout=0.05, masks=3, warp=0.4)
MEDIUM = MmiStage(learning_rate=0.0015, weight_decay=0.2, dropout=0.2)


@dataclass(frozen=True)
class Plan:
    minutes: float
    seed: int = 0
    small: MmiStage = SMALL
    medium: MmiStage = MEDIUM
    time_masks: float = 0.4  # in each second
    medium_every: int = 3  # updates of english-small, which has far more to learn
    teaching: float = 0.5  # the share of english-small's target that is what english-medium hears
    fresh_every: int = 1  # updates, if a batch is ready by then
    pool: int = 400  # batches: 45 GB

    def for_cpu(self) -> "Plan":
        """It makes few steps, so they are small. Encoding a new batch takes longer than one of them."""
        small = replace(self.small, batch=4000, learning_rate=0.0003)
        return replace(self, small=small, medium=replace(self.medium, learning_rate=0.0003), fresh_every=6, pool=20)


class Example(NamedTuple):
    """A batch as one of the models reads it."""

    features: Tensor
    layout: Layout
    owners: Tensor
    sums: CpuSums | GpuSums
    anchors: Tensor | None = None  # the likeliest unit of each frame, given the transcript
    heard: Tensor | None = None  # the posteriors of the units, without the transcript


class Learner:
    def __init__(self, model: Model, stage: MmiStage, device: torch.device, teaching: float = 0.0) -> None:
        self._model = model
        self._teaching = teaching
        self._stage = stage
        self._module = ModelModule(model, model.front_end, stage.dropout, str(device))
        self._log_priors = torch.tensor(model.log_priors, device=device)
        self._silence = model.units.index(SILENCE)
        self._penalties = PAUSE_PENALTY * (torch.arange(len(model.units), device=device) != self._silence)
        hidden = hidden_matrices(self._module)
        decay = stage.weight_decay
        self._optimisers = [StackedMuon(hidden, decay), adam_beside(hidden, self._module, decay)]
        self._losses: list[Tensor] = []
        self._updates = 0

    @torch.no_grad()
    def labelled(self, example: Example) -> Example:
        scores = self._scores(self._log_outputs(example.features, example.layout, None))
        aligned, heard = example.sums(torch.cat([scores, scores]))[1].chunk(2)
        return example._replace(anchors=aligned.argmax(1), heard=heard.half())

    def learn(self, example: Example, rate_factor: float, time_masks: float, random: np.random.Generator) -> None:
        log_outputs = self._log_outputs(self._masked(example.features, time_masks), example.layout, random)
        gradient, loss = self._differentiate(example, log_outputs.detach())
        self._module.zero_grad()
        log_outputs.backward(gradient)
        torch.nn.utils.clip_grad_norm_(self._module.parameters(), MAX_GRADIENT_NORM)
        for optimiser in self._optimisers:
            for group in optimiser.param_groups:
                group["lr"] = self._stage.learning_rate * rate_factor
            optimiser.step()
        self._losses.append(loss)
        self._updates += 1

    def recent_loss(self) -> float:
        """For each frame, since the last call."""
        losses, self._losses = self._losses, []
        return torch.stack(losses).mean().item() if losses else np.nan

    def model(self) -> Model:
        history = [*self._model.origin.get("history", []), {"method": "mmi", "updates": self._updates}]
        return replace(self._module.to_model(), origin={"history": history})

    def _masked(self, features: Tensor, rate: float) -> Tensor:
        starts = torch.rand(1, len(features), device=features.device) < rate * self._model.front_end.frame_shift
        length = MASK_FRAMES * self._model.shape.stride
        return features * (1 - functional.max_pool1d(starts.to(features), length, 1, length // 2).T)

    def _log_outputs(self, features: Tensor, layout: Layout, random: np.random.Generator | None) -> Tensor:
        streams = [each[0] for each in self._module(features[layout.inputs][None], random)]
        return sum(streams[1:], streams[0]).index_select(0, layout.outputs) / len(streams)

    def _scores(self, log_outputs: Tensor) -> Tensor:
        return SCALE * (log_outputs - self._log_priors)

    def _differentiate(self, example: Example, log_outputs: Tensor) -> tuple[Tensor, Tensor]:
        """An utterance with too few frames for its transcript counts for nothing."""
        anchors = example.anchors
        assert anchors is not None and example.heard is not None
        scores = self._scores(log_outputs)
        is_speech = (anchors != self._silence).float()[None]
        in_pause = 1 - functional.max_pool1d(is_speech, 2 * PAUSE_MARGIN + 1, 1, PAUSE_MARGIN).T
        log_totals, posteriors = example.sums(torch.cat([scores - in_pause * self._penalties, scores]))
        wanted, rivals = posteriors.chunk(2)
        if self._teaching:
            wanted = wanted.lerp(example.heard.float(), self._teaching)
        losses = log_totals.view(2, -1).diff(dim=0)[0]
        gradient = SCALE * (rivals - wanted)
        gradient.scatter_add_(1, anchors[:, None], torch.full_like(in_pause, -self._stage.smoothing))
        fits = losses.isfinite()
        gradient = gradient.where(fits[example.owners, None], 0) / len(scores)
        return gradient, losses.where(fits, 0).sum() / len(scores)


def _moved(value: Any, device: torch.device) -> Any:
    if isinstance(value, Tensor):
        return value.to(device, non_blocking=True)
    if isinstance(value, list):
        return [_moved(each, device) for each in value]
    return type(value)(*_moved(list(value), device)) if isinstance(value, tuple) else value


def _when_ready(batches: Batches, device: torch.device) -> Iterator[Batch | None]:
    """After the first batch, None in place of waiting for one."""
    on_gpu = device.type == "cuda"
    workers = max(1, available_cores() - 1)
    loaded = iter(DataLoader(batches, None, num_workers=workers, pin_memory=on_gpu, in_order=False))
    with ThreadPoolExecutor(1) as waiter:
        batch = next(loaded)
        while True:
            coming = waiter.submit(next, loaded)
            yield _moved(batch, device)
            while not coming.done():
                yield None
            batch = coming.result()


def trained(small: Model, medium: Model, material: Material, plan: Plan, device_name: str) -> Sequence[Model]:
    """Both models, further trained. As it is at the start, `medium` is the teacher, and says where the pauses are."""
    device = torch.device(device_name)
    batches = Batches(material, (small, medium), plan.small, device.type == "cuda", plan.seed)
    learners = Learner(small, plan.small, device, plan.teaching), Learner(medium, plan.medium, device)
    teacher = Learner(medium, plan.medium, device)
    encoder = TorchEncoder(medium.front_end, device)

    def examples_of(batch: Batch) -> tuple[Example, Example]:
        for_medium = teacher.labelled(
            Example(encoder(batch.spectra).half(), batch.layouts[1], batch.owners, batch.sums)
        )
        return for_medium._replace(features=batch.features, layout=batch.layouts[0]), for_medium

    arrivals = _when_ready(batches, device)
    pool = deque([examples_of(next(arrivals))], plan.pool)
    random = np.random.default_rng(plan.seed)
    started = time.monotonic()
    fresh = 1
    reports = 0
    for update in count():
        if (done := (time.monotonic() - started) / (60 * plan.minutes)) >= 1:
            break
        if update % plan.fresh_every == 0 and (batch := next(arrivals)):
            pool.append(examples_of(batch))
            fresh += 1
        rate_factor = min(done / WARM_UP, 1 - done)
        for number in (0, 1) if update % plan.medium_every == 0 else (0,):
            learners[number].learn(pool[random.integers(len(pool))][number], rate_factor, plan.time_masks, random)
        if done * REPORTS >= reports + 1:
            reports += 1
            losses = (each.recent_loss() for each in learners)
            logger.info("%d updates on %d batches: losses %.4f and %.4f", update + 1, fresh, *losses)
    arrivals.close()
    return [each.model() for each in learners]
