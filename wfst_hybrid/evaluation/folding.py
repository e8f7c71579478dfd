"""Lee and Hon's folding of TIMIT's 61 phones to the 39 that are scored."""

from collections.abc import Iterable

# `cl` and `vcl` are the closures of the 48-phone set that models are often trained on.
_MERGED = {
    "aa": "ao",
    "ah": "ax ax-h",
    "er": "axr",
    "hh": "hv",
    "ih": "ix",
    "l": "el",
    "m": "em",
    "n": "en nx",
    "ng": "eng",
    "sh": "zh",
    "uw": "ux",
    "sil": "bcl dcl gcl pcl tcl kcl cl vcl h# pau epi",
}
_FOLDED: dict[str, str | None] = {phone: target for target, phones in _MERGED.items() for phone in phones.split()}
_FOLDED["q"] = None


def fold_timit(phones: Iterable[str]) -> list[str]:
    """The phones in the 39-phone set, in lower case. The glottal stop is dropped, and repeats are kept."""
    return [folded for phone in phones if (folded := _fold(phone))]


def _fold(phone: str) -> str | None:
    return _FOLDED.get(phone.lower(), phone.lower())
