"""Recognising audio as it arrives."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from wfst_hybrid.acoustic import Scorer
from wfst_hybrid.audio import Resampler, as_samples
from wfst_hybrid.decoding.engine import Engine
from wfst_hybrid.decoding.result import Result, joined
from wfst_hybrid.decoding.utterance import Found
from wfst_hybrid.errors import InputError
from wfst_hybrid.recognizer.blocks import BlockScorer
from wfst_hybrid.recognizer.levels import Levels
from wfst_hybrid.recognizer.second_pass import SecondPass

_CHECK_SECONDS = 0.03  # between looks for a pause
MAX_UTTERANCE_SECONDS = 60.0  # with end-pointing, or a language model
_MAX_IDLE_SECONDS = 5.0
# A language model's search starts afresh at a pause once it has run this long, so memory stays flat.
_CUT_AFTER_SECONDS = 30.0
_CUT_PAUSE_SECONDS = 0.25


class Stream:
    """One recording, fed in chunks of any size. Get one from `Recognizer.stream`; use it from one thread at a time."""

    def __init__(
        self,
        scorer: Scorer,
        engines: Callable[[], Engine],
        sample_rate: int,
        endpoint: float | None,
        block: float,
        nbest: int | None = None,
        second_pass: SecondPass | None = None,
    ) -> None:
        if endpoint is not None and not endpoint > 0:
            raise InputError(f"the end-point is the seconds of silence that end an utterance, not {endpoint!r}")
        self._resampler = Resampler(sample_rate, scorer.sample_rate)
        self._blocks = BlockScorer(scorer, block)
        self._levels = Levels(scorer)
        self._second_pass = second_pass
        self._engines = engines
        self._engine = engines()
        self._nbest = self._engine.lattices.nbest if nbest is None else nbest
        self._search = self._engine.acquire()
        self._sample_rate = sample_rate
        self._endpoint = endpoint
        self._frame_shift = scorer.frame_shift
        self._received = 0
        self._odd_byte = b""
        self._first_frame = 0  # of the utterance that is being searched
        self._pieces: list[Result] = []  # ended, and not yet handed over
        self._final: Result | None = None

    def feed(self, chunk: Any) -> list[Result]:
        """Take floats in [-1, 1], integers, or bytes of 16-bit samples. Return the utterances that have ended."""
        if self._final is not None:
            raise InputError("this stream has finished; start another with Recognizer.stream()")
        if isinstance(chunk, bytes | bytearray | memoryview):
            data = self._odd_byte + bytes(chunk)
            whole = len(data) // 2 * 2
            chunk = data[:whole]
            self._odd_byte = data[whole:]
        samples = as_samples(chunk)
        self._received += len(samples)
        self._score(self._resampler.feed(samples))
        if self._endpoint is None:
            return []
        ended = self._pieces
        self._pieces = []
        return ended

    def partial(self) -> Result:
        """The best guess at the current utterance. It may still change, and it has no tags."""
        pieces = [replace(piece, alternatives=[], lattice=None) for piece in self._pieces]
        return self._final or joined([*pieces, self._result(self._search.partial())])

    def finish(self) -> Result:
        """The result for all that `feed` has not returned. Calling it again gives the same."""
        if self._final is None:
            self._endpoint = None  # what is left is one utterance
            self._score(self._resampler.feed(np.zeros(0, np.float32), final=True))
            self._decode(self._blocks.finish())
            self._final = joined([*self._pieces, self._result(self._finished())], self._nbest)
            self._engine.release(self._search)
        return self._final

    def _score(self, samples: np.ndarray) -> None:
        self._levels.feed(samples)
        if self._second_pass:
            self._second_pass.feed(samples)
        for scores in self._blocks.feed(samples):
            self._decode(scores)

    def _decode(self, scores: np.ndarray) -> None:
        if self._endpoint is None and self._engine.graph.grammar:
            self._step(scores)
            return
        check = max(1, round(_CHECK_SECONDS / self._frame_shift))
        unchecked = 0 if self._endpoint else round(_CUT_AFTER_SECONDS / self._frame_shift)
        while len(scores):
            frames = self._search.frames
            wanted = (max(frames, unchecked) // check + 1) * check - frames
            self._step(scores[:wanted])
            if wanted <= len(scores):
                self._end_at_pause()
            scores = scores[wanted:]

    def _step(self, scores: np.ndarray) -> None:
        self._search.step(scores, self._levels.take(len(scores)))

    def _end_at_pause(self) -> None:
        pause, heard = self._search.pause()
        seconds = self._search.seconds
        if not heard:
            # Silence gives no result. Starting afresh keeps memory flat, and picks up a changed grammar.
            if seconds >= _MAX_IDLE_SECONDS or self._engines() is not self._engine:
                self._start_afresh()
        elif pause >= (self._endpoint or _CUT_PAUSE_SECONDS) - 1e-9 or seconds >= MAX_UTTERANCE_SECONDS:
            end = self._first_frame * self._frame_shift + seconds
            self._pieces.append(self._result(self._finished(), end))
            self._start_afresh()

    def _finished(self) -> Found:
        if self._second_pass:
            return self._second_pass.decode(self._engine, self._search.frames)
        return self._search.finish()

    def _start_afresh(self) -> None:
        if self._second_pass:
            self._second_pass.drop(self._search.frames)
        self._first_frame += self._search.frames
        self._engine.release(self._search)
        self._engine = self._engines()
        self._search = self._engine.acquire()

    def _result(self, found: Found, end: float = np.inf) -> Result:
        return self._engine.result(found, self._first_frame, min(end, self._received / self._sample_rate), self._nbest)
