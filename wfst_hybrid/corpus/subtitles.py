"""The cues of SRT and WebVTT files, and what is said in them."""

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath, read_text
from wfst_hybrid.corpus.speakers import without_speakers

SUBTITLE_SUFFIXES = (".srt", ".vtt")
TIME = r"(?:\d{1,6}:)?\d{1,2}:\d{1,2}(?:[.,]\d{1,3})?"
WORD_TIME = re.compile(rf"<({TIME})>")
MARKUP = re.compile(r"<rt>.*?</rt>|</?[A-Za-z][^<>]*>|<[\d:.,]+>|\{\\[^{}]*\}|\{/?[biu]\}")
JOINER = "\u2060"  # Our own SRT files have it, where text could be taken for markup.

_TIMING = re.compile(rf"({TIME})\s*-->\s*({TIME})(?:\s.*)?")
_LIKE_TIMING = re.compile(r"^\W?\S{0,3}:\d\d\S{0,9} *(?:[-–—]+ ?>|→)|--> *\d+:\d\d|^\W?\d+:\d+:\d+[.,:]\d{3}\b")
_OTHER_BLOCK = re.compile(r"(WEBVTT|NOTE|STYLE|REGION)(\s|$)")
# Round brackets may hold speech too, unless they open a line or are in capitals.
_SOUND = re.compile(r"\[[^\[\]]*\]|\([^()a-z\d]*\)|^[- ]*\([^()]*\)|[♪♫]|(?<!\S)#(?!\S)", re.MULTILINE)
_DASH = re.compile(r"^ *(?:[-–—](?!\d)|>>+)", re.MULTILINE)
_EXPECTED_TIMES = "expected a cue's times, as in 00:01:02,500 --> 00:01:04,000"


@dataclass(frozen=True)
class Cue:
    """Times are in seconds. The text has no markup, descriptions of sounds or names of speakers."""

    start: float
    end: float
    text: str


@dataclass(frozen=True)
class Block:
    """A cue as its file has it."""

    line: int  # the index of its times among the file's lines
    start: float
    end: float
    payload: tuple[str, ...]
    spoken: str = ""


@dataclass(frozen=True)
class Subtitles:
    lines: list[str]
    blocks: list[Block]  # in order of time
    is_webvtt: bool

    @property
    def words(self) -> tuple[str, ...]:
        return tuple(word for block in self.blocks for word in block.spoken.split())

    @property
    def cues(self) -> list[Cue]:
        """Those in which something is said."""
        return [Cue(block.start, block.end, block.spoken) for block in self.blocks if block.spoken]


def is_subtitles(text: str, path: StrPath) -> bool:
    """Whether the file is meant as SRT or WebVTT, though it may be damaged."""
    has_times = any(_LIKE_TIMING.search(line) for line in text.split("\n"))
    return has_times or _is_webvtt(text) or Path(path).suffix.lower() in SUBTITLE_SUFFIXES


def read_subtitles(path: StrPath) -> Subtitles:
    return parse_subtitles(read_text(path), path)


def parse_subtitles(text: str, path: StrPath) -> Subtitles:
    """Errors name `path`."""
    lines = text.split("\n")
    blocks = sorted(_blocks(lines, _is_webvtt(text), path), key=lambda block: block.start)
    if not blocks and text.strip() and not _is_webvtt(text):
        raise InputError(_EXPECTED_TIMES, path, 1)
    is_rolling = WORD_TIME.search(text) is not None
    texts = []
    last_line = None
    for block in blocks:
        shown = [plain for line in block.payload if (plain := _without_markup(line))]
        # Automatic captions roll up: each cue first repeats the last line of the one before.
        fresh = shown[1:] if is_rolling and shown[:1] == [last_line] else shown
        last_line = shown[-1] if shown else None
        texts.append(_DASH.sub("", _SOUND.sub(" ", "\n".join(fresh))))
    spoken = (" ".join(each.split()) for each in without_speakers(texts, path))
    blocks = [replace(block, spoken=said) for block, said in zip(blocks, spoken, strict=True)]
    return Subtitles(lines, blocks, _is_webvtt(text))


def parse_time(time: str) -> float:
    """The seconds of `1:02:03.5`, `2:03,5` or `3.5`."""
    fields = time.replace(",", ".").split(":")
    return sum(float(field) * 60**power for power, field in enumerate(reversed(fields)))


def _is_webvtt(text: str) -> bool:
    return text.lstrip().startswith("WEBVTT")


def _blocks(lines: list[str], is_webvtt: bool, path: StrPath) -> Iterator[Block]:
    """Each line of times, with the text up to the next. Blank lines can't be relied on to part the cues."""
    filled = [(index, stripped) for index, line in enumerate(lines) if (stripped := line.strip())]
    block = None
    count = 0
    for (index, line), (next_index, next_line) in pairwise([*filled, (0, "")]):
        follows_gap = index == 0 or not lines[index - 1].strip()
        is_adjacent = next_index == index + 1
        is_heading = (line.isdecimal() and (follows_gap or is_adjacent)) or (is_webvtt and follows_gap and is_adjacent)
        timing = _TIMING.fullmatch(line)
        if timing or (is_webvtt and follows_gap and _OTHER_BLOCK.match(line)):
            if block:
                yield block
            block = Block(index, parse_time(timing[1]), parse_time(timing[2]), ()) if timing else None
            count += 1
        elif _LIKE_TIMING.search(line):
            raise InputError(_EXPECTED_TIMES, path, index + 1)
        elif is_heading and _TIMING.fullmatch(next_line):
            continue  # a cue's number or name
        elif follows_gap and line == str(count + 1) and not is_webvtt and (not block or block.payload):
            raise InputError(_EXPECTED_TIMES, path, max(next_index, index + 1) + 1)
        elif block:
            block = replace(block, payload=(*block.payload, line))
    if block:
        yield block


def _without_markup(line: str) -> str:
    plain = MARKUP.sub("", re.sub(r"\\[Nnh]|<br ?/?>", " ", line))
    return html.unescape(plain).replace(JOINER, "").strip()
