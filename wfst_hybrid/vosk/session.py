"""Audio as Vosk takes it: it goes on after a final result, and so does its clock."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from wfst_hybrid import Endpointing, Recognizer, Result, Stream, Tag, Word

Timed = TypeVar("Timed", Word, Tag, Result)

MAX_ALTERNATIVES = 100


@dataclass(frozen=True)
class Delays:
    """When a result is given, in seconds."""

    pause: float = 0.5  # ends an utterance
    silence: float = 5.0  # without speech gives an empty result, as Kaldi's first end-pointing rule does
    longest: float = Endpointing.longest  # of an utterance


class Session:
    """`begin` starts a stream, and `finish` ends it. `hold` is quick, and leaves the work to `catch_up`."""

    def __init__(self) -> None:
        self.stream: Stream | None = None
        self.rate = 0
        self._delays = Delays()
        self._seconds = 0.0
        self._stream_start = 0.0
        self._answered = 0.0  # the end of the last result, on the stream's clock

    def begin(self, recognizer: Recognizer, rate: int, delays: Delays, alternatives: int) -> None:
        self.stream = recognizer.stream(rate)
        self.rate = rate
        self._stream_start = self._seconds
        self._answered = 0.0
        self.adjust(delays, alternatives)

    def adjust(self, delays: Delays, alternatives: int) -> None:
        self._delays = delays
        if self.stream:
            longest = min(delays.longest, Endpointing.longest)
            self.stream.adjust(Endpointing(delays.pause, longest), alternatives)

    def hold(self, samples: np.ndarray) -> bool:
        """Return whether there is work for `catch_up`."""
        assert self.stream
        self._seconds += len(samples) / self.rate
        return self.stream.hold(samples)

    def catch_up(self) -> list[Result]:
        """The utterances that have ended. A long silence is an empty one."""
        assert self.stream
        if ended := self.stream.catch_up():
            self._answered = ended[-1].end
            return list(map(self._on_own_clock, ended))
        reached = self.stream.searched_seconds
        if self.stream.speech_seconds or reached - self._answered < self._delays.silence:
            return []
        self._answered = reached
        return [Result()]

    def speech_seconds(self) -> float:
        """How long the current utterance has lasted, or 0 if it is silent so far."""
        assert self.stream
        return self.stream.speech_seconds

    def partial(self) -> list[Word]:
        return list(map(self._moved, self.stream.partial().words)) if self.stream else []

    def partial_text(self) -> str:
        return self.stream.partial_text() if self.stream else ""

    def finish(self) -> list[Result]:
        stream = self.stream
        self.stream = None
        return [self._on_own_clock(stream.finish())] if stream else []

    def _on_own_clock(self, result: Result) -> Result:
        alternatives = [replace(each, words=list(map(self._moved, each.words))) for each in result.alternatives]
        words = list(map(self._moved, result.words))
        tags = list(map(self._moved, result.tags))
        return replace(self._moved(result), words=words, tags=tags, alternatives=alternatives)

    def _moved(self, item: Timed) -> Timed:
        if not (offset := self._stream_start):
            return item
        return replace(item, start=round(offset + item.start, 3), end=round(offset + item.end, 3))
