"""Scores as users bring them. Those that are not natural logs are told by how each frame's posteriors add up to one."""

import logging
import math
from typing import Any

import numpy as np

from wfst_hybrid._base.errors import InputError

logger = logging.getLogger(__name__)

_JUDGED_FRAMES = 64
_TOLERANCE = 0.02  # Half floats and rounded text are this close.
_FAR_BETTER = 10  # times
_FLOOR = 1e-30  # stands in for a probability of zero, since the search needs finite scores
_IMPOSSIBLE = -1e4  # and this for its log
_BLANK_MARGIN = 9.0  # nats by which a near-certain blank beats every other unit
_NATURAL = "natural log posteriors"
# Each kind of log, the likeliest first, with the factor that makes it a natural one.
_FACTORS = {
    _NATURAL: 1.0,
    "costs (negative log posteriors)": -1.0,
    "base-10 log posteriors": math.log(10),
    "base-2 log posteriors": math.log(2),
    "base-10 costs": -math.log(10),
}


def as_matrix(scores: Any) -> np.ndarray:
    """From an array, nested lists or a torch tensor, which may be a batch of one. The log of zero becomes finite."""
    if hasattr(scores, "detach"):
        scores = scores.detach().float().cpu()
    try:
        matrix = np.asarray(scores, np.float32)
    except (TypeError, ValueError):
        raise InputError("scores must be an array of numbers") from None
    if matrix.ndim == 3 and len(matrix) == 1:
        matrix = matrix[0]
    if matrix.shape == (0,):
        return matrix.reshape(0, 0)
    if matrix.ndim != 2:
        raise InputError(f"scores must be [frames, units], not {list(matrix.shape)}")
    return np.maximum(matrix, _IMPOSSIBLE) if matrix.size and matrix.min() == -np.inf else matrix


class NaturalLogs:
    """Converts the matrices of one source, and says so once. Logits and log-likelihoods pass unchanged."""

    def __init__(self) -> None:
        self._reported: set[str] = set()

    def __call__(self, scores: np.ndarray) -> np.ndarray:
        if not scores.size or scores.shape[1] < 2:
            return scores
        frames = scores[:: max(1, len(scores) // _JUDGED_FRAMES)].astype(np.float64)
        if frames.min() >= 0 and _misfit(frames) < _TOLERANCE:
            self._report("the scores are probabilities; taking their logs")
            return np.log(np.maximum(scores.astype(np.float32), _FLOOR))
        kind = _kind_of_log(frames)
        if kind and kind != _NATURAL:
            self._report(f"the scores are {kind}; converting them to natural logs")
            return scores.astype(np.float32) * _FACTORS[kind]
        if frames.min() >= 0 and np.ptp(frames, axis=1).any() and not _could_be_logits(frames):
            raise InputError(
                "no score is negative, and they look like probabilities or costs that don't add up to one; "
                "give natural logs, where higher is better"
            )
        return scores

    def _report(self, message: str) -> None:
        if message not in self._reported:
            self._reported.add(message)
            logger.warning("%s", message)


def _could_be_logits(frames: np.ndarray) -> bool:
    """In a frame of logits the best unit stands out above the rest, and in one of costs below."""
    above = (frames.max(axis=1) - frames.mean(axis=1)).mean()
    below = (frames.mean(axis=1) - frames.min(axis=1)).mean()
    return frames.max() > 1 and above >= below


def _kind_of_log(frames: np.ndarray) -> str | None:
    """Sharp posteriors add up to nearly one in any base, so the likeliest kind wins unless another fits far better."""
    # One frame rules out most kinds, and spares the exponentials of the rest.
    possible = [kind for kind in _FACTORS if _log_misfit(frames[:1], kind) <= _FAR_BETTER * _TOLERANCE]
    misfits = {kind: _log_misfit(frames, kind) for kind in possible}
    least = min(misfits.values(), default=math.inf)
    if not least < _TOLERANCE:
        return None
    return next(kind for kind, misfit in misfits.items() if misfit <= max(_FAR_BETTER * least, _TOLERANCE))


def _log_misfit(frames: np.ndarray, kind: str) -> float:
    return _misfit(np.exp(np.minimum(frames * _FACTORS[kind], 1)))


def _misfit(probabilities: np.ndarray) -> float:
    """How far the worst frame's sum is from one."""
    return float(np.abs(probabilities.sum(axis=1) - 1).max())


# Most frames of a CTC model are all but certainly blank, and one of them says as much as a whole run.


def without_idle_frames(scores: np.ndarray, blank: int) -> np.ndarray:
    """Keep only the first frame of each run of near-certain blanks. It still parts equal tokens; times are lost."""
    is_sure = (scores > scores[:, blank, None] - _BLANK_MARGIN).sum(axis=1) == 1
    is_sure[1:] &= is_sure[:-1].copy()
    is_sure[:1] = False
    return scores[~is_sure]
