"""Pronouncing one word of letters: from the lexicon, as an acronym or an inflected form, or by a guess."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from wfst_hybrid.lexicon.combining import Spoken, either, in_sequence
from wfst_hybrid.lexicon.entries import Lexicon, Pronunciation, Variants, folded, unaccented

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
