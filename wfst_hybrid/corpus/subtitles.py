"""What is said in SRT and WebVTT files and in plain transcripts, and cutting a long recording by its cues."""

import html
import logging
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from wfst_hybrid._base.errors import InputError, some_of
from wfst_hybrid._base.files import StrPath, read_text

logger = logging.getLogger(__name__)

SUBTITLE_SUFFIXES = (".srt", ".vtt")
TIME = r"(?:\d{1,6}:)?\d{1,2}:\d{1,2}(?:[.,]\d{1,3})?"
WORD_TIME = re.compile(rf"<({TIME})>")
MARKUP = re.compile(r"<rt>.*?</rt>|</?[A-Za-z\d][^<>]*>|\{\\[^{}]*\}|\{/?[biu]\}")
JOINER = "\u2060"  # Our own SRT files have it, where text could be taken for markup.

_TIMING = re.compile(rf"({TIME})\s*-->\s*({TIME})(?:\s.*)?")
_LIKE_TIMING = re.compile(r"\d:\d\d\S{0,9} *(?:[-–—]+ ?>|→)|-> *\d+:\d\d|^\W?\d+:\d+:\d+[.,:]\d{3}\b")
_OTHER_BLOCK = re.compile(r"(WEBVTT|NOTE|STYLE|REGION)(\s|$)")
_SOUND = re.compile(r"\[[^\[\]]*\]|\([^()a-z\d]*\)|^[- ]*\([^()]*\) *$|[♪♫]", re.MULTILINE)
_DASH = re.compile(r"^ *(?:[-–—](?!\d)|>>+)", re.MULTILINE)
# Up to four words that open a line, perhaps with a remark in brackets, and a colon.
_LABEL = re.compile(
    r"^(?:[-–—>]| )*+(?P<name>\w[\w.'’@#-]*+(?: [\w.'’#-]++){0,3}) *(?:\([^()\n]*\) *)?(?::(?=\s|$)|：)", re.MULTILINE
)
_MOSTLY = 0.8
_EXPECTED_TIMES = "expected a cue's times, as in 00:01:02,500 --> 00:01:04,000"

# For cutting a recording.
STEP = 0.01  # seconds between levels
MAX_SECONDS = 15.0  # of an utterance, unless one cue is longer

_MAX_OFFSET = 3.0  # seconds by which all the cues may be early or late
_OFFSET_RUNS = 20
_OFFSET_DEVIATIONS = 3.0
_MAX_LOOSENESS = 1.0  # and each of them besides
_MAX_GAP = 2.0  # between the cues of one utterance; a longer one may hold music, or speech without subtitles
_MARGIN = 0.3  # of a pause is kept on each side of the speech
_SURE_PAUSE = 1.0  # a longer pause is no better a place to cut
_COST_OF_DISTANCE = 0.5  # a pause a second away from its cue must be this much longer to be chosen
_QUIET_SHARE = 0.35  # of the way from the noise floor up to the speech, in decibels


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


def parse_cues(text: str, path: StrPath) -> list[Cue]:
    """The cues in which something is said, in order of time."""
    return [Cue(each.start, each.end, each.spoken) for each in parse_subtitles(text, path).blocks if each.spoken]


def parse_time(time: str) -> float:
    """The seconds of `1:02:03.5`, `2:03,5` or `3.5`."""
    fields = time.replace(",", ".").split(":")
    return sum(float(field) * 60**power for power, field in enumerate(reversed(fields)))


def without_speakers(passages: Sequence[str], path: StrPath) -> list[str]:
    """A file's cues or lines without labels such as `Mary Smith:`.

    One line can't tell a label from `Listen:`, so the whole file does. A label is in capitals before text that is
    not, or has two of three signs: it looks like a name, it recurs, and nearly every passage has one.
    """
    found = [label for passage in passages for label in _LABEL.finditer(passage)]
    counts = Counter(label["name"] for label in found)
    are_usual = len(found) >= max(2, _MOSTLY * sum(bool(passage.strip()) for passage in passages))
    names = dict.fromkeys(
        label["name"]
        for label in found
        if _is_in_capitals(label) or sum([_is_like_name(label["name"]), counts[label["name"]] > 1, are_usual]) >= 2
    )
    if names:
        logger.info("%s: taken for speakers' names, and not for speech: %s", path, some_of(names))
    return [_LABEL.sub(lambda label: "" if label["name"] in names else label[0], passage) for passage in passages]


def _is_in_capitals(label: re.Match[str]) -> bool:
    return label["name"].isupper() and any(map(str.islower, label.string[label.end() :]))


def _is_like_name(name: str) -> bool:
    """Not `Step 1` or `I said`."""
    words = name.split()
    has_capitals = not (words[0][0].islower() or words[-1][0].islower())
    return name.lower().startswith("speaker") or (has_capitals and not any(map(str.isdigit, name)))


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
        elif follows_gap and line == str(count + 1) and next_line and not is_webvtt and (not block or block.payload):
            raise InputError(_EXPECTED_TIMES, path, next_index + 1)
        elif block:
            block = replace(block, payload=(*block.payload, line))
    if block:
        yield block


def _without_markup(line: str) -> str:
    plain = MARKUP.sub("", re.sub(r"\\[Nnh]|<br ?/?>", " ", line))
    return html.unescape(plain).replace(JOINER, "").strip()


@dataclass(frozen=True)
class _Cut:
    end: float  # of the speech before it
    start: float  # of the speech after it
    merit: float


