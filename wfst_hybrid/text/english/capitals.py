"""Giving names their capitals."""

from collections.abc import Sequence

from wfst_hybrid.text.english.dates import MONTHS
from wfst_hybrid.text.english.tables import load_tables

PHRASE_SIZES = (2, 3)  # A longer phrase overrules a shorter one.

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_TITLES = {"mister": "Mr.", "missus": "Mrs.", "doctor": "Dr."}
# These have capitals, but say nothing about their neighbours.
_NO_NAMES = frozenset({"i", "i'm", "i'd", "i'll", "i've", "ok", "tv", *MONTHS, *_WEEKDAYS})


def lends_capital(word: str) -> bool:
    """Whether a word that has a capital may be part of a longer name. A possessive ends one."""
    return word not in _NO_NAMES and not word.endswith("'s")


def with_capitals(words: Sequence[str]) -> list[str]:
    """The words of one sentence, with capitals for names. A word that has a capital already stays as it is."""
    tables = load_tables()
    keys = [word.lower() for word in words]
    is_name = [
        ((key in tables.names or key != words[place]) and lends_capital(key)) or _is_title(keys, place)
        for place, key in enumerate(keys)
    ]
    written = []
    for key, follows_name, precedes_name in zip(keys, [False, *is_name], [*is_name[1:], False], strict=False):
        in_context = (follows_name and tables.after_name.get(key)) or (precedes_name and tables.before_name.get(key))
        written.append(tables.names.get(key) or in_context or _possessive(key))
    for place, key in enumerate(keys[1:], 1):
        if keys[place - 1] in ("mister", "missus") and key not in tables.starts:  # which has every common word
            written[place] = tables.names.get(key, key.capitalize())
    for size in PHRASE_SIZES:
        for start in range(len(keys) - size + 1):
            if phrase := tables.phrases.get(" ".join(keys[start : start + size])):
                written[start : start + size] = phrase.split()
    return [new if word == key else word for word, key, new in zip(words, keys, written, strict=True)]


def _possessive(word: str) -> str:
    """That of a rare name is not in the table."""
    name = load_tables().names.get(word.removesuffix("'s"))
    return f"{name}'s" if name else word


def _is_title(keys: Sequence[str], place: int) -> bool:
    """Whether a name may follow this word. After "the" or "my", a doctor is only a doctor."""
    return keys[place] in _TITLES and not (place and keys[place - 1] in ("the", "a", "my", "your"))


def with_short_titles(words: Sequence[str]) -> list[str]:
    """`Mr.`, `Mrs.` and `Dr.` before a name. The words have their capitals."""
    keys = [word.lower() for word in words]
    written = list(words)
    for place, following in enumerate(words[1:]):
        if _is_title(keys, place) and following[:1].isupper() and following.lower() not in _NO_NAMES:
            written[place] = _TITLES[keys[place]]
    return written
