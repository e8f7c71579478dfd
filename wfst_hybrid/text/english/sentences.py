"""Telling a full stop from the point of an abbreviation."""

import re

from wfst_hybrid.text.english.abbreviations import ALSO_WORDS, BEFORE_NUMBER, LEADING, OTHERS
from wfst_hybrid.text.english.units import unit_alone

_OPENING_MARKS = "\"'“‘«([¿¡"
_CLOSING_MARKS = "\"'”’»)]」』"
_FINAL_MARKS = (".", "!", "?", "…", "。", "！", "？", "؟", "।")
_INITIALS = re.compile(r"(?:[^\W\d_]\.-?)*[^\W\d_]|ph\.d|al")
# With a capital, these words are hardly ever names.
_OPENERS = frozenset(
    "A After All An And Are As At But Can Did Do For He Her Here His How I If In Is It Its Let My No Now On Our "  # noqa: SIM905
    "Please She So That The Their Then There These They This Those Was We What When Where Who Why Yes You Your".split()
)


def ends_sentence(token: str, next_token: str | None) -> bool:
    """Whether a sentence ends with this token. `next_token` is None at the end of the text.

    An abbreviation or an initial ends one only before a word such as `The` or `Then`, and a title never does.
    """
    token = token.rstrip(_CLOSING_MARKS)
    if not token.endswith(_FINAL_MARKS):
        return False
    if next_token is None or not token.endswith("."):
        return True
    word = re.split(r"[\s\d/]", token.removesuffix("."))[-1].lstrip(_OPENING_MARKS)
    key = word.lower()
    following = next_token.lstrip(_OPENING_MARKS)
    if following[:1].isdigit() and (key in BEFORE_NUMBER or key in ALSO_WORDS):
        return False
    is_ordinal = token[: -len(word) - 1][-1:].isdigit() and key in ("st", "rd")
    is_title = key in LEADING and word.istitle()
    if is_ordinal or word == "I" or (key in ALSO_WORDS and not is_title):
        return not (word.istitle() and following[:1].islower())
    if key in LEADING or key == "dr":
        return False
    if key in OTHERS or unit_alone(key) or _INITIALS.fullmatch(key):
        return re.split(r"\W", following)[0] in _OPENERS
    return True
