"""Recognising audio as it arrives."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.acoustic.scorer import Scorer
from wfst_hybrid.acoustic.speech_detector import holds_speech
from wfst_hybrid.audio import Resampler, as_samples
from wfst_hybrid.audio.buffer import SampleBuffer
from wfst_hybrid.decoding.decoder import Decoder
from wfst_hybrid.decoding.result import Result, joined
from wfst_hybrid.decoding.stream import DecoderStream, Endpointing, as_endpointing
from wfst_hybrid.recognizer.scoring import (
    FILE_BLOCK_SECONDS,
    LIVE_BLOCK_SECONDS,
    BlockScorer,
    frame_powers,
    frame_size,
    score_audio,
)
from wfst_hybrid.recognizer.segmenter import LONG_PAUSE, LONGEST_SEGMENT, MARGIN, Segment, Segmenter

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

    def results(self, chunks: Iterable[Any]) -> Iterator[Result]:
        """Feed all the chunks of a recording, and give each result as it ends."""
        for chunk in chunks:
            yield from self.feed(chunk)
        yield from self.feed(final=True)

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

    is_batched = False  # whether `score_together` saves this stream any work

    @abstractmethod
    def partial(self) -> Result:
        """The best guess at the current utterance. It may still change, and it has no tags."""

    def partial_text(self) -> str:
        """The text of `partial`, for less work."""
        return self.partial().text

    @abstractmethod
    def finish(self) -> Result:
        """End the recording, and give one result for all that `feed` has not returned. It may be called again."""

    @abstractmethod
    def adjust(self, endpoint: Endpointing | float | None, nbest: int) -> None:
        """Change what was given to `Recognizer.stream`."""

    @abstractmethod
    def restart(self, decoder: Decoder | None = None) -> None:
        """Drop the current utterance. What follows may go to another `decoder` of the same model."""

    @property
    @abstractmethod
    def searched_seconds(self) -> float:
        """Of audio that is no longer only held."""

    @property
    @abstractmethod
    def speech_seconds(self) -> float:
        """How long the current utterance has lasted, or 0 if it is silent so far."""

    def hold(self, chunk: Any) -> bool:
        """Take a chunk, as `feed` does. Return whether `catch_up` has work to do."""
        return self._hold(self._samples(chunk))

    @abstractmethod
    def catch_up(self) -> list[Result]:
        """Recognise what is held, and return the utterances that have ended."""

    @staticmethod
    def score_together(streams: Sequence["Stream"], small_steps: AbstractContextManager[Any] | None = None) -> None:
        """Do the first part of each stream's `catch_up` in one batch. Features are made inside `small_steps`."""
        recordings = [stream._blocks for stream in streams if isinstance(stream, FrameStream)]
        BlockScorer.score_ahead(recordings, small_steps or nullcontext())

    @property
    def has_small_steps(self) -> bool:
        """Whether all that a batch leaves to `catch_up` is Python and short kernels."""
        return False

    @abstractmethod
    def _hold(self, samples: np.ndarray) -> bool: ...


def open_stream(
    decoder: Decoder, sample_rate: int, endpoint: Endpointing | float | None, nbest: int | None, is_live: bool
) -> Stream:
    model = decoder.model
    hears_segments = model.speech_only and not (model.light or model).is_causal
    return (SegmentStream if hears_segments else FrameStream)(decoder, sample_rate, endpoint, nbest, is_live)


