"""The spoken text of SRT and WebVTT files."""

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass

from wfst_hybrid.errors import InputError
from wfst_hybrid.files import StrPath

_TIME = r"(?:\d{1,6}:)?\d{1,2}:\d{1,2}(?:[.,]\d{1,3})?"
_TIMING = re.compile(rf"({_TIME})\s*-->\s*({_TIME})(?:\s.*)?")
_BROKEN_TIMING = re.compile(r"[\d:.,]+\s*-+>.*")
_WORD_TIME = re.compile(rf"<{_TIME}>")
_OTHER_BLOCK = re.compile(r"(WEBVTT|NOTE|STYLE|REGION)(\s|$)")
_MARKUP = re.compile(r"<rt>.*?</rt>|</?[A-Za-z\d][^<>]*>|\{\\[^{}]*\}|\{/?[biu]\}")
_SOUND = re.compile(r"\[[^\[\]]*\]|\([^()a-z\d]*\)|^[- ]*\([^()]*\) *$|[♪♫]", re.MULTILINE)
_SPEAKER = re.compile(r"^ *(?:[-–—](?!\d)|>>+)? *(?:[A-Z][A-Z .'-]+(?: ?\d)?:(?= |$))?", re.MULTILINE)
_JOINER = "\u2060"  # Our own SRT files have it, where text could be taken for markup.


@dataclass(frozen=True)
class Cue:
    """Times are in seconds. The text has no markup, descriptions of sounds or names of speakers."""

    start: float
    end: float
    text: str


def is_subtitles(text: str) -> bool:
    """Whether the text begins as an SRT or WebVTT file does."""
    head = [line.strip() for line in text[:1000].split("\n") if line.strip()][:2]
    return text.lstrip().startswith("WEBVTT") or any(map(_TIMING.fullmatch, head))


def parse_cues(text: str, path: StrPath) -> list[Cue]:
    """The cues in which something is said, in order of time. Errors name `path`."""
    is_rolling = _WORD_TIME.search(text) is not None
    cues = []
    last_line = None
    for timing, payload in _blocks(text, path):
        lines = [plain for line in payload if (plain := _without_markup(line))]
        # Automatic captions roll up: each cue first repeats the last line of the one before.
        fresh = lines[1:] if is_rolling and lines[:1] == [last_line] else lines
        last_line = lines[-1] if lines else None
        if spoken := _SPEAKER.sub("", _SOUND.sub(" ", "\n".join(fresh))).split():
            cues.append(Cue(_seconds(timing[1]), _seconds(timing[2]), " ".join(spoken)))
    return sorted(cues, key=lambda cue: cue.start)


def _blocks(text: str, path: StrPath) -> Iterator[tuple[re.Match[str], list[str]]]:
    """Each line of times, with the text up to the next. Blank lines can't be relied on to part the cues."""
    is_webvtt = text.lstrip().startswith("WEBVTT")
    lines = text.split("\n")
    timing = None
    payload: list[str] = []
    for index, line in enumerate(map(str.strip, lines)):
        follows_gap = index == 0 or not lines[index - 1].strip()
        precedes_timing = index + 1 < len(lines) and _TIMING.fullmatch(lines[index + 1].strip())
        next_timing = _TIMING.fullmatch(line)
        if next_timing or (is_webvtt and follows_gap and _OTHER_BLOCK.match(line)):
            if timing:
                yield timing, payload
            timing = next_timing
            payload = []
        elif _BROKEN_TIMING.fullmatch(line):
            raise InputError("expected a cue's times, as in 00:01:02,500 --> 00:01:04,000", path, index + 1)
        elif not (precedes_timing and (line.isdecimal() or (is_webvtt and follows_gap))):  # a cue's number or name
            payload.append(line)
    if timing:
        yield timing, payload


def _without_markup(line: str) -> str:
    plain = _MARKUP.sub("", re.sub(r"\\[Nnh]|<br ?/?>", " ", line))
    return html.unescape(plain).replace(_JOINER, "").strip()


def _seconds(time: str) -> float:
    fields = time.replace(",", ".").split(":")
    return sum(float(field) * 60**power for power, field in enumerate(reversed(fields)))
