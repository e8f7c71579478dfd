"""The formats of results and alignments, and where their text goes.

A recording comes as its segments, in order of their starts. Each format gives its text in pieces, as early as it can.
"""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from itertools import chain, groupby, islice
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeAlias, get_args

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath, is_stream, naming_failures, results_file
from wfst_hybrid._base.protection import check_output
from wfst_hybrid.corpus.subtitles import read_subtitles
from wfst_hybrid.formats.cues import SubtitleStyle
from wfst_hybrid.formats.subtitles import retimed, srt, webvtt
from wfst_hybrid.formats.timeline import Mark, Timeline, lasting, speaker_name

if TYPE_CHECKING:
    from wfst_hybrid.decoding.result import Result
    from wfst_hybrid.recognizer.alignment import Alignment

Format = Literal["text", "json", "ctm", "trn", "textgrid", "srt", "vtt"]
Tier = Literal["word", "phone", "unit"]
Segment: TypeAlias = "Result | Alignment"
Outcome: TypeAlias = "Segment | Iterable[Result]"

_SUFFIXES = {"textgrid": ".TextGrid", "srt": ".srt", "vtt": ".vtt"}  # of the formats that hold one recording
_UNSAFE_IN_NAMES = re.compile(r'^\.|[\x00-\x1f/\\:*?"<>|%]')
_SHORTEST_GRID = 0.001  # Praat refuses a grid of no length


def render(
    format: Format,
    id: str,
    outcome: Outcome,
    tiers: Sequence[Tier] | None = None,
    style: SubtitleStyle | None = None,
    subtitles: StrPath | None = None,
) -> str:
    """A result, an alignment or a recording's segments as text.

    `tiers` picks among an alignment's, and a format that holds one takes the first. An alignment of the words of
    `subtitles` keeps that file's cues, unless a `style` asks for new ones.
    """
    return "".join(_pieces(format, id, outcome, tiers, style, subtitles))


@contextmanager
def open_writer(
    format: Format,
    output: StrPath | None,
    count: int,
    tiers: Sequence[Tier] | None = None,
    style: SubtitleStyle | None = None,
) -> Iterator[Callable[..., None]]:
    """Yield `write(id, outcome, subtitles=None)`, which writes what `render` gives, as the segments come.

    `count` is the number of recordings. Without `output` they are printed. It names a file, which appears when the
    block ends; for TextGrid and subtitles it names a folder, unless there is one recording and the name has the
    format's extension. What was written before an interruption is kept.
    """
    suffix = _SUFFIXES.get(format)
    if suffix and count > 1 and (output is None or is_stream(output)):
        raise InputError(f"a {suffix} file holds one recording, and there are {count:,}: give --output FOLDER")
    path = Path("-" if output is None else output)
    is_one_file = not suffix or is_stream(path) or (count == 1 and _names_one_file(path, suffix))
    if not is_one_file:
        check_output(path, is_results=True)
        with naming_failures(path, "make the folder"):
            path.mkdir(parents=True, exist_ok=True)
    with results_file(path) if is_one_file else nullcontext() as shared:

        def write(id: str, outcome: Outcome, subtitles: StrPath | None = None) -> None:
            with nullcontext(shared) if shared else results_file(path / f"{file_name(id)}{suffix}") as add:
                for piece in _pieces(format, id, outcome, tiers, style, subtitles):
                    add(piece.encode(errors="surrogateescape"))

        yield write


def _names_one_file(path: Path, suffix: str) -> bool:
    return path.suffix.lower() == suffix.lower() and not path.is_dir()


def file_name(id: str) -> str:
    """A corpus's IDs may hold anything. None may lead out of the folder, and no two may get one name."""
    return _UNSAFE_IN_NAMES.sub(lambda found: f"%{ord(found[0]):02X}", id)


def _pieces(
    format: Format,
    id: str,
    outcome: Outcome,
    tiers: Sequence[Tier] | None,
    style: SubtitleStyle | None,
    subtitles: StrPath | None,
) -> Iterator[str]:
    if format not in get_args(Format):
        raise InputError(f"no format {format!r}; the formats are: {', '.join(get_args(Format))}")
    with _ending_at_failure(outcome if isinstance(outcome, Iterable) else [outcome]) as segments:
        timelines = (_timeline(segment, tiers) for segment in segments)
        match format:
            case "json":
                yield from (_json(id, segment, tiers) for segment in segments)
            case "text":
                yield from (_table if hasattr(outcome, "tiers") else _text)(id, timelines)
            case "ctm":
                yield from map(partial(_ctm, id), timelines)
            case "trn":
                yield from map(partial(_trn, id), _by_channel(timelines))
            case "textgrid":
                yield from _textgrid(timelines)
            case "srt" | "vtt":
                yield from _subtitles(timelines, format == "vtt", style, subtitles)


@contextmanager
def _ending_at_failure(segments: Iterable[Segment]) -> Iterator[Iterator[Segment]]:
    """If the recording fails midway, its format ends in good order, with all that was heard, before the error."""
    failures: list[BaseException] = []

    def until_failure(rest: Iterator[Segment]) -> Iterator[Segment]:
        try:
            yield from rest
        except (Exception, KeyboardInterrupt) as failure:
            failures.append(failure)

    rest = iter(segments)
    first = list(islice(rest, 1))  # A recording that fails at once leaves no trace.
    yield chain(first, until_failure(rest))
    if failures:
        raise failures[0]


