"""Scoring a live utterance again when it has ended, with a model that is not causal."""

import numpy as np

from wfst_hybrid.acoustic import Scorer
from wfst_hybrid.decoding.engine import Engine
from wfst_hybrid.decoding.utterance import Found
from wfst_hybrid.recognizer.blocks import BlockScorer
from wfst_hybrid.recognizer.levels import frame_powers


class SecondPass:
    """Holds the samples of the utterance that is being searched, and any that have come since."""

    def __init__(self, scorer: Scorer) -> None:
        self._scorer = scorer
        self._frame_size = round(scorer.frame_shift * scorer.sample_rate)
        self._chunks: list[np.ndarray] = [np.zeros(0, np.float32)]

    def feed(self, samples: np.ndarray) -> None:
        self._chunks.append(samples.copy())  # a caller may fill its buffer again

    def decode(self, engine: Engine, frames: int) -> Found:
        """Score and search the first `frames` that are held."""
        samples = np.concatenate(self._chunks)[: frames * self._frame_size]
        scores = np.concatenate(list(BlockScorer(self._scorer).score_all([samples])))
        return engine.decode(scores, frame_powers(self._scorer, samples, len(scores)))

    def drop(self, frames: int) -> None:
        self._chunks = [np.concatenate(self._chunks)[frames * self._frame_size :]]
