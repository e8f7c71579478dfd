"""Cutting timed words into the cues and lines of subtitles.

Every place between two words has a cost as a cut, and every cue a cost of its own: for flashing by, for holding a
pause, for mixing sentences. The cheapest way through is found as a typesetter finds a paragraph's line breaks.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.formats.timeline import Mark, Timeline, lasting, opens_turn, speaker_name
from wfst_hybrid.text.breaks import Break, break_between

_MAX_SECONDS = 7.0
_LEAST_SECONDS = 1.0  # A cue that is on the screen for less only flashes.
_CHARACTERS_PER_SECOND = 20  # that people read
_LONG_PAUSE = 2.5  # seconds; no cue holds one
_SHORT_PAUSE = 0.5  # any cue may hold one
_WORDS_AT_ONCE = 300
_OPEN_CUES = 2  # the last ones, which words that are still to come may change

_CUT_COSTS = {
    Break.SENTENCE: 0,
    Break.CLAUSE: 4,
    Break.CONJUNCTION: 7,
    Break.PHRASE: 11,
    Break.WORD: 14,
    Break.WEAK: 22,
    Break.BOUND: 150,
}
_GAIN_OF_PAUSE = 0.6  # the share of a cut's cost that a pause of a second saves
_LINE_SHARE = 0.4  # of a cut's cost, where only a line ends
_COST_OF_CUE = 1
_COST_OF_LINE = 4  # in choosing how many lines a cue has
_COST_OF_TURN = 8  # inside a line: after a question, or a sentence and a pause, another speaker is likely
_COST_OF_ORPHAN = 8  # a very short line that goes with the next or the last
_ORPHAN_SHARE = 0.25  # of the width
_COST_OF_FULLNESS = 6  # times the square of the share that is filled, which makes cues and lines alike in length
_COST_OF_PAUSE = 8  # for each second beyond a short pause
_COST_OF_FLASH = 40
_COST_OF_SCRAP = 20  # a word or two of a longer sentence
_COST_OF_STUB = 20  # times the share by which a part of a sentence falls short of half a cue
_COST_OF_SHORT_SENTENCE = 18  # alone in its cue
_COST_OF_SECOND_SENTENCE = 3
_COST_OF_MIXING = 9  # a part of one sentence with another


@dataclass(frozen=True)
class SubtitleStyle:
    """How much a cue may hold. Only a single word that is wider than a line exceeds it."""

    max_line_width: int = 42  # characters
    max_line_count: int = 2

    def __post_init__(self) -> None:
        if min(self.max_line_width, self.max_line_count) < 1:
            raise InputError("a subtitle needs at least one line, of at least one character")


def cues(
    segments: Iterable[Timeline], style: SubtitleStyle, names_take_room: bool
) -> Iterator[tuple[int | None, Mark]]:
    """Each cue with its channel, in order of time, as soon as no later segment can change it."""
    waiting: dict[int | None, list[Mark]] = {}  # each channel's words that are in no cue yet
    ready: list[tuple[int | None, Mark]] = []
    end = 0.0

    def cut(channel: int | None, limit: float, keep: int) -> None:
        indent = len(f"{speaker_name(channel)}: ") if channel and names_take_room else 0
        finished, waiting[channel] = _Passage(waiting[channel], limit, style, indent).cut(keep)
        ready.extend((channel, cue) for cue in finished)
        ready.sort(key=lambda each: each[1].start)

    for segment in segments:
        end = max(end, segment.end)
        for channel, words in waiting.items():
            if words and segment.start - words[-1].end >= _LONG_PAUSE:
                cut(channel, segment.start, keep=0)
        words = lasting(segment.main)
        for first in range(0, len(words), _WORDS_AT_ONCE):
            waiting.setdefault(segment.channel, []).extend(words[first : first + _WORDS_AT_ONCE])
            cut(segment.channel, math.inf, _OPEN_CUES)
        unsettled = min([segment.start, *(words[0].start for words in waiting.values() if words)])
        while ready and (segment.channel is None or ready[0][1].start <= unsettled):
            yield ready.pop(0)
    for channel in waiting:
        cut(channel, end, keep=0)
    yield from ready


def shown_until(cue: Mark, limit: float) -> float:
    """A cue stays after its last word for as long as it takes to read, if nothing else is due by then."""
    seconds = min(max(_LEAST_SECONDS, len(cue.label) / _CHARACTERS_PER_SECOND), _MAX_SECONDS)
    return max(cue.end, min(cue.start + seconds, limit))


class _Passage:
    """One speaker's words. Place n lies before word n, and a cue or a line runs from one place to another."""

    def __init__(self, words: Sequence[Mark], limit: float, style: SubtitleStyle, indent: int) -> None:
        self._words = words
        self._style = style
        self._indent = indent  # of a cue's first line
        self._limits = [*(word.start for word in words), limit]  # for a cue that ends at each place
        self._offsets = list(accumulate((len(word.label) + 1 for word in words), initial=0))
        self._pauses = [0.0, *(after.start - before.end for before, after in pairwise(words)), 0.0]
        self._opens_turn = [opens_turn(word.label) for word in words]
        inner = (
            Break.SENTENCE if opens_turn(after.label) else break_between(before.label, after.label)
            for before, after in pairwise(words)
        )
        self._breaks = [Break.SENTENCE, *inner, Break.SENTENCE]
        self._turns = list(accumulate(map(self._may_be_turn, range(1, len(words))), initial=0))  # up to each place

    def cut(self, keep: int) -> tuple[list[Mark], list[Mark]]:
        """The cues but for the last `keep`, and the words of those."""
        best: list[tuple[float, list[int]]] = [(0.0, [])]  # up to each place: the cost, and the last cue's line edges
        for end in range(1, len(self._words) + 1):
            ways = ((best[edges[0]][0] + cost, edges) for cost, edges in self._cues_ending_at(end))
            best.append(min(ways))
        chosen = []
        end = len(self._words)
        while end:
            chosen.append(best[end][1])
            end = chosen[-1][0]
        finished = chosen[keep:][::-1]
        return list(map(self._cue, finished)), list(self._words[finished[-1][-1] if finished else 0 :])

    def _may_be_turn(self, place: int) -> bool:
        has_pause = self._breaks[place] == Break.SENTENCE and self._pauses[place] > _SHORT_PAUSE
        return has_pause or self._words[place - 1].label.endswith("?")

    def _cue(self, edges: list[int]) -> Mark:
        lines = (" ".join(word.label for word in self._words[first:end]) for first, end in pairwise(edges))
        spoken = Mark("\n".join(lines), self._words[edges[0]].start, self._words[edges[-1] - 1].end)
        return replace(spoken, end=shown_until(spoken, self._limits[edges[-1]]))

    def _cues_ending_at(self, end: int) -> Iterator[tuple[float, list[int]]]:
        """The cost and the line edges of each cue that can end at a place, the shortest first."""
        # For each place, the cheapest lines from there to `end`, by their number.
        layouts: dict[int, dict[int, tuple[float, list[int]]]] = {end: {0: (0.0, [end])}}
        for first in reversed(range(end)):
            seconds = self._words[end - 1].end - self._words[first].start
            if first < end - 1 and (seconds > _MAX_SECONDS or self._pauses[first + 1] >= _LONG_PAUSE):
                return
            layouts[first] = self._lines_from(first, layouts, indent=0)
            whole = self._lines_from(first, layouts, self._indent) if self._indent else layouts[first]
            if not whole:
                return
            cost, edges = min(whole.values(), key=lambda way: way[0] + _COST_OF_LINE * len(way[1]))
            yield cost + self._cue_cost(first, end), edges

    def _lines_from(
        self, first: int, layouts: dict[int, dict[int, tuple[float, list[int]]]], indent: int
    ) -> dict[int, tuple[float, list[int]]]:
        found: dict[int, tuple[float, list[int]]] = {}
        place = first + 1
        while place in layouts:
            filled = (indent + self._offsets[place] - self._offsets[first] - 1) / self._style.max_line_width
            if place > first + 1 and (filled > 1 or self._opens_turn[place - 1]):
                break
            own = _COST_OF_FULLNESS * filled**2 + _COST_OF_TURN * (self._turns[place - 1] - self._turns[first])
            for count, (cost, edges) in layouts[place].items():
                if count < self._style.max_line_count:
                    line_end = self._line_end_cost(first, place, edges[1]) if count else 0
                    way = (cost + own + line_end, [first, *edges])
                    found[count + 1] = min(way, found.get(count + 1, way))
            place += 1
        return found

    def _line_end_cost(self, first: int, place: int, end: int) -> float:
        """Of parting the words from `first` to `end` into two lines at `place`."""
        if self._breaks[place] == Break.SENTENCE:
            return 0
        shorter = min(self._offsets[place] - self._offsets[first], self._offsets[end] - self._offsets[place])
        is_orphan = shorter < _ORPHAN_SHARE * self._style.max_line_width
        return _LINE_SHARE * _CUT_COSTS[self._breaks[place]] + _COST_OF_ORPHAN * is_orphan

    def _cue_cost(self, first: int, end: int) -> float:
        cost = _COST_OF_CUE + _CUT_COSTS[self._breaks[end]] * (1 - _GAIN_OF_PAUSE * min(self._pauses[end], 1))
        cost += _COST_OF_PAUSE * sum(max(0, pause - _SHORT_PAUSE) for pause in self._pauses[first + 1 : end])
        ragged_ends = (self._breaks[first] != Break.SENTENCE) + (self._breaks[end] != Break.SENTENCE)
        if later_sentences := self._breaks[first + 1 : end].count(Break.SENTENCE):
            cost += _COST_OF_SECOND_SENTENCE * later_sentences + _COST_OF_MIXING * ragged_ends
        if ragged_ends:
            half = self._style.max_line_width * self._style.max_line_count / 2
            cost += _COST_OF_STUB * max(0, 1 - (self._offsets[end] - self._offsets[first]) / half)
        edges = [first, *(place for place in range(first + 1, end) if self._breaks[place] == Break.SENTENCE), end]
        for start, stop in pairwise(edges):
            is_whole = self._breaks[start] == self._breaks[stop] == Break.SENTENCE
            cost += _COST_OF_SCRAP * (stop - start <= 2 and not is_whole)
        cost += _COST_OF_SHORT_SENTENCE * (end - first <= 2)
        if (shown := self._limits[end] - self._words[first].start) < _LEAST_SECONDS:
            cost += _COST_OF_FLASH * (2 - shown / _LEAST_SECONDS)
        return cost
