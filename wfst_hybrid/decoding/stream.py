"""Decoding scores as they arrive, and ending utterances at pauses."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.decoding.engine import Engine, Found
from wfst_hybrid.decoding.readout import read_result
from wfst_hybrid.decoding.result import Result, joined
from wfst_hybrid.decoding.scores import NaturalLogs, as_matrix

MAX_UTTERANCE_SECONDS = 60.0  # with end-pointing, or a language model
_CHECK_SECONDS = 0.03  # between looks for a pause
_MAX_IDLE_SECONDS = 5.0
# A language model's search starts afresh at a pause once it has run this long, so memory stays flat.
_CUT_AFTER_SECONDS = 30.0
_CUT_PAUSE_SECONDS = 0.25

# Better scores, with each frame's power, for the frames from one number up to another.
SecondPass = Callable[[int, int], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Endpointing:
    """When an utterance ends, in seconds."""

    pause: float = 0.5  # of silence after speech
    longest: float = MAX_UTTERANCE_SECONDS  # of the utterance

    def __post_init__(self) -> None:
        if not self.pause > 0:
            raise InputError(f"the end-point is the seconds of silence that end an utterance, not {self.pause!r}")
        if not 0 < self.longest <= MAX_UTTERANCE_SECONDS:
            raise InputError(f"an utterance may last up to {MAX_UTTERANCE_SECONDS:g} s, not {self.longest!r}")


class DecoderStream:
    """One recording's scores, in blocks of any size. Get one from `Decoder.stream`; use it from one thread at a time.

    `engines` is asked for each utterance's engine, so a changed grammar applies from the next one.
    """

    def __init__(
        self,
        engines: Callable[[], Engine],
        endpoint: Endpointing | float | None = None,
        nbest: int | None = None,
        second_pass: SecondPass | None = None,
    ) -> None:
        self._engines = engines
        self.engine = engines()
        assert self.engine.model
        self._frame_shift = self.engine.model.frame_shift
        self._check_frames = max(1, round(_CHECK_SECONDS / self._frame_shift))
        self._second_pass = second_pass
        self._natural_logs = NaturalLogs()
        self.endpoint = endpoint
        self.nbest = self.engine.lattices.nbest if nbest is None else nbest
        self._search = self.engine.acquire()
        self.first_frame = 0  # of the utterance that is being searched
        self.audio_seconds: float | None = None  # where the audio ends, if that is known better than from its frames
        self._pieces: list[Result] = []  # ended, and not yet handed over
        self._partial: Result | None = None  # kept until more frames are searched
        self._shown: tuple[list[int], str] = ([], "")  # the numbers of the best words, and the text given for them
        self._final: Result | None = None

    @property
    def endpoint(self) -> Endpointing | None:
        """None makes all the rest one utterance."""
        return self._endpoint

    @endpoint.setter
    def endpoint(self, rules: Endpointing | float | None) -> None:
        self._endpoint = rules if rules is None or isinstance(rules, Endpointing) else Endpointing(rules)
        self._quiet_until = 0.0  # the second of the utterance before which no look for a pause can end it

    @property
    def nbest(self) -> int:
        return self._nbest

    @nbest.setter
    def nbest(self, size: int) -> None:
        self._nbest = replace(self.engine.lattices, nbest=size).nbest  # which refuses a bad number

    @property
    def frames(self) -> int:
        """How many have been searched, in all the recording."""
        return self.first_frame + self._search.frames

    @property
    def speech_seconds(self) -> float:
        """How long the current utterance has lasted, or 0 if it is silent so far."""
        return self._search.seconds if self._search.pause().follows_speech else 0.0

    def feed(self, scores: Any, final: bool = False) -> list[Result]:
        """Take more frames, [frames, units], and return the utterances that have ended. `final` ends the last one."""
        self.search(self._natural_logs(as_matrix(scores)))
        return self.ended(final)

    def search(self, scores: np.ndarray, powers: np.ndarray | None = None) -> None:
        """Take natural-log scores. Each frame's power, if known, lets background speech be discounted."""
        if self._final is not None:
            raise InputError("this stream has finished; start another")
        self._partial = None
        if self._endpoint is None and self.engine.graph.grammar:
            self._search.step(scores, powers)
            return
        done = 0
        while done < len(scores):
            due = done + self._frames_to_next_look()
            self._search.step(scores[done:due], None if powers is None else powers[done:due])
            if due <= len(scores):
                self._end_at_pause()
            done = due

    def ended(self, final: bool = False) -> list[Result]:
        """The utterances that have ended since the last call. Silence is none."""
        ended: list[Result] = []
        if self._endpoint:
            ended, self._pieces = self._pieces, []
        if final and self._final is None:
            has_speech = bool(self._pieces or self.speech_seconds)
            last = self.finish()
            if last.words or has_speech:
                ended.append(last)
        return ended

    def partial(self) -> Result:
        """The best guess at the current utterance. It may still change, and it has no tags."""
        if self._final:
            return self._final
        if self._partial is None:
            pieces = [replace(piece, alternatives=[], lattice=None) for piece in self._pieces]
            self._partial = joined([*pieces, self._result(self._search.partial())])
        return replace(self._partial, end=round(self._end, 3))

    def partial_text(self) -> str:
        """Cheaper than `partial`: words that are being shown are not judged again until they change."""
        words = self._search.partial_words()
        if words != self._shown[0] or (words and not self._shown[1]):
            self._shown = (words, self.partial().text)
        return self._shown[1]

    def finish(self) -> Result:
        """One result for all that `feed` has not returned. Calling it again gives the same."""
        if self._final is None:
            self._final = joined([*self._pieces, self._result(self._finished())], self._nbest)
            self._pieces = []
            self.engine.release(self._search)
        return self._final

    def restart(self, engines: Callable[[], Engine] | None = None) -> None:
        """Drop the current utterance, and go on with the engine that is now given."""
        self._engines = engines or self._engines
        self.first_frame = self.frames
        self.engine.release(self._search)
        self.engine = self._engines()
        self._search = self.engine.acquire()
        self._quiet_until = 0.0
        self._partial = None
        self._shown = ([], "")

    @property
    def _end(self) -> float:
        return self.frames * self._frame_shift if self.audio_seconds is None else self.audio_seconds

    def _frames_to_next_look(self) -> int:
        seconds = self._quiet_until if self._engines() is self.engine else 0.0
        if self._endpoint is None:
            seconds = max(seconds, _CUT_AFTER_SECONDS + self._frame_shift)
        frames = self._search.frames
        due = max(frames + 1, round(seconds / self._frame_shift))
        return math.ceil(due / self._check_frames) * self._check_frames - frames

    def _end_at_pause(self) -> None:
        rules = self._endpoint or Endpointing(_CUT_PAUSE_SECONDS)
        pause = self._search.pause()
        seconds = self._search.seconds
        idle = min(_MAX_IDLE_SECONDS, rules.longest / 4)  # Silence at its start must leave an utterance room.
        limit = idle if seconds < idle else rules.longest
        self._quiet_until = min(seconds + rules.pause - pause.longest_seconds, limit)
        if not pause.follows_speech:
            # Silence gives no result. Starting afresh keeps memory flat, and picks up a changed grammar.
            if seconds >= idle or self._engines() is not self.engine:
                self.restart()
        elif pause.seconds >= rules.pause - 1e-9 or seconds >= rules.longest:
            self._pieces.append(self._result(self._finished(), self.frames * self._frame_shift))
            self.restart()

    def _finished(self) -> Found:
        if self._second_pass:
            return self.engine.decode(*self._second_pass(self.first_frame, self.frames))
        return self._search.finish()

    def _result(self, found: Found, end: float = np.inf) -> Result:
        return read_result(self.engine, found, self.first_frame, min(end, self._end), self._nbest)
