"""Feeding a scorer blocks of one size, so that nothing depends on how the audio was chunked."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any, cast

import numpy as np

from wfst_hybrid.acoustic import Model, Scorer
from wfst_hybrid.acoustic.hybrid.frontend import FrontEnd
from wfst_hybrid.acoustic.hybrid.model import ModelStream
from wfst_hybrid.search.beam_search import checked_scores

# Larger blocks are faster, and smaller ones give results sooner.
LIVE_BLOCK_SECONDS = 0.24
FILE_BLOCK_SECONDS = 4.8


class BlockScorer:
    """The scores of one recording, checked."""

    def __init__(self, scorer: Scorer, seconds: float = FILE_BLOCK_SECONDS) -> None:
        self._scorer = scorer
        self._stream = scorer.stream()
        self._columns = len(scorer.units)
        self._size = round(seconds * scorer.sample_rate)
        self._waiting: np.ndarray = np.zeros(0, np.float32)
        self._sample_rate = scorer.sample_rate
        self._scored_samples = 0
        self._batched: np.ndarray | None = None  # the scores of the next block, if a batch has made them

    @property
    def seconds(self) -> float:
        """Of audio that the scorer has been given."""
        return self._scored_samples / self._sample_rate

    @property
    def has_block(self) -> bool:
        return len(self._waiting) >= self._size

    @property
    def is_batched(self) -> bool:
        """Only 8-bit networks are sure to give the same scores in a batch, and an encoder would gain nothing."""
        scorer = self._scorer
        is_light = isinstance(scorer, Model) and scorer.int8 and isinstance(scorer.front_end, FrontEnd)
        return is_light and isinstance(self._stream, ModelStream)

    def hold(self, samples: np.ndarray) -> None:
        self._waiting = np.concatenate([self._waiting, samples])

    def take(self, final: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The samples of the next block, and the scores that they complete. The final block is the rest."""
        block = self._waiting[: self._size]
        self._waiting = self._waiting[self._size :]
        if not self.has_block:
            self._waiting = self._waiting.copy()  # or it would keep all of a large chunk in memory
        self._scored_samples += len(block)
        scores = self._stream.feed(block, final) if self._batched is None else self._batched
        self._batched = None
        return block, checked_scores(scores, self._columns)

    def feed(self, samples: np.ndarray) -> Iterator[np.ndarray]:
        """The scores of each block that these samples complete."""
        self.hold(samples)
        return (self.take()[1] for _ in range(len(self._waiting) // self._size))

    def finish(self) -> np.ndarray:
        return self.take(final=True)[1]

    def score_all(self, chunks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        for chunk in chunks:
            yield from self.feed(chunk)
        yield self.finish()

    @staticmethod
    def score_ahead(recordings: Sequence["BlockScorer"], small_steps: AbstractContextManager[Any]) -> None:
        """Score the next block of each in one batch, for `take`. Their features are made inside `small_steps`."""
        batches: dict[Scorer, list[BlockScorer]] = {}
        for each in recordings:
            if each.is_batched and each.has_block and each._batched is None:
                batches.setdefault(each._scorer, []).append(each)
        for batch in batches.values():
            streams = [cast(ModelStream, each._stream) for each in batch]
            blocks = [each._waiting[: each._size] for each in batch]
            for each, scores in zip(batch, ModelStream.feed_batch(streams, blocks, small_steps), strict=True):
                each._batched = scores
