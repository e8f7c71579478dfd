"""From number words to their values. Each function reads from one place in a sentence of lower-case words."""

from collections.abc import Sequence
from typing import NamedTuple

from wfst_hybrid.text.english.numbers import SCALES, SMALL, VALUES, ordinal

DIGITS = {word: str(value) for value, word in enumerate(SMALL[:10])} | {"oh": "0"}
CARDINALS = {ordinal(word): word for word in [*VALUES, *SCALES] if word != "zero"}  # by their ordinals

REPEATS = {"double": 2, "triple": 3}
_LONGEST_ORDINAL = 32  # words


class Sentence:
    """Words that can be asked for at any place. There is an empty one everywhere outside."""

    def __init__(self, words: Sequence[str]) -> None:
        self.words = words

    def __getitem__(self, place: int) -> str:
        return self.words[place] if 0 <= place < len(self.words) else ""


class Number(NamedTuple):
    value: int
    end: int  # the place after its last word


class Digits(NamedTuple):
    text: str
    end: int


def below_hundred(words: Sentence, place: int) -> Number | None:
    if (value := VALUES.get(words[place])) is None:
        return None
    if value >= 20 and 0 < (units := VALUES.get(words[place + 1], 0)) < 10:
        return Number(value + units, place + 2)
    return Number(value, place + 1)


def two_digits(words: Sentence, place: int) -> Number | None:
    """The second half of a year or a time: "oh five" or "forty two"."""
    if words[place] in ("oh", "o") and 0 < (value := VALUES.get(words[place + 1], 0)) < 10:
        return Number(value, place + 2)
    number = below_hundred(words, place)
    return number if number and number.value >= 10 else None


def _hundreds(words: Sentence, place: int) -> Number | None:
    """Up to "ninety nine hundred and ninety nine"."""
    is_article = words[place] == "a" and words[place + 1] in SCALES
    count = Number(1, place + 1) if is_article else below_hundred(words, place)
    if not (count and count.value and words[count.end] == "hundred"):
        return count
    end = count.end + 1
    rest = below_hundred(words, end + (words[end] == "and"))
    if rest and rest.value and words[rest.end] != "hundred":
        return Number(100 * count.value + rest.value, rest.end)
    return Number(100 * count.value, end)


def whole(words: Sentence, place: int) -> Number | None:
    """The longest cardinal."""
    found = None
    last_scale = float("inf")
    while part := _hundreds(words, place):
        scale = SCALES.get(words[part.end], 1) if part.value and words[part.end] != "hundred" else 1
        if found and (not 0 < part.value * scale < last_scale or words[place] == "a"):
            break
        found = Number((found.value if found else 0) + part.value * scale, part.end + (scale > 1))
        if scale == 1:
            break
        last_scale = scale
        place = found.end + (words[found.end] == "and")
    return found


def nth(words: Sentence, place: int) -> Number | None:
    """An ordinal."""
    for end in range(place + 1, place + _LONGEST_ORDINAL):
        if last := CARDINALS.get(words[end - 1]):
            number = whole(Sentence([*words.words[place : end - 1], last]), 0)
            return Number(number.value, end) if number and number.end == end - place else None
        if not (words[end - 1] in VALUES or words[end - 1] in SCALES or words[end - 1] == "and"):
            break
    return None


def year(words: Sentence, place: int) -> Number | None:
    """Such as "nineteen eighty four", "nineteen hundred" or "two thousand and five"."""
    century = VALUES.get(words[place], 0)
    if 10 <= century <= 20 and (rest := two_digits(words, place + 1)) and words[rest.end] not in SCALES:
        return Number(100 * century + rest.value, rest.end)
    number = whole(words, place)
    return number if number and 1100 <= number.value < 2100 and words[place] not in ("a", "one") else None


def digits(words: Sentence, place: int) -> Digits:
    """As many single digits as there are, which may be none."""
    text = ""
    while True:
        repeats = REPEATS.get(words[place], 1)
        digit = DIGITS.get(words[place + (repeats > 1)])
        if digit is None:
            return Digits(text, place)
        text += digit * repeats
        place += 1 + (repeats > 1)