def cut_cues(cues: Sequence[Cue], levels: np.ndarray) -> list[Cue]:
    """Runs of cues as one cue each, with the times of the pauses around them. `levels` are in dB, every `STEP`.

    Cue times are loose, and a cut in the wrong pause spoils two transcripts. So there are as few as can be, and at
    the surest places.
    """
    duration = len(levels) * STEP
    if not (cues and duration):
        return []
    floor, speech = np.percentile(levels, [5, 90])
    is_loud = levels > floor + _QUIET_SHARE * (speech - floor)
    offset = _offset(cues, is_loud)
    moved = (Cue(cue.start + offset, min(max(cue.start, cue.end) + offset, duration), cue.text) for cue in cues)
    if not (cues := [cue for cue in moved if cue.start < duration]):
        return []
    pauses = _pauses(is_loud)
    cuts = [
        _cut_before(pauses, cues[0]),
        *(_cut_between(pauses, before, after) for before, after in pairwise(cues)),
        _cut_after(pauses, cues[-1]),
    ]
    for place in range(len(cues)):
        if cuts[place].start >= cuts[place + 1].end:  # Both ends of this cue chose one pause, so one of them is wrong.
            cuts[place : place + 2] = [replace(cut, merit=-np.inf) for cut in cuts[place : place + 2]]
    pieces = []
    for first, end in _runs(cuts):
        times = np.clip([cuts[first].start, cuts[end].end], 0, duration).round(2).tolist()
        if times[0] < times[1]:
            pieces.append(Cue(times[0], times[1], " ".join(cue.text for cue in cues[first:end])))
    return pieces


def _pauses(is_loud: np.ndarray) -> np.ndarray:
    """Their starts and ends. There is one before the recording, and one after it."""
    padded = np.pad(np.pad(is_loud, round(_SURE_PAUSE / STEP)), 1, constant_values=True)
    return np.flatnonzero(np.diff(padded)).reshape(-1, 2) * STEP - _SURE_PAUSE


def _offset(cues: Sequence[Cue], is_loud: np.ndarray) -> float:
    """The shift that puts the most sound inside the cues, and the most quiet between them, if it clearly does."""
    totals = np.append(0, np.cumsum(is_loud - is_loud.mean()))
    # Shrunk a little, so that cues that touch still have a gap for a pause to fall in.
    edges = np.array([(cue.start + 0.1, max(cue.start + 0.1, min(cue.end, len(totals) * STEP) - 0.1)) for cue in cues])
    shifts = np.array(sorted(np.arange(-_MAX_OFFSET, _MAX_OFFSET + 0.01, 0.1), key=abs))
    places = np.clip(((edges + shifts[:, None, None]) / STEP).astype(int), 0, len(is_loud))
    sound = np.diff(totals[places])[..., 0]  # [shifts, cues]
    best = sound.sum(axis=1).argmax()
    # Where cues touch, what one gains the next loses, so the gains are weighed in runs of cues.
    gains = np.add.reduceat(sound[best] - sound[0], np.arange(0, len(cues), 1 + len(cues) // _OFFSET_RUNS))
    is_clear = gains.sum() > _OFFSET_DEVIATIONS * gains.std() * np.sqrt(len(gains))
    return float(shifts[best]) if is_clear else 0.0


def _cut_between(pauses: np.ndarray, before: Cue, after: Cue) -> _Cut:
    if after.start - before.end <= _MAX_GAP:
        return _cut_near(_pauses_before(_pauses_after(pauses, before), after), *sorted([before.end, after.start]))
    return _Cut(_cut_after(pauses, before).end, _cut_before(pauses, after).start, np.inf)


def _cut_before(pauses: np.ndarray, cue: Cue) -> _Cut:
    return _cut_near(_pauses_before(pauses, cue), cue.start, cue.start)


def _cut_after(pauses: np.ndarray, cue: Cue) -> _Cut:
    return _cut_near(_pauses_after(pauses, cue), cue.end, cue.end)


def _pauses_before(pauses: np.ndarray, cue: Cue) -> np.ndarray:
    """Both ends of a short cue are near the same pauses, so its middle parts them."""
    return pauses[pauses[:, 0] < (cue.start + cue.end) / 2]


def _pauses_after(pauses: np.ndarray, cue: Cue) -> np.ndarray:
    return pauses[pauses[:, 1] > (cue.start + cue.end) / 2]


def _cut_near(pauses: np.ndarray, earliest: float, latest: float) -> _Cut:
    distances = np.maximum(np.maximum(pauses[:, 0] - latest, earliest - pauses[:, 1]), 0)
    near = distances <= _MAX_LOOSENESS
    if not near.any():
        return _Cut((earliest + latest) / 2, (earliest + latest) / 2, -np.inf)
    merits = np.minimum(np.diff(pauses[near])[:, 0], _SURE_PAUSE) - _COST_OF_DISTANCE * distances[near]
    ranked = np.sort(merits)
    first, last = pauses[near][merits.argmax()].tolist()
    margin = min(_MARGIN, (last - first) / 2)
    rival = max(ranked[-2], 0) if len(ranked) > 1 else 0
    return _Cut(first + margin, last - margin, float(ranked[-1] - rival))


def _runs(cuts: Sequence[_Cut]) -> list[tuple[int, int]]:
    """Pairs of cuts, in order. What is too long, or holds a long gap, is split at its surest cut."""
    runs = []
    waiting = [(0, len(cuts) - 1)]
    while waiting:
        first, end = waiting.pop()
        best = max(range(first + 1, end), key=lambda n: (cuts[n].merit, -abs(2 * n - first - end)), default=None)
        if best is not None and (cuts[best].merit == np.inf or cuts[end].end - cuts[first].start > MAX_SECONDS):
            waiting += [(best, end), (first, best)]
        else:
            runs.append((first, end))
    return runs
