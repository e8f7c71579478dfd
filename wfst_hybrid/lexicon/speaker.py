"""Saying a token that the lexicon lacks, from the words that it has and, failing that, from guesses."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

from wfst_hybrid.lexicon.entries import Lexicon, Pronunciation, Variants, folded, merged, unaccented
from wfst_hybrid.lexicon.numbers import NUMBER, number_readings

MAX_VARIANTS = 16
MAX_TOKEN_LENGTH = 200
_MAX_ACRONYM_LENGTH = 5

_SYMBOLS = {
    "%": ["percent"], "&": ["and"], "+": ["plus"], "@": ["at"], "=": ["equals"], "°": ["degrees", "degree"],
    "#": ["number", "hash", "pound"], "♯": ["sharp"], "*": ["star"], "/": ["", "slash"], "×": ["times", "by"],
    "$": ["dollars", "dollar"], "€": ["euros", "euro"], "£": ["pounds", "pound"], "−": ["minus", "negative"],
    "°C": ["degrees celsius", "degrees"], "°F": ["degrees fahrenheit", "degrees"],
}  # fmt: skip
_UNITS = {
    "kg": "kilogram", "mg": "milligram", "km": "kilometer", "cm": "centimeter", "mm": "millimeter", "ml": "milliliter",
    "oz": "ounce", "lb": "pound", "lbs": "pound", "min": "minute", "sec": "second", "gb": "gigabyte", "mb": "megabyte",
}  # fmt: skip
_MARKUP = re.compile(r"<.*>|\[.*]|\{.*}|\+\+.*\+\+|!SIL|\n.*", re.DOTALL)  # <unk> and [noise] are not said aloud
_LETTER = r"(?:[^\W\d_]|[\u0300-\u036f\u0900-\u0dff\u0e31-\u0e4e])"  # with the vowel signs that \w leaves out
_PIECES = re.compile(rf"(?P<number>{NUMBER})|(?P<word>'?{_LETTER}+(?:'{_LETTER}+)*'?)|°[CF]\b|\S")
_CAMEL_CASE = re.compile(r"(?<=[a-z])(?<!\bMc)(?<!\bMac)(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")
_PRONOUNCEABLE = re.compile(
    r"(s?[bcfgkp]h?[lr]?|s?[cdgkt]?h?[rw]?|s?[hlmnqv]|[jxz]|[gkp]n|wr|wh|zh|ps|ts|mc.)?[aeiouy](.*[aeiouy])?"
    r"[hw]?[lr]?[mn]?([b-df-hj-np-tv-z]\b|[cgpst]h|t?ch|ght|ck|[cfpsx]t|s[kpc]|[dt]z|(?P<twin>[b-z])(?P=twin))?[st]?"
)


@dataclass(frozen=True)
class Spoken:
    variants: Variants = ()
    guessed: bool = False

    def __bool__(self) -> bool:
        return bool(self.variants)


def _either(choices: Iterable[Spoken]) -> Spoken:
    """Alternatives. Each gets a place for its first variant before any gets one for its second."""
    found = [choice for choice in choices if choice]
    by_rank = (each for rank in zip_longest(*(choice.variants for choice in found)) for each in rank if each)
    return Spoken(merged(by_rank)[:MAX_VARIANTS], any(choice.guessed for choice in found))


def _in_turn(parts: Iterable[Spoken]) -> Spoken:
    """One part after another, keeping the combinations that stray least from each part's first variant."""
    ranked, guessed = [(0, Pronunciation(()))], False
    for part in parts:
        if not part:
            return Spoken()
        guessed |= part.guessed
        ranked = [
            (strays + rank, Pronunciation(head.phones + tail.phones, head.probability * tail.probability))
            for strays, head in ranked
            for rank, tail in enumerate(part.variants)
        ]
        ranked = sorted(ranked, key=lambda pair: pair[0])[:MAX_VARIANTS]
    return Spoken(tuple(each for _, each in ranked), guessed)