def _timeline(segment: Segment, tiers: Sequence[Tier] | None) -> Timeline:
    from wfst_hybrid.recognizer.alignment import Alignment  # not before it is needed: the package loads Numba

    if isinstance(segment, Alignment):
        chosen = {tier: segment.tiers[tier] for tier in tiers or get_args(Tier)}
        marks = {tier: [Mark(each.label, each.start, each.end) for each in chosen[tier]] for tier in chosen}
        return Timeline(marks, 0.0, segment.end)
    marks = {"word": [Mark(each.word, each.start, each.end, each.confidence) for each in segment.words]}
    if segment.tags:
        marks["tag"] = [Mark(each.tag, each.start, each.end) for each in segment.tags]
    return Timeline(marks, segment.start, segment.end, segment.channel)


def _by_channel(segments: Iterable[Timeline]) -> list[Timeline]:
    """The whole recording, or the whole of each of its channels."""
    wholes: dict[int | None, Timeline] = {}
    for segment in segments:
        whole = wholes.get(segment.channel) or replace(segment, tiers={})
        for name, marks in segment.tiers.items():
            whole.tiers.setdefault(name, []).extend(marks)
        wholes[segment.channel] = replace(whole, end=segment.end)
    return sorted(wholes.values(), key=lambda whole: whole.channel or 0) or [Timeline({"word": []}, 0.0, 0.0)]


def _channel_id(id: str, channel: int | None) -> str:
    return f"{id}-{channel}" if channel else id


def _json(id: str, segment: Segment, tiers: Sequence[Tier] | None) -> str:
    left_out = {f"{tier}s" for tier in get_args(Tier) if tiers and tier not in tiers}
    fields = {name: value for name, value in segment.to_json().items() if name not in left_out}
    return json.dumps({"id": id, **fields}, ensure_ascii=False) + "\n"


def _text(id: str, segments: Iterable[Timeline]) -> Iterator[str]:
    """`ID words` on one line or, with channels, on a line for each turn."""
    is_silent = True
    for channel, turn in groupby((each for each in segments if each.main), lambda each: each.channel):
        is_silent = False
        yield _channel_id(id, channel)
        yield from ("".join(f" {mark.label}" for mark in segment.main) for segment in turn)
        yield "\n"
    if is_silent:
        yield f"{id}\n"


def _table(id: str, segments: Iterable[Timeline]) -> Iterator[str]:
    for segment in segments:
        for tier, marks in segment.tiers.items():
            yield "".join(f"{id}\t{tier}\t{mark.start:.3f}\t{mark.end:.3f}\t{mark.label}\n" for mark in marks)


def _ctm(id: str, segment: Timeline) -> str:
    """NIST's time-marked words. The words of a quoted token share its time, since a field holds no space."""
    lines = []
    for mark in segment.main:
        words = mark.label.split()
        step = (mark.end - mark.start) / max(len(words), 1)
        confidence = "" if mark.confidence is None else f" {mark.confidence:.4f}"
        for number, word in enumerate(words):
            start = mark.start + number * step
            lines.append(f"{id} {segment.channel or 1} {start:.3f} {step:.3f} {word}{confidence}\n")
    return "".join(lines)


def _trn(id: str, whole: Timeline) -> str:
    """NIST's transcripts. Brackets would end the ID early, so those in it become square ones."""
    name = _channel_id(id, whole.channel).replace("(", "[").replace(")", "]")
    return " ".join([*(mark.label for mark in whole.main), f"({name})\n"])


def _subtitles(
    segments: Iterable[Timeline], as_webvtt: bool, style: SubtitleStyle | None, source: StrPath | None
) -> Iterable[str]:
    if source and not style:
        segments = (whole,) = _by_channel(segments)
        subtitles = read_subtitles(source)
        if subtitles.words == tuple(mark.label for mark in whole.main):
            return [retimed(subtitles, whole.main, whole.end, as_webvtt)]
    return (webvtt if as_webvtt else srt)(segments, style or SubtitleStyle())


def _textgrid(segments: Iterable[Timeline]) -> Iterator[str]:
    """Praat's long text form."""
    wholes = _by_channel(segments)
    tiers = [
        layer
        for whole in wholes
        for name, marks in whole.tiers.items()
        for layer in _layers(f"{speaker_name(whole.channel)} - {name}s" if whole.channel else f"{name}s", marks)
    ]
    end = max(_SHORTEST_GRID, *(whole.end for whole in wholes), *(marks[-1].end for _, marks in tiers if marks))
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", "xmin = 0", f"xmax = {end:.3f}"]
    lines += ["tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, (name, marks) in enumerate(tiers, 1):
        intervals = _without_holes(marks, end)
        lines += [f"    item [{number}]:", '        class = "IntervalTier"', f"        name = {_quoted(name)}"]
        lines += ["        xmin = 0", f"        xmax = {end:.3f}", f"        intervals: size = {len(intervals)}"]
        for index, mark in enumerate(intervals, 1):
            fields = (f"xmin = {mark.start:.3f}", f"xmax = {mark.end:.3f}", f"text = {_quoted(mark.label)}")
            lines += [f"        intervals [{index}]:", *(f"            {field}" for field in fields)]
    yield "\n".join(lines) + "\n"


def _layers(name: str, marks: list[Mark]) -> list[tuple[str, list[Mark]]]:
    """A tier's intervals can't overlap, so nested tags go on tiers of their own."""
    layers: list[list[Mark]] = [[]]
    for mark in lasting(marks):
        free = next((layer for layer in layers if not layer or layer[-1].end <= mark.start), None)
        if free is None:
            layers.append([mark])
        else:
            free.append(mark)
    return [(f"{name} {number}" if number > 1 else name, layer) for number, layer in enumerate(layers, 1)]


def _without_holes(marks: list[Mark], end: float) -> list[Mark]:
    intervals = []
    time = 0.0
    for mark in marks:
        intervals += [Mark("", time, mark.start), mark] if mark.start > time else [mark]
        time = mark.end
    return [*intervals, Mark("", time, end)] if time < end else intervals


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
