"""The numbers of what L reads and C writes."""

from collections.abc import Sequence

import numpy as np

PAUSE_SYMBOL = 1  # optional silence between words
EMPTY_SYMBOL = 2  # what every disambiguation symbol becomes once LG is deterministic
_FIRST_PHONE = 4
BEGINS_WORD, ENDS_WORD = 1, 2  # added to a phone's symbol
FIRST_SLOT = 1 << 22
FIRST_DISAMBIGUATION = 1 << 23


def phone_symbols(phones: Sequence[str]) -> dict[str, int]:
    """The symbol of each phone in the middle of a word."""
    return {phone: _FIRST_PHONE + 4 * index for index, phone in enumerate(phones)}


def without_disambiguation(symbols: np.ndarray) -> np.ndarray:
    """Drop what only determinisation needed: the identity of disambiguation symbols, and the ends of words."""
    is_phone = (symbols >= _FIRST_PHONE) & (symbols < FIRST_SLOT)
    return np.where(symbols >= FIRST_DISAMBIGUATION, EMPTY_SYMBOL, np.where(is_phone, symbols & ~ENDS_WORD, symbols))
