"""The values of spoken numbers, dates, times, amounts and codes. Those that are strings have VoiceXML's formats.

All words are in lower case. The first functions read one number from a place in a sentence. Those of `BY_NAME` take
what their built-in grammar has matched.
"""

import datetime
import re
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from wfst_hybrid.text.english.dates import MONTHS
from wfst_hybrid.text.english.numbers import SCALES, SMALL, VALUES, ordinal

DIGITS = {word: str(value) for value, word in enumerate(SMALL[:10])} | {"oh": "0"}
CARDINALS = {ordinal(word): word for word in [*VALUES, *SCALES] if word != "zero"}  # by their ordinals
REPEATS = {"double": 2, "triple": 3, "treble": 3}

_LONGEST_ORDINAL = 32  # words
_PARTS = {"half": Fraction(1, 2), "quarter": Fraction(1, 4), "quarters": Fraction(3, 4)}
_PART = re.compile(r"(?:(?:a|one) )?(half|quarter)|three (quarters)")
_NEGATIVE = re.compile(r"no|nope|nah|not|negative|incorrect|wrong|false|\w+n't")
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_LEAP_CENTURY = 2000  # Any day that exists in a year of some century exists in that year of this one.
_BEFORE_HOUR = ("to", "till", "before")
_NAMED_HOURS = {"noon": "p", "midday": "p", "midnight": "a"}
_CURRENCY_CODES = {"dollar": "USD", "buck": "USD", "euro": "EUR", "pound": "GBP", "quid": "GBP"}
_CENT_CODES = {"cent": "", "cents": "", "pence": "GBP", "p": "GBP"}
_MARKS = {"hundred": "00", "thousand": "000", "plus": "+", "extension": "x", "area": "", "code": ""}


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


