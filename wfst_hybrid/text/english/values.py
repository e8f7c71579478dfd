"""The values of spoken numbers, dates, times, amounts and codes. Those that are strings have VoiceXML's formats.

Each function takes lower-case words that its built-in grammar has matched. `number` takes any words.
"""

import re
from collections.abc import Callable, Sequence
from typing import Any

from wfst_hybrid.text.english.dates import MONTHS
from wfst_hybrid.text.english.number_words import (
    DIGITS,
    REPEATS,
    Sentence,
    below_hundred,
    digits,
    nth,
    two_digits,
    whole,
    year,
)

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
