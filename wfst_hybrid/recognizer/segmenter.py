"""Finding the speech in a recording, and cutting it at pauses into segments that a model can hear at once."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from wfst_hybrid.acoustic.scorer import Scorer
from wfst_hybrid.acoustic.speech_detector import FRAME_SHIFT, SpeechDetector, is_surely_speech
from wfst_hybrid.audio.buffer import SampleBuffer
from wfst_hybrid.recognizer.scoring import FILE_BLOCK_SECONDS, frame_size

# In seconds.
LONG_PAUSE = 1.5  # A shorter one stays inside a segment, since a model does better with more context.
LONGEST_SEGMENT = 28.0
MARGIN = 0.4  # kept on each side of the speech
_KEPT_PAUSE = 0.32  # of each pause inside a long segment. A model needs no more, and its work is by the second.
_SHORT_SEGMENT = 10.0  # It has no time to save.
_SURE_PAUSE_LOG_ODDS = -1.5
_CUT_WIDTHS = (0.2, 0.8)  # A forced cut goes where there is least speech, both close by and further around.


class Segment(NamedTuple):
    start: int  # in samples of the recording, at one of the scorer's frames
    samples: np.ndarray
    pauses: tuple[range, ...] = ()  # of the scorer's frames in the segment, which it need not hear

    @property
    def end(self) -> int:
        return self.start + len(self.samples)


class Segmenter:
    """Takes one recording at the scorer's rate. A segment ends after `pause` seconds without speech, or at `longest`.

    The detector gets blocks of one size, so segments don't depend on how the audio was chunked.
    """

    def __init__(self, scorer: Scorer, pause: float = LONG_PAUSE, block_seconds: float = FILE_BLOCK_SECONDS) -> None:
        self.pause = pause
        self.longest = LONGEST_SEGMENT
        self.audio = SampleBuffer()
        self.heard = 0  # samples that the detector has been given
        self.has_ended = False
        self._detector = SpeechDetector(scorer.sample_rate)
        self._block = round(block_seconds * scorer.sample_rate)
        self._grid = frame_size(scorer)
        self._margin = round(MARGIN * scorer.sample_rate)
        self._frames = 0  # of the detector, as are the next two
        self._log_odds: list[float] = []  # from the first frame of speech in the open segment
        self._speech_end = 0
        self._free_from = 0  # the sample at which the last segment ended

    @property
    def has_block(self) -> bool:
        return self.audio.end - self.heard >= self._block

    @property
    def quiet_seconds(self) -> float:
        return (self._frames - self._speech_end) * FRAME_SHIFT

    def open_segment(self) -> Segment | None:
        """The speech that no pause has ended yet."""
        return self._segment(self.heard) if is_surely_speech(self._log_odds) else None

    def drop_open_segment(self) -> None:
        self._log_odds = []
        self._free_from = self.heard

    def take(self, final: bool = False) -> list[Segment]:
        """The segments that the next block of `audio` ends. The final block is the rest."""
        block = self.audio.read(self.heard, self.heard + self._block)
        self.heard += len(block)
        self.has_ended = final
        segments = []
        for log_odds in self._detector.feed(block, final).tolist():
            segments += self._advance(log_odds)
        if final:
            segments += self._close(self.audio.end, len(self._log_odds))
        self.audio.drop_before(self._start())
        return segments

    def segments(self, chunks: Iterable[np.ndarray]) -> Iterator[Segment]:
        for chunk in chunks:
            self.audio.append(chunk)
            while self.has_block:
                yield from self.take()
        yield from self.take(final=True)

    def _advance(self, log_odds: float) -> list[Segment]:
        self._frames += 1
        size = self._detector.frame_size
        if log_odds > 0 and (self._log_odds or self._frames * size > self._free_from):
            self._speech_end = self._frames
        elif not self._log_odds:
            return []
        self._log_odds.append(log_odds)
        if self.quiet_seconds >= self.pause:
            return self._close(min(self._speech_end * size + self._margin, self._frames * size), len(self._log_odds))
        if len(self._log_odds) * FRAME_SHIFT >= self.longest:
            frames = _likeliest_pause(np.array(self._log_odds))
            return self._close((self._first_frame + frames) * size // self._grid * self._grid, frames)
        return []

    @property
    def _first_frame(self) -> int:
        return self._frames - len(self._log_odds)

    def _start(self) -> int:
        """Of the open segment, or the earliest for the next. A recording that soon has speech is heard whole."""
        is_soon = self._first_frame * FRAME_SHIFT < LONG_PAUSE
        start = 0 if is_soon else self._first_frame * self._detector.frame_size - self._margin
        return max(start, self._free_from) // self._grid * self._grid

    def _segment(self, end: int) -> Segment:
        start = self._start()
        is_short = end - start < _SHORT_SEGMENT / FRAME_SHIFT * self._detector.frame_size
        return Segment(start, self.audio.read(start, end), () if is_short else tuple(self._pauses(start, end)))

    def _pauses(self, start: int, end: int) -> Iterator[range]:
        is_pause = np.less(self._log_odds, _SURE_PAUSE_LOG_ODDS)
        edges = self._first_frame + np.flatnonzero(np.diff(is_pause, prepend=False, append=False))
        kept = round(_KEPT_PAUSE / 2 / FRAME_SHIFT)
        places = (edges.reshape(-1, 2) + np.array([kept, -kept])) * self._detector.frame_size
        for first, last in ((places - start) // self._grid).tolist():
            if 0 < first < last < (end - start) // self._grid:
                yield range(first, last)

    def _close(self, end: int, frames: int) -> list[Segment]:
        """End the open segment at a sample, after that many of its frames."""
        segments = [self._segment(end)] if is_surely_speech(self._log_odds[:frames]) else []
        if segments:
            self._free_from = -(-end // self._grid) * self._grid
        del self._log_odds[:frames]
        if self._speech_end <= self._first_frame:
            self._log_odds = []
        return segments


def _likeliest_pause(log_odds: np.ndarray) -> int:
    """A frame in the second half, or a little before."""
    widths = [round(seconds / FRAME_SHIFT) for seconds in _CUT_WIDTHS]
    speech = sum(np.convolve(log_odds, np.ones(width) / width)[width // 2 :][: len(log_odds)] for width in widths)
    first = len(log_odds) * 2 // 5
    last = max(first + 1, len(log_odds) - max(widths) // 2)
    return first + int(np.argmin(np.asarray(speech)[first:last]))
