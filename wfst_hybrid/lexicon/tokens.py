"""Pronouncing a token as people write it, with its figures, symbols, abbreviations and punctuation."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

from wfst_hybrid.lexicon.entries import (
    SILENT,
    Lexicon,
    Pronunciation,
    Spoken,
    Variants,
    either,
    either_known,
    folded,
    in_sequence,
    merged,
    unaccented,
)
from wfst_hybrid.text import english, group_tokens
from wfst_hybrid.text.languages import (
    loosely_spelled,
    lower_case,
    number_readings,
    plain_characters,
    split_words,
    visible,
    without_optional_marks,
)

# Pronouncing one word of letters: from the lexicon, as an acronym or an inflected form, or by a guess.

_MAX_ACRONYM_LENGTH = 5
_CAMEL_CASE = re.compile(r"(?<=[a-z])(?<!\bMc)(?<!\bMac)(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")
_PRONOUNCEABLE = re.compile(
    r"(s?[bcfgkp]h?[lr]?|s?[cdgkt]?h?[rw]?|s?[hlmnqv]|[jxz]|[gkp]n|wr|wh|zh|ps|ts|mc.)?[aeiouy](.*[aeiouy])?"
    r"[hw]?[lr]?[mn]?([b-df-hj-np-tv-z]\b|[cgpst]h|t?ch|ght|ck|[cfpsx]t|s[kpc]|[dt]z|(?P<twin>[b-z])(?P=twin))?[st]?"
)


@dataclass
class WordPronouncer:
    lexicon: Lexicon
    known: Callable[[str], Variants]  # the lexicon's variants of a word, in the model's phones
    guess: Callable[[str], Variants] | None
    english_phones: dict[str, str]  # the model's names for ARPAbet's; empty for other languages
    capitals_stand_out: bool  # false for a text that is in capitals throughout

    def listed(self, word: str) -> Spoken:
        """What the lexicon has, with no rule but that for capitals."""
        listed = Spoken(self.known(word))
        if listed and self._is_in_capitals(word) and self.english_phones and not self.lexicon.has_spelling(word):
            spelled = self.spelled(word)
            return listed if spelled.guessed else either([listed, spelled])  # LED is not only `led`
        return listed

    def _is_in_capitals(self, word: str) -> bool:
        return self.capitals_stand_out and word.isupper() and word.isalpha() and 1 < len(word) <= _MAX_ACRONYM_LENGTH

    def english_word(self, word: str) -> Spoken:
        """A word of a reading. Only English phones can guess one."""
        if word.endswith("."):
            return self._letter(word[0]) if self.english_phones else Spoken(self.known(word[0]))
        return Spoken(self.known(word)) or (self._guessed(word) if self.english_phones else Spoken())

    def word(self, word: str) -> Spoken:
        """Letters and apostrophes."""
        # Only English can do without its accents: elsewhere they make another word, as in `schon` and `schön`.
        for spelling in (word, unaccented(word) if self.english_phones else word, word.strip("'")):
            if listed := self.listed(spelling):
                return listed
        if self.english_phones and (spoken := self._inflected(word) or self._acronym(word)):
            return spoken
        if spoken := self._with_clitic(word):
            return spoken
        if len(parts := _CAMEL_CASE.split(word)) > 1:
            return in_sequence(self.spelled(part) if len(part) == 1 else self.word(part) for part in parts)
        if self.guess and (accented := self._accented_words.get(folded(word))):
            return Spoken(self.known(accented), guessed=True)
        return self._guessed(word)

    def _guessed(self, word: str) -> Spoken:
        return Spoken(self.guess(word) if self.guess else (), guessed=True)

    @cached_property
    def _accented_words(self) -> dict[str, str]:
        return {unaccented(word): word for word in self.lexicon.words if not word.isascii()}

    def _inflected(self, word: str) -> Spoken:
        """A possessive, or the plural of an acronym."""
        match = re.fullmatch(r"(.+)'[sS]|([A-Z]{2,})s", word)
        if not match or not {"s", "z", "ih"} <= self.english_phones.keys():
            return Spoken()
        stem = self.word(match[1] or match[2])
        variants = (
            Pronunciation(each.phones + self._s_after(each.phones[-1]), each.probability) for each in stem.variants
        )
        return Spoken(tuple(variants), stem.guessed)

    def _with_clitic(self, word: str) -> Spoken:
        """Such as `m'appelle` or `John'll`, where the lexicon lists `m'` or `'ll`."""
        head, _, tail = word.partition("'")
        if not (head and tail):
            return Spoken()
        splits = [(head, f"'{tail}")] if self.english_phones else [(f"{head}'", tail), (head, f"'{tail}")]
        return either(in_sequence(Spoken(self.known(part)) for part in parts) for parts in splits)

    def _s_after(self, phone: str) -> tuple[str, ...]:
        name = self.english_phones
        if phone in map(name.get, ("s", "z", "sh", "zh", "ch", "jh")):
            return name["ih"], name["z"]
        return (name["s" if phone in map(name.get, ("p", "t", "k", "f", "th")) else "z"],)

    def _acronym(self, word: str) -> Spoken:
        if not (word.isascii() and word.isalpha()):
            return Spoken()
        short = len(word) <= _MAX_ACRONYM_LENGTH
        if not re.search("[aeiouy]", word.lower()):
            return self.spelled(word) if short or word.isupper() else Spoken()
        if self._is_in_capitals(word):
            if not _PRONOUNCEABLE.fullmatch(word.lower()):
                return self.spelled(word)
            return either([self.spelled(word), self._guessed(word)])  # spelling can't tell UFO from NATO
        if word.isupper() and self.guess and (len(word) <= 3 or (short and not _PRONOUNCEABLE.fullmatch(word.lower()))):
            return either([self._guessed(word), self.spelled(word)])
        return Spoken()

    def spelled(self, word: str) -> Spoken:
        return in_sequence(self._letter(letter) for letter in word)

    def _letter(self, letter: str) -> Spoken:
        if letter in "aA" and "ey" in self.english_phones:  # not the article
            return Spoken((Pronunciation((self.english_phones["ey"],)),))
        return Spoken(self.known(f"{letter}.") or self.known(letter)) or self._guessed(letter)


MAX_TOKEN_LENGTH = 200

MARKUP = re.compile(r"<.*>|\[.*]|\{.*}|\+\+.*\+\+|!SIL|\n.*", re.DOTALL)  # <unk> and [noise] are not said aloud
_LETTER = r"(?:[^\W\d_]|[\u0300-\u036f\u0900-\u0dff\u0e31-\u0e4e])"  # with the vowel signs that \w leaves out
_PIECES = re.compile(rf"(?P<word>'?{_LETTER}+(?:'{_LETTER}+)*'?)|\S")
_PUNCTUATION = '()[]"“”«»,;:!?'
_SILENT_CATEGORIES = ("Pc", "Pd", "Ps", "Pe", "Pi", "Pf", "Po", "Cf", "Sk")


class TokenPronouncer:
    """Takes a token apart into words and expressions. The `text` package says how an expression is read."""

    def __init__(self, words: WordPronouncer) -> None:
        self._words = words
        self._english_word = cache(words.english_word)  # A list of numbers is made of the same few words.

    def pronounce(self, token: str) -> Spoken:
        """The variants of a word, a number or a phrase; none if some part of it can't be said."""
        if listed := self._words.listed(token):
            return self._with_expansions(token, listed, is_listed=True)
        if len(token) > MAX_TOKEN_LENGTH or MARKUP.fullmatch(token):
            return Spoken()
        chunks = unicodedata.normalize("NFKC", plain_characters(token)).split()
        spoken = in_sequence(self._group(group.text) for group in group_tokens(chunks))
        return Spoken(merged(each for each in spoken.variants if each.phones), spoken.guessed)

    def _group(self, text: str) -> Spoken:
        if " " not in text:
            return self._chunk(text)
        together = in_sequence(self._pieces(text))
        if together and not together.guessed:
            return together
        # The lexicon lacks the English words, but it may list the tokens themselves, as one of another language would.
        return either([together, in_sequence(map(self._chunk, text.split()))])

    def _chunk(self, text: str) -> Spoken:
        """Text without spaces."""
        bare = text.strip(_PUNCTUATION)
        if listed := self._words.listed(text) or self._words.listed(bare):
            return self._with_expansions(bare, listed, is_listed=True)
        spoken = in_sequence(self._pieces(text))
        if "-" in bare[1:] and (not spoken or spoken.guessed) and bare.replace("-", "").isalpha():
            return self._words.listed(bare.replace("-", "")) or spoken
        return self._with_expansions(bare, spoken, is_listed=False)

    def _with_expansions(self, word: str, as_spelled: Spoken, is_listed: bool) -> Spoken:
        """Add what an abbreviation or a Roman numeral stands for, unless the lexicon has settled how it is said."""
        looks_ordinary = word.islower() or (word.isupper() and not self._words.capitals_stand_out)
        is_settled = (looks_ordinary and not word.endswith(".")) or self._words.lexicon.has_spelling(word)
        if is_listed and is_settled and word.count(".") < 2:  # CMUdict only spells e.g. and i.e.
            return as_spelled
        if not (readings := english.word_readings(word.removesuffix("."))):
            return as_spelled
        expanded = self._readings(readings)
        if is_listed:
            return either_known([as_spelled, expanded.weighted(0.5)])  # Sun is less often Sunday than Sunday is
        return either_known([expanded, as_spelled])

    def _pieces(self, text: str) -> Iterator[Spoken]:
        position = 0
        for expression in english.expressions(text):
            yield from map(self._piece, _PIECES.finditer(text, position, expression.start))
            listed = Spoken(self._words.known(text[expression.start : expression.end]))
            yield either_known([listed, self._readings(expression.readings)])
            position = expression.end
        yield from map(self._piece, _PIECES.finditer(text, position))

    def _piece(self, piece: re.Match[str]) -> Spoken:
        """A word, or one mark."""
        text = piece[0]
        if not piece["word"]:
            return SILENT if unicodedata.category(text) in _SILENT_CATEGORIES else Spoken(self._words.known(text))
        is_inside_compound = text.islower() and f"-{text}-" in piece.string  # as in jack-o-lantern
        if len(text) == 1 and len(piece.string) > 1 and not is_inside_compound:
            return self._words.spelled(text) or self._words.word(text)
        return self._words.word(text)

    def _readings(self, readings: Sequence[str]) -> Spoken:
        """Rarer readings cost a little more, so that "seven thirty" is 7:30 in a grammar that also has 19:30."""
        return either_known(
            in_sequence(map(self._english_word, reading.split())).weighted(rank**-0.5)
            for rank, reading in enumerate(readings, 1)
        )