def number(words: Sequence[str]) -> int | float | None:
    """None unless the words are one number and nothing else. It may be in figures."""
    if len(words) == 1 and re.fullmatch(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?", words[0]):
        return float(words[0]) if "." in words[0] else int(words[0])
    if len(words) == 1 and (words[0] in SCALES or words[0] in _PARTS):  # Alone, it is more often a name than a count.
        return None
    return signed_number(words)


def signed_number(words: Sequence[str]) -> int | float | None:
    is_negative = Sentence(words)[0] in ("minus", "negative")
    if (size := _quantity(words[is_negative:])) is None:
        return None
    is_whole = size.denominator == 1 and not ("point" in words and words[-1] not in SCALES)
    value = int(size) if is_whole else float(size)
    return -value if is_negative else value


def _quantity(words: Sequence[str]) -> Fraction | None:
    """Also with a scale after a fraction: "two point five million", "half a million"."""
    sentence = Sentence(["a", *words] if words and words[0] in SCALES else words)
    if (plain := _unscaled(sentence)) is not None or not words or words[-1] not in SCALES:
        return plain
    count = re.sub(r"( of)? a$", "", " ".join(words[:-1])).split()
    size = _unscaled(Sentence(count))
    is_fraction = size is not None and (size.denominator > 1 or "point" in count)
    return size * SCALES[words[-1]] if size is not None and is_fraction else None


def _unscaled(sentence: Sentence) -> Fraction | None:
    if (part := _part(sentence.words)) is not None:
        return part
    head, link, tail = sentence.words[:-3], sentence[len(sentence.words) - 3], sentence.words[-2:]
    if link == "and" and (part := _part(tail)) and (units := whole(Sentence(head), 0)) and units.end == len(head):
        scale = SCALES.get(head[-1], 1)
        return units.value + part * (scale if scale > SCALES["hundred"] else 1)  # "a million and a half"
    is_zero = sentence[0] in ("oh", "naught") and sentence[1] == "point"
    integer = whole(sentence, 0) or Number(0, int(is_zero))
    rest = sentence.words[integer.end :]
    if not rest:
        return Fraction(integer.value) if integer.end else None
    decimals = digits(sentence, integer.end + 1)
    if not decimals.text and (pair := two_digits(sentence, integer.end + 1)):
        decimals = Digits(str(pair.value), pair.end)
    if rest[0] == "point" and decimals.text and decimals.end == len(sentence.words):
        return integer.value + Fraction(f"0.{decimals.text[:100]}")
    return None


def _part(words: Sequence[str]) -> Fraction | None:
    found = _PART.fullmatch(" ".join(words))
    return _PARTS[found[1] or found[2]] if found else None


def boolean(words: Sequence[str]) -> bool:
    return not any(map(_NEGATIVE.fullmatch, words))


def code(words: Sequence[str]) -> str:
    """Digits and capital letters. A letter's name and its word in the NATO alphabet both start with it."""
    sentence = Sentence(words)
    text = ""
    place = 0
    while word := sentence[place]:
        group = below_hundred(sentence, place)
        if word not in REPEATS:
            characters = str(group.value) if group else DIGITS.get(word) or _MARKS.get(word, word[0].upper())
            text += characters * REPEATS.get(sentence[place - 1], 1)
        place = group.end if group else place + 1
    return text


def date(words: Sequence[str]) -> str | None:
    """yyyymmdd, with question marks for what was not said. None if there is no such day."""
    month = next((MONTHS.index(word) + 1 for word in words if word in MONTHS), None)
    weekday = next((_WEEKDAYS.index(word) for word in words if word in _WEEKDAYS), None)
    day, years = _day_and_year([word for word in words if word not in ("on", "the", "of", *_WEEKDAYS)])
    is_year_known = "?" not in years
    possible_year = int(years.replace("?", "0")) + (0 if is_year_known else _LEAP_CENTURY)
    try:
        found = datetime.date(possible_year, month or 1, day or 1)
    except ValueError:
        return None
    if is_year_known and weekday not in (None, found.weekday()):
        return None
    return years + "".join(f"{part:02}" if part else "??" for part in (month, day))


def _day_and_year(words: Sequence[str]) -> tuple[int | None, str]:
    """The words may hold a month's name, which parts the two if the day comes first."""
    cut = next((place for place, word in enumerate(words) if word in MONTHS), len(words))
    day_words, year_words = words[:cut], words[cut + 1 :]
    if not day_words:
        # The year is found first, since "twenty two thousand" is the twentieth in 2000.
        starts = (place for place in range(len(year_words)) if _full_year(year_words[place:]))
        ordinal_day = nth(Sentence(year_words), 0)
        cut = ordinal_day.end if ordinal_day else next(starts, len(year_words))
        day_words, year_words = year_words[:cut], year_words[cut:]
    day = nth(Sentence(day_words), 0) or below_hundred(Sentence(day_words), 0)
    short = two_digits(Sentence(year_words), 0)
    return day.value if day else None, _full_year(year_words) or (f"??{short.value:02}" if short else "????")


def _full_year(words: Sequence[str]) -> str:
    found = year(Sentence(words), 0)
    return str(found.value) if found and found.end == len(words) else ""


def time(words: Sequence[str]) -> str:
    """hhmm, and then `a` or `p` for the half of the day, `h` for the 24-hour clock, or `?` if that was not said."""
    words = words[words[0] == "at" :]
    sentence = Sentence(words)
    links = [place for place, word in enumerate(words) if word in ("half", "past", "after", *_BEFORE_HOUR)]
    link = links[-1] if links else -1
    has_leading_zero = words[0] in ("oh", "zero") and VALUES.get(sentence[1], 10) < 10 and len(words) > 2
    hour = below_hundred(sentence, link + 1 + has_leading_zero) or Number(12, link + 1)  # or noon, or midnight
    if link < 0:
        minutes = int(code([word for word in words[hour.end :] if word in VALUES]) or 0)
    else:
        count = below_hundred(sentence, 0)
        minutes = count.value if count else 30 if "half" in words else 15 if "quarter" in words else 1
    if has_leading_zero or not 1 <= hour.value <= 12 or not {"hundred", "hours"}.isdisjoint(words):
        return f"{hour.value:02}{minutes:02}h"
    half = _half_of_day(words[hour.end :], hour.value)
    if sentence[link] not in _BEFORE_HOUR:
        return f"{hour.value:02}{minutes:02}{half}"
    if hour.value == 12 and "morning" not in words:
        half = {"a": "p", "p": "a"}.get(half, half)  # A quarter to twelve p.m. is still in the morning.
    return f"{hour.value - 1 or 12:02}{60 - minutes:02}{half}"


def _half_of_day(words: Sequence[str], hour: int) -> str:
    said = set(words)
    if named := said & _NAMED_HOURS.keys():
        return _NAMED_HOURS[named.pop()]
    if said & {"night", "tonight"}:
        return "a" if hour % 12 < 5 else "p"
    if said & {"a.m.", "am", "a", "morning"} or (hour == 12 and "evening" in said):
        return "a"
    return "p" if said & {"p.m.", "pm", "p", "afternoon", "evening"} else "?"


def currency(words: Sequence[str]) -> str:
    """The currency's code, if it was said, and the amount: USD5.50."""
    words = ["thousand" if word == "grand" else word for word in words if word not in ("even", "exactly", "u.s.", "us")]
    names = [word.removesuffix("s") for word in words]
    place = next((place for place, name in enumerate(names) if name in _CURRENCY_CODES), None)
    if place is not None:
        unit, units, cents = _CURRENCY_CODES[names[place]], words[:place], words[place + 1 :]
    elif words[-1] in _CENT_CODES:
        unit, units, cents = _CENT_CODES[words[-1]], ["zero"], words
    else:
        cut = next(cut for cut in range(len(words), 0, -1) if _quantity(words[:cut]) is not None)  # "nine ninety nine"
        unit, units, cents = "", words[:cut], words[cut:]
    size = 1 if units == ["a"] else _quantity(units)
    assert size is not None
    total = round(100 * size) + int(code([word for word in cents if word in VALUES]) or 0)
    return f"{unit}{total // 100}.{total % 100:02}"


# A value of None means that there is no such thing.
BY_NAME: dict[str, Callable[[Sequence[str]], Any]] = {
    "number": signed_number, "digits": code, "phone": code, "spelling": code, "boolean": boolean, "date": date,
    "time": time, "currency": currency,
}  # fmt: skip