class Speaker:
    """Pronounces tokens. `known` and `guess` give the variants of one word in the model's phones, or none."""

    def __init__(
        self,
        lexicon: Lexicon,
        known: Callable[[str], Variants],
        guess: Callable[[str], Variants] | None,
        english_phones: dict[str, str],
        capitals_stand_out: bool,
    ) -> None:
        self._lexicon, self._known, self._guess = lexicon, known, guess
        self._english_phones = english_phones  # the model's names for ARPAbet's; empty for other languages
        self._capitals_stand_out = capitals_stand_out  # false for a text that is in capitals throughout

    def say(self, token: str) -> Spoken:
        """The variants of a word, a number or a phrase; none if some part of it can't be said."""
        if listed := self._listed(token):
            return listed
        if len(token) > MAX_TOKEN_LENGTH or _MARKUP.fullmatch(token):
            return Spoken()
        spoken = _in_turn(self._chunk(chunk) for chunk in _tidied(token).split())
        return Spoken(merged(each for each in spoken.variants if each.phones), spoken.guessed)

    def _listed(self, word: str) -> Spoken:
        listed = Spoken(self._known(word))
        if listed and self._is_in_capitals(word) and self._english_phones and not self._lexicon.has_spelling(word):
            spelled = self._spelled(word)
            return listed if spelled.guessed else _either([listed, spelled])  # LED is not only `led`
        return listed

    def _is_in_capitals(self, word: str) -> bool:
        return self._capitals_stand_out and word.isupper() and word.isalpha() and 1 < len(word) <= _MAX_ACRONYM_LENGTH

    def _chunk(self, text: str) -> Spoken:
        """Text without spaces."""
        bare = text.strip('()[]"“”«»,;:!?')
        if listed := self._listed(text) or self._listed(bare):
            return listed
        pieces = list(_PIECES.finditer(text))
        spoken = _in_turn(self._piece(piece, len(pieces) > 1) for piece in pieces)
        if "-" in bare[1:] and (not spoken or spoken.guessed) and bare.replace("-", "").isalpha():
            return self._listed(bare.replace("-", "")) or spoken
        return spoken

    def _piece(self, piece: re.Match[str], has_neighbours: bool) -> Spoken:
        text, before, after = piece[0], piece.string[: piece.start()], piece.string[piece.end() :]
        if piece["number"]:
            return self._readings(number_readings(text))
        if before[-1:].isdigit() and not after[:1].isalnum() and (unit := _UNITS.get(text.lower())):
            return _either([self._readings([f"{unit}s", unit]), self._word(text)])
        if piece["word"]:
            is_letter = has_neighbours and len(text) == 1 and not (before[-1:] == "-" == after[:1] and text.islower())
            return (self._spelled(text) if is_letter else None) or self._word(text)
        if text == "#" and before[-1:].isalpha():
            text = "♯"
        elif text == "-" and not before and re.match(r"[$€£.]?\d", after):
            text = "−"
        elif text in "-–" and before[-1:].isdigit() and after[:1].isdigit():
            return self._readings(["", "to"])
        elif text == "." and re.search(r"\w\w$", before) and re.match(r"\w\w", after):
            return self._readings(["dot", ""])
        if text in _SYMBOLS:
            return Spoken(self._known(text)) or self._readings(_SYMBOLS[text])
        is_silent = unicodedata.category(text[0]) in ("Pc", "Pd", "Ps", "Pe", "Pi", "Pf", "Po", "Cf", "Sk")
        return _in_turn([]) if is_silent else Spoken(self._known(text))

    def _readings(self, readings: Sequence[str]) -> Spoken:
        """Those English readings that the lexicon has the words for, or else guessed ones."""
        said = [_in_turn(self._english_word(word) for word in reading.split()) for reading in readings]
        return _either(each for each in said if not each.guessed) or _either(said)

    def _english_word(self, word: str) -> Spoken:
        return Spoken(self._known(word)) or (self._guessed(word) if self._english_phones else Spoken())

    def _word(self, word: str) -> Spoken:
        """Letters and apostrophes."""
        # Only English can do without its accents: elsewhere they make another word, as in `schon` and `schön`.
        for spelling in (word, unaccented(word) if self._english_phones else word, word.strip("'")):
            if listed := self._listed(spelling):
                return listed
        if self._english_phones and (spoken := self._inflected(word) or self._acronym(word)):
            return spoken
        if spoken := self._with_clitic(word):
            return spoken
        if len(parts := _CAMEL_CASE.split(word)) > 1:
            return _in_turn(self._spelled(part) if len(part) == 1 else self._word(part) for part in parts)
        if self._guess and (accented := self._accented_words.get(folded(word))):
            return Spoken(self._known(accented), guessed=True)
        return self._guessed(word)

    def _guessed(self, word: str) -> Spoken:
        return Spoken(self._guess(word) if self._guess else (), guessed=True)

    @cached_property
    def _accented_words(self) -> dict[str, str]:
        return {unaccented(word): word for word in self._lexicon.words if not word.isascii()}

    def _inflected(self, word: str) -> Spoken:
        """A possessive, or the plural of an acronym."""
        match = re.fullmatch(r"(.+)'[sS]|([A-Z]{2,})s", word)
        if not match or not {"s", "z", "ih"} <= self._english_phones.keys():
            return Spoken()
        stem = self._word(match[1] or match[2])
        variants = (
            Pronunciation(each.phones + self._s_after(each.phones[-1]), each.probability) for each in stem.variants
        )
        return Spoken(tuple(variants), stem.guessed)

    def _with_clitic(self, word: str) -> Spoken:
        """Such as `m'appelle` or `John'll`, where the lexicon lists `m'` or `'ll`."""
        head, _, tail = word.partition("'")
        if not (head and tail):
            return Spoken()
        splits = [(head, f"'{tail}")] if self._english_phones else [(f"{head}'", tail), (head, f"'{tail}")]
        return _either(_in_turn(Spoken(self._known(part)) for part in parts) for parts in splits)

    def _s_after(self, phone: str) -> tuple[str, ...]:
        name = self._english_phones
        if phone in map(name.get, ("s", "z", "sh", "zh", "ch", "jh")):
            return name["ih"], name["z"]
        return (name["s" if phone in map(name.get, ("p", "t", "k", "f", "th")) else "z"],)

    def _acronym(self, word: str) -> Spoken:
        if not (word.isascii() and word.isalpha()):
            return Spoken()
        short = len(word) <= _MAX_ACRONYM_LENGTH
        if not re.search("[aeiouy]", word.lower()):
            return self._spelled(word) if short or word.isupper() else Spoken()
        if self._is_in_capitals(word):
            if not _PRONOUNCEABLE.fullmatch(word.lower()):
                return self._spelled(word)
            return _either([self._spelled(word), self._guessed(word)])  # spelling can't tell UFO from NATO
        if (
            word.isupper()
            and self._guess
            and (len(word) <= 3 or (short and not _PRONOUNCEABLE.fullmatch(word.lower())))
        ):
            return _either([self._guessed(word), self._spelled(word)])
        return Spoken()

    def _spelled(self, word: str) -> Spoken:
        return _in_turn(self._letter(letter) for letter in word)

    def _letter(self, letter: str) -> Spoken:
        if letter in "aA" and "ey" in self._english_phones:  # not the article
            return Spoken((Pronunciation((self._english_phones["ey"],)),))
        return Spoken(self._known(f"{letter}.") or self._known(letter)) or self._guessed(letter)


def _tidied(token: str) -> str:
    """Full-width letters, ligatures and `½` in their ordinary forms."""
    token = re.sub(r"(?<=\d)( ?(?=[¼-¾⅐-⅞])| (?=[1-7]/[2348]\b))", " & ", token).replace("™", "").replace("®", "")
    return unicodedata.normalize("NFKC", token).replace("⁄", "/").replace("’", "'").replace("ʼ", "'")
