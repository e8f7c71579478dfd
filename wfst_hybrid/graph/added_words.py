"""Names and jargon that join a language model's vocabulary."""

import math
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath, read_lines
from wfst_hybrid.lexicon.entries import Pronunciation, Variants, is_arpabet, merged

if TYPE_CHECKING:
    from wfst_hybrid.lm import NgramModel

MAX_ADDED_WORDS = 100_000
_MAX_WORD_LENGTH = 100
_PROBABILITY = 1e-4  # of each word: about that of the thousandth commonest one
_MAX_TOTAL_PROBABILITY = 0.02
_LETTER_BONUS = 1.25  # in the acoustic model's scores
_READINGS = 30
_MAX_TOTAL_READINGS = 30_000
_FLATTENING = 0.5  # the power of a reading's probability: people differ over names more than a guesser expects

WordList = StrPath | Iterable[str]  # a file, or its lines
AddedWords = Mapping[str, Sequence[str]]  # each word with the pronunciations that were given, if any


def read_added_words(source: WordList) -> dict[str, list[str]]:
    """From lines of `word` or `word<TAB>phones`. Without phones, each word of a line such as a full name is added."""
    path = source if isinstance(source, str | PathLike) else None
    added: dict[str, list[str]] = {}
    for number, line in read_lines(path) if path else enumerate(source, 1):  # type: ignore[arg-type]
        try:
            for word, pronunciations in _entries(line):
                added.setdefault(word, []).extend(pronunciations)
        except ValueError as error:
            raise InputError(f"{error}, but found {line!r:.80}", path, number if path else None) from None
        if len(added) > MAX_ADDED_WORDS:
            raise InputError(f"at most {MAX_ADDED_WORDS:,} words can be added", path)
    if path and not added:
        raise InputError("it has no words to add", path)
    return added


def _entries(line: str) -> Iterator[tuple[str, list[str]]]:
    if not isinstance(line, str):
        raise ValueError("a word to add is a string")
    written, _, phones = unicodedata.normalize("NFC", line).strip().partition("\t")
    words = written.split()
    if not words or words[0] == "#":
        return
    if max(map(len, words)) > _MAX_WORD_LENGTH:
        raise ValueError(f"a word has at most {_MAX_WORD_LENGTH} characters")
    if phones:
        yield " ".join(words), [" ".join(phones.split())]
    elif len(words) > 2 and all(len(word) <= 3 for word in words[1:]) and is_arpabet(words[1:]):
        raise ValueError("a tab belongs between a word and its phones")
    else:
        yield from ((word, []) for word in words)


def log_probabilities(added: AddedWords) -> dict[str, float]:
    """The words' unigrams. A long list shares a fixed amount, so that it can't crowd out the other words."""
    return {word: math.log10(_PROBABILITY * _share(added)) for word in added}


def spelling_bonuses(added: AddedWords, acoustic_scale: float) -> dict[str, float]:
    """A model that spells is sure of its own spelling of a name, which costs an added word more the longer it is."""
    return {word: acoustic_scale * _LETTER_BONUS * len(word) * _share(added) for word in added}


def _share(added: AddedWords) -> float:
    return min(1.0, _MAX_TOTAL_PROBABILITY / _PROBABILITY / len(added))


def readings_of_each(added: AddedWords) -> int:
    """How many guessed readings join a word's pronunciations. A long list gets fewer, to keep the graph small."""
    return min(_READINGS, _MAX_TOTAL_READINGS // len(added))


def with_readings(variants: Variants, readings: Variants) -> Variants:
    return merged([*variants, *(Pronunciation(each.phones, each.probability**_FLATTENING) for each in readings)])


def new_spellings(model: "NgramModel", added: AddedWords) -> dict[str, str]:
    """A rare word of the model takes the same added word's capitals. A common one doesn't: `Will` leaves `will`."""
    spellings = {}
    for word, log_prob in log_probabilities(added).items():
        number = model.vocabulary.find(word)
        if number is not None and model.unigram_log_probs[number] < log_prob:
            spellings[model.vocabulary.tokens[number]] = word
    return spellings
