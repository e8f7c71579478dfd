"""Vector quantisation: each frame becomes the number of the nearest prototype in a codebook."""

import numpy as np

from wfst_hybrid.errors import InputError

_FRAMES_PER_PROTOTYPE = 300  # more would only slow k-means down
_ITERATIONS = 20


def nearest_prototypes(rows: np.ndarray, codebook: np.ndarray) -> np.ndarray:
    """By Euclidean distance. The codebook is [prototypes, dimensions]."""
    return (rows @ codebook.T - 0.5 * np.square(codebook).sum(axis=1)).argmax(axis=-1)


def one_hot(rows: np.ndarray, codebook: np.ndarray) -> np.ndarray:
    """[frames, prototypes]: one for each frame's nearest prototype, and zero for the others."""
    return (nearest_prototypes(rows, codebook)[..., None] == np.arange(len(codebook))).astype(np.float32)


def fit_codebook(rows: np.ndarray, prototypes: int, random: np.random.Generator) -> np.ndarray:
    """By k-means. A prototype that attracts no frame moves to the frame that is served worst."""
    if len(rows) < prototypes:
        raise InputError(f"{prototypes} prototypes need at least as many frames, and there are {len(rows)}")
    rows = rows[random.permutation(len(rows))[: _FRAMES_PER_PROTOTYPE * prototypes]].astype(np.float32)
    codebook = rows[:prototypes].copy()
    for _ in range(_ITERATIONS):
        members = one_hot(rows, codebook)
        counts = members.sum(axis=0)
        codebook = members.T @ rows / np.maximum(counts, 1)[:, None]
        if len(unused := np.flatnonzero(counts == 0)):
            distortions = np.square(rows - members @ codebook).sum(axis=1)
            codebook[unused] = rows[np.argsort(-distortions)[: len(unused)]]
    return codebook
