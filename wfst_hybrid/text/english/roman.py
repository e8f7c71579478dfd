"""Roman numerals, as in `Henry VIII`, `Part II` and `MCMLXXXIV`."""

import re

from wfst_hybrid.text.english.numbers import cardinal, ordinal, whole_number
from wfst_hybrid.text.expressions import ReadingRule, Readings, in_turn

_VALUES = {"I": 1, "V": 5, "X": 10, "L": 50, "C": 100, "D": 500, "M": 1000}
_NUMERAL = re.compile("M{0,3}(CM|CD|D?C{0,3})(XC|XL|L?X{0,3})(IX|IV|V?I{0,3})")
# A single letter is a numeral only after one of these.
_HEADINGS = "act|appendix|article|book|chapter|class|episode|grade|level|part|phase|scene|stage|title|type|volume|war"
_RULERS = (
    "alexander|catherine|charles|edward|elizabeth|francis|frederick|george|henry|james|john|leo|louis|mary|napoleon|"
    "nicholas|paul|peter|philip|pius|richard|william"
)


def _value(numeral: str) -> int:
    values = [_VALUES[letter] for letter in numeral.upper()]
    return sum(-this if this < following else this for this, following in zip(values, [*values[1:], 0], strict=True))


def numeral_alone(word: str) -> Readings:
    """A word of two letters or more. Those such as `CD`, `mix` and `DC` are hardly ever numerals."""
    if len(word) < 2 or word.istitle() or not word.isascii() or not _NUMERAL.fullmatch(word.upper()):
        return []
    value = _value(word)
    if value < 40 or (word.isupper() and value < 100):
        nth = ordinal(cardinal(value))
        return [cardinal(value), f"the {nth}", nth]
    return whole_number(str(value))[:3] if word.isupper() and len(word) > 3 else []


def _after_name(match: re.Match[str]) -> Readings:
    number = cardinal(_value(match["letter"]))
    readings = [number, f"the {ordinal(number)}"]
    as_letter = f"{match['letter'].lower()}."
    return in_turn([match["name"].lower()], [*(readings if match["heading"] else readings[::-1]), as_letter])


# The name needs its capital, since "the part I like" and "the book I read" have no numeral.
RULES = [
    ReadingRule(
        rf"\b(?-i:(?=[A-Z]))(?P<name>(?P<heading>{_HEADINGS})|{_RULERS}) (?-i:(?P<letter>[IVX]))(?![\w'-])", _after_name
    )
]
