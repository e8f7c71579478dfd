"""Names and jargon that join a language model's vocabulary."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from difflib import SequenceMatcher
from functools import cache, lru_cache
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from wfst_hybrid._base.acceptor import WordAcceptor
from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath, read_lines
from wfst_hybrid.lexicon.entries import Pronunciation, Variants, folded, is_arpabet, merged
from wfst_hybrid.text.languages import plain_words

if TYPE_CHECKING:
    from wfst_hybrid.lm import NgramModel

MAX_ADDED_WORDS = 100_000
ADDED = "\n<added>"  # the slot that every language model's graph has for them
_MAX_WORD_LENGTH = 100
_MAX_PHRASE_WORDS = 32
_PROBABILITY = 1e-4  # of each word: about that of the thousandth commonest one
_MAX_TOTAL_PROBABILITY = 0.02
_LETTER_BONUS = 1.25  # in the acoustic model's scores
_READINGS = 30
_MAX_TOTAL_READINGS = 30_000
_FLATTENING = 0.5  # the power of a reading's probability: people differ over names more than a guesser expects
_ORDINARY_WORDS = 20_000  # of English, which say nothing of a phrase by themselves
_EVERYDAY_WORDS = 3000
_FAMILIAR_WORDS = 10_000
_LEAST_LIKENESS = 0.75

_COMMENT = re.compile(r"(^|\s)#.*")
_BETWEEN_ENTRIES = re.compile(r"[,;](?!\d)|(?<!\d)[,;]")
_AROUND_ENTRY = re.compile(r"^[-*•]\s+|[\"“”«»]")

WordList = StrPath | Iterable[str]  # a file, or its lines
AddedWords = Mapping[str, Sequence[str]]  # each word or phrase with the pronunciations that were given, if any
Phrase = tuple[str, ...]


def read_added_words(source: WordList) -> dict[str, list[str]]:
    """From lines of `word<TAB>phones`, or of words and phrases with commas between them. `#` begins a comment."""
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
    written, _, phones = _COMMENT.sub("", unicodedata.normalize("NFC", line)).strip().partition("\t")
    for entry in [written] if phones else _BETWEEN_ENTRIES.split(_AROUND_ENTRY.sub("", written)):
        if not (words := entry.split()):
            continue
        if max(map(len, words)) > _MAX_WORD_LENGTH:
            raise ValueError(f"a word has at most {_MAX_WORD_LENGTH} characters")
        if len(words) > _MAX_PHRASE_WORDS:
            raise ValueError(f"a phrase has at most {_MAX_PHRASE_WORDS} words")
        if len(words) > 2 and not phones and all(len(word) <= 3 for word in words[1:]) and is_arpabet(words[1:]):
            raise ValueError("a tab belongs between a word and its phones")
        yield " ".join(words), [" ".join(phones.split())] if phones else []


def common_words(model: "NgramModel") -> list[str]:
    """Those that are likelier than an added word. Adding `Will` must leave `will` alone."""
    likely = np.flatnonzero(model.unigram_log_probs[: len(model.vocabulary.tokens)] >= math.log10(_PROBABILITY))
    return [folded(model.vocabulary.tokens[number]) for number in likely]


def phrases_of(added: AddedWords, common: Collection[str]) -> list[Phrase]:
    """A phrase counts only as a whole. But a rare word in it, such as a surname, is added by itself too."""
    phrases = [(entry,) if phones else tuple(entry.split()) for entry, phones in added.items()]
    parts = (word for phrase in phrases if len(phrase) > 1 for word in phrase if word.isalpha())
    rare = [(word,) for word in parts if folded(word) not in common and folded(word) not in _commonest(_ORDINARY_WORDS)]
    return list(dict.fromkeys([*phrases, *rare]))


@lru_cache(maxsize=8)
def fixed_spellings(added: tuple[str, ...], has_capitals: bool) -> set[str]:
    """The words that are written as they were given. A model that has capitals can itself tell `Mark` from `mark`."""
    fixed = (
        entry
        for entry in added
        if not (has_capitals and entry.istitle() and entry.lower() in _commonest(_EVERYDAY_WORDS))
    )
    return {word for entry in fixed for word in (entry, *entry.split())}


def is_far_fetched(name: str, heard: str) -> bool:
    """Whether the model heard only ordinary English words, which don't spell the name: "found in" for Ferrandino."""
    words = plain_words(heard)
    is_ordinary = bool(words) and _commonest(_FAMILIAR_WORDS).issuperset(words)
    return is_ordinary and SequenceMatcher(None, folded(name), "".join(words)).ratio() < _LEAST_LIKENESS


@cache
def _commonest(count: int) -> frozenset[str]:
    from wfst_hybrid.lm.compiled import common_english_words

    return common_english_words(count)


def phrase_acceptor(costs: Mapping[Phrase, float]) -> WordAcceptor:
    """One of the phrases, at its cost."""
    numbers = {word: number for number, word in enumerate(dict.fromkeys(w for each in costs for w in each), 1)}
    states: dict[Phrase, int] = {(): 0}
    for phrase in costs:
        for size in range(1, len(phrase) + 1):
            states.setdefault(phrase[:size], len(states))
    begun = list(states)[1:]
    sources = np.array([states[words[:-1]] for words in begun], np.int32)
    labels = np.array([numbers[words[-1]] for words in begun], np.int32)
    # At the start, a path pays only for being any of the phrases. More would put it outside the beam.
    least = max(0.0, min(costs.values()) - math.log(len(costs)))
    final_costs = np.array([costs.get(words, math.inf) - least for words in states], np.float32)
    arc_costs = np.where(sources == 0, least, 0).astype(np.float32)
    return WordAcceptor(
        tuple(numbers), 0, sources, np.arange(1, len(states), dtype=np.int32), labels, arc_costs, final_costs
    )


def unigram_cost(count: int) -> float:
    """Of each of so many entries. A long list shares a fixed amount, so that it can't crowd out the other words."""
    return -math.log(_PROBABILITY * _share(count))


def spelling_bonus(word: str, count: int) -> float:
    """A model that spells is sure of its own spelling of a name, which costs an added word more the longer it is."""
    return _LETTER_BONUS * len(word) * _share(count)


def _share(count: int) -> float:
    return min(1.0, _MAX_TOTAL_PROBABILITY / _PROBABILITY / count)


def readings_of_each(count: int) -> int:
    """How many guessed readings join a word's pronunciations. A long list gets fewer, to keep the graph small."""
    return min(_READINGS, _MAX_TOTAL_READINGS // count)


def with_readings(variants: Variants, readings: Variants) -> Variants:
    return merged([*variants, *(Pronunciation(each.phones, each.probability**_FLATTENING) for each in readings)])
