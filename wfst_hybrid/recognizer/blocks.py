"""Feeding a scorer blocks of one size, so that nothing depends on how the audio was chunked."""

from collections.abc import Iterable, Iterator

import numpy as np

from wfst_hybrid.acoustic import Scorer
from wfst_hybrid.search.decoder import checked_scores

# Larger blocks are faster, and smaller ones give results sooner.
LIVE_BLOCK_SECONDS = 0.24
FILE_BLOCK_SECONDS = 4.8


class BlockScorer:
    """The scores of one recording, checked."""

    def __init__(self, scorer: Scorer, seconds: float = FILE_BLOCK_SECONDS) -> None:
        self._stream = scorer.stream()
        self._columns = len(scorer.units)
        self._size = round(seconds * scorer.sample_rate)
        self._waiting: np.ndarray = np.zeros(0, np.float32)
        self._sample_rate = scorer.sample_rate
        self._scored_samples = 0

    @property
    def seconds(self) -> float:
        """Of audio that the scorer has been given."""
        return self._scored_samples / self._sample_rate

    def feed(self, samples: np.ndarray) -> Iterator[np.ndarray]:
        """The scores of each block that these samples complete."""
        samples = np.concatenate([self._waiting, samples])
        whole = len(samples) // self._size * self._size
        self._waiting = samples[whole:].copy()
        return (self._score(block, False) for block in samples[:whole].reshape(-1, self._size))

    def finish(self) -> np.ndarray:
        return self._score(self._waiting, True)

    def score_all(self, chunks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        for chunk in chunks:
            yield from self.feed(chunk)
        yield self.finish()

    def _score(self, samples: np.ndarray, final: bool) -> np.ndarray:
        self._scored_samples += len(samples)
        return checked_scores(self._stream.feed(samples, final), self._columns)
