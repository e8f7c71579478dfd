"""From the words of a grammar, a language model or a transcript to pronunciations in a model's phones."""

import difflib
import logging
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache

from wfst_hybrid._base.errors import InputError, some_of
from wfst_hybrid._base.files import StrPath
from wfst_hybrid.lexicon.entries import (
    Lexicon,
    Pronunciation,
    Variants,
    is_arpabet,
    match_phones,
    merged,
    plain_phones,
    unaccented,
)
from wfst_hybrid.lexicon.formats import default_lexicon
from wfst_hybrid.lexicon.guesser import Guesser, default_guesser
from wfst_hybrid.lexicon.tokens import PlainPronouncer, TokenPronouncer, WordPronouncer
from wfst_hybrid.text.languages import is_english, lower_case

logger = logging.getLogger(__name__)

_MAX_LISTED = 20  # words or phones in one message


class MissingWordsError(InputError):
    """Words without a pronunciation. `suggestions` has the lexicon's nearest spellings for some of them."""

    def __init__(self, words: Sequence[str], suggestions: Mapping[str, tuple[str, ...]] | None = None) -> None:
        self.words = tuple(words)
        self.suggestions = dict(suggestions or {})
        hints = {word: f" (did you mean {' or '.join(map(repr, near))}?)" for word, near in self.suggestions.items()}
        named = [repr(word[:60]) + hints.get(word, "") for word in self.words]
        super().__init__(f"no pronunciation for {some_of(named, _MAX_LISTED)}")

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self.words, self.suggestions)


@dataclass(frozen=True)
class Pronounced:
    """Each word is either a key of `entries` or in `missing`. Those in `guessed` are worth a person's look."""

    entries: dict[str, Variants]
    guessed: tuple[str, ...]
    missing: tuple[str, ...]
    _lexicon: Lexicon = field(repr=False, compare=False)

    def require_all(self) -> None:
        """Raise one `MissingWordsError` for all the missing words, if there are any."""
        if self.missing:
            raise MissingWordsError(self.missing, suggest(self.missing, self._lexicon))


def pronounce(
    words: Iterable[str],
    lexicon: Lexicon,
    phones: Collection[str] | None = None,
    guess: bool | Guesser | StrPath = True,
    language: str | None = None,
    has_acronyms: bool = False,
) -> Pronounced:
    """Pronounce `words` in a model's `phones`, or in the lexicon's plain phones.

    Numbers, dates, abbreviations and phrases are put together from the lexicon's words. The rest is guessed: by the
    English guesser if the phones are English ones, by a `Guesser` or the file of one, or not at all. With a `language`
    other than English, no English rule or guess is used, and a word that needs a phone that the model lacks is missing.
    A short word in capitals may be an acronym, unless most words are in capitals and `has_acronyms` is false.
    """
    words = list(dict.fromkeys(words))
    guesser = guess if isinstance(guess, bool | Guesser) else Guesser.load(guess)
    in_model = _ModelPhones(lexicon, phones, guesser, is_english(language))
    guesses = cache(in_model.guess) if guess else None
    tokens: TokenPronouncer | PlainPronouncer
    if language and not is_english(language):
        tokens = PlainPronouncer(language, lexicon, in_model.known, guesses, in_model.knows_letter)
    else:
        in_capitals = sum(map(str.isupper, words))
        capitals_stand_out = has_acronyms or in_capitals <= sum(
            word != word.upper() for word in words if word[:1] != "<"
        )
        tokens = TokenPronouncer(
            WordPronouncer(lexicon, in_model.known, guesses, in_model.english_phones, capitals_stand_out)
        )
    entries = {}
    guessed = []
    missing = []
    for word in words:
        spoken = tokens.pronounce(word)
        if variants := merged([*spoken.variants, *lexicon.as_written(word, has_acronyms)]):
            entries[word] = variants
            if spoken.guessed:
                guessed.append(word)
        else:
            missing.append(word)
    if in_model.unknown_phones:
        unknown = some_of([f"{phone} (in {word!r})" for phone, word in sorted(in_model.unknown_phones.items())], 100)
        if is_english(language) or not entries:
            raise InputError(f"phones that the model lacks: {unknown}. It has: {' '.join(sorted(phones or ()))}")
        logger.warning("pronunciations were passed over for phones that the model never heard: %s", unknown)
    return Pronounced(entries, tuple(guessed), tuple(missing), lexicon)


