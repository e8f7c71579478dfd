"""Measures: a number and the symbol of its unit."""

import re

from wfst_hybrid.text.english.numbers import NUMBER, WORD_END, amount, cardinal
from wfst_hybrid.text.expressions import ReadingRule, Readings, in_turn

# Symbols, in any letter case, and their meanings in the singular. `*` marks the word that takes the plural.
_TABLE = {
    "km kms": "kilometer*", "m": "meter*, million, minute*, mile*", "cm": "centimeter*", "mm": "millimeter*",
    "μm": "micrometer*, micron*", "nm": "nanometer*", "mi": "mile*", "yd yds": "yard*", "ft": "foot*", "in": "inch*",
    "kg kgs": "kilogram*, kilo*", "g": "gram*", "mg": "milligram*", "μg mcg": "microgram*", "lb lbs": "pound*",
    "oz": "ounce*", "l": "liter*", "ml": "milliliter*", "cl": "centiliter*", "gal": "gallon*", "qt": "quart*",
    "pt pts": "point*, pint*", "tsp": "teaspoon*", "tbsp": "tablespoon*", "cc": "cubic centimeter*", "ha": "hectare*",
    "h hr hrs": "hour*", "min mins": "minute*", "s sec secs": "second*", "ms": "millisecond*", "μs": "microsecond*",
    "ns": "nanosecond*", "yr yrs": "year*", "mo": "month*", "wk wks": "week*",
    "mph": "mile* per hour, mile* an hour", "km/h kph kmh": "kilometer* per hour, kilometer* an hour",
    "m/s": "meter* per second", "mpg": "mile* per gallon", "rpm": "revolution* per minute", "bpm": "beat* per minute",
    "fps": "frame* per second", "psi": "pound* per square inch", "ppm": "part* per million",
    "hz": "hertz", "khz": "kilohertz", "mhz": "megahertz", "ghz": "gigahertz", "db": "decibel*",
    "w": "watt*", "kw": "kilowatt*", "mw": "megawatt*, milli watt*", "gw": "gigawatt*", "kwh": "kilowatt hour*",
    "v": "volt*", "kv": "kilo volt*", "ma": "milli amp*", "mah": "milli amp hour*", "Ω ω": "ohm*", "hp": "horsepower",
    "cal": "calorie*", "kcal": "calorie*, kilo calorie*", "px": "pixel*",
    "kb": "kilobyte*, kilobit*", "mb": "megabyte*, megabit*, meg*", "gb": "gigabyte*, gigabit*, gig*",
    "tb": "terabyte*", "kbps": "kilobit* per second", "mbps": "megabit* per second", "gbps": "gigabit* per second",
    "°c": "degree* celsius, degree*, degree* centigrade, degree* c., celsius",
    "°f": "degree* fahrenheit, degree*, degree* f., fahrenheit", "°": "degree*",
    "k": "thousand, kelvin", "mn": "million", "bn": "billion",
}  # fmt: skip
_UNITS = {symbol: meanings.split(", ") for symbols, meanings in _TABLE.items() for symbol in symbols.split()}
_UNITS |= dict.fromkeys(["fl oz", "fl. oz"], ["fluid ounce*"])  # noqa: RUF024 - never changed
_PLURALS = {"foot": "feet", "inch": "inches"}
# Written apart from a number, these are more often words or labels.
_ONLY_ATTACHED = {"c": ["cent*", "degree* celsius"], "f": ["degree* fahrenheit"], "p": ["pence"], "b": ["billion"]}
_ALSO_WORDS = {"in", "ha", "ma", "mo", "mi", "gal", "cal", "psi", "ms", "cc", "hp", "pt", "cl", "ns", "mn", "tb"}
_SAID_AS_WRITTEN = {"in", "ha", "ma", "mo", "gal", "cal", "min", "mins", "sec", "secs"}

_SYMBOL = "|".join(map(re.escape, sorted(_UNITS, key=len, reverse=True)))
_AREA_OR_VOLUME = r"(?:(?P<prefix>sq|cu)\.? ?)?"
_POWER = r"(?:(?:\^|(?<=m))(?P<power>[23]))?"


def _forms(meanings: list[str], is_one: bool) -> Readings:
    """The singular serves for any amount before a noun, as in "a five kilometer run"."""
    singulars = [meaning.replace("*", "") for meaning in meanings]
    plurals = [re.sub(r"(\w+)\*", lambda word: _PLURALS.get(word[1], f"{word[1]}s"), each) for each in meanings]
    return singulars if is_one else plurals + singulars


def unit_alone(word: str) -> Readings:
    """A unit's symbol without its number, if it can hardly be anything else."""
    symbol = word.lower()
    return _forms(_UNITS[symbol], is_one=False) if symbol in _UNITS and symbol not in _ALSO_WORDS and word[1:] else []


def _spelled(symbol: str) -> Readings:
    return [" ".join(f"{letter}." for letter in symbol)] if symbol.isascii() and symbol.isalpha() else []


def _measure(match: re.Match[str]) -> Readings:
    symbol = match["symbol"].lower()
    if symbol == "in" and match["gap"] and re.match(r" (?![x×] )", match.string[match.end() : match.end() + 3]):
        return []  # as in "put 5 in the box"
    is_one = match["number"] == "1"
    names = _forms(_UNITS[symbol], is_one)
    if dimensions := match["prefix"] or match["power"]:
        names = in_turn(["square" if dimensions.lower() in ("sq", "2") else "cubic"], names[:2])
    else:
        names += _spelled(symbol) + ([symbol] if symbol in _SAID_AS_WRITTEN else [])
    return in_turn(amount(match["number"])[:6], names)


def _attached(match: re.Match[str]) -> Readings:
    symbol = match["symbol"].lower()
    return in_turn(amount(match["number"]), _spelled(symbol) + _forms(_ONLY_ATTACHED[symbol], match["number"] == "1"))


def _feet_and_inches(match: re.Match[str]) -> Readings:
    feet = cardinal(int(match["feet"]))
    inches = cardinal(int(match["inches"]))
    return [f"{feet} foot {inches}", f"{feet} feet {inches} inches", f"{feet} feet {inches}", f"{feet} {inches}"]


RULES = [
    ReadingRule(
        rf"(?P<number>{NUMBER})(?P<gap>[ -])?{_AREA_OR_VOLUME}(?P<symbol>{_SYMBOL}){_POWER}(?:(?<=°)|{WORD_END})",
        _measure,
    ),
    ReadingRule(rf"(?P<number>{NUMBER})(?P<symbol>[{''.join(_ONLY_ATTACHED)}]){WORD_END}", _attached),
    ReadingRule(r"(?<!\d)(?P<feet>\d)' ?(?P<inches>1[01]|\d)(?!\d)(?:\"|'')?", _feet_and_inches),
    ReadingRule(rf"°[cf]{WORD_END}|°", lambda match: _forms(_UNITS[match[0].lower()], is_one=False)),
]
