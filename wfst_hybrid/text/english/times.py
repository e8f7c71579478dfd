"""Times of day, on either clock, and durations."""

import re

from wfst_hybrid.text.english.numbers import WORD_END, cardinal, in_pairs
from wfst_hybrid.text.expressions import ReadingRule, Readings, in_turn

_HALF_OF_DAY = rf" ?(?P<half>[ap])\.? ?m{WORD_END}"
_BEFORE = r"(?<![\d:])"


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
    ReadingRule(rf"{_BEFORE}(?P<hours>\d\d?)h(?P<minutes>[0-5]\d)(?:m|min)?{WORD_END}", _hours_and_minutes),
    ReadingRule(rf"{_BEFORE}(?P<hour>1[0-2]|0?[1-9])(?:[:.](?P<minute>[0-5]\d))?{_HALF_OF_DAY}", _with_half_of_day),
    ReadingRule(rf"{_BEFORE}(?P<hour>2[0-4]|[01]?\d):(?P<minute>[0-5]\d)(?!\d)", _time),
    ReadingRule(rf"{_BEFORE}\d\d?(?::[0-5]\d){{1,2}}(?!\d)", _duration),
]
