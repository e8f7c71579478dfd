"""The diphones of a corpus's transcripts or alignment: how often each occurs, and how much a list of them covers."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple, Self

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath, read_lines, replacing, write_text
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.experiments.plots import Plot, Series
from wfst_hybrid.experiments.report import Cell, Column, Table
from wfst_hybrid.graph.units import SILENCE, Diphone, Inventory, count_diphones, diphone_name, select_diphones
from wfst_hybrid.lexicon import Lexicon, Pronunciation, default_lexicon, plain_phones

_TABLE_ROW = re.compile(r"(.+?)\s+(word|phone|unit)\s+(\S+)\s+(\S+)\s+(.+)", re.IGNORECASE)
_QUOTED_CELL = re.compile(r'(?<![^\t])"([^\t]*)"(?![^\t])')  # as a spreadsheet saves it
_POSITION = re.compile(r"(.+)_([BIES])", re.IGNORECASE)  # Kaldi's: begin, internal, end, single
_NOT_SPEECH = {"sil", "sp", "spn", "nsn", "<eps>"}
_TOLERANCE = 0.004  # seconds; times are rounded, and any real gap lasts a frame


class _Phone(NamedTuple):
    start: float
    end: float
    name: str


def _read_aligned_phones(path: StrPath, need_words: bool) -> list[list[list[str]]]:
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


@dataclass(frozen=True)
class DiphoneCounts:
    counts: Mapping[Diphone, int]
    phones: tuple[str, ...]
    cross_word: bool
    skipped: Mapping[str, int]  # words that the lexicon lacks, with their counts

    @classmethod
    def of_transcripts(cls, utterances: Sequence[Utterance], lexicon: Lexicon | None, cross_word: bool) -> Self:
        """Each word counts in its first pronunciation, without stress. No diphone spans an unknown word."""
        lexicon = default_lexicon() if lexicon is None else lexicon
        names = plain_phones(lexicon)
        words = Counter(word for each in utterances for word in each.words or ())
        if not words:
            raise InputError("no utterance has a transcript")
        spoken = {word: [names[p] for each in lexicon.lookup(word)[:1] for p in each.phones] for word in words}
        counts = count_diphones(([spoken[word] for word in each.words or ()] for each in utterances), cross_word)
        skipped = {word: count for word, count in words.most_common() if not spoken[word]}
        if len(skipped) == len(words):
            raise InputError(f"the lexicon has none of the transcripts' words, such as {next(iter(skipped))!r}")
        return cls(counts, tuple(sorted(set(names.values()) - {SILENCE})), cross_word, skipped)

    @classmethod
    def of_alignment(cls, path: StrPath, cross_word: bool) -> Self:
        """The pronunciations that were really said. No diphone spans a pause."""
        sentences = _read_aligned_phones(path, need_words=not cross_word)
        phones = {phone for words in sentences for word in words for phone in word}
        return cls(count_diphones(sentences, cross_word), tuple(sorted(phones)), cross_word, {})

    def inventory(self, coverage: float, number: int | None = None, min_count: int = 1) -> Inventory:
        diphones = select_diphones(self.counts, coverage, number, min_count)
        return Inventory(self.phones, diphones=diphones, cross_word=self.cross_word)

    def table(self, diphones: Sequence[Diphone]) -> Table:
        columns = [
            Column("rank", "rank", "d"),
            Column("name", "diphone"),
            Column("count", "count", "d"),
            Column("coverage", "coverage", ".1%"),
        ]
        rows: list[dict[str, Cell]] = [
            {"rank": rank, "name": diphone_name(each), "count": self.counts[each], "coverage": covered}
            for rank, (each, covered) in enumerate(zip(diphones, self.coverage(diphones), strict=True), 1)
        ]
        return Table("diphones", "Diphones", columns, rows)

    def summary(self, inventory: Inventory) -> dict[str, Any]:
        return {
            "observed": len(self.counts),
            "occurrences": self.total,
            "coverage": max(self.coverage(inventory.diphones), default=0.0),
            "cross_word": self.cross_word,
            "phones": len(self.phones),
            "units": len(inventory.units),
            "skipped_words": len(self.skipped),
            "diphones": self.table(inventory.diphones).rows,
        }

    @property
    def total(self) -> int:
        return sum(self.counts.values())

    def coverage(self, diphones: Sequence[Diphone]) -> list[float]:
        """The fraction of all occurrences that the list covers, up to and including each of its diphones."""
        total = self.total
        return [covered / total for covered in accumulate(self.counts[each] for each in diphones)]


def coverage_series(counts: DiphoneCounts) -> Series:
    covered = [0.0, *counts.coverage(select_diphones(counts.counts))]
    label = "cross-word" if counts.cross_word else "word-internal"
    return Series(label, range(len(covered)), [100 * each for each in covered], "curve")


def write_curve(counts: DiphoneCounts, chosen: Inventory, path: Path) -> None:
    """Coverage against the number of diphones: a picture that marks the chosen list, or a CSV file of all of them."""
    format = path.suffix.lower()[1:]
    size = len(chosen.diphones)
    if format == "csv":
        write_text(path, counts.table(select_diphones(counts.counts)).to_csv())
    elif format in ("svg", "png", "pdf"):
        curve = coverage_series(counts)
        mark = Series("chosen", [size], [curve.y[size]], "points", texts=[f"{size} diphones, {curve.y[size]:.1f}%"])
        image = Plot("coverage", "Coverage", "diphones", "coverage (%)", [curve, mark]).draw(format)
        with replacing(path) as temporary:
            temporary.write_bytes(image)
    else:
        raise InputError("the name must end in .svg, .png, .pdf or .csv", path)


def lexicon_in_units(lexicon: Lexicon, inventory: Inventory) -> Lexicon:
    """Every word as it is said between pauses. In running speech, cross-word diphones replace its outer units."""
    names = plain_phones(lexicon)

    def spell(said: Pronunciation) -> Pronunciation:
        return Pronunciation(tuple(inventory.spell([[names[phone] for phone in said.phones]])), said.probability)

    return Lexicon({word: [spell(each) for each in lexicon.lookup(word)] for word in lexicon.words})
