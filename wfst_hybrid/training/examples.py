"""Cutting the networks' input out of the cached features."""

import numpy as np

from wfst_hybrid.acoustic.network import Shape
from wfst_hybrid.training.data import TrainingData

_MAX_MASK_COLUMNS = 8


def versions_for(data: TrainingData, utterances: np.ndarray, epoch: int) -> np.ndarray:
    """Each utterance goes through its versions in turn, out of step with its neighbours."""
    return (utterances + epoch) % data.lengths.shape[1]


def cut(
    data: TrainingData, shape: Shape, utterances: np.ndarray, versions: np.ndarray, firsts: np.ndarray, outputs: int
) -> np.ndarray:
    """[examples, frames, features]: the input for `outputs` output frames from the feature frames `firsts` on.

    An utterance's first and last frames are repeated, as they are in recognition.
    """
    before, after = shape.padding
    frames = firsts[:, None] + np.arange(-before, (outputs - 1) * shape.stride + after + 1)
    frames = frames.clip(0, data.lengths[utterances, versions][:, None] - 1)
    return data.features.take(frames + data.starts[utterances, versions][:, None], axis=0)


def mask(examples: np.ndarray, masks: int, random: np.random.Generator | None) -> np.ndarray:
    """Blank some runs of columns in each example, so that no network leans on a few features."""
    if random is not None and masks:
        for example in examples:
            starts, widths = random.integers((examples.shape[2], _MAX_MASK_COLUMNS + 1), size=(masks, 2)).T
            for start, width in zip(starts, widths, strict=True):
                example[:, start : start + width] = 0
    return examples
