"""Amounts of money, whose currency is said after the number wherever it is written, and measures with their units."""

import re
from typing import NamedTuple

from wfst_hybrid.text.english.numbers import NUMBER, WORD_END, amount, cardinal, in_pairs, with_decimal_point
from wfst_hybrid.text.expressions import ReadingRule, Readings, in_turn

# Symbols, in any letter case, and their meanings in the singular. `*` marks the word that takes the plural.
_UNIT_TABLE = {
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
_UNITS = {symbol: meanings.split(", ") for symbols, meanings in _UNIT_TABLE.items() for symbol in symbols.split()}
_UNITS |= dict.fromkeys(["fl oz", "fl. oz"], ["fluid ounce*"])  # noqa: RUF024 - never changed
_PLURALS = {"foot": "feet", "inch": "inches"}
# Written apart from a number, these are more often words or labels.
_ONLY_ATTACHED = {"c": ["cent*", "degree* celsius"], "f": ["degree* fahrenheit"], "p": ["pence"], "b": ["billion"]}
_ALSO_WORDS = {"in", "ha", "ma", "mo", "mi", "gal", "cal", "psi", "ms", "cc", "hp", "pt", "cl", "ns", "mn", "tb"}
_SAID_AS_WRITTEN = {"in", "ha", "ma", "mo", "gal", "cal", "min", "mins", "sec", "secs"}

_SYMBOL = "|".join(map(re.escape, sorted(_UNITS, key=len, reverse=True)))
_AREA_OR_VOLUME = r"(?:(?P<prefix>sq|cu)\.? ?)?"
_POWER = r"(?:(?:\^|(?<=m))(?P<power>[23]))?"


class _Currency(NamedTuple):
    one: str
    many: str
    cent: str = "cent"
    cents: str = "cents"
    country: str = ""  # which may be said or left out


_DOLLAR = _Currency("dollar", "dollars")
_CURRENCIES = {
    sign: currency
    for signs, currency in {
        "$": _DOLLAR,
        "us$ usd": _DOLLAR._replace(country="u. s."),
        "c$ ca$ cad": _DOLLAR._replace(country="canadian"),
        "a$ au$ aud": _DOLLAR._replace(country="australian"),
        "nz$ nzd": _DOLLAR._replace(country="new zealand"),
        "hk$ hkd": _DOLLAR._replace(country="hong kong"),
        "€ eur": _Currency("euro", "euros"),
        "£ gbp": _Currency("pound", "pounds", "penny", "pence"),
        "¥ jpy": _Currency("yen", "yen"),
        "cny rmb": _Currency("yuan", "yuan"),
        "₹ inr rs rs.": _Currency("rupee", "rupees", "paisa", "paise"),
        "chf": _Currency("franc", "francs", country="swiss"),
        "₩ krw": _Currency("won", "won"),
        "₽": _Currency("ruble", "rubles", "kopeck", "kopecks"),
        "₱ mxn": _Currency("peso", "pesos"),
        "₿ btc": _Currency("bitcoin", "bitcoins"),
        "¢": _Currency("cent", "cents"),
    }.items()
    for sign in signs.split()
}
_SCALES = {
    "k": "thousand", "m": "million", "mm": "million", "mn": "million", "mil": "million", "b": "billion",
    "bn": "billion", "t": "trillion", "tn": "trillion",
}  # fmt: skip

_SIGN = "|".join(map(re.escape, sorted(_CURRENCIES, key=len, reverse=True)))
_SCALE_WORD = "(?:hundred )?(?:thousand|million|billion|trillion)|hundred|lakh|crore"
_SCALE = rf"(?:[ -]?(?P<scale>{_SCALE_WORD}|{'|'.join(_SCALES)}){WORD_END})?"
_UPPER_END = rf"(?:(?:[-–]| [-–] | to )(?P=sign)?(?P<upper>{NUMBER}))?"


def _names(currency: _Currency, is_one: bool) -> Readings:
    """The singular serves for any amount before a noun, as in "a five dollar bill"."""
    names = [currency.one] if is_one else [currency.many, currency.one]
    return in_turn(["", currency.country], names)


def _simple_amount(number: str, currency: _Currency) -> Readings:
    whole, _, decimals = with_decimal_point(number).partition(".")
    if "/" in number or len(decimals) not in (0, 2) or len(whole) > 15:
        return in_turn(amount(number), _names(currency, is_one=False))
    units = int(whole or 0)
    cents = int(decimals or 0)
    counts = ["one", "a"] if units == 1 else amount(str(units))
    large = in_turn(counts, _names(currency, units == 1))
    if not cents:
        return large
    small = f"{cardinal(cents)} {currency.cent if cents == 1 else currency.cents}"
    if not units:
        return [small, f"{cardinal(cents)} {'p.' if currency.cents == 'pence' else currency.cent}"]
    large = in_turn(counts[:3], _names(currency, units == 1)[:1])
    as_decimal = f"{amount(number)[0]} {currency.many}"
    return [*in_turn(large, [f"and {small}", small, cardinal(cents)]), in_pairs(units, cents), as_decimal]


def _money(match: re.Match[str]) -> Readings:
    currency = _CURRENCIES[match["sign"].lower()]
    upper = match.groupdict().get("upper")
    number = upper or match["number"]
    if scale := (match["scale"] or "").lower():
        counts = ["one", "a"] if number == "1" else amount(number)
        scales = [_SCALES.get(scale, scale), *(["k.", "grand"] if scale == "k" else [])]
        readings = in_turn(counts, scales, [*_names(currency, is_one=False), ""])
    else:
        readings = _simple_amount(number, currency)
    if not upper:
        return readings
    lower_ends = [amount(match["number"])[0], _simple_amount(match["number"], currency)[0]]
    return in_turn(lower_ends, ["to"], readings[:8])


def _sign_alone(match: re.Match[str]) -> Readings:
    return _names(_CURRENCIES[match[0]], is_one=False)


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
    ReadingRule(rf"(?<![a-z])(?P<sign>{_SIGN}) ?(?P<number>{NUMBER}){_UPPER_END}{_SCALE}", _money),
    ReadingRule(rf"(?P<number>{NUMBER}){_SCALE} ?(?P<sign>{_SIGN})(?![a-z]|\.?\d)", _money),
    ReadingRule(f"[{''.join(sign for sign in _CURRENCIES if len(sign) == 1)}]", _sign_alone),
    ReadingRule(
        rf"(?P<number>{NUMBER})(?P<gap>[ -])?{_AREA_OR_VOLUME}(?P<symbol>{_SYMBOL}){_POWER}(?:(?<=°)|{WORD_END})",
        _measure,
    ),
    ReadingRule(rf"(?P<number>{NUMBER})(?P<symbol>[{''.join(_ONLY_ATTACHED)}]){WORD_END}", _attached),
    ReadingRule(r"(?<!\d)(?P<feet>\d)' ?(?P<inches>1[01]|\d)(?!\d)(?:\"|'')?", _feet_and_inches),
    ReadingRule(rf"°[cf]{WORD_END}|°", lambda match: _forms(_UNITS[match[0].lower()], is_one=False)),
]
