"""Commands that count only after a wake phrase."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.audio.buffer import SampleBuffer
from wfst_hybrid.decoding.result import Result, delayed
from wfst_hybrid.grammar import grammar_from_phrases
from wfst_hybrid.recognizer.keywords import BLOCK_SECONDS, KEPT_SECONDS, KeywordSpotter
from wfst_hybrid.recognizer.recognizer import Recognizer
from wfst_hybrid.recognizer.stream import AudioStream, Stream

TIMEOUT_SECONDS = 5.0
_TAIL_SECONDS = 0.2  # of the wake phrase, which may be left at the start of the command's audio
_PARTIAL_DELAY_SECONDS = 1.5  # after which a command that has begun shows in partial results


class WakeListener:
    """Recognises one command after each wake phrase, in the same breath or within `timeout` seconds.

    `wake` is a phrase, several phrases, or a `KeywordSpotter` with settings of its own. Threads may share one listener.
    """

    def __init__(
        self, recognizer: Recognizer, wake: str | Sequence[str] | KeywordSpotter, timeout: float = TIMEOUT_SECONDS
    ) -> None:
        if not timeout > 0:
            raise InputError(f"the timeout is the seconds in which a command must begin, not {timeout!r}")
        if not isinstance(wake, KeywordSpotter):
            phrases = grammar_from_phrases([wake] if isinstance(wake, str) else wake)
            wake = KeywordSpotter(phrases, model=recognizer.scorer)
        self.recognizer = recognizer
        self.spotter = wake
        self.timeout = timeout

    def stream(
        self, sample_rate: int = 16000, endpoint: float = 0.5, on_wake: Callable[[Result], object] | None = None
    ) -> "WakeStream":
        """`endpoint` seconds of silence end a command. `on_wake` is called with each wake phrase, as it is heard."""
        if endpoint is None or not endpoint > 0:
            raise InputError(f"the end-point is the seconds of silence that end a command, not {endpoint!r}")
        return WakeStream(self, sample_rate, endpoint, on_wake)


class _Attempt(NamedTuple):
    """The recognition of what follows one wake phrase. Its times count from the end of the phrase."""

    start: float
    stream: Stream


class WakeStream(AudioStream):
    """Its results are commands and rejected speech. Only the spotter works until it hears a wake phrase."""

    def __init__(
        self, listener: WakeListener, sample_rate: int, endpoint: float, on_wake: Callable[[Result], object] | None
    ) -> None:
        super().__init__(sample_rate, sample_rate)
        self._listener = listener
        self._endpoint = endpoint
        self._on_wake = on_wake
        self._spotting = listener.spotter.stream(sample_rate)
        self._audio = SampleBuffer()
        self._heard = 0  # samples, which are handed on in blocks of one size
        # A second phrase may be a new start, or a word of the command, so both are followed.
        self._attempts: list[_Attempt] = []
        self._answered_until = 0.0

    def finish(self) -> list[Result]:
        """End the recording, if it hasn't ended, and give what `feed` has not returned."""
        return [] if self._has_ended else self.feed(final=True)

    def _hear(self, samples: np.ndarray, final: bool) -> list[Result]:
        audio = self._audio
        audio.append(samples)
        size = round(BLOCK_SECONDS * self._sample_rate)
        results = []
        while audio.end - self._heard >= (1 if final else size):
            block = audio.read(self._heard, self._heard + size)
            self._heard += len(block)
            results += self._take(block)
            audio.drop_before(self._heard - round(KEPT_SECONDS * self._sample_rate))
        return results + self._last_results() if final else results

    def _last_results(self) -> list[Result]:
        results = []
        for hit in self._spotting.finish():
            results += self._wake(hit)
        while self._attempts:
            attempt = self._attempts.pop(0)
            last = attempt.stream.finish()
            results += self._reported(attempt, [last] if last.words else [])
        return results

    def _take(self, block: np.ndarray) -> list[Result]:
        results = []
        for attempt in list(self._attempts):
            if attempt in self._attempts:
                results += self._reported(attempt, attempt.stream.feed(block))
        for hit in self._spotting.feed(block):
            results += self._wake(hit)
        self._attempts = [attempt for attempt in self._attempts if not self._has_timed_out(attempt)]
        return results

    def _wake(self, hit: Result) -> list[Result]:
        if hit.start < self._answered_until:
            return []
        if self._on_wake:
            self._on_wake(hit)
        start = min(max(round(hit.end * self._sample_rate), self._audio.start), self._heard)
        samples = self._audio.read(start, self._heard)
        attempt = _Attempt(
            start / self._sample_rate, self._listener.recognizer.stream(self._sample_rate, self._endpoint)
        )
        self._attempts.append(attempt)
        return self._reported(attempt, attempt.stream.feed(samples))

    def _has_timed_out(self, attempt: _Attempt) -> bool:
        waited = self._heard / self._sample_rate - attempt.start
        return waited > self._listener.timeout + _PARTIAL_DELAY_SECONDS and not attempt.stream.partial().words

    def _reported(self, attempt: _Attempt, utterances: list[Result]) -> list[Result]:
        """Rejected speech leaves time for another try. It is not reported if another attempt may explain it."""
        reported: list[Result] = []
        for each in utterances:
            if (each.words[-1].end if each.words else each.end - self._endpoint) <= _TAIL_SECONDS:
                continue
            if each.words and each.words[0].start <= self._listener.timeout:
                return [*reported, self._answer(attempt, each)]
            if each.words or any(other.start > attempt.start for other in self._attempts):
                self._attempts = [other for other in self._attempts if other is not attempt]
                break
            if self._attempts == [attempt]:
                reported.append(self._timed(attempt, each))
        return reported

    def _answer(self, attempt: _Attempt, command: Result) -> Result:
        """A command ends the attempts that it overlaps. If an earlier one has a command too, this is only its end."""
        earlier = (self._timed(other, other.stream.finish()) for other in self._attempts if other.start < attempt.start)
        command = next((each for each in earlier if each.words), self._timed(attempt, command))
        self._answered_until = command.words[-1].end
        self._attempts = [other for other in self._attempts if other.start > command.end]
        return command

    def _timed(self, attempt: _Attempt, result: Result) -> Result:
        return delayed(result, attempt.start, self._listener.recognizer.scorer.frame_shift)
