"""Whole-word models, as a lexicon in which no two words share a phone."""

import re
from collections.abc import Iterable

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.graph.transducers import Pronunciations
from wfst_hybrid.graph.units import SILENCE
from wfst_hybrid.lexicon import Lexicon
from wfst_hybrid.lexicon.entries import folded

MAX_STATES = 1000  # C and the phone loop grow with the square of this


def whole_word_lexicon(words: Iterable[str], pronunciations: Pronunciations) -> Lexicon:
    """Each word gets a state of its own for each phone of its first pronunciation: `go.1 go.2`."""
    names: dict[str, str] = {}
    entries = {}
    for word in (word for word in words if word in pronunciations):
        if folded(word) not in names:
            letters = re.sub(r"[\W_]", "", folded(word))
            names[folded(word)] = letters if letters and letters not in names.values() else f"{letters}~{len(names)}"
        phones = enumerate(pronunciations[word][0].phones, 1)
        entries[word] = [[SILENCE if phone == SILENCE else f"{names[folded(word)]}.{n}" for n, phone in phones]]
    lexicon = Lexicon(entries)
    if len(lexicon.phones) > MAX_STATES:
        raise InputError(
            f"whole-word models suit small vocabularies: these {len(entries):,} words need {len(lexicon.phones):,} "
            f"states, and the limit is {MAX_STATES:,}"
        )
    return lexicon
