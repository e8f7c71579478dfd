"""Amounts of money, whose currency is said after the number wherever it is written."""

import re
from typing import NamedTuple

from wfst_hybrid.text.english.numbers import NUMBER, WORD_END, amount, cardinal, in_pairs, with_decimal_point
from wfst_hybrid.text.expressions import ReadingRule, Readings, in_turn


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


RULES = [
    ReadingRule(rf"(?<![a-z])(?P<sign>{_SIGN}) ?(?P<number>{NUMBER}){_UPPER_END}{_SCALE}", _money),
    ReadingRule(rf"(?P<number>{NUMBER}){_SCALE} ?(?P<sign>{_SIGN})(?![a-z]|\.?\d)", _money),
    ReadingRule(f"[{''.join(sign for sign in _CURRENCIES if len(sign) == 1)}]", _sign_alone),
]
