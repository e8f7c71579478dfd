"""How English speakers read numbers that are written in digits."""

import re

_SMALL = (  # noqa: SIM905
    "zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen sixteen seventeen "
    "eighteen nineteen"
).split()
_TENS = ("", "", "twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety")
_SCALES = ((10**12, "trillion"), (10**9, "billion"), (10**6, "million"), (1000, "thousand"), (100, "hundred"))
_MAX_CARDINAL_DIGITS = 15
_ORDINALS = {
    "one": "first", "two": "second", "three": "third", "five": "fifth", "eight": "eighth", "nine": "ninth",
    "twelve": "twelfth",
}  # fmt: skip
_CURRENCIES = {"$": ("dollar", "cent", "cents"), "€": ("euro", "cent", "cents"), "£": ("pound", "penny", "pence")}
_FRACTIONS = {"2": ("half", "halves"), "4": ("quarter", "quarters")}

_WHOLE = r"(?:[0-9]{1,3}(?:,[0-9]{3})+(?![0-9])|[0-9]+)"
NUMBER = (
    r"(?:[01]?[0-9]|2[0-4]):[0-5][0-9](?![0-9])"
    r"|[1-9]/(?:10|16|[2-9])(?![0-9/])"
    rf"|{_WHOLE}(?i:st|nd|rd|th)(?![^\W\d])"
    r"|[0-9]+0'?[sS](?![^\W\d])"
    rf"|[$€£]?(?:{_WHOLE}(?:\.[0-9]+)*|(?<![\w.])\.[0-9]+)"
)


def number_readings(text: str) -> list[str]:
    """The usual readings of a match of `NUMBER`, the most common first."""
    text = text.replace(",", "").lower()
    if text[0] in _CURRENCIES:
        readings = _money(text[1:], *_CURRENCIES[text[0]])
    elif ":" in text:
        readings = _time(*text.split(":"))
    elif "/" in text:
        readings = _fraction(*text.split("/"))
    elif "." in text:
        readings = _decimal(*text.split("."))
    elif text.endswith(("st", "nd", "rd", "th")):
        readings = [_ordinal(reading) for reading in _cardinals(text[:-2])]
    elif text.endswith("s"):
        readings = [re.sub("y$", "ie", _whole(text.rstrip("'s"))[0]) + "s"]
        readings += [f"{reading} seconds" for reading in _cardinals(text[:-1])] if text[:-1].isdigit() else []
    else:
        readings = _whole(text)
    return list(dict.fromkeys(readings))


def _cardinal(value: int, conjunction: str = "") -> str:
    if value < 20:
        return _SMALL[value]
    if value < 100:
        return _TENS[value // 10] + (f" {_SMALL[value % 10]}" if value % 10 else "")
    size, name = next(scale for scale in _SCALES if value >= scale[0])
    count, rest = divmod(value, size)
    tail = f" {conjunction if rest < 100 else ''}{_cardinal(rest, conjunction)}" if rest else ""
    return f"{_cardinal(count, conjunction)} {name}{tail}"


def _cardinals(digits: str) -> list[str]:
    if len(digits) > _MAX_CARDINAL_DIGITS:
        return _digits(digits)
    value = int(digits)
    readings = [_cardinal(value), _cardinal(value, "and ")]
    if value >= 100:
        readings += [f"a {reading[4:]}" for reading in readings if reading.startswith("one ")]
    return readings


def _digits(digits: str) -> list[str]:
    reading = " ".join(_SMALL[int(digit)] for digit in digits)
    return [reading, reading.replace("zero", "oh")]


def _pair(first: int, second: int) -> str:
    """As in years, times and room numbers: nineteen hundred, nineteen oh five, nineteen eighty four."""
    return f"{_cardinal(first)} {'hundred' if second == 0 else 'oh ' * (second < 10) + _cardinal(second)}"


def _whole(digits: str) -> list[str]:
    if digits.startswith("0") or len(digits) > _MAX_CARDINAL_DIGITS:
        return _digits(digits) + (_cardinals(digits) if len(digits) == 2 else [])
    value = int(digits)
    readings = _cardinals(digits)
    if 100 < value < 10_000 and value % 1000:
        is_year = 1100 <= value < 2000 or 2010 <= value < 2100
        readings.insert(0 if is_year else len(readings), _pair(*divmod(value, 100)))
    return readings + (_digits(digits) if value > 100 and value % 100 else [])


def _ordinal(cardinal: str) -> str:
    *head, last = cardinal.split()
    return " ".join([*head, _ORDINALS.get(last) or re.sub("y$", "ie", last) + "th"])


def _decimal(whole: str, *fractions: str) -> list[str]:
    if len(fractions) > 1:  # a version or an address
        parts = [_whole(part)[0] for part in (whole, *fractions) if part]
        return [" point ".join(parts), " dot ".join(parts)]
    heads = _cardinals(whole) if whole.strip("0") else ["zero", "", "oh"] if whole else ["", "zero"]
    tails = _digits(fractions[0]) + (_whole(fractions[0]) if len(fractions[0]) == 2 else [])
    readings = [f"{head} point {tail}".strip() for head in heads for tail in tails]
    return readings + ([f"{heads[0]} and a half"] if fractions[0] == "5" and whole.strip("0") else [])


def _fraction(top: str, bottom: str) -> list[str]:
    ordinal = _ordinal(_cardinal(int(bottom)))
    one, many = _FRACTIONS.get(bottom, (ordinal, ordinal + "s"))
    if top == "1":
        return [f"one {one}", f"{'an' if bottom == '8' else 'a'} {one}", *([one] if bottom in _FRACTIONS else [])]
    return [f"{_cardinal(int(top))} {many}"]


def _time(hours: str, minutes: str) -> list[str]:
    hour = _cardinal(int(hours))
    pair = _pair(int(hours), int(minutes))
    return [pair] if minutes != "00" else [f"{hour} o'clock", hour, pair]


def _money(amount: str, unit: str, cent: str, cents: str) -> list[str]:
    whole, _, fraction = amount.partition(".")
    if fraction and (len(fraction) != 2 or "." in fraction):
        return [f"{reading} {unit}s" for reading in _decimal(*amount.split("."))]
    large = [f"{reading} {unit}{'s' * (reading != 'one')}" for reading in _cardinals(whole or "0")]
    if not fraction.strip("0"):
        return large
    count = _cardinal(int(fraction))
    small = f"{count} {cent if count == 'one' else cents}"
    if not whole.strip("0"):
        return [small]
    short = f"{_cardinals(whole)[0]} {'oh ' * (int(fraction) < 10)}{count}"
    return [f"{large[0]} and {small}", f"{large[0]} {small}", f"{large[0]} {count}", short]
