"""How English speakers read figures, symbols and abbreviations aloud."""

import re
from collections.abc import Iterator

from wfst_hybrid.text.english import abbreviations, amounts, dates, numbers
from wfst_hybrid.text.expressions import Expression, Readings, find_expressions

# Where rules match the same stretch, the earlier one's readings come first.
_RULES = [rule for kind in (numbers, dates, amounts, abbreviations) for rule in kind.RULES]
_NUMERAL = re.compile(r"[0-9]| [IVX]\b")
_FIGURE_OR_SYMBOL = re.compile(r"[^A-Za-z ']| [IVX]\b")


def has_numeral(text: str) -> bool:
    """A quick test. Only a text that passes it can have an expression of several tokens."""
    return bool(_NUMERAL.search(text))


def expressions(text: str) -> Iterator[Expression]:
    """The numbers, dates, amounts and symbols in a text that has been through `plain_characters`."""
    return find_expressions(text, _RULES if _FIGURE_OR_SYMBOL.search(text) else ())


def read_aloud(text: str) -> str:
    """The text with the commonest reading in place of each of its `expressions`."""
    pieces = []
    position = 0
    for expression in expressions(text):
        pieces += [text[position : expression.start], expression.readings[0]]
        position = expression.end
    return " ".join([*pieces, text[position:]])


def word_readings(word: str) -> Readings:
    """What a word of letters may stand for: `Dr`, `kWh` or `VIII`. Most words have no such readings."""
    return abbreviations.expansions(word) + amounts.unit_alone(word) + numbers.numeral_alone(word)
