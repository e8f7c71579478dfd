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
_OUT_OF_THE_QUESTION = -100.0  # the score of all but the pause, where the model heard nothing

# What the audio can tell of the frames from one number up to another.
SecondPass = Callable[[int, int], tuple[np.ndarray, np.ndarray]]  # better scores, and each frame's power
IsSpeech = Callable[[int, int], bool]


@dataclass(frozen=True)
class Endpointing:
    """When an utterance ends, in seconds."""

    pause: float = 0.5  # of silence after speech
    longest: float = MAX_UTTERANCE_SECONDS  # of the utterance
    unfinished: float | None = None  # of silence in the middle of a grammar's sentence; by default three times `pause`

    def __post_init__(self) -> None:
        if not self.pause > 0:
            raise InputError(f"the end-point is the seconds of silence that end an utterance, not {self.pause!r}")
        if not 0 < self.longest <= MAX_UTTERANCE_SECONDS:
            raise InputError(f"an utterance may last up to {MAX_UTTERANCE_SECONDS:g} s, not {self.longest!r}")
        if not self.unfinished_pause >= self.pause:
            raise InputError(f"the pause in an unfinished sentence must be at least {self.pause:g} s")

    @property
    def unfinished_pause(self) -> float:
        return 3 * self.pause if self.unfinished is None else self.unfinished


def as_endpointing(endpoint: Endpointing | float | None) -> Endpointing | None:
    return endpoint if endpoint is None or isinstance(endpoint, Endpointing) else Endpointing(endpoint)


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
        is_speech: IsSpeech | None = None,
    ) -> None:
        self._engines = engines
        self.engine = engines()
        assert self.engine.model
        self._frame_shift = self.engine.model.frame_shift
        self._check_frames = max(1, round(_CHECK_SECONDS / self._frame_shift))
        self._second_pass = second_pass
        self._is_speech = is_speech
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
        self._endpoint = as_endpointing(rules)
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

    @property
    def is_mid_sentence(self) -> bool:
        """Whether what has been heard is a likely beginning of one of the grammar's sentences, and no whole one."""
        return self._search.is_mid_sentence() and bool(self.partial_text())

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
            self._partial = None
            if due <= len(scores):
                self._end_at_pause()
            done = due

    def pause_until(self, frame: int) -> None:
        """Pass over audio that holds no speech, and that the model was not given."""
        assert self.engine.model
        if not self._search.frames:
            self.first_frame = max(self.first_frame, frame)
            return
        inventory = self.engine.model.inventory
        second = np.full((round(1 / self._frame_shift), len(self.engine.graph.units)), _OUT_OF_THE_QUESTION, np.float32)
        second[:, self.engine.graph.units.index(inventory.blank or inventory.silence)] = 0
        while (missing := frame - self.frames) > 0:
            self.search(second[:missing], np.zeros(min(missing, len(second)), np.float32))

    def ended(self, final: bool = False) -> list[Result]:
        """The utterances that have ended since the last call. Silence is none."""
        ended: list[Result] = []
        if self._endpoint:
            ended, self._pieces = self._pieces, []
        if final and self._final is None:
            has_speech = bool(self._pieces or (self.speech_seconds and self._holds_speech()))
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
            nothing = Result(start=round(self.first_frame * self._frame_shift, 3), end=round(self._end, 3))
            last = self._result(self._finished()) if self._holds_speech() else nothing
            self._final = joined([*self._pieces, last], self._nbest)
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
        elif seconds >= rules.longest or self._is_long_enough(pause.seconds + 1e-9, rules):
            if self._holds_speech():
                self._pieces.append(self._result(self._finished(), self.frames * self._frame_shift))
            self.restart()

    def _is_long_enough(self, pause: float, rules: Endpointing) -> bool:
        return pause >= rules.unfinished_pause or (pause >= rules.pause and not self.is_mid_sentence)

    def _holds_speech(self) -> bool:
        """A grammar rejects other sounds by itself, but a language model finds words in anything."""
        return not self._is_speech or bool(self.engine.graph.grammar) or self._is_speech(self.first_frame, self.frames)

    def _finished(self) -> Found:
        if self._second_pass:
            return self.engine.decode(*self._second_pass(self.first_frame, self.frames))
        return self._search.finish()

    def _result(self, found: Found, end: float = np.inf) -> Result:
        return read_result(self.engine, found, self.first_frame, min(end, self._end), self._nbest)
