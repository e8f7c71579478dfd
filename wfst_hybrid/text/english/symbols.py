"""Symbols that are said aloud, and marks that are said only between figures or letters."""

import re
from collections.abc import Callable

from wfst_hybrid.text.english.numbers import WORD_END
from wfst_hybrid.text.expressions import ReadingRule, Readings

_SYMBOLS = {
    "%": ["percent"], "‰": ["per mill", "per thousand"], "&": ["and"], "+": ["plus"], "@": ["at"], "=": ["equals"],
    "#": ["number", "hash", "pound"], "♯": ["sharp"], "♭": ["flat"], "*": ["star", "times"], "/": ["", "slash"],
    "×": ["times", "by"], "÷": ["divided by"], "−": ["minus", "negative"], "±": ["plus or minus"], "§": ["section"],
    "≈": ["approximately", "about"], "≤": ["at most", "less than or equal to"], "©": ["copyright"],
    "≥": ["at least", "greater than or equal to"],
}  # fmt: skip
_FIGURE_NEXT = r"(?=[$€£.]?\d)"


def _dash(match: re.Match[str]) -> Readings:
    """It marks a range or a score, or only parts the groups of a code."""
    before = match.string[max(0, match.start() - 20) : match.start()]
    after = match.string[match.end() : match.end() + 20]
    is_code = re.search(r"\d-\d+$", before) or re.match(r"\d+-\d|0\d", after) or re.search(r"\b\d{3}$", before)
    return [*(["", "to"] if is_code else ["to", ""]), "minus" if " " in match[0] else "through", "dash"]


def _always(*readings: str) -> Callable[[re.Match[str]], Readings]:
    return lambda _: list(readings)


RULES = [
    ReadingRule(rf"(?:(?<=[\d%°])|(?<=\d[ap]m)|(?<=\d [ap]m)|(?<=\d(?:st|nd|rd|th)))( ?)[-–]\1{_FIGURE_NEXT}", _dash),
    ReadingRule(rf"(?<![^ (\[])[-–]{_FIGURE_NEXT}", _always("minus", "negative")),
    ReadingRule(r"(?<=\d):(?=\d)", _always("to", "")),
    ReadingRule(rf"(?<=\d)(?:( ?)x\1(?=\d)|x{WORD_END})", _always("by", "times", "x.")),
    ReadingRule(r"(?<=\d)/(?=[a-z])", _always("per", "a", "an", "", "slash")),
    ReadingRule(r'(?<=\d)"', _always("", "inches", "inch")),
    ReadingRule(r"(?<=\d)'(?!\w)", _always("", "feet", "foot")),
    ReadingRule(rf"~{_FIGURE_NEXT}", _always("about", "approximately")),
    ReadingRule(rf"<{_FIGURE_NEXT}", _always("less than", "under")),
    ReadingRule(rf">{_FIGURE_NEXT}", _always("more than", "greater than", "over")),
    ReadingRule(r"(?<=[a-z])#", _always("sharp")),
    ReadingRule(r"(?<=\w)\.(?=\w\w)", _always("", "dot")),
    ReadingRule(f"[{re.escape(''.join(_SYMBOLS))}]", lambda match: _SYMBOLS[match[0]]),
]