def possible_readings(
    words: Iterable[str],
    count: int,
    lexicon: Lexicon,
    phones: Collection[str],
    guess: bool | StrPath,
    language: str | None,
) -> dict[str, Variants]:
    """Up to `count` ways in which someone who doesn't know each word might read it. The rest is as for `pronounce`."""
    guesser = guess if isinstance(guess, bool) else Guesser.load(guess)
    in_model = _ModelPhones(lexicon, phones, guesser, is_english(language))
    return {word: in_model.readings(lower_case(word, language), count) for word in words}


class _ModelPhones:
    """Single words in the model's phones. Phones without a match are collected, to be reported all at once."""

    def __init__(
        self, lexicon: Lexicon, phones: Collection[str] | None, guesser: bool | Guesser, english: bool
    ) -> None:
        self._lexicon = lexicon
        self._guesser = guesser
        self._english = english
        self._models_sp = "sp" in (phones or ())
        self._names = self._matched(plain_phones(lexicon), phones)
        self.unknown_phones: dict[str, str] = {}  # each with a word that has it
        self.english_phones: dict[str, str] = {}
        if english and (is_arpabet(lexicon.phones if phones is None else phones) or not (phones or lexicon.phones)):
            self._cmudict_names = self._matched(plain_phones(default_lexicon()), phones)
            self.english_phones = self._matched({p: p for p in plain_phones(default_lexicon()).values()}, phones)
        if isinstance(guesser, Guesser):
            self._guesser_names = self._matched({phone: phone for phone in guesser.phones}, phones)

    @staticmethod
    def _matched(names: dict[str, str], phones: Collection[str] | None) -> dict[str, str]:
        return names if phones is None else match_phones(names, phones)

    def known(self, word: str) -> Variants:
        return self._renamed(word, self._lexicon.lookup(word), self._names)

    def guess(self, word: str) -> Variants:
        if isinstance(self._guesser, Guesser):
            return self._renamed(word, self._guesser.guess(word), self._guesser_names)
        if not self.english_phones:
            return () if self._lexicon.words else self.known(word)  # a lexicon that lists no words spells them
        # A user's small lexicon lacks many words that CMUdict has, and no guess is better than its entry.
        listed = default_lexicon().lookup(unaccented(word))
        variants = listed or default_guesser().guess(word)
        names = self._cmudict_names if listed else self.english_phones
        return self._renamed(word, [each for each in variants if names.keys() >= set(each.phones)], names)

    def readings(self, word: str, count: int) -> Variants:
        if isinstance(self._guesser, Guesser):
            guesser, names = self._guesser, self._guesser_names
        elif self._guesser and self.english_phones:
            guesser, names = default_guesser(), self.english_phones
        else:
            return ()
        return self._renamed(
            word, [each for each in guesser._readings(word, count) if names.keys() >= set(each.phones)], names
        )

    def knows_letter(self, letter: str) -> bool:
        return self._guesser.knows(letter) if isinstance(self._guesser, Guesser) else bool(self.known(letter))

    def _renamed(self, word: str, variants: Sequence[Pronunciation], names: dict[str, str]) -> Variants:
        renamed = []
        for each in variants:
            phones = each.phones
            # HTK's short pause, unless the model has such a unit: the graph has its own optional silence.
            if phones[-1] == "sp" and len(phones) > 1 and not self._models_sp:
                phones = phones[:-1]
            try:
                renamed.append(Pronunciation(tuple([names[phone] for phone in phones]), each.probability))
            except KeyError:
                self.unknown_phones |= {p: self.unknown_phones.get(p, word) for p in phones if p not in names}
                renamed += [each] * self._english  # it will be an error, so nothing need be guessed in its place
        return merged(renamed)


def suggest(words: Sequence[str], lexicon: Lexicon) -> dict[str, tuple[str, ...]]:
    """Near spellings in the lexicon, for as many of the words as a message lists."""
    spellings: dict[str, list[str]] = {}
    for word in lexicon.words:
        spellings.setdefault(word.lower() if word.isascii() else unaccented(word), []).append(word)
    suggestions = {}
    for word in words[:_MAX_LISTED]:
        key = unaccented(word)
        # Comparing with every word would take a second for each.
        rivals = [each for each in spellings if each[:1] == key[:1] and abs(len(each) - len(key)) <= 1]
        near = [key] if key in spellings else difflib.get_close_matches(key, rivals, n=2, cutoff=0.8)
        if near:
            suggestions[word] = tuple(spelling for each in near for spelling in spellings[each])
    return suggestions
