"""A lexicon in memory, and how spellings are matched against it."""

import hashlib
import json
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from operator import itemgetter

from wfst_hybrid._base.errors import InputError

_LATIN_LETTERS = str.maketrans(
    {"æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d", "ð": "th", "þ": "th", "ı": "i", "ß": "ss"}
)


@dataclass(frozen=True, slots=True)
class Pronunciation:
    """One way to say a word. As in Kaldi, the probabilities of a word's variants need not add up to one."""

    phones: tuple[str, ...]
    probability: float = 1.0


Variants = tuple[Pronunciation, ...]


def merged(pronunciations: Iterable[Pronunciation]) -> Variants:
    """Each phone sequence once, in its first place and with its highest probability."""
    given = tuple(pronunciations)
    if len(given) < 2:
        return given
    best: dict[tuple[str, ...], Pronunciation] = {}
    for each in given:
        if each.probability > best.setdefault(each.phones, each).probability:
            best[each.phones] = each
    return tuple(best.values())


def folded(word: str) -> str:
    """The spelling without its letter case, and with a straight apostrophe for a curly one."""
    return unicodedata.normalize("NFC", word.replace("İ", "i").lower()).replace("’", "'").replace("ʼ", "'")


def unaccented(word: str) -> str:
    """The folded spelling without the accents of Latin letters. In other scripts, such marks can be whole vowels."""
    letters: list[str] = []
    for letter in unicodedata.normalize("NFKD", folded(word)).translate(_LATIN_LETTERS):
        if not (unicodedata.combining(letter) and letters and letters[-1].isascii()):
            letters.append(letter)
    return unicodedata.normalize("NFC", "".join(letters))


class Lexicon:
    """Words and their pronunciations, each given as a `Pronunciation`, a sequence of phones, or "G OW1"."""

    def __init__(self, entries: Mapping[str, Iterable[Pronunciation | Sequence[str]]]) -> None:
        self._entries: dict[str, Variants] = {}
        for word, variants in entries.items():
            word = unicodedata.normalize("NFC", word)
            given = [variants] if isinstance(variants, str) else variants
            if checked := (*self._entries.get(word, ()), *[_checked(word, each) for each in given]):
                self._entries[word] = merged(checked)

    def lookup(self, word: str) -> Variants:
        """The variants of this exact spelling; else of the word in another case, if unambiguous; else none."""
        word = unicodedata.normalize("NFC", word)
        if variants := self._exact(word):
            return variants
        candidates = [self._exact(spelling) for spelling in self._spellings(folded(word))]
        return candidates[0] if candidates and all(other == candidates[0] for other in candidates[1:]) else ()

    def as_written(self, token: str, may_be_acronym: bool) -> Variants:
        """Further ways, beside those of reading a token aloud. Only a lexicon that spells has any, as for "50%"."""
        return ()

    def has_spelling(self, word: str) -> bool:
        """Whether the word is listed in this very letter case."""
        return bool(self._exact(unicodedata.normalize("NFC", word)))

    def extended(self, other: "Lexicon") -> "Lexicon":
        """This lexicon with the words of `other`, whose variants replace those of the same word here."""
        return _Extended(self, other)

    @cached_property
    def words(self) -> tuple[str, ...]:
        return tuple(self._entries)

    @cached_property
    def phones(self) -> tuple[str, ...]:
        """The phones as they are written, sorted."""
        return tuple(sorted({phone for word in self.words for each in self._exact(word) for phone in each.phones}))

    @cached_property
    def digest(self) -> str:
        """A hash of the content, for cache keys."""
        rows = [(w, [(each.phones, float(each.probability)) for each in self._exact(w)]) for w in sorted(self.words)]
        return hashlib.sha256(json.dumps(rows).encode()).hexdigest()

    def _exact(self, word: str) -> Variants:
        return self._entries.get(word, ())

    def _spellings(self, folded_word: str) -> Sequence[str]:
        return self._by_folded_word.get(folded_word, ())

    @cached_property
    def _by_folded_word(self) -> dict[str, list[str]]:
        spellings: dict[str, list[str]] = {}
        for word in self.words:
            spellings.setdefault(folded(word), []).append(word)
        return spellings


def _checked(word: str, given: Pronunciation | Sequence[str]) -> Pronunciation:
    if not isinstance(given, Pronunciation):
        given = Pronunciation(tuple(given.split() if isinstance(given, str) else given))
    if not word or not given.phones or tuple(" ".join(given.phones).split()) != given.phones:
        raise InputError(f"an entry needs a word and a tuple of phones without spaces, not {word!r} {given.phones!r}")
    if not 0 < given.probability <= 1:
        raise InputError(f"the probability of {word!r} must be above 0 and at most 1, not {given.probability}")
    return given


class _Extended(Lexicon):
    """Two lexicons as one, without a pass over the first, which may be large and not parsed yet."""

    def __init__(self, base: Lexicon, extra: Lexicon) -> None:
        self._base = base
        self._extra = extra

    def _is_replaced(self, word: str) -> bool:
        # TOMATO replaces tomato, but US leaves `us` alone where the base tells the two apart.
        rivals = self._extra._spellings(folded(word))
        return bool(rivals) and (word in rivals or len(self._base._spellings(folded(word))) == 1)

    def _exact(self, word: str) -> Variants:
        return self._extra._exact(word) or (() if self._is_replaced(word) else self._base._exact(word))

    def _spellings(self, folded_word: str) -> Sequence[str]:
        kept = [word for word in self._base._spellings(folded_word) if not self._is_replaced(word)]
        return [*kept, *self._extra._spellings(folded_word)]

    @cached_property
    def words(self) -> tuple[str, ...]:
        return (*(word for word in self._base.words if not self._is_replaced(word)), *self._extra.words)

    @cached_property
    def phones(self) -> tuple[str, ...]:
        return tuple(sorted({*self._base.phones, *self._extra.phones}))

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(f"{self._base.digest}+{self._extra.digest}".encode()).hexdigest()


