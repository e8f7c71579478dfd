"""The units of a model that needs no lexicon: the letters of its transcripts, a word separator and CTC's blank."""

import unicodedata
from collections.abc import Iterable

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.graph.units import BLANK, SPECIAL_UNIT, Inventory
from wfst_hybrid.text.languages import plain_words, without_optional_marks

_SEPARATOR = "|"


def letter_inventory(words: Iterable[str], language: str | None = None) -> Inventory:
    """Marks count as letters, as they are the vowels of many scripts. So does an apostrophe inside a word."""
    text = " ".join(word for word in words if not SPECIAL_UNIT.fullmatch(word))
    characters = set(without_optional_marks("".join(plain_words(text, language))))
    letters = sorted(each for each in characters if unicodedata.category(each)[0] in "LM" or each == "'")
    if not letters:
        raise InputError("the transcripts have no letters")
    return Inventory(tuple(letters), split=False, silence=_SEPARATOR, blank=BLANK, spelled=True)
