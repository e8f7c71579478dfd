"""Rules that merge the streams' log posteriors, [streams, frames, units], into one set."""

from collections.abc import Callable

import numpy as np


def _weighted_mean(log_posteriors: np.ndarray, weights: np.ndarray | float) -> np.ndarray:
    best = log_posteriors.max(axis=0)
    return best + np.log((np.exp(log_posteriors - best) * weights).sum(axis=0))


def _mean_of_logs(log_posteriors: np.ndarray) -> np.ndarray:
    return log_posteriors.mean(axis=0)


def _mean(log_posteriors: np.ndarray) -> np.ndarray:
    return _weighted_mean(log_posteriors, 1 / len(log_posteriors))


def _inverse_entropy(log_posteriors: np.ndarray) -> np.ndarray:
    """In each frame, a stream counts for more the surer it is."""
    trust = 1 / (1e-6 - (np.exp(log_posteriors) * log_posteriors).sum(axis=2, keepdims=True))
    return _weighted_mean(log_posteriors, trust / trust.sum(axis=0))


MERGE_RULES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "mean-log": _mean_of_logs,
    "mean": _mean,
    "inverse-entropy": _inverse_entropy,
}
