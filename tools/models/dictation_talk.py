"""Transcripts of spontaneous speech, for the dictation model. `build_dictation_lm.py` names the sources."""

import csv
import json
import random
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from pathlib import Path

from tools.models import dictation_text
from wfst_hybrid._base.files import read_text

RUN_ON = 0.7  # the chance that the next sentence follows without a pause that ends the utterance
EVERY_NTH_GAME = 4  # Eight players would otherwise have said half of all the words.

_SENTENCE_END = re.compile(r"(?<=[.?!]) +")
_REWRITINGS = [
    (re.compile(pattern, re.IGNORECASE), replacement)
    for pattern, replacement in (
        (r"\\?\[[^]]*]|\{[^}]*}|<[^>]*>|\([^)]*\)", " "),  # notes on what was heard
        (r" (n't|'(?:s|m|d|re|ve|ll))\b", r"\1"),
        (r"\b(gon|wan) na\b", r"\1na"),
        (r"\b(mm+|uh)[- ]?(hm+|huh)\b", "mhm"),
        (r"\b(mm+|hm+)\b", "hmm"),
        (r"\b(um+|erm)\b", "um"),
        (r"\b(uh+|er)\b", "uh"),
        (r"\b\w+-(?= |$)", " "),  # a word that is broken off
        (r"_", " "),
    )
]
_BROKEN_OFF = re.compile(r"(?<![\w'])(?:[b-z]|th|wh|sh|st)(?![\w'])")  # as the meetings' transcribers wrote them


def meeting_turns(folder: Path) -> Iterator[str]:
    for path in sorted(folder.rglob("*.json")):
        for turn in json.loads(read_text(path))["meeting_transcripts"]:
            yield _BROKEN_OFF.sub(" ", turn["content"])


def podcast_turns(folder: Path) -> Iterator[str]:
    for path in sorted(folder.rglob("*.md")):
        for line in read_text(path).splitlines():
            if not line.startswith("**Break:") and "http" not in line:
                yield re.sub(r"^\*\*.*?\*\*", "", line)


def game_turns(folder: Path) -> Iterator[str]:
    for path in sorted(folder.rglob("C*.json"))[::EVERY_NTH_GAME]:
        yield from (" ".join(turn["UTTERANCES"]) for turn in json.loads(read_text(path))["TURNS"])


def call_turns(folder: Path) -> Iterator[str]:
    for path in sorted(folder.rglob("*.nlp")):
        rows = csv.DictReader(read_text(path).splitlines(), delimiter="|", quoting=csv.QUOTE_NONE)
        for _, turn in groupby(rows, key=lambda row: row["speaker"]):
            yield " ".join(row["token"] + (row["punctuation"] or "") for row in turn)


def consultation_turns(folder: Path) -> Iterator[str]:
    """PriMock57 has a TextGrid for each side of a consultation, and ACI-Bench has tables."""
    for doctor in sorted(folder.rglob("*_doctor.TextGrid")):
        sides = read_text(doctor) + read_text(doctor.with_name(doctor.name.replace("doctor", "patient")))
        turns = re.findall(r'xmin = (\S+)\s+xmax = \S+\s+text = "(.*)"', sides)
        yield from (said for _, said in sorted(turns, key=lambda turn: float(turn[0])))
    for path in sorted(folder.rglob("*.csv")):
        for row in csv.DictReader(read_text(path).splitlines(keepends=True)):
            yield from row.get("dialogue", "").splitlines()


READERS: dict[str, Callable[[Path], Iterator[str]]] = {
    "meetings": meeting_turns,
    "podcasts": podcast_turns,
    "games": game_turns,
    "calls": call_turns,
    "consultations": consultation_turns,
}


def sentences(turns: Iterable[str]) -> Iterator[list[str]]:
    """With their fillers and repeats. A sentence that is said often counts as often."""
    for turn in turns:
        turn = turn.translate(dictation_text.MARKS)
        for pattern, replacement in _REWRITINGS:
            turn = pattern.sub(replacement, turn)
        yield from filter(None, map(dictation_text.spoken_words, _SENTENCE_END.split(turn)))


def utterances(spoken: Iterable[list[str]]) -> Iterator[list[str]]:
    """Talk runs on from sentence to sentence and from speaker to speaker, so n-grams must cross those ends too."""
    chance = random.Random(0)
    words: list[str] = []
    for sentence in spoken:
        words += sentence
        if chance.random() > RUN_ON:
            yield words
            words = []
    yield words
