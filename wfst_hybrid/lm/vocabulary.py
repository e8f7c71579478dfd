"""A model's words, its three special tokens, and how other spellings find them."""

import unicodedata
from collections.abc import Iterable
from functools import cached_property

from wfst_hybrid.errors import InputError
from wfst_hybrid.files import StrPath

START = "<s>"
END = "</s>"
UNKNOWN = "<unk>"
MAX_ORDER = 32


def special(word: str) -> str | None:
    """The special token that `word` is, in any letter case."""
    return word.lower() if word.startswith("<") and word.lower() in (START, END, UNKNOWN) else None


def without_markers(sentence: Iterable[str]) -> list[str]:
    """The words of a sentence, which may also come as one string."""
    words = sentence.split() if isinstance(sentence, str) else sentence
    return [word for word in words if special(word) not in (START, END)]


def _fold(word: str) -> str:
    return unicodedata.normalize("NFC", word.casefold())


class Vocabulary:
    """Numbered tokens, among them the two sentence markers."""

    def __init__(self, tokens: Iterable[str]) -> None:
        self.tokens = tuple(tokens)
        self.numbers = {token: number for number, token in enumerate(self.tokens)}
        self.start = self.numbers[START]
        self.end = self.numbers[END]
        self.unknowns = [number for number, token in enumerate(self.tokens) if special(token) == UNKNOWN]

    def find(self, word: str) -> int | None:
        """The number of `word`, or else of the only token that differs from it just in case or Unicode form."""
        number = self.numbers.get(word)
        return self._folded.get(_fold(word)) if number is None else number

    @cached_property
    def _folded(self) -> dict[str, int | None]:
        folded: dict[str, int | None] = {}
        for number, key in enumerate(map(_fold, self.tokens)):
            folded[key] = None if key in folded else number
        return folded


def vocabulary_of_file(tokens: list[str], path: StrPath) -> Vocabulary:
    """Files spell the sentence markers in either case."""
    for marker, role in (START, "start"), (END, "end"):
        if marker not in tokens:
            place = next((place for place, token in enumerate(tokens) if special(token) == marker), None)
            if place is None:
                raise InputError(f"the sentence-{role} marker {marker} is not among the 1-grams", path)
            tokens[place] = marker
    return Vocabulary(tokens)
