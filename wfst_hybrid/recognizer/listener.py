"""The work behind a stream: blocks of audio are scored and searched, and pauses end utterances."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.acoustic import Scorer
from wfst_hybrid.acoustic.description import ModelDescription
from wfst_hybrid.audio import Resampler
from wfst_hybrid.decoding.engine import Engine
from wfst_hybrid.decoding.result import Result, joined
from wfst_hybrid.decoding.utterance import Found
from wfst_hybrid.recognizer.blocks import LIVE_BLOCK_SECONDS, BlockScorer
from wfst_hybrid.recognizer.levels import Levels
from wfst_hybrid.recognizer.second_pass import SecondPass

_CHECK_SECONDS = 0.03  # between looks for a pause
MAX_UTTERANCE_SECONDS = 60.0  # with end-pointing, or a language model
_MAX_IDLE_SECONDS = 5.0
# A language model's search starts afresh at a pause once it has run this long, so memory stays flat.
_CUT_AFTER_SECONDS = 30.0
_CUT_PAUSE_SECONDS = 0.25


def live_scorers(model: ModelDescription) -> tuple[Scorer, SecondPass | None]:
    """The scorer that follows live audio, and a second pass if it only approximates the model."""
    scorer = (model.light or model).live_scorer
    is_approximate = scorer is not model.scorer
    return scorer, SecondPass(model.scorer) if is_approximate else None


class Listener:
    """`hold` is quick, and leaves the work to `catch_up`. `engines` is asked for each utterance's engine."""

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
        self._resampler = Resampler(sample_rate, scorer.sample_rate)
        self._is_resampled = sample_rate != scorer.sample_rate
        self.blocks = BlockScorer(scorer, block)
        self._levels = Levels(scorer)
        self._second_pass = second_pass
        self._engines = engines
        self._engine = engines()
        self._sample_rate = sample_rate
        self._frame_shift = scorer.frame_shift
        self._check_frames = max(1, round(_CHECK_SECONDS / scorer.frame_shift))
        self.adjust(endpoint, self._engine.lattices.nbest if nbest is None else nbest)
        self._search = self._engine.acquire()
        self._received = 0
        self._first_frame = 0  # of the utterance that is being searched
        self._pieces: list[Result] = []  # ended, and not yet handed over
        self._partial: Result | None = None  # kept until more frames are searched
        self._shown: tuple[list[int], str] = ([], "")  # the numbers of the best words, and the text given for them
        self._final: Result | None = None

    @classmethod
    def live(cls, engines: Callable[[], Engine], sample_rate: int, endpoint: float | None = None) -> "Listener":
        """As `Recognizer.stream` would make it."""
        model = engines().model
        assert model
        scorer, second_pass = live_scorers(model)
        return cls(scorer, engines, sample_rate, endpoint, LIVE_BLOCK_SECONDS, second_pass=second_pass)

    def partial(self) -> Result:
        if self._final:
            return self._final
        if self._partial is None:
            pieces = [replace(piece, alternatives=[], lattice=None) for piece in self._pieces]
            self._partial = joined([*pieces, self._result(self._search.partial())])
        return replace(self._partial, end=round(self._received / self._sample_rate, 3))

    def finish(self) -> Result:
        if self._final is None:
            self.adjust(None, self._nbest)  # what is left is one utterance
            self.blocks.hold(self._resampler.feed(np.zeros(0, np.float32), final=True))
            self.catch_up()
            self._search_block(final=True)
            self._final = joined([*self._pieces, self._result(self._finished())], self._nbest)
            self._engine.release(self._search)
        return self._final

    def hold(self, samples: np.ndarray) -> bool:
        """Take mono float32 samples. Return whether `catch_up` has work to do."""
        if self._final is not None:
            raise InputError("this stream has finished; start another with Recognizer.stream()")
        self._received += len(samples)
        self.blocks.hold(self._resampler.feed(samples) if self._is_resampled else samples)
        return self.blocks.has_block

    @property
    def has_small_steps(self) -> bool:
        """Whether all that a batch leaves to `catch_up` is Python and short kernels."""
        return self.blocks.is_batched and self._engine.graph.grammar is not None and not self._second_pass

    def partial_text(self) -> str:
        """Cheaper than `partial`: words that are being shown are not judged again until they change."""
        words = self._search.partial_words()
        if words != self._shown[0] or (words and not self._shown[1]):
            self._shown = (words, self.partial().text)
        return self._shown[1]

    def catch_up(self) -> list[Result]:
        """Search the blocks that are held, and return the utterances that have ended."""
        while self.blocks.has_block:
            self._search_block()
        if self._endpoint is None:
            return []
        ended = self._pieces
        self._pieces = []
        return ended

    def adjust(self, endpoint: float | None, nbest: int, max_seconds: float = MAX_UTTERANCE_SECONDS) -> None:
        if endpoint is not None and not endpoint > 0:
            raise InputError(f"the end-point is the seconds of silence that end an utterance, not {endpoint!r}")
        self._endpoint = endpoint
        self._nbest = nbest
        self._max_seconds = min(max_seconds, MAX_UTTERANCE_SECONDS)
        self._quiet_until = 0.0  # the second of the utterance before which no look for a pause can end it

    def progress(self) -> tuple[float, float, bool]:
        """The second at which this utterance began, the second that is reached, and whether it has speech."""
        start = self._first_frame * self._frame_shift
        return start, start + self._search.seconds, self._search.pause().follows_speech

    def _search_block(self, final: bool = False) -> None:
        samples, scores = self.blocks.take(final)
        self._partial = None
        self._levels.feed(samples)
        if self._second_pass:
            self._second_pass.feed(samples)
        if self._endpoint is None and self._engine.graph.grammar:
            self._step(scores)
            return
        while len(scores):
            wanted = self._frames_to_next_look()
            self._step(scores[:wanted])
            if wanted <= len(scores):
                self._end_at_pause()
            scores = scores[wanted:]

    def _frames_to_next_look(self) -> int:
        seconds = self._quiet_until if self._engines() is self._engine else 0.0
        if self._endpoint is None:
            seconds = max(seconds, _CUT_AFTER_SECONDS + self._frame_shift)
        frames = self._search.frames
        due = max(frames + 1, round(seconds / self._frame_shift))
        return math.ceil(due / self._check_frames) * self._check_frames - frames

    def _step(self, scores: np.ndarray) -> None:
        self._search.step(scores, self._levels.take(len(scores)))

    def _end_at_pause(self) -> None:
        pause = self._search.pause()
        seconds = self._search.seconds
        enough = self._endpoint or _CUT_PAUSE_SECONDS
        idle = min(_MAX_IDLE_SECONDS, self._max_seconds / 4)  # Silence at its start must leave an utterance room.
        limit = idle if seconds < idle else self._max_seconds
        self._quiet_until = min(seconds + enough - pause.longest_seconds, limit)
        if not pause.follows_speech:
            # Silence gives no result. Starting afresh keeps memory flat, and picks up a changed grammar.
            if seconds >= idle or self._engines() is not self._engine:
                self.start_afresh()
        elif pause.seconds >= enough - 1e-9 or seconds >= self._max_seconds:
            end = self._first_frame * self._frame_shift + seconds
            self._pieces.append(self._result(self._finished(), end))
            self.start_afresh()

    def _finished(self) -> Found:
        if self._second_pass:
            return self._second_pass.decode(self._engine, self._search.frames)
        return self._search.finish()

    def start_afresh(self) -> None:
        """Drop the current utterance, and go on with the engine that `engines` now gives."""
        if self._second_pass:
            self._second_pass.drop(self._search.frames)
        self._first_frame += self._search.frames
        self._engine.release(self._search)
        self._engine = self._engines()
        self._search = self._engine.acquire()
        self._quiet_until = 0.0
        self._partial = None
        self._shown = ([], "")

    def _result(self, found: Found, end: float = np.inf) -> Result:
        return self._engine.result(found, self._first_frame, min(end, self._received / self._sample_rate), self._nbest)
