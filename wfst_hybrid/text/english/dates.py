"""Dates, times of day and durations. Where the order of day and month is in doubt, both are read, month first."""

import re

from wfst_hybrid.text.english.numbers import WORD_END, cardinal, in_pairs, ordinal, whole_number
from wfst_hybrid.text.expressions import ReadingRule, Readings, in_turn

MONTHS = (  # noqa: SIM905
    "january february march april may june july august september october november december"
).split()

_MONTH = rf"(?P<month>{'|'.join([*MONTHS, 'sept', *(month[:3] for month in MONTHS)])})"
_POINT = r"(?:(?:(?<=\b[a-z]{3})(?<!may)|(?<=sept))\.)?"  # After a whole name it would be a full stop.
_DAY = r"(?P<day>3[01]|[12]\d|0?[1-9])(?:st|nd|rd|th)?"
_BEFORE = r"(?<!\d)(?<!\d[.,:/])"
_AFTER = r"(?!\d|[.:/]\d|,\d{3}(?!\d))"
_YEAR_AFTER_DASH = r"(?:[-/](?P<year>\d{4}|\d\d)(?!\d))?"

_HALF_OF_DAY = rf" ?(?P<half>[ap])\.? ?m{WORD_END}"
_BEFORE_TIME = r"(?<![\d:])"


def _year(digits: str | None) -> Readings:
    if not digits:
        return [""]
    if len(digits) == 4:
        readings = whole_number(digits)
        return readings[:3] if digits.startswith("2") else readings[:1]  # Nobody says "one thousand" in a year.
    if digits.startswith("0"):
        return [f"oh {cardinal(int(digits)).replace('zero', 'oh')}", cardinal(2000 + int(digits))]
    return [cardinal(int(digits)), whole_number(("20" if int(digits) < 50 else "19") + digits)[0]]


def _day_and_month(day: int, month: int, day_first: bool) -> Readings:
    """No readings if there is no such day."""
    if not (1 <= month <= 12 and 1 <= day <= 31):
        return []
    name = MONTHS[month - 1]
    nth = ordinal(cardinal(day))
    american = [f"{name} {nth}", f"{name} the {nth}", f"{name} {cardinal(day)}"]
    british = [f"the {nth} of {name}", f"{nth} of {name}", f"{nth} {name}", f"{cardinal(day)} {name}"]
    return british + american[:2] if day_first else american + british[:2]


def _month_number(name: str) -> int:
    return next(number for number, month in enumerate(MONTHS, 1) if month.startswith(name.lower()))


def _named(match: re.Match[str]) -> Readings:
    day_first = match.start("day") < match.start("month")
    readings = _day_and_month(int(match["day"]), _month_number(match["month"]), day_first)
    return in_turn(readings, _year(match["year"]))


def _in_figures(match: re.Match[str]) -> Readings:
    first = int(match["first"])
    second = int(match["second"])
    year = _year(match.groupdict().get("year"))
    readings = in_turn(_day_and_month(second, first, day_first=False), year)
    if match.start("first") == match.start():  # After a year, the month always comes first.
        readings += in_turn(_day_and_month(first, second, day_first=True), year)
    if not readings:
        return []
    figures = [whole_number(part) for part in re.split("[-/.]", match[0])]
    as_written = [" ".join(ways[0] for ways in figures), " slash ".join(ways[0] for ways in figures)]
    return readings + in_turn([f"{cardinal(first)} {cardinal(second)}"], year) + as_written


def _month_and_year(match: re.Match[str]) -> Readings:
    month = int(match["month"]) if match["month"].isdigit() else _month_number(match["month"])
    names = [MONTHS[month - 1], f"{MONTHS[month - 1]} of"]
    return in_turn(names + ([cardinal(month)] if match["month"].isdigit() else []), _year(match["year"]))


_SHORT_MONTHS = "|".join(["sept", *(month[:3] for month in MONTHS if month != "may")])


def _on_the_dial(hour: int, minute: int) -> Readings:
    """On the twelve-hour clock."""
    this_hour = cardinal(hour % 12 or 12)
    next_hour = cardinal((hour + 1) % 12 or 12)
    if minute == 0:
        return [f"{this_hour} o'clock", this_hour]
    readings = [in_pairs(hour % 12 or 12, minute)]
    count = min(minute, 60 - minute)
    if count == 30:
        return [*readings, f"half past {this_hour}"]
    if count % 5:
        return readings
    amounts = ["quarter", "a quarter"] if count == 15 else [cardinal(count)]
    hours = [f"past {this_hour}", f"after {this_hour}"] if minute < 30 else [f"to {next_hour}"]
    return readings + in_turn(amounts, hours)


