"""Reading the phones of an alignment: the table that `align` prints, or a CTM file of phones."""

import math
import re
from collections import defaultdict
from typing import NamedTuple

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath, read_lines
from wfst_hybrid.lexicon import Lexicon, plain_phones

_TABLE_ROW = re.compile(r"(.+?)\s+(word|phone|unit)\s+(\S+)\s+(\S+)\s+(.+)", re.IGNORECASE)
_QUOTED_CELL = re.compile(r'(?<![^\t])"([^\t]*)"(?![^\t])')  # as a spreadsheet saves it
_POSITION = re.compile(r"(.+)_([BIES])", re.IGNORECASE)  # Kaldi's: begin, internal, end, single
_NOT_SPEECH = {"sil", "sp", "spn", "nsn", "<eps>"}
_TOLERANCE = 0.004  # seconds; times are rounded, and any real gap lasts a frame


class _Phone(NamedTuple):
    start: float
    end: float
    name: str


def read_aligned_phones(path: StrPath, need_words: bool) -> list[list[list[str]]]:
    """For each utterance, the phones of each word, without stress. An empty word stands for a pause."""
    phones, word_starts = _read(path)
    if not phones:
        raise InputError("no phones found: expected the output of `align`, or a CTM file of phones", path)
    marks = {each.name: _POSITION.fullmatch(each.name) for listed in phones.values() for each in listed}
    if need_words and not word_starts and not any(marks.values()):
        advice = "keep the word tier, or Kaldi's _B and _E marks, or count with --cross-word"
        raise InputError(f"nothing says where words begin: {advice}", path)
    bare = {name: mark[1] if mark else name for name, mark in marks.items()}
    plain = plain_phones(Lexicon({"all": [sorted(set(bare.values()))]}))
    sentences = []
    for utterance, listed in phones.items():
        words: list[list[str]] = []
        spoken_until = -math.inf
        for start, end, name in sorted(listed):
            if bare[name].lower() in _NOT_SPEECH:
                continue
            mark = marks[name]
            if start - spoken_until > _TOLERANCE:
                words += [[], []]
            elif start in word_starts.get(utterance, ()) or (mark and mark[2].upper() in "BS"):
                words.append([])
            words[-1].append(plain[bare[name]])
            spoken_until = end
        sentences.append(words)
    return sentences


def _read(path: StrPath) -> tuple[dict[str, list[_Phone]], dict[str, set[float]]]:
    phones = defaultdict(list)
    word_starts = defaultdict(set)
    for number, line in read_lines(path):
        if line.startswith(";;"):
            continue
        line = _QUOTED_CELL.sub(r"\1", line)
        try:
            if row := _TABLE_ROW.fullmatch(line):
                utterance = row[1]
                tier = row[2].lower()
                start = float(row[3])
                end = float(row[4])
                name = row[5]
            else:
                recording, channel, first, length, name, *_ = line.split()
                utterance = f"{recording} {channel}"
                tier = "phone"
                start = float(first)
                end = start + float(length)
            if not 0 <= start <= end < math.inf:
                raise ValueError
        except ValueError:
            raise InputError(
                "expected `ID TIER START END LABEL`, or a CTM's `ID CHANNEL START LENGTH PHONE`", path, number
            ) from None
        if tier == "word":
            word_starts[utterance].add(start)
        elif tier == "phone":
            phones[utterance].append(_Phone(start, end, name))
    return phones, word_starts
