"""Writing numbers, money, dates and times in figures, in American style.

Each rule looks at one place in a sentence, and returns the tokens that start there, or none. Where words can be read
in two ways, as "fifteen twenty cars" can, they stay words.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from wfst_hybrid.text.english.dates import MONTHS
from wfst_hybrid.text.english.numbers import SCALES, TENS, VALUES
from wfst_hybrid.text.english.values import (
    CARDINALS,
    Number,
    Sentence,
    below_hundred,
    digits,
    nth,
    two_digits,
    whole,
    year,
)
from wfst_hybrid.text.expressions import word_set
from wfst_hybrid.text.grouping import TokenGroup

_CURRENCIES = {"dollar": "$", "euro": "€", "pound": "£", "yen": "¥", "rupee": "₹"}
_CENTS = word_set("cent cents penny pence")
# Pounds are a weight, unless one of these words is near.
_ABOUT_MONEY = word_set(
    "pence cost costs pay pays paid price priced worth spend spent owe owes owed earn earns earned fee fined charge "
    "charged salary rent bill bought sold lend lent borrow borrowed million billion note notes"
)
# Even a number below ten is written in figures before these units, or after these labels.
_UNITS = _CENTS | word_set(
    "degree degrees kilometers meters centimeters millimeters kilograms kilos grams milligrams liters milliliters "
    "pounds ounces volts watts kilowatts megabytes gigabytes terabytes"
)
_LABELS = word_set(
    "apartment channel chapter episode extension flight gate level number page platform room route version"
)
_COUNTED = {*_UNITS, *(unit.removesuffix("s") for unit in _UNITS)} | word_set(
    "percent per each year month day hour minute second foot feet inch mile people"
)
_BEFORE_TIME = word_set("at by until till before after since")
# "Two fifty" may be a price or a number, unless one of these words is near.
_ABOUT_TIME = word_set(
    "time clock alarm wake meet meeting appointment morning afternoon evening night today tonight tomorrow yesterday "
    "monday tuesday wednesday thursday friday saturday sunday"
)
_DETERMINERS = word_set("the a an my your his her its our their every")
_BEFORE_YEAR = word_set("in since year until") | set(MONTHS)
_BEFORE_DATE = word_set(
    "on of by until till since from before after is was it's for "
    "monday tuesday wednesday thursday friday saturday sunday"
)
_NO_PLURALS = word_set("is was has does as his its this us thus yes plus perhaps always")
_DECADES = {word[:-1] + "ies": 10 * tens for tens, word in enumerate(TENS) if word} | {"hundreds": 0, "tens": 10}
_PARTS_OF = {("half", "of"), ("quarter", "of"), ("quarters", "of"), ("third", "of")}
_LARGE_SCALES = ("million", "billion", "trillion")

_Tokens = list[TokenGroup]


class _Amount(NamedTuple):
    figures: str
    end: int  # of the figures
    scale: str = ""  # the word after them, as in 5 million

    @property
    def after(self) -> int:
        return self.end + bool(self.scale)


def in_figures(words: Sequence[str]) -> Iterator[TokenGroup]:
    """The stretches of a sentence in lower case that are written in figures. Small counts stay words."""
    sentence = Sentence(words)
    place = 0
    while place < len(words):
        if end := _doubtful_end(sentence, place):
            place = end
        elif tokens := next(filter(None, (rule(sentence, place) for rule in _RULES)), []):
            yield from tokens
            place = tokens[-1].places.stop
        else:  # The rest of a run of numbers is no number of its own, unless as in "two twenty dollar bills".
            end = _run_end(sentence, place)
            place = place + 1 if sentence[end] in _CURRENCIES else max(end, place + 1)


def _run_end(words: Sentence, place: int) -> int:
    """The place after the number words that begin here."""
    while words[place] in VALUES or words[place] in SCALES or _joins_numbers(words, place):
        place += 1
    return place


def _joins_numbers(words: Sentence, place: int) -> bool:
    is_link = words[place] == "point" or (words[place] == "and" and words[place - 1] in SCALES)
    is_inside = words[place - 1] in VALUES or words[place - 1] in SCALES
    return words[place + 1] in VALUES and (is_link or (words[place] == "oh" and is_inside))


def _doubtful_end(words: Sentence, place: int) -> int | None:
    """Where a number ends whose parts may belong to other words.

    Such are "half a million", "five or ten thousand", "between a hundred and fifty thousand" and "twenty second timer".
    """
    is_part = words[place - 1] == "half" or (words[place - 2], words[place - 1]) in _PARTS_OF
    if is_part and words[place] == "a" and words[place + 1] in SCALES:
        return _run_end(words, place + 1)
    lower = whole(words, place)
    if not lower:
        return None
    if (rank := nth(words, place)) and rank.end == lower.end + 1 and words[place - 1] not in _DETERMINERS:
        return rank.end if words[lower.end] == "second" or _is_counted(words, rank.end) else None
    link = _decimals(words, lower)[1]
    if words[place - 1] == "between" and words[link] != "and" and "and" in words.words[place:link]:
        return link
    if not _links_range(words, place, link):
        return None
    end = _run_end(words, link + 1)
    # The lower end may share the upper's last scale, if it is less than what stands before that.
    count = whole(Sentence(words.words[link + 1 : end - 1]), 0)
    return end if words[end - 1] in SCALES and count and lower.value <= count.value else None


def _links_range(words: Sentence, first: int, link: int) -> bool:
    return words[link] in ("to", "or") or (words[link] == "and" and words[first - 1] == "between")


def _token(text: str, start: int, end: int) -> TokenGroup:
    return TokenGroup(text, range(start, end))


def _with_suffix(value: int) -> str:
    suffix = "th" if value % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}.get(value % 10, "th")
    return f"{value:,}{suffix}"


def _year_of_date(words: Sentence, place: int) -> _Tokens:
    found = year(words, place)
    is_year = found and found.value >= 1300 and not _is_counted(words, found.end)
    return [_token(str(found.value), place, found.end)] if found and is_year else []


def _month_first(words: Sentence, place: int) -> _Tokens:
    if words[place] not in MONTHS:
        return []
    month = _token(words[place].title(), place, place + 1)
    day = nth(words, place + 1 + (words[place + 1] == "the"))
    if not day and (years := _year_of_date(words, place + 1)):
        return [month, *years]
    may_be_verb = words[place] in ("may", "march") and place > 0 and words[place - 1] not in _BEFORE_DATE
    # Not "students may first read".
    is_sure = day is not None and not (may_be_verb and (day.value < 4 or words[day.end] in _COUNTED))
    day = day or below_hundred(words, place + 1)
    if not day or not 1 <= day.value <= 31:
        return []
    if years := _year_of_date(words, day.end):
        return [month, _token(f"{day.value},", place + 1, day.end), *years]
    is_sure |= words[place - 1] == "on" and not _is_counted(words, day.end)
    return [month, _token(str(day.value), place + 1, day.end)] if is_sure else []


def _day_first(words: Sentence, place: int) -> _Tokens:
    day = nth(words, place)
    if not (day and day.value <= 31 and words[day.end] == "of" and words[day.end + 1] in MONTHS):
        return []
    month = _token(words[day.end + 1].title(), day.end + 1, day.end + 2)
    return [_token(_with_suffix(day.value), place, day.end), month, *_year_of_date(words, day.end + 2)]


def _half_of_day(words: Sentence, place: int) -> _Tokens:
    for end in (place + 1, place + 2):
        letters = "".join(words[each] for each in range(place, end)).replace(".", "")
        if letters in ("am", "pm") and words[end] != "i":  # not "which one am I"
            return [_token(f"{letters[0]}.m.", place, end)]
    return []


def _time(words: Sentence, place: int) -> _Tokens:
    hour = below_hundred(words, place)
    if not hour or not 1 <= hour.value <= 23 or words[place - 1] in _LABELS:
        return []
    minutes = two_digits(words, hour.end)
    if not minutes:
        ending = _half_of_day(words, hour.end)
        is_time = hour.value <= 12 and (ending or words[hour.end] == "o'clock")
        return [_token(str(hour.value), place, hour.end), *ending] if is_time else []
    if minutes.value > 59 or _is_counted(words, minutes.end) or words[minutes.end] in VALUES:
        return []
    ending = _half_of_day(words, minutes.end)
    if hour.value > 12:
        is_time = words[place - 1] == "at"
    else:
        is_half_past = minutes.value == 30 and words[minutes.end] != "over"  # not a blood pressure
        is_time = bool(ending) or words[place - 1] in _BEFORE_TIME or _is_near(words, place, _ABOUT_TIME)
        is_time |= is_half_past and not _is_near(words, place, _ABOUT_MONEY)
    return [_token(f"{hour.value}:{minutes.value:02}", place, minutes.end), *ending] if is_time else []


def _is_near(words: Sentence, place: int, topic: frozenset[str]) -> bool:
    return any(words[each] in topic for each in range(place - 10, place + 6))


def _is_counted(words: Sentence, place: int) -> bool:
    """Whether the word shows that the number before it is an amount."""
    word = words[place]
    is_plural = word.endswith("s") and not word.endswith(("ss", "'s")) and word not in _NO_PLURALS
    return is_plural or word in _COUNTED or word in SCALES or word in _CURRENCIES


def _year(words: Sentence, place: int) -> _Tokens:
    century = VALUES.get(words[place], 0)
    if 11 <= century <= 20 and words[place + 1] in _DECADES:
        return [_token(f"{100 * century + _DECADES[words[place + 1]]}s", place, place + 2)]
    found = year(words, place)
    if not found or words[place - 1] in _ABOUT_MONEY:  # "It costs nineteen ninety nine."
        return []
    is_cardinal = found == whole(words, place)
    is_plain = not is_cardinal and found.value > 1700 and words[place - 1] in _BEFORE_YEAR  # in 1984 sales rose
    if _is_counted(words, found.end) and not (is_plain and words[found.end] not in _COUNTED):
        return []
    is_recent = 2000 < found.value < 2040 or (not is_cardinal and 1700 <= found.value < 2000)
    is_year = is_recent or words[place - 1] in _BEFORE_YEAR
    return [_token(str(found.value), place, found.end)] if is_year else []


def _code(words: Sentence, place: int) -> _Tokens:
    """Digits that are said one by one, or a number such as "two thirty seven"."""
    text, end = digits(words, place)
    is_labelled = words[place - 1] in _LABELS
    if is_labelled and len(text) == 1 and text != "0" and (rest := two_digits(words, end)):
        return [_token(f"{text}{rest.value}", place, rest.end)]
    is_exclamation = words[place] == "oh" and (not text.strip("0") or (len(text) < 5 and text[1:2] != "0"))
    if len(text) < (2 if is_labelled else 3) or is_exclamation:
        return []
    decimals, end = _decimals(words, Number(0, end))
    if _run_end(words, end) > end or (len(text) < 4 and not is_labelled and _is_counted(words, end)):
        return []
    if decimals:
        return [_token(text + decimals, place, end)]
    return [_token(re.sub(r"^(?=[2-9])(\d{3})?(\d{3})(\d{4})$", _telephone, text), place, end)]


def _telephone(groups: re.Match[str]) -> str:
    return "-".join(filter(None, groups.groups()))


def _ordinal(words: Sentence, place: int) -> _Tokens:
    found = nth(words, place)
    if not found or found.value < 10:
        return []
    is_fraction = words[place - 1] in ("a", "one") and words[found.end] in ("of", "")
    is_duration = words[place - 1] in ("a", "an") and words[found.end - 1] == "second"  # a thirty second timer
    return [] if is_fraction or is_duration else [_token(_with_suffix(found.value), place, found.end)]


def _amount(words: Sentence, place: int) -> _Amount | None:
    number = whole(words, place)
    if not number:
        return None
    if (scale := words[number.end - 1]) in _LARGE_SCALES and number.value < 1000 * SCALES[scale]:
        return _Amount(str(number.value // SCALES[scale]), number.end - 1, scale)
    decimals, end = _decimals(words, number) if (words[place - 1], words[place]) != ("at", "one") else ("", number.end)
    return _Amount(f"{number.value:,}{decimals}", end, words[end] if decimals and words[end] in SCALES else "")


def _decimals(words: Sentence, number: Number) -> tuple[str, int]:
    """What follows a whole number, with its points, and where that ends. A version may have several points."""
    end = number.end
    if (words[end], words[end + 1], words[end + 2]) == ("and", "a", "half"):
        is_measured = words[end + 3] in _LARGE_SCALES or words[end + 3] in _UNITS or _percent_end(words, end + 3)
        return (".5", end + 3) if is_measured else ("", end)
    text = ""
    while words[end] == "point":
        single = digits(words, end + 1)
        pair = two_digits(words, end + 1)
        if single.text:
            text += f".{single.text}"
            end = single.end
        elif pair:
            text += f".{pair.value:02}"
            end = pair.end
        else:
            break
    return text, end


def _percent_end(words: Sentence, place: int) -> int | None:
    if words[place] == "percent":
        return place + 1
    return place + 2 if (words[place], words[place + 1]) == ("per", "cent") else None


def _sign(words: Sentence, amount: _Amount) -> str:
    sign = _CURRENCIES.get(words[amount.after].removesuffix("s"), "")
    return "" if sign == "£" and not _is_near(words, amount.end, _ABOUT_MONEY) else sign


def _money(words: Sentence, place: int) -> _Tokens:
    is_article = words[place] == "a" and words[place + 1] in _CURRENCIES
    amount = _Amount("1", place + 1) if is_article else _amount(words, place)
    if not amount or not (sign := _sign(words, amount)):
        return []
    end = amount.after + 1
    if amount.scale:
        return [_token(sign + amount.figures, place, amount.end), _token(amount.scale, amount.end, end)]
    cents = below_hundred(words, end + (words[end] == "and"))
    if cents and "." not in amount.figures:
        is_named = words[cents.end] in _CENTS
        if is_named or (cents.value >= 10 and words[end] != "and" and words[cents.end] in ("", "for", "each", "a")):
            return [_token(f"{sign}{amount.figures}.{cents.value:02}", place, cents.end + is_named)]
    return [] if is_article else [_token(sign + amount.figures, place, end)]


def _quantity(words: Sentence, place: int) -> _Tokens:
    amount = _amount(words, place)
    if not amount or _run_end(words, amount.after) > amount.after:
        return []
    if not amount.scale and (end := _percent_end(words, amount.end)):
        return [_token(f"{amount.figures}%", place, end)]
    if words[place] == "a" and amount.after == place + 2:  # a hundred times
        return [_token("a", place, place + 1), _token(words[place + 1], place + 1, place + 2)]
    is_labelled = words[place - 1] in _LABELS and words[place] != "one"  # not "the page one reads"
    figures = amount.figures.replace(",", "") if is_labelled else amount.figures
    sign = _range_sign(words, place, amount)
    stays_word = len(figures) == 1 and not (amount.scale or is_labelled or words[amount.end] in _UNITS)
    if (stays_word and sign is None) or words[amount.end].removesuffix("s") in CARDINALS.keys() - {"first", "second"}:
        return []  # The second kind is a fraction.
    scale = [_token(amount.scale, amount.end, amount.after)] if amount.scale else []
    return [_token((sign or "") + figures, place, amount.end), *scale]


def _range_sign(words: Sentence, place: int, lower: _Amount) -> str | None:
    """If this is the lower end of a range of money or measures, the currency's sign or ""."""
    upper = _amount(words, lower.after + 1) if _links_range(words, place, lower.after) else None
    if not upper:
        return None
    sign = _sign(words, upper)
    return sign if sign or upper.scale or words[upper.after] in _UNITS or _percent_end(words, upper.after) else None


def _negative(words: Sentence, place: int) -> _Tokens:
    is_sign = (
        words[place] in ("minus", "negative") and words[place - 1] not in VALUES and words[place - 1] not in SCALES
    )
    amount = _amount(words, place + 1) if is_sign else None
    if not amount or words[amount.end] not in ("degree", "degrees", ""):
        return []
    return [_token(f"-{amount.figures}", place, amount.end)]


_RULES = (_month_first, _day_first, _money, _time, _year, _ordinal, _code, _negative, _quantity)