# Pronouncing a token of a language that has no rules here: by its lexicon and its guesser, and by nothing English.

_MAX_UNSEEN_SHARE = 1 / 3  # of a word's letters; with more, it is in another script, and a guess would mean nothing
_AROUND_WORDS = '()[]"“”„«»‹›,;:.!?¡¿…،؛؟।'


@dataclass
class PlainPronouncer:
    language: str
    lexicon: Lexicon
    known: Callable[[str], Variants]  # the lexicon's variants of a word, in the model's phones
    guess: Callable[[str], Variants] | None
    knows_letter: Callable[[str], bool]  # whether `guess` does

    def pronounce(self, token: str) -> Spoken:
        """The variants of a word, a number or a phrase; none if some part of it can't be said."""
        if listed := self._listed(token):
            return listed
        if len(token) > MAX_TOKEN_LENGTH or MARKUP.fullmatch(token):
            return Spoken()
        spoken = in_sequence(map(self._chunk, visible(token).split()))
        return Spoken(merged(each for each in spoken.variants if each.phones), spoken.guessed)

    def _chunk(self, text: str) -> Spoken:
        """Text without spaces. The lexicon may have it with its hyphens, or with the point of an abbreviation."""
        bare = text.strip(_AROUND_WORDS)
        listed = self._listed(bare) or self._listed(text.strip(_AROUND_WORDS.replace(".", "")))
        return listed or in_sequence(map(self._word, split_words(text)))

    def _word(self, word: str) -> Spoken:
        if listed := self._listed(word):
            return listed
        if word.isdecimal():
            return self._listed(str(int(word)).zfill(len(word))) or self._number(word)
        if any(map(str.isdecimal, word)):
            # Languages differ in what 1.500 or 3,14 means, and in how it is read.
            return (
                Spoken() if re.search("[.,:٫٬]", word) else in_sequence(map(self._word, re.findall(r"\d+|\D+", word)))
            )
        return self._compound(word) or self._guessed(word)

    def _number(self, digits: str) -> Spoken:
        readings = number_readings(digits, self.language)
        in_words = [reading for reading in readings if not any(map(str.isdecimal, reading))]
        return either_known(in_sequence(map(self._chunk, reading.split())) for reading in in_words)

    def _compound(self, word: str) -> Spoken:
        """Listed parts on each side of a zero-width non-joiner, or of an apostrophe as in `l'eau`."""
        head, _, tail = word.partition("'")
        splits = [(f"{head}'", tail), (head, f"'{tail}")] if tail else [tuple(word.split("\u200c"))]
        return either(in_sequence(map(self._listed, parts)) for parts in splits if len(parts) > 1)

    def _guessed(self, word: str) -> Spoken:
        """A letter that training never saw is passed over."""
        if not self.guess:
            return Spoken()
        lower = lower_case(word, self.language)
        if variants := self.guess(lower):
            return Spoken(variants, guessed=True)
        letters = loosely_spelled(word, self.language).replace("'", "")
        seen = "".join(filter(self.knows_letter, letters))
        is_enough = seen and len(letters) - len(seen) <= _MAX_UNSEEN_SHARE * len(letters)
        return Spoken(self.guess(seen) if is_enough else (), guessed=True)

    def _listed(self, word: str) -> Spoken:
        """By the closest spelling that the lexicon has. `Lexicon.lookup` alone would take Turkish `SIK` for `sik`."""
        lower = lower_case(visible(word), self.language)
        loose = loosely_spelled(word, self.language)
        if not self.lexicon.words:  # it spells
            return self._first([lower, without_optional_marks(lower), loose])
        if self.lexicon.has_spelling(word):
            return Spoken(self.known(word))
        near = self._by_loose_spelling.get(loose, [])
        same = [each for each in near if lower_case(each, self.language) == lower]
        return either(Spoken(self.known(each)) for each in same or near)

    def _first(self, spellings: Iterable[str]) -> Spoken:
        return Spoken(next(filter(None, map(self.known, spellings)), ()))

    @cached_property
    def _by_loose_spelling(self) -> dict[str, list[str]]:
        spellings: dict[str, list[str]] = {}
        for word in self.lexicon.words:
            spellings.setdefault(loosely_spelled(word, self.language), []).append(word)
        return spellings