# Putting pronunciations together, as alternatives or one after another, without letting their number explode.

MAX_VARIANTS = 16  # unless there are more alternatives than that: a date keeps all its readings


@dataclass(frozen=True)
class Spoken:
    """How some text is said. It is false if the text can't be said."""

    variants: Variants = ()
    guessed: bool = False

    def __bool__(self) -> bool:
        return bool(self.variants)

    def weighted(self, factor: float) -> "Spoken":
        variants = tuple(Pronunciation(each.phones, each.probability * factor) for each in self.variants)
        return Spoken(variants, self.guessed)


SILENT = Spoken((Pronunciation(()),))


def either(choices: Iterable[Spoken]) -> Spoken:
    """Alternatives. Each gets a place for its first variant before any gets one for its second."""
    found = [choice for choice in choices if choice]
    by_rank = (each for rank in zip_longest(*(choice.variants for choice in found)) for each in rank if each)
    limit = max(MAX_VARIANTS, 2 * len(found), *(len(choice.variants) for choice in found))
    return Spoken(merged(by_rank)[:limit], any(choice.guessed for choice in found))


def either_known(choices: Iterable[Spoken]) -> Spoken:
    """The alternatives that need no guess or, if there are none, the guessed ones."""
    choices = list(choices)
    return either(each for each in choices if not each.guessed) or either(choices)


def in_sequence(parts: Iterable[Spoken]) -> Spoken:
    """One part after another, keeping the combinations that stray least from each part's first variant."""
    ranked: list[tuple[int, tuple[str, ...], float]] = [(0, (), 1.0)]  # how far it strays, its phones, its probability
    guessed = False
    limit = MAX_VARIANTS
    for part in parts:
        if not part:
            return Spoken()
        guessed |= part.guessed
        limit = max(limit, len(part.variants))
        ranked = [
            (strays + rank, phones + tail.phones, probability * tail.probability)
            for strays, phones, probability in ranked
            for rank, tail in enumerate(part.variants)
        ]
        ranked = sorted(ranked, key=itemgetter(0))[:limit]
    return Spoken(tuple(Pronunciation(phones, probability) for _, phones, probability in ranked), guessed)


# Matching a lexicon's phone names with a model's, where they differ in stress marks or letter case.

_ARPABET_VOWEL = re.compile("a[aehowxy]|axr|e[hry]|i[hxy]|o[wy]|u[hwx]")
_ARPABET_CONSONANT = re.compile("[bdfgklmnpqrstvwyz]|[cdhjstwz]h|dx|e[lmn]|n[gx]")
_STRESS = re.compile("(?<=[A-Za-z])[012]$|^[ˈˌ](?=.)")
_TONE = re.compile("[A-Za-z][3-9]$")


def plain_phone(phone: str) -> str:
    """The phone in lower case, without a stress mark."""
    return _STRESS.sub("", phone).lower()


def plain_phones(lexicon: Lexicon) -> dict[str, str]:
    """For each phone of the lexicon, the name that a model trained with it uses.

    Stress and case are dropped unless they tell phones apart: digits that are tones (Pinyin `a1` to `a4`) stay, and
    so does case in an alphabet such as X-SAMPA, which has both `a` and `A`.
    """
    phones = lexicon.phones
    if is_arpabet(phones):
        return {phone: plain_phone(phone) for phone in phones}
    has_tones = any(_TONE.search(phone) for phone in phones)
    names = {phone: phone if has_tones else _STRESS.sub("", phone) for phone in phones}
    return names if _case_matters(names.values()) else {phone: name.lower() for phone, name in names.items()}


def is_arpabet(phones: Collection[str]) -> bool:
    """Whether these are CMUdict's kind of phones, give or take a few for silence, noises and slips of the pen."""
    names = {plain_phone(phone) for phone in phones} - {"sil", "sp", "spn", "nsn"}
    vowels = sum(bool(_ARPABET_VOWEL.fullmatch(name)) for name in names)
    consonants = sum(bool(_ARPABET_CONSONANT.fullmatch(name)) for name in names)
    has_latin_vowels = len(names & set("aeiou")) > 2
    return vowels > 0 and not has_latin_vowels and vowels + consonants >= 0.75 * len(names)


def match_phones(names: dict[str, str], model_phones: Collection[str]) -> dict[str, str]:
    """Map phones, given with their plain names, onto the model's. Those without one clear match are left out."""
    keep_case = _case_matters(names.values())
    exact = set(model_phones)
    by_lower_case = defaultdict(list)
    by_plain_name = defaultdict(list)
    for each in exact:
        by_lower_case[each.lower()].append(each)
        by_plain_name[plain_phone(each)].append(each)
    matches = {}
    for phone, name in names.items():
        candidates = [[wanted] if wanted in exact else [] for wanted in (phone, name)]
        if not keep_case:
            candidates[1:1] = [by_lower_case[phone.lower()]]
            candidates += [by_lower_case[name.lower()], by_plain_name[name]]
        if len(closest := next(filter(None, candidates), [])) == 1:
            matches[phone] = closest[0]
    return matches


def _case_matters(names: Collection[str]) -> bool:
    return len({name.lower() for name in names}) < len(set(names))
