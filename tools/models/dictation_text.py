"""The text of the dictation model, as sentences of spoken words. `build_dictation_lm.py` names the sources."""

import csv
import html
import json
import random
import re
import unicodedata
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

from wfst_hybrid._base.files import read_lines, read_text
from wfst_hybrid.lexicon import default_lexicon
from wfst_hybrid.lm import prose

SHARED_RUN = 8  # words in a row that a sentence may not have in common with a dev or test sentence
SHORTEST_PARAGRAPH = 40  # characters; shorter lines are headings and items of lists
LONGEST_ACRONYM = 5
MONTHS = "January|February|March|April|May|June|July|August|September|October|November|December"
ABBREVIATIONS = {
    "Mr": "Mister", "Mrs": "Missus", "Dr": "Doctor", "St": "Saint", "Mt": "Mount", "Jr": "Junior", "Sr": "Senior",
    "Lt": "Lieutenant", "Gen": "General", "Col": "Colonel", "Capt": "Captain", "Rev": "Reverend", "Prof": "Professor",
    "Inc": "Incorporated", "Ltd": "Limited", "Co": "Company", "Bros": "Brothers", "Vol": "Volume",
}  # fmt: skip
SPOKEN = {
    "mr": "mister", "mrs": "missus", "ok": "okay", "vs": "versus", "etc": "et cetera", "km": "kilometers",
    "kg": "kilograms", "mm": "millimeters", "cm": "centimeters", "ft": "feet",
}  # fmt: skip
MARKS = str.maketrans({
    "\u2019": "'", "\u2018": "'", "\u201c": '"', "\u201d": '"', "\u2013": "-", "\u2014": ", ", "\u2060": "",
})  # fmt: skip
# Tatoeba's writers use a few stock names, so that one sentence in four is about Tom.
STOCK_NAMES = {
    "Tom|Sami|Ziri|Yanni|Fadil|Mennad": "Adam Alex Andy Ben Bill Bob Brian Charlie Chris Dan David Eric Frank George "
    "Harry Henry Jack James Jim Joe John Kevin Mark Matt Michael Mike Nick Paul Peter Ryan Sam Steve Tim Tom Tony",
    "Mary|Layla|Rima|Skura|Dania": "Alice Amy Ann Anna Betty Claire Emily Emma Grace Hannah Helen Jane Jenny Jessica "
    "Julia Kate Laura Lily Linda Lisa Lucy Maria Mary Nancy Olivia Rachel Sally Sarah Sophie Susan",
}

_ASIDE = re.compile(r" \([^()]*\)")
_ABBREVIATION = re.compile(rf"({'|'.join(ABBREVIATIONS)})\b\.?")
_INITIAL = re.compile(r"\.(?<=\b[A-Z]\.) ?")
_SENTENCE_END = re.compile(r'[.!?]"? +(?=["A-Z])')
# Marks that nobody reads aloud, Roman numerals, and the holes that Wikipedia's templates leave.
_ODD_MARK = re.compile(r"[^A-Za-z0-9 ,.;:'\"$%!?-]")
_UNREADABLE = ("  ", " ,", " .", "II", "IV", "IX", "XI", "XV", "XX", ".com")
_FIGURES = re.compile(r"[0-9][0-9]*")
_REWRITINGS = [
    (re.compile(rf"({MONTHS}) (\d\d?)\b"), r"\1 \2th"),
    (re.compile(rf"(\d(?<!\d\d)\d?) ({MONTHS})"), r"the \1th of \2"),
    (re.compile(r"\$([\d.,]+ [mb]illion)"), r"\1 dollars"),
    (re.compile(r"-(?<=\d-)(?=\d)"), " to "),
    (re.compile(r"%"), " percent"),
]
_NUMERIC = re.compile(r"[0-9$][^ ]*")
_CAPITALS = re.compile(r"[A-Z][A-Z]+\b")
_WORD = re.compile(r"[a-z]+(?:'[a-z]+)*")


def wiki_paragraphs(folder: Path) -> Iterator[str]:
    """From the files that WikiExtractor writes, with or without `--json`."""
    for path in sorted(folder.rglob("*wiki_*")):
        text = read_text(path)
        if text.startswith("{"):
            text = "\n".join(json.loads(line)["text"] for line in text.split("\n") if line)
        yield from (line for line in text.split("\n") if len(line) >= SHORTEST_PARAGRAPH and line[0] != "<")


def dialogue_turns(folder: Path) -> Iterator[str]:
    """What the users say in the Schema-Guided Dialogue set."""
    for path in sorted(folder.rglob("*dialogues_*.json")):
        for dialogue in json.loads(read_text(path)):
            yield from (turn["utterance"] for turn in dialogue["turns"] if turn["speaker"] == "USER")