class FrameStream(Stream):
    """Scores and searches every frame. If a lesser scorer follows live audio, the model hears each utterance again."""

    def __init__(
        self, decoder: Decoder, sample_rate: int, endpoint: Endpointing | float | None, nbest: int | None, is_live: bool
    ) -> None:
        model = decoder.model
        super().__init__(sample_rate, model.sample_rate)
        scorer = (model.light or model).live_scorer if is_live else model.scorer
        self._is_approximate = scorer is not model.scorer
        self._blocks = BlockScorer(scorer, LIVE_BLOCK_SECONDS if is_live else FILE_BLOCK_SECONDS)
        self.is_batched = self._blocks.is_batched
        self._frame_size = frame_size(scorer)
        replay = _Replay(model.scorer, self._blocks.audio, self._frame_size)
        second_pass = replay.scores if self._is_approximate else None
        is_speech = replay.holds_speech if model.speech_only else None
        self._decoding = DecoderStream(lambda: decoder.engine, endpoint, nbest, second_pass, is_speech)
        self._decoding.audio_seconds = 0.0

    def partial(self) -> Result:
        return self._decoding.partial()

    def partial_text(self) -> str:
        return self._decoding.partial_text()

    def finish(self) -> Result:
        if not self._has_ended:
            self._hold(self._samples(_NO_SAMPLES, final=True))
            self._search_blocks(final=True)
        return self._decoding.finish()

    def adjust(self, endpoint: Endpointing | float | None, nbest: int) -> None:
        self._decoding.endpoint = endpoint
        self._decoding.nbest = nbest

    def restart(self, decoder: Decoder | None = None) -> None:
        self._decoding.restart(None if decoder is None else lambda: decoder.engine)

    @property
    def searched_seconds(self) -> float:
        return self._decoding.frames * self._blocks.scorer.frame_shift

    @property
    def speech_seconds(self) -> float:
        return self._decoding.speech_seconds

    def catch_up(self) -> list[Result]:
        self._search_blocks()
        return self._decoding.ended()

    @property
    def has_small_steps(self) -> bool:
        return self.is_batched and self._has_grammar and not self._is_approximate

    @property
    def _has_grammar(self) -> bool:
        return self._decoding.engine.graph.grammar is not None

    def _hear(self, samples: np.ndarray, final: bool) -> list[Result]:
        self._hold(samples)
        ended = self.catch_up()
        if not final:
            return ended
        self._search_blocks(final=True)
        return ended + self._decoding.ended(final=True)

    def _hold(self, samples: np.ndarray) -> bool:
        self._blocks.audio.append(samples)
        self._decoding.audio_seconds = self.seconds
        return self._blocks.has_block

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
        is_heard_again = self._is_approximate or not self._has_grammar
        needed = decoding.first_frame if is_heard_again else decoding.frames
        audio.drop_before(min(needed * self._frame_size, self._blocks.scored_samples))


@dataclass(frozen=True)
class _Replay:
    """An utterance's audio, heard again. It is apart from the stream, so that no cycle keeps a finished one alive."""

    scorer: Scorer
    audio: SampleBuffer
    frame_size: int

    def scores(self, first_frame: int, end_frame: int) -> tuple[np.ndarray, np.ndarray]:
        samples = self._samples(first_frame, end_frame)
        scores = score_audio(self.scorer, samples)
        return scores, frame_powers(self.scorer, samples, len(scores))

    def holds_speech(self, first_frame: int, end_frame: int) -> bool:
        return holds_speech(self._samples(first_frame, end_frame), self.scorer.sample_rate)

    def _samples(self, first_frame: int, end_frame: int) -> np.ndarray:
        return self.audio.read(first_frame * self.frame_size, end_frame * self.frame_size)


