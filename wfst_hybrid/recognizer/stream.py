"""Recognising audio as it arrives."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.audio import Resampler, as_samples
from wfst_hybrid.decoding.decoder import Decoder
from wfst_hybrid.decoding.result import Result
from wfst_hybrid.decoding.stream import DecoderStream, Endpointing
from wfst_hybrid.recognizer.scoring import (
    FILE_BLOCK_SECONDS,
    LIVE_BLOCK_SECONDS,
    BlockScorer,
    frame_powers,
    frame_size,
    score_audio,
)

_NO_SAMPLES = np.zeros(0, np.float32)


class AudioStream(ABC):
    """One recording, fed in chunks of any size. Results don't depend on them. Use it from one thread at a time."""

    def __init__(self, sample_rate: int, wanted_rate: int) -> None:
        self._resampler = Resampler(sample_rate, wanted_rate)
        self._sample_rate = sample_rate
        self._received = 0
        self._odd_byte = b""
        self._has_ended = False

    @property
    def seconds(self) -> float:
        """Of audio that has been fed."""
        return self._received / self._sample_rate

    def feed(self, chunk: Any = b"", final: bool = False) -> list[Result]:
        """Take floats in [-1, 1], integers, or bytes of 16-bit samples. Return the results that have ended.

        With `final`, the recording ends here, and so does the last result.
        """
        return self._hear(self._samples(chunk, final), final)

    @abstractmethod
    def _hear(self, samples: np.ndarray, final: bool) -> list[Result]: ...

    def _samples(self, chunk: Any, final: bool = False) -> np.ndarray:
        if self._has_ended:
            raise InputError("this stream has finished; start another")
        if isinstance(chunk, bytes | bytearray | memoryview):
            data = self._odd_byte + bytes(chunk)
            whole = len(data) // 2 * 2
            chunk = data[:whole]
            self._odd_byte = data[whole:]
        samples = as_samples(chunk)
        self._received += len(samples)
        self._has_ended = final
        return self._resampler.feed(samples, final)


class Stream(AudioStream):
    """Get one from `Recognizer.stream`.

    A server splits `feed` in two: `hold` is quick, and leaves the work to `catch_up`, on another thread.
    """

    def __init__(
        self,
        decoder: Decoder,
        sample_rate: int,
        endpoint: Endpointing | float | None = None,
        nbest: int | None = None,
        is_live: bool = True,
    ) -> None:
        model = decoder.model
        super().__init__(sample_rate, model.sample_rate)
        self._whole_scorer = model.scorer
        scorer = (model.light or model).live_scorer if is_live else model.scorer
        self._is_approximate = scorer is not model.scorer
        self._blocks = BlockScorer(scorer, LIVE_BLOCK_SECONDS if is_live else FILE_BLOCK_SECONDS)
        self._frame_size = frame_size(scorer)
        second_pass = self._score_again if self._is_approximate else None
        self._decoding = DecoderStream(lambda: decoder.engine, endpoint, nbest, second_pass)
        self._decoding.audio_seconds = 0.0

    def partial(self) -> Result:
        """The best guess at the current utterance. It may still change, and it has no tags."""
        return self._decoding.partial()

    def partial_text(self) -> str:
        """The text of `partial`, for less work."""
        return self._decoding.partial_text()

    def finish(self) -> Result:
        """End the recording, and give one result for all that `feed` has not returned. It may be called again."""
        if not self._has_ended:
            self._hold(self._samples(_NO_SAMPLES, final=True))
            self._search_blocks(final=True)
        return self._decoding.finish()

    def adjust(self, endpoint: Endpointing | float | None, nbest: int) -> None:
        """Change what was given to `Recognizer.stream`."""
        self._decoding.endpoint = endpoint
        self._decoding.nbest = nbest

    def restart(self, decoder: Decoder | None = None) -> None:
        """Drop the current utterance. What follows may go to another `decoder` of the same model."""
        self._decoding.restart(decoder and (lambda: decoder.engine))

    @property
    def searched_seconds(self) -> float:
        return self._decoding.frames * self._blocks.scorer.frame_shift

    @property
    def speech_seconds(self) -> float:
        """How long the current utterance has lasted, or 0 if it is silent so far."""
        return self._decoding.speech_seconds

    def hold(self, chunk: Any) -> bool:
        """Take a chunk, as `feed` does. Return whether `catch_up` has work to do."""
        self._hold(self._samples(chunk))
        return self._blocks.has_block

    def catch_up(self) -> list[Result]:
        """Recognise what is held, and return the utterances that have ended."""
        self._search_blocks()
        return self._decoding.ended()

    @staticmethod
    def score_together(streams: Sequence["Stream"], small_steps: AbstractContextManager[Any] | None = None) -> None:
        """Do the first part of each stream's `catch_up` in one batch. Features are made inside `small_steps`."""
        BlockScorer.score_ahead([stream._blocks for stream in streams], small_steps or nullcontext())

    @property
    def is_batched(self) -> bool:
        """Whether `score_together` saves this stream any work."""
        return self._blocks.is_batched

    @property
    def has_small_steps(self) -> bool:
        """Whether all that a batch leaves to `catch_up` is Python and short kernels."""
        return self.is_batched and self._decoding.engine.graph.grammar is not None and not self._is_approximate

    def _hear(self, samples: np.ndarray, final: bool) -> list[Result]:
        self._hold(samples)
        ended = self.catch_up()
        if not final:
            return ended
        self._search_blocks(final=True)
        return ended + self._decoding.ended(final=True)

    def _hold(self, samples: np.ndarray) -> None:
        self._blocks.audio.append(samples)
        self._decoding.audio_seconds = self.seconds

    def _search_blocks(self, final: bool = False) -> None:
        if final:
            self._decoding.endpoint = None  # What is left is one utterance.
        while self._blocks.has_block:
            self._search(self._blocks.take())
        if final:
            self._search(self._blocks.take(final=True))

    def _search(self, scores: np.ndarray) -> None:
        audio = self._blocks.audio
        decoding = self._decoding
        samples = audio.read(decoding.frames * self._frame_size, self._blocks.scored_samples)
        decoding.search(scores, frame_powers(self._blocks.scorer, samples, len(scores)))
        needed = decoding.first_frame if self._is_approximate else decoding.frames
        audio.drop_before(min(needed * self._frame_size, self._blocks.scored_samples))

    def _score_again(self, first_frame: int, end_frame: int) -> tuple[np.ndarray, np.ndarray]:
        """With the whole model, which the live scorer only approximates."""
        samples = self._blocks.audio.read(first_frame * self._frame_size, end_frame * self._frame_size)
        scores = score_audio(self._whole_scorer, samples)
        return scores, frame_powers(self._whole_scorer, samples, len(scores))
