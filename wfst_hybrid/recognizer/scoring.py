"""From audio to scores. A scorer gets blocks of one size, so that nothing depends on how the audio was chunked."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from os import PathLike
from typing import Any, cast

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.acoustic.hybrid.frontend import FrontEnd
from wfst_hybrid.acoustic.hybrid.model import Model, ModelStream
from wfst_hybrid.acoustic.scorer import Scorer
from wfst_hybrid.audio import as_samples, read_blocks, resample
from wfst_hybrid.audio.buffer import SampleBuffer
from wfst_hybrid.audio.samples import resample_blocks
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.search.beam_search import checked_scores

# Larger blocks are faster, and smaller ones give results sooner.
LIVE_BLOCK_SECONDS = 0.24
FILE_BLOCK_SECONDS = 4.8


def chunks_of(audio: Any, sample_rate: int | None, wanted_rate: int) -> Iterable[np.ndarray]:
    """The samples of a file, of a corpus's utterance, or of an array or an iterator of them with its `sample_rate`."""
    if isinstance(audio, Utterance):
        return audio.blocks(wanted_rate)
    if isinstance(audio, str | PathLike):
        return read_blocks(audio, wanted_rate)
    if sample_rate is None:
        raise InputError("samples need their sample_rate")
    if isinstance(audio, Iterator):
        return resample_blocks(audio, sample_rate, wanted_rate)
    return [resample(as_samples(audio), sample_rate, wanted_rate)]


def score_audio(scorer: Scorer, audio: Any) -> np.ndarray:
    """The scores of a file, an utterance, or samples at the scorer's rate: [frames, units]."""
    chunks = chunks_of(audio, scorer.sample_rate, scorer.sample_rate)
    return np.concatenate(list(BlockScorer(scorer).score_all(chunks)))


def frame_powers(scorer: Scorer, samples: np.ndarray, frames: int) -> np.ndarray:
    """How loud each of the first `frames` is. Those past the end of the samples are silent."""
    size = frame_size(scorer)
    whole = min(frames, len(samples) // size)
    powers = np.zeros(frames, np.float32)
    if whole:
        powers[:whole] = samples[: whole * size].reshape(whole, size).var(axis=1)
    return powers


def frame_size(scorer: Scorer) -> int:
    return max(1, round(scorer.frame_shift * scorer.sample_rate))


class BlockScorer:
    """The checked scores of one recording. `audio` keeps its samples until the owner drops them."""

    def __init__(self, scorer: Scorer, seconds: float = FILE_BLOCK_SECONDS) -> None:
        self.scorer = scorer
        self.audio = SampleBuffer()
        self.scored_samples = 0
        self._stream = scorer.stream()
        self._columns = len(scorer.units)
        self._size = round(seconds * scorer.sample_rate)
        self._batched: np.ndarray | None = None  # the scores of the next block, if a batch has made them

    @property
    def seconds(self) -> float:
        """Of audio that the scorer has been given."""
        return self.scored_samples / self.scorer.sample_rate

    @property
    def has_block(self) -> bool:
        return self.audio.end - self.scored_samples >= self._size

    @property
    def is_batched(self) -> bool:
        """Only 8-bit networks are sure to give the same scores in a batch, and an encoder would gain nothing."""
        scorer = self.scorer
        is_small = isinstance(scorer, Model) and scorer.int8 and isinstance(scorer.front_end, FrontEnd)
        return is_small and isinstance(self._stream, ModelStream)

    def take(self, final: bool = False) -> np.ndarray:
        """The scores that the next block completes. The final block is the rest."""
        block = self._next_block()
        self.scored_samples += len(block)
        scores = self._stream.feed(block, final) if self._batched is None else self._batched
        self._batched = None
        return checked_scores(scores, self._columns)

    def score_all(self, chunks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        for chunk in chunks:
            self.audio.append(chunk)
            while self.has_block:
                yield self.take()
            self.audio.drop_before(self.scored_samples)
        yield self.take(final=True)

    def _next_block(self) -> np.ndarray:
        return self.audio.read(self.scored_samples, self.scored_samples + self._size)

    @staticmethod
    def score_ahead(recordings: Sequence["BlockScorer"], small_steps: AbstractContextManager[Any]) -> None:
        """Score the next block of each in one batch, for `take`. Their features are made inside `small_steps`."""
        batches: dict[Scorer, list[BlockScorer]] = {}
        for each in recordings:
            if each.is_batched and each.has_block and each._batched is None:
                batches.setdefault(each.scorer, []).append(each)
        for batch in batches.values():
            streams = [cast(ModelStream, each._stream) for each in batch]
            blocks = [each._next_block() for each in batch]
            for each, scores in zip(batch, ModelStream.feed_batch(streams, blocks, small_steps), strict=True):
                each._batched = scores