class SegmentStream(Stream):
    """For a model that needs whole stretches of speech. It works only when one has ended, or for `partial`."""

    def __init__(
        self, decoder: Decoder, sample_rate: int, endpoint: Endpointing | float | None, nbest: int | None, is_live: bool
    ) -> None:
        self._rate = decoder.model.sample_rate
        super().__init__(sample_rate, self._rate)
        self._decoder = decoder
        block_seconds = LIVE_BLOCK_SECONDS if is_live else FILE_BLOCK_SECONDS
        self._segmenter = Segmenter(decoder.model.scorer, block_seconds=block_seconds)
        self._utterance: DecoderStream | None = None  # a grammar's sentence, which may go on in the next segment
        self._speech: list[Segment] = []  # its last segments
        self._pieces: list[Result] = []  # ended, and not yet handed over
        self._guess: tuple[Segment, Result] | None = None  # the open segment as it was when `partial` last heard it
        self._final: Result | None = None
        self.adjust(endpoint, decoder.engine.lattices.nbest if nbest is None else nbest)

    def partial(self) -> Result:
        if self._final:
            return self._final
        pieces = [replace(piece, alternatives=[], lattice=None) for piece in self._pieces]
        return replace(joined([*pieces, self._guessed()]), end=round(self.seconds, 3))

    def finish(self) -> Result:
        if self._final is None:
            if not self._has_ended:
                self._hold(self._samples(_NO_SAMPLES, final=True))
            self._endpoint = None  # What is left is one utterance.
            self._take_blocks(final=True)
            self._final = replace(joined(self._pieces or [self._silence()], self._nbest), end=round(self.seconds, 3))
            self._pieces = []
        return self._final

    def adjust(self, endpoint: Endpointing | float | None, nbest: int) -> None:
        self._nbest = replace(self._decoder.engine.lattices, nbest=nbest).nbest  # which refuses a bad number
        self._endpoint = rules = as_endpointing(endpoint)
        self._segmenter.pause = rules.pause if rules else LONG_PAUSE
        self._segmenter.longest = min(rules.longest, LONGEST_SEGMENT) if rules else LONGEST_SEGMENT

    def restart(self, decoder: Decoder | None = None) -> None:
        self._decoder = decoder or self._decoder
        self._segmenter.drop_open_segment()
        self._utterance = None
        self._speech = []

    @property
    def searched_seconds(self) -> float:
        return self._segmenter.heard / self._rate

    @property
    def speech_seconds(self) -> float:
        first = self._speech[0] if self._speech else self._segmenter.open_segment()
        return self.searched_seconds - first.start / self._rate if first else 0.0

    def catch_up(self) -> list[Result]:
        self._take_blocks()
        return self._handed_over() if self._endpoint else []

    def _hear(self, samples: np.ndarray, final: bool) -> list[Result]:
        self._hold(samples)
        if not final:
            return self.catch_up()
        self._take_blocks(final=True)
        ended = self._handed_over()
        return ended if self._endpoint or not ended else [joined(ended, self._nbest)]

    def _hold(self, samples: np.ndarray) -> bool:
        self._segmenter.audio.append(samples)
        return self._segmenter.has_block

    def _handed_over(self) -> list[Result]:
        ended, self._pieces = self._pieces, []
        return ended

    def _take_blocks(self, final: bool = False) -> None:
        segmenter = self._segmenter
        while segmenter.has_block:
            self._search(segmenter.take())
            if self._endpoint and segmenter.quiet_seconds >= self._endpoint.unfinished_pause:
                self._end_utterance()
        if final and not segmenter.has_ended:
            self._search(segmenter.take(final=True))
            self._end_utterance()

    def _search(self, segments: list[Segment]) -> None:
        for segment in segments:
            if self._endpoint and self._speech:
                self._end_if_too_far(self._endpoint, segment)
            self._utterance = self._utterance or self._decoder.stream(nbest=self._nbest)
            self._speech = [*self._speech[:1], segment]
            search_segment(self._utterance, segment)
            has_grammar = self._utterance.engine.graph.grammar is not None
            if not has_grammar or (self._endpoint and not self._utterance.is_mid_sentence):
                self._end_utterance()

    def _end_if_too_far(self, rules: Endpointing, segment: Segment) -> None:
        pause = (segment.start - self._speech[-1].end) / self._rate + 2 * MARGIN
        if pause >= rules.unfinished_pause or (segment.end - self._speech[0].start) / self._rate > rules.longest:
            self._end_utterance()

    def _end_utterance(self) -> None:
        if self._utterance:
            self._pieces.append(self._utterance.finish())
        self._utterance = None
        self._speech = []

    def _guessed(self) -> Result:
        """The open segment is scored again only when it has grown by half, so the work stays in proportion."""
        segment = self._segmenter.open_segment()
        if segment is None or self._utterance:
            return self._utterance.partial() if self._utterance else Result(complete=False)
        known = len(self._guess[0].samples) if self._guess and self._guess[0].start == segment.start else 0
        if self._guess is None or len(segment.samples) >= known + max(known // 2, self._rate if known else 0):
            trial = self._decoder.stream(nbest=0)
            search_segment(trial, segment)
            self._guess = (segment, trial.partial())
        return self._guess[1]

    def _silence(self) -> Result:
        return self._decoder.stream().finish()


def search_segment(decoding: DecoderStream, segment: Segment) -> None:
    """A model with a blank is spared the segment's pauses. The search takes them as blanks, so times stay true."""
    assert decoding.engine.model
    scorer = decoding.engine.model.scorer
    blank = decoding.engine.model.inventory.blank
    size = frame_size(scorer)
    pauses = segment.pauses if blank else ()
    is_heard = np.ones(len(segment.samples), bool)
    for pause in pauses:
        is_heard[pause.start * size : pause.stop * size] = False
    samples = segment.samples[is_heard]
    scores = score_audio(scorer, samples)
    powers = frame_powers(scorer, samples, len(scores))

    decoding.pause_until(segment.start // size)
    decoding.audio_seconds = segment.end / scorer.sample_rate
    searched = skipped = 0
    for pause in pauses:
        row = max(searched, pause.start - skipped)
        while row < len(scores) and scorer.units[scores[row].argmax()] != blank:  # or its token would come twice
            row += 1
        decoding.search(scores[searched:row], powers[searched:row])
        decoding.pause_until(decoding.frames + len(pause))
        searched = row
        skipped += len(pause)
    decoding.search(scores[searched:], powers[searched:])
