"""Choosing a format, and where its text goes."""

import json
import logging
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeAlias, get_args

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath, is_stream, naming_failures, results_file, write_text
from wfst_hybrid._base.protection import check_output
from wfst_hybrid.formats.subtitles import srt, webvtt
from wfst_hybrid.formats.timeline import Mark, Timeline, lasting

if TYPE_CHECKING:
    from wfst_hybrid.decoding.result import Result
    from wfst_hybrid.recognizer.alignment import Alignment

logger = logging.getLogger(__name__)

# Formats of one record a line, in which many recordings share a file.


def table(timeline: Timeline) -> str:
    return "".join(
        f"{timeline.id}\t{tier}\t{mark.start:.3f}\t{mark.end:.3f}\t{mark.label}\n"
        for tier, marks in timeline.tiers.items()
        for mark in marks
    )


def ctm(timeline: Timeline) -> str:
    """NIST's time-marked words. The words of a quoted token share its time, since a field holds no space."""
    lines = []
    for mark in timeline.main:
        words = mark.label.split()
        step = (mark.end - mark.start) / max(len(words), 1)
        confidence = "" if mark.confidence is None else f" {mark.confidence:.4f}"
        for number, word in enumerate(words):
            lines.append(f"{timeline.id} 1 {mark.start + number * step:.3f} {step:.3f} {word}{confidence}\n")
    return "".join(lines)


def trn(timeline: Timeline) -> str:
    """NIST's transcripts. Brackets would end the ID early, so those in it become square ones."""
    name = timeline.id.replace("(", "[").replace(")", "]")
    return " ".join([*(mark.label for mark in timeline.main), f"({name})\n"])


# Praat's TextGrid, in its long text form.

_SHORTEST = 0.001  # Praat refuses a grid of no length


def textgrid(timeline: Timeline) -> str:
    tiers = [layer for name, marks in timeline.tiers.items() for layer in _layers(f"{name}s", marks)]
    end = max(timeline.end, _SHORTEST, *(marks[-1].end for _, marks in tiers if marks))
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", "xmin = 0", f"xmax = {end:.3f}"]
    lines += ["tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, (name, marks) in enumerate(tiers, 1):
        intervals = _without_holes(marks, end)
        lines += [f"    item [{number}]:", '        class = "IntervalTier"', f"        name = {_quoted(name)}"]
        lines += ["        xmin = 0", f"        xmax = {end:.3f}", f"        intervals: size = {len(intervals)}"]
        for index, mark in enumerate(intervals, 1):
            fields = (f"xmin = {mark.start:.3f}", f"xmax = {mark.end:.3f}", f"text = {_quoted(mark.label)}")
            lines += [f"        intervals [{index}]:", *(f"            {field}" for field in fields)]
    return "\n".join(lines) + "\n"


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


Format = Literal["text", "json", "ctm", "trn", "textgrid", "srt", "vtt"]
Tier = Literal["word", "phone", "unit"]
Outcome: TypeAlias = "Result | Alignment"

_WRITERS = {"text": table, "ctm": ctm, "trn": trn, "textgrid": textgrid, "srt": srt, "vtt": webvtt}
_SUFFIXES = {"textgrid": ".TextGrid", "srt": ".srt", "vtt": ".vtt"}  # of the formats that hold one recording
_UNSAFE_IN_NAMES = re.compile(r'^\.|[\x00-\x1f/\\:*?"<>|%]')


def render(format: Format, id: str, outcome: Outcome, tiers: Sequence[Tier] | None = None) -> str:
    """One result or alignment as text. `tiers` picks among an alignment's; a format that holds one takes the first."""
    from wfst_hybrid.recognizer.alignment import Alignment  # not before it is needed: the package loads Numba

    if format not in get_args(Format):
        raise InputError(f"no format {format!r}; the formats are: {', '.join(get_args(Format))}")
    if format == "json":
        left_out = {f"{tier}s" for tier in get_args(Tier) if tiers and tier not in tiers}
        fields = {name: value for name, value in outcome.to_json().items() if name not in left_out}
        return json.dumps({"id": id, **fields}, ensure_ascii=False) + "\n"
    if isinstance(outcome, Alignment):
        chosen = {tier: outcome.tiers[tier] for tier in tiers or get_args(Tier)}
        marks = {tier: [Mark(each.label, each.start, each.end) for each in chosen[tier]] for tier in chosen}
    elif format == "text":
        return f"{id} {outcome.text}".rstrip() + "\n"
    else:
        marks = {"word": [Mark(each.word, each.start, each.end, each.confidence) for each in outcome.words]}
        if outcome.tags:
            marks["tag"] = [Mark(each.tag, each.start, each.end) for each in outcome.tags]
    return _WRITERS[format](Timeline(id, marks, outcome.end))


@contextmanager
def open_writer(
    format: Format, output: StrPath | None, count: int, tiers: Sequence[Tier] | None = None
) -> Iterator[Callable[[str, Outcome], None]]:
    """Yield a function that writes the outcome for an ID. `count` is how many there will be.

    Without `output` they are printed. It names a file, which appears when the block ends; for TextGrid and subtitles
    it names a folder, unless there is one recording and the name has the format's extension. What was written before
    an interruption is kept.
    """
    suffix = _SUFFIXES.get(format)
    text_of = partial(render, format, tiers=tiers)
    if suffix and count > 1 and (output is None or is_stream(output)):
        raise InputError(f"a {suffix} file holds one recording, and there are {count:,}: give --output FOLDER")
    if output is None:
        yield lambda id, outcome: print(text_of(id, outcome), end="", flush=True)
    elif not suffix or is_stream(output) or (count == 1 and _names_one_file(Path(output), suffix)):
        with results_file(output) as add:
            yield lambda id, outcome: add(text_of(id, outcome).encode())
    else:
        with _results_folder(Path(output)) as add_file:
            yield lambda id, outcome: add_file(file_name(id) + suffix, text_of(id, outcome))


def _names_one_file(path: Path, suffix: str) -> bool:
    return path.suffix.lower() == suffix.lower() and not path.is_dir()


@contextmanager
def _results_folder(folder: Path) -> Iterator[Callable[[str, str], None]]:
    written = 0

    def add_file(name: str, text: str) -> None:
        nonlocal written
        write_text(folder / name, text, is_results=True)
        written += 1

    check_output(folder, is_results=True)
    with naming_failures(folder, "make the folder"):
        folder.mkdir(parents=True, exist_ok=True)
    try:
        yield add_file
    except BaseException:
        if written:
            logger.warning("stopped early; the results so far (%s) are kept in %s", f"{written:,}", folder)
        raise


def file_name(id: str) -> str:
    """A corpus's IDs may hold anything. None may lead out of the folder, and no two may get one name."""
    return _UNSAFE_IN_NAMES.sub(lambda found: f"%{ord(found[0]):02X}", id)
