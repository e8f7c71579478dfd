"""Rules that merge the streams' log posteriors, [streams, frames, units], into one set."""

from collections.abc import Callable

import numpy as np

from wfst_hybrid.acoustic.scorer import ScorerStream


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


class MergedStream:
    """The weighted mean of two scorers' scores. The one that looks less far ahead waits for the other."""

    def __init__(self, first: ScorerStream, second: ScorerStream, second_share: float, units: int) -> None:
        self._streams = (first, second)
        self._share = np.float32(second_share)
        self._waiting: list[np.ndarray] = [np.zeros((0, units), np.float32)] * 2

    def feed(self, samples: np.ndarray, final: bool = False) -> np.ndarray:
        first, second = (
            np.concatenate([waiting, stream.feed(samples, final)])
            for waiting, stream in zip(self._waiting, self._streams, strict=True)
        )
        ready = min(len(first), len(second))
        self._waiting = [first[ready:], second[ready:]]
        return (1 - self._share) * first[:ready] + self._share * second[:ready]
