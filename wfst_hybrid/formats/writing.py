"""Choosing a format, and where its text goes."""

import json
import logging
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeAlias, get_args

from wfst_hybrid.errors import InputError
from wfst_hybrid.files import StrPath, is_stream, naming_failures, results_file, write_text
from wfst_hybrid.formats.lines import ctm, table, trn
from wfst_hybrid.formats.subtitles import srt, webvtt
from wfst_hybrid.formats.textgrid import textgrid
from wfst_hybrid.formats.timeline import Mark, Timeline
from wfst_hybrid.protection import check_output

if TYPE_CHECKING:
    from wfst_hybrid.recognizer import Result
    from wfst_hybrid.recognizer.alignment import Alignment

logger = logging.getLogger(__name__)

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