def _noon_or_midnight(hour: int, minute: int) -> Readings:
    if minute or hour % 12:
        return []
    return in_turn(["", "twelve"], ["noon" if hour == 12 else "midnight"])


def _with_half_of_day(match: re.Match[str]) -> Readings:
    is_morning = match["half"].lower() == "a"
    hour = int(match["hour"]) % 12 + (0 if is_morning else 12)
    minute = int(match["minute"] or 0)
    dial = _on_the_dial(hour, minute)
    if is_morning:
        endings = ["a. m.", "in the morning"]
    else:
        endings = ["p. m.", *(["in the afternoon"] if hour < 18 else ["in the evening", "at night"])]
    return in_turn(dial if minute else dial[::-1], endings) + _noon_or_midnight(hour, minute)


def _time(match: re.Match[str]) -> Readings:
    hour = int(match["hour"])
    minute = int(match["minute"])
    military = [in_pairs(hour, minute)]
    if match["hour"].startswith("0"):
        military.append(f"oh {military[0]}".replace("zero", "oh"))
    dial = _on_the_dial(hour, minute)
    if 1 <= hour <= 12:
        readings = dial + military
    else:
        readings = military + ([] if minute else [f"{cardinal(hour)} o'clock"]) + dial
        readings += in_turn([dial[0] if minute else dial[1]], ["p. m." if 12 < hour < 24 else "a. m."])
    return readings + _noon_or_midnight(hour, minute)


def _duration(match: re.Match[str]) -> Readings:
    counts = list(map(int, match[0].split(":")))
    units = ["hour", "minute", "second"][-len(counts) :]
    parts = [f"{cardinal(n)} {unit}{'' if n == 1 else 's'}" for n, unit in zip(counts, units, strict=True) if n]
    readings = [" ".join([in_pairs(*counts[:2]), *map(cardinal, counts[2:])])]
    if len(parts) > 1:
        readings += [" ".join([*parts[:-1], conjunction, parts[-1]]) for conjunction in ("and", "")]
    return readings + (parts if len(parts) == 1 else [])


def _hours_and_minutes(match: re.Match[str]) -> Readings:
    """`1h30` is a duration, or a time of day as the French write it."""
    hours = int(match["hours"])
    minutes = int(match["minutes"])
    units = [f"{cardinal(hours)} {'hour' if hours == 1 else 'hours'}"]
    return [*in_turn(units, ["", "and"], [cardinal(minutes)], ["minutes", ""]), in_pairs(hours, minutes)]


RULES = [
    ReadingRule(rf"{_BEFORE}(?P<first>\d\d?)([-/.])(?P<second>\d\d?)\2(?P<year>\d{{4}}|\d\d){_AFTER}", _in_figures),
    ReadingRule(rf"{_BEFORE}(?P<year>[12]\d{{3}})([-/.])(?P<first>\d\d?)\2(?P<second>\d\d?){_AFTER}", _in_figures),
    ReadingRule(rf"{_BEFORE}(?P<first>\d\d?)/(?P<second>\d\d?){_AFTER}", _in_figures),
    ReadingRule(rf"\b{_MONTH}{_POINT}[ -]?{_DAY}{WORD_END}{_AFTER}(?:-(?P<year>\d{{4}})(?!\d))?", _named),
    ReadingRule(rf"{_BEFORE}{_DAY}[. /-]?{_MONTH}{WORD_END}{_YEAR_AFTER_DASH}", _named),
    ReadingRule(rf"{_BEFORE}(?P<month>1[0-2]|0?[1-9])/(?P<year>(?:19|20)\d\d){_AFTER}", _month_and_year),
    ReadingRule(rf"\b(?P<month>{_SHORT_MONTHS})\.?[ -](?P<year>(?:1\d|20)\d\d){_AFTER}", _month_and_year),
    ReadingRule(rf"{_BEFORE_TIME}(?P<hours>\d\d?)h(?P<minutes>[0-5]\d)(?:m|min)?{WORD_END}", _hours_and_minutes),
    ReadingRule(
        rf"{_BEFORE_TIME}(?P<hour>1[0-2]|0?[1-9])(?:[:.](?P<minute>[0-5]\d))?{_HALF_OF_DAY}", _with_half_of_day
    ),
    ReadingRule(rf"{_BEFORE_TIME}(?P<hour>2[0-4]|[01]?\d):(?P<minute>[0-5]\d)(?!\d)", _time),
    ReadingRule(rf"{_BEFORE_TIME}\d\d?(?::[0-5]\d){{1,2}}(?!\d)", _duration),
]