def chat_turns(folder: Path) -> Iterator[str]:
    """From the Self-dialogue Corpus's tables, less the conversations that its authors rejected."""
    for path in sorted(folder.rglob("*.csv")):
        for row in csv.DictReader(read_text(path).splitlines(keepends=True)):
            if not row.get("Reject"):
                yield from (turn for name, turn in row.items() if name and name.startswith("Answer.sentence") and turn)


def novel_paragraphs(folder: Path) -> Iterator[str]:
    for path in sorted(folder.rglob("chapter-*.xhtml")):
        for paragraph in re.findall(r"<p>(.*?)</p>", read_text(path)):
            yield html.unescape(re.sub(r"<[^>]*>", "", paragraph))


def tatoeba_sentences(folder: Path) -> Iterator[str]:
    """From JSON files that list sentences by word."""
    lists = (each for path in sorted(folder.rglob("*.json")) for each in json.loads(read_text(path)).values())
    chance = random.Random(0)
    for sentence in dict.fromkeys(sentence for sentences in lists for sentence in sentences):
        for stock, names in STOCK_NAMES.items():
            sentence = re.sub(rf"\b({stock})\b", chance.choice(names.split()), sentence)
        yield sentence


def written_sentences(paragraphs: Iterable[str]) -> Iterator[str]:
    return (sentence for paragraph in paragraphs for sentence in _SENTENCE_END.split(_plain(paragraph)))


def spoken_sentences(written: Iterable[str]) -> Iterator[list[str]]:
    """The sentences that can be read aloud. Of those that differ only in their figures, the first is kept.

    `prose.spoken_sentences` reads only the figures, each once: on whole sentences it would take ten times as long.
    """
    seen = set()
    for sentence in written:
        if _ODD_MARK.search(sentence) or any(map(sentence.__contains__, _UNREADABLE)):
            continue
        pattern = _FIGURES.sub("0", sentence)
        if pattern not in seen:
            seen.add(pattern)
            yield spoken_words(sentence)


def spoken_words(sentence: str) -> list[str]:
    return _words(_numbers_spelled_out(sentence) if _FIGURES.search(sentence) else sentence)


def transcribed_sentences(lines: Iterable[str]) -> Iterator[list[str]]:
    """Of lines that are spoken words already."""
    return (_words(line.lower()) for line in lines)


def transcripts(folder: Path) -> dict[str, str]:
    """Of a Kaldi data directory, by utterance."""
    return {line.partition(" ")[0]: line.partition(" ")[2] for _, line in read_lines(folder / "text")}


class HeldOut:
    """The dev and test sentences, of which the training text must hold none."""

    def __init__(self, sentences: Iterable[list[str]]) -> None:
        self._sentences = set(map(tuple, sentences))
        self._runs = {run for sentence in self._sentences for run in _runs(sentence)}

    def overlaps(self, words: list[str]) -> bool:
        return tuple(words) in self._sentences or not self._runs.isdisjoint(_runs(words))


def _runs(words: list[str] | tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    return zip(*(words[start:] for start in range(SHARED_RUN)), strict=False)


def _plain(paragraph: str) -> str:
    """Without accents, asides, or full stops that end no sentence."""
    if not paragraph.isascii():
        paragraph = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", paragraph.translate(MARKS)))
    paragraph = _ASIDE.sub("", paragraph).replace("War II", "War Two").replace("War I ", "War One ")
    paragraph = _ABBREVIATION.sub(lambda match: ABBREVIATIONS[match[1]], paragraph)
    return _INITIAL.sub(" ", paragraph).replace(" & ", " and ").strip()


def _numbers_spelled_out(sentence: str) -> str:
    for pattern, replacement in _REWRITINGS:
        sentence = pattern.sub(replacement, sentence)
    return _NUMERIC.sub(lambda match: f" {_reading(match[0])} ", sentence)


@cache
def _reading(token: str) -> str:
    return " ".join(word for words in prose.spoken_sentences([token.removesuffix("'s")]) for word in words)


@cache
def _acronym(letters: str) -> str:
    return letters if len(letters) > LONGEST_ACRONYM or default_lexicon().lookup(letters.lower()) else " ".join(letters)


def _words(sentence: str) -> list[str]:
    words = _WORD.findall(_CAPITALS.sub(lambda match: _acronym(match[0]), sentence).lower())
    return words if SPOKEN.keys().isdisjoint(words) else " ".join(SPOKEN.get(word, word) for word in words).split()
