"""Cutting the networks' input out of the cached features."""

import numpy as np

from wfst_hybrid.acoustic.hybrid.model import AnyFrontEnd
from wfst_hybrid.acoustic.hybrid.network import Shape
from wfst_hybrid.training.data import TrainingData
from wfst_hybrid.training.stages import Optimisation

_MAX_MASK_COLUMNS = 8
_MAX_MASK_SECONDS = 0.12
_WARP_KNOTS = 5


def versions_for(data: TrainingData, utterances: np.ndarray, epoch: int) -> np.ndarray:
    """Each utterance goes through its versions in turn, out of step with its neighbours."""
    versions = (utterances + epoch) % data.lengths.shape[1]
    return np.where(data.lengths[utterances, versions] > 0, versions, 0)


def cut(
    data: TrainingData, shape: Shape, utterances: np.ndarray, versions: np.ndarray, firsts: np.ndarray, outputs: int
) -> np.ndarray:
    """[examples, frames, features]: the input for `outputs` output frames from the feature frames `firsts` on.

    An utterance's first and last frames are repeated, as they are in recognition.
    """
    before, after = shape.padding
    frames = firsts[:, None] + np.arange(-before, (outputs - 1) * shape.stride + after + 1)
    frames = frames.clip(0, data.lengths[utterances, versions][:, None] - 1)
    return data.features.take(frames + data.starts[utterances, versions][:, None])


def perturb(
    examples: np.ndarray, front_end: AnyFrontEnd, stage: Optimisation, random: np.random.Generator | None
) -> np.ndarray:
    """Change the examples in place, anew at every visit, so that no network learns the stored copies by heart."""
    if random is None:
        return examples
    if stage.warp and "logmel" in front_end.kinds:
        first, last = front_end.columns(["logmel"])[[0, -1]]
        for example in examples:
            example[:, first : last + 1] = _warped(example[:, first : last + 1], stage.warp, random)
    for example in examples if stage.masks else ():
        _blank(example.T, stage.masks, _MAX_MASK_COLUMNS, random)
    for example in examples if stage.time_masks else ():
        runs = random.poisson(stage.time_masks * len(example) * front_end.frame_shift)
        _blank(example, runs, round(_MAX_MASK_SECONDS / front_end.frame_shift), random)
    return examples


def _blank(rows: np.ndarray, runs: int, longest: int, random: np.random.Generator) -> None:
    for start, length in random.integers((len(rows), longest + 1), size=(runs, 2)):
        rows[start : start + length] = 0


def _warped(spectra: np.ndarray, deviation: float, random: np.random.Generator) -> np.ndarray:
    """Each part of the spectrum moved by its own number of bands, as the formants of another speaker would be."""
    bands = np.arange(spectra.shape[1])
    shifts = np.interp(bands, np.linspace(0, bands[-1], _WARP_KNOTS), random.normal(0, deviation, _WARP_KNOTS))
    sources = (bands + shifts).clip(0, bands[-1])
    return spectra.astype(np.float32) @ np.maximum(1 - np.abs(bands[:, None] - sources), 0).astype(np.float32)
