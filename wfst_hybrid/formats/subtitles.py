"""SRT and WebVTT: writing new cues, and giving new times to the cues that someone wrote."""

import html
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from wfst_hybrid.corpus.subtitles import JOINER, MARKUP, TIME, WORD_TIME, Block, Subtitles, parse_time
from wfst_hybrid.formats.cues import SubtitleStyle, cues, shown_until
from wfst_hybrid.formats.timeline import Mark, Timeline, speaker_name

_WEBVTT_HEADER = "WEBVTT\n\n"
_COMMON_TAG = re.compile(r"(</?[biu]>)", re.IGNORECASE)  # Both formats have these.
_LEAST_SECONDS = 0.5  # of a cue without speech, which may then overlap the next


def srt(segments: Iterable[Timeline], style: SubtitleStyle) -> Iterator[str]:
    for number, (channel, cue) in enumerate(cues(segments, style, names_take_room=True), 1):
        name = f"{speaker_name(channel)}: " if channel else ""
        yield _srt_cue(number, cue, name + _srt_escaped(cue.label))


def srt_of_cues(marks: Iterable[Mark]) -> str:
    return "".join(_srt_cue(number, cue, _srt_escaped(cue.label)) for number, cue in enumerate(marks, 1))


def webvtt(segments: Iterable[Timeline], style: SubtitleStyle) -> Iterator[str]:
    yield _WEBVTT_HEADER
    for channel, cue in cues(segments, style, names_take_room=False):
        voice = f"<v {speaker_name(channel)}>" if channel else ""
        yield _webvtt_cue(cue, voice + _webvtt_escaped(cue.label))


def retimed(subtitles: Subtitles, words: Sequence[Mark], end: float, as_webvtt: bool) -> str:
    """The subtitles, with each cue at the times of its words. In their own format, nothing else changes."""
    spans, moved = _new_times(subtitles.blocks, words, end)
    if as_webvtt != subtitles.is_webvtt:
        return _converted(subtitles.blocks, spans, as_webvtt)
    point = "." if as_webvtt else ","
    lines = [
        WORD_TIME.sub(lambda time: f"<{_clock(moved(parse_time(time[1])), '.')}>", each) for each in subtitles.lines
    ]
    for block, span in zip(subtitles.blocks, spans, strict=True):
        lines[block.line] = re.sub(rf"{TIME}\s*-->\s*{TIME}", _times(span, point), lines[block.line], count=1)
    return "\n".join(lines)


def _new_times(
    blocks: Sequence[Block], words: Sequence[Mark], end: float
) -> tuple[list[Mark], Callable[[float], float]]:
    """The new span of each cue, and a map from old times to new ones, by which cues without speech move."""
    remaining = iter(words)
    spoken: dict[Block, Mark] = {}
    for block in blocks:
        if own := [word for word in islice(remaining, len(block.spoken.split())) if word.end > word.start]:
            spoken[block] = Mark(block.spoken, own[0].start, own[-1].end)
    old = np.maximum.accumulate([time for block in spoken for time in (block.start, block.end)] or [0.0])
    new = np.array([time for cue in spoken.values() for time in (cue.start, cue.end)] or [0.0])

    def moved(time: float) -> float:
        return max(0.0, time + float(np.interp(time, old, new - old)))

    def without_speech(block: Block) -> Mark:
        start = moved(block.start)
        return Mark("", start, max(moved(block.end), start + min(block.end - block.start, _LEAST_SECONDS)))

    spans = [spoken.get(block) or without_speech(block) for block in blocks]
    limits = [*(span.start for span in spans[1:]), end]
    return [
        replace(span, end=shown_until(span, limit)) if span.label else span
        for span, limit in zip(spans, limits, strict=False)
    ], moved


def _converted(blocks: Sequence[Block], spans: Sequence[Mark], as_webvtt: bool) -> str:
    """The same cues in the other format, with the markup that it has too."""
    escaped = _webvtt_escaped if as_webvtt else _srt_escaped
    written = [_WEBVTT_HEADER] if as_webvtt else []
    for number, (block, span) in enumerate(zip(blocks, spans, strict=True), 1):
        parts = _COMMON_TAG.split("\n".join(block.payload))
        parts[::2] = [escaped(html.unescape(MARKUP.sub("", part)).replace(JOINER, "")) for part in parts[::2]]
        text = "\n".join(filter(str.strip, "".join(parts).split("\n")))
        written.append(_webvtt_cue(span, text) if as_webvtt else _srt_cue(number, span, text))
    return "".join(written)


def _srt_escaped(text: str) -> str:
    """SRT has no escapes. An invisible character keeps players from taking words for tags or for a line of times."""
    return re.sub(r"[<{]|--(?=>)", lambda found: found[0] + JOINER, text)


def _webvtt_escaped(text: str) -> str:
    return html.escape(text, quote=False)


def _srt_cue(number: int, span: Mark, text: str) -> str:
    return f"{number}\n{_times(span, ',')}\n{text}\n\n"


def _webvtt_cue(span: Mark, text: str) -> str:
    return f"{_times(span, '.')}\n{text}\n\n"


def _times(span: Mark, point: str) -> str:
    return f"{_clock(span.start, point)} --> {_clock(span.end, point)}"


def _clock(seconds: float, point: str) -> str:
    whole, milliseconds = divmod(round(seconds * 1000), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{point}{milliseconds:03}"
