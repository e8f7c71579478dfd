"""The values of spoken numbers, dates, times, amounts and codes. Those that are strings have VoiceXML's formats.

Each function takes lower-case words that its built-in grammar has matched. `number` takes any words.
"""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from wfst_hybrid.text.english.dates import MONTHS
from wfst_hybrid.text.english.numbers import SCALES, SMALL, VALUES, ordinal

# From number words to their values. Each function reads from one place in a sentence of lower-case words.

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


_CURRENCY_CODES = {"dollar": "USD", "euro": "EUR", "pound": "GBP"}
_NAMED_TIMES = {"noon": "1200p", "midday": "1200p", "midnight": "1200a"}
_MINUTES = {"half": 30, "quarter": 15}


def number(words: Sequence[str]) -> int | float | None:
    """None unless the words are one number and nothing else. It may be in figures."""
    if len(words) == 1 and re.fullmatch(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?", words[0]):
        return float(words[0]) if "." in words[0] else int(words[0])
    sentence = Sentence(words)
    is_negative = sentence[0] in ("minus", "negative")
    integer = whole(sentence, is_negative)
    value: float = integer.value if integer else 0
    end = integer.end if integer else int(is_negative)
    if sentence[end] == "point" and (decimals := digits(sentence, end + 1)).text:
        value = float(f"{value}.{decimals.text}")
        end = decimals.end
    elif integer and list(words[end:]) == ["and", "a", "half"]:
        value += 0.5
        end += 3
    elif not integer:
        return None
    if end < len(words):
        return None
    return -value if is_negative else value


def boolean(words: Sequence[str]) -> bool:
    return words[0] not in ("no", "nope", "incorrect", "wrong", "false")


def code(words: Sequence[str]) -> str:
    """Digits and capital letters. A letter's name and its word in the NATO alphabet both start with it."""
    repeats = [REPEATS.get(previous, 1) for previous in ["", *words]]
    characters = (DIGITS.get(word, word[0].upper()) * (word not in REPEATS) for word in words)
    return "".join(character * count for character, count in zip(characters, repeats, strict=False))


def date(words: Sequence[str]) -> str:
    """yyyymmdd, with question marks for what was not said."""
    month = next(word for word in words if word in MONTHS)
    rest = [word for word in words if word not in (month, "the", "of")]
    # The year is found first, since "twenty two thousand" is the twentieth in 2000.
    years = ((place, year(Sentence(rest), place)) for place in range(len(rest)))
    cut, when = next(((place, each) for place, each in years if each and each.end == len(rest)), (len(rest), None))
    day = nth(Sentence(rest[:cut]), 0) or below_hundred(Sentence(rest[:cut]), 0)
    return (
        (str(when.value) if when else "????") + f"{MONTHS.index(month) + 1:02}" + (f"{day.value:02}" if day else "??")
    )


def time(words: Sequence[str]) -> str:
    """hhmm, and then `a` or `p` for the half of the day, `h` for the 24-hour clock, or `?` if that was not said."""
    if words[0] in _NAMED_TIMES:
        return _NAMED_TIMES[words[0]]
    sentence = Sentence(words)
    link = next((place for place, word in enumerate(words) if word in ("past", "after", "to")), -1)
    hour = below_hundred(sentence, link + 1)
    assert hour
    if not 1 <= hour.value <= 12:
        return f"{hour.value:02}{_minutes_after(sentence, hour.end):02}h"
    if link < 0:
        minutes = _minutes_after(sentence, hour.end)
    else:
        count = below_hundred(sentence, 0)
        minutes = count.value if count else _MINUTES[sentence[link - 1]]
    half = _half_of_day(words[hour.end :], hour.value)
    if sentence[link] != "to":
        return f"{hour.value:02}{minutes:02}{half}"
    if hour.value == 12 and words[-1] in ("a.m.", "p.m.", "am", "pm", "m", "night"):
        half = {"a": "p", "p": "a"}[half]  # A quarter to twelve p.m. is still in the morning.
    return f"{hour.value - 1 or 12:02}{60 - minutes:02}{half}"


def _minutes_after(sentence: Sentence, place: int) -> int:
    minutes = two_digits(sentence, place)
    return minutes.value if minutes else 0


def _half_of_day(words: Sequence[str], hour: int) -> str:
    if "night" in words:
        return "a" if hour % 12 < 5 else "p"
    if not {"a.m.", "am", "a", "morning"}.isdisjoint(words):
        return "a"
    return "?" if {"p.m.", "pm", "p", "afternoon", "evening"}.isdisjoint(words) else "p"


def currency(words: Sequence[str]) -> str:
    """The currency's code and the amount, as in USD5.50. Cents alone have no code."""
    sentence = Sentence(words)
    names = [word.removesuffix("s") for word in words]
    place = next((place for place, name in enumerate(names) if name in _CURRENCY_CODES), -1)
    units = 0 if place < 0 else number(words[:place])
    cents = below_hundred(sentence, place + 1 + (sentence[place + 1] == "and"))
    currency_code = _CURRENCY_CODES[names[place]] if place >= 0 else "GBP" if "pence" in words else ""
    return f"{currency_code}{1 if units is None else units}.{cents.value if cents else 0:02}"  # None is "a dollar".


BY_NAME: dict[str, Callable[[Sequence[str]], Any]] = {
    "number": number, "digits": code, "boolean": boolean, "date": date, "time": time, "currency": currency,
    "spelling": code,
}  # fmt: skip
