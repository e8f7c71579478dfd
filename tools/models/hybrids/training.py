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
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional
from torch.utils.data import DataLoader

from tools.models.hybrids.batches import Batch, Batches, Material
from tools.models.hybrids.muon import StackedMuon
from tools.models.hybrids.twin import Twin
from wfst_hybrid._base.parallel import available_cores
from wfst_hybrid.acoustic import Model
from wfst_hybrid.graph.units import SILENCE
from wfst_hybrid.training.criteria.sequences import PAUSE_MARGIN, PAUSE_PENALTY
from wfst_hybrid.training.networks.descent import MAX_GRADIENT_NORM, adam_beside, hidden_matrices
from wfst_hybrid.training.stages import MmiStage

logger = logging.getLogger(__name__)

WARM_UP = 0.03  # of the time
REPORTS = 20
# Not the tuned acoustic scale, which is lower: a network makes up for that, and so would grow sharper at every stage.
SCALE = 0.5
SMALL = MmiStage(batch=24_000, learning_rate=0.002, weight_decay=0.1, dropout=0.05, masks=3, time_masks=0.4, warp=0.4)
MEDIUM = MmiStage(learning_rate=0.001, weight_decay=0.1, dropout=0.1, masks=2, time_masks=0.8)


@dataclass(frozen=True)
class Plan:
    minutes: float
    seed: int = 0
    small: MmiStage = SMALL
    medium: MmiStage = MEDIUM
    medium_every: int = 1  # updates of english-small
    teaching: float = 0.5  # the share of english-small's target that is what english-medium hears
    fresh_every: int = 1  # updates, if a batch is ready by then
    pool: int = 400  # batches: 35 GB

    def for_cpu(self) -> "Plan":
        """It makes few steps, so they are small. The encoder takes longer than several of english-small's."""
        small = replace(self.small, batch=4000, learning_rate=0.0003)
        medium = replace(self.medium, learning_rate=0.0002)
        return replace(self, small=small, medium=medium, medium_every=6, fresh_every=6, pool=20)


class Example(NamedTuple):
    batch: Batch
    anchors: Tensor  # the likeliest unit of each frame, given the transcript
    heard: Tensor  # the posteriors of the units, without the transcript

    @classmethod
    @torch.no_grad()
    def taught(cls, batch: Batch, teacher: Twin) -> Self:
        scores = teacher.scores(teacher(batch))
        aligned, heard = batch.sums(torch.cat([scores, scores]))[1].chunk(2)
        return cls(batch, aligned.argmax(1), heard.half())


class Learner:
    def __init__(self, model: Model, stage: MmiStage, device: torch.device, teaching: float = 0.0) -> None:
        self._history = model.origin.get("history", [])
        self._teaching = teaching
        self._stage = stage
        self.twin = Twin(model, stage, SCALE, device)
        self._silence = model.units.index(SILENCE)
        self._penalties = PAUSE_PENALTY * (torch.arange(len(model.units), device=device) != self._silence)
        hidden = hidden_matrices(self.twin.networks)
        self._optimisers = [StackedMuon(hidden, stage.weight_decay), adam_beside(hidden, self.twin, stage.weight_decay)]
        self._losses: list[Tensor] = []
        self._updates = 0

    def learn(self, example: Example, rate_factor: float, random: np.random.Generator) -> None:
        log_outputs = self.twin(example.batch, random)
        gradient, loss = self.differentiate(example, log_outputs.detach())
        self.twin.zero_grad()
        log_outputs.backward(gradient)
        torch.nn.utils.clip_grad_norm_(self.twin.parameters(), MAX_GRADIENT_NORM)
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
        history = [*self._history, {"method": "mmi", "updates": self._updates}]
        return replace(self.twin.to_model(), origin={"history": history})

    def differentiate(self, example: Example, log_outputs: Tensor) -> tuple[Tensor, Tensor]:
        """The gradient and the loss. An utterance with too few frames for its transcript counts for nothing."""
        batch, anchors, heard = example
        scores = self.twin.scores(log_outputs)
        is_speech = (anchors != self._silence).float()[None]
        in_pause = 1 - functional.max_pool1d(is_speech, 2 * PAUSE_MARGIN + 1, 1, PAUSE_MARGIN).T
        log_totals, posteriors = batch.sums(torch.cat([scores - in_pause * self._penalties, scores]))
        wanted, rivals = posteriors.chunk(2)
        if self._teaching:
            wanted = wanted.lerp(heard.float(), self._teaching)
        losses = log_totals.view(2, -1).diff(dim=0)[0]
        gradient = self.twin.scale * (rivals - wanted)
        gradient.scatter_add_(1, anchors[:, None], torch.full_like(in_pause, -self._stage.smoothing))
        fits = losses.isfinite()
        gradient = gradient.where(fits[batch.owners, None], 0) / len(scores)
        return gradient, losses.where(fits, 0).sum() / len(scores)


def _moved(value: Any, device: torch.device) -> Any:
    if isinstance(value, Tensor):
        return value.to(device, non_blocking=True)
    if isinstance(value, list):
        return [_moved(each, device) for each in value]
    if isinstance(value, dict):
        return {key: _moved(each, device) for key, each in value.items()}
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
    teacher = Twin(medium, plan.medium, SCALE, device)
    arrivals = _when_ready(batches, device)
    pool = deque([Example.taught(next(arrivals), teacher)], plan.pool)
    random = np.random.default_rng(plan.seed)
    started = time.monotonic()
    fresh = 1
    reports = 0
    for update in count():
        if (done := (time.monotonic() - started) / (60 * plan.minutes)) >= 1:
            break
        if update % plan.fresh_every == 0 and (batch := next(arrivals)):
            pool.append(Example.taught(batch, teacher))
            fresh += 1
        rate_factor = min(done / WARM_UP, 1 - done)
        for learner in learners if update % plan.medium_every == 0 else learners[:1]:
            learner.learn(pool[random.integers(len(pool))], rate_factor, random)
        if done * REPORTS >= reports + 1:
            reports += 1
            losses = (each.recent_loss() for each in learners)
            logger.info("%d updates on %d batches: losses %.4f and %.4f", update + 1, fresh, *losses)
    arrivals.close()
    return [each.model() for each in learners]
