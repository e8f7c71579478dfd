"""The lexicon of a CTC model over letters or word pieces: a word's spelling, so that no word is missing."""

import hashlib
import json
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from functools import cache, cached_property, lru_cache
from typing import TYPE_CHECKING

from wfst_hybrid.grammar.numbers import sign_words, spoken_forms
from wfst_hybrid.graph.units import SPECIAL_UNIT, Inventory
from wfst_hybrid.lexicon import Lexicon, Pronunciation
from wfst_hybrid.lexicon.entries import Variants, folded, merged, unaccented
from wfst_hybrid.text.languages import is_english, primary_language, split_words

if TYPE_CHECKING:
    from wfst_hybrid.lm import NgramModel

MAX_WORD_LENGTH = 200
_MAX_ACRONYM_LENGTH = 5
WORD_START = "▁"  # SentencePiece's mark
CONTINUATION = "##"  # WordPiece's
UNKNOWN_UNIT = "<unk>"  # what a model writes for a sign that it lacks, such as °
_JOINING_SIGNS = ("'", "-")
_SPOKEN_SIGNS = "%‰&#@"  # Unicode files these under punctuation
_INNER_SIGN = re.compile(r"[\u200c\u200d]|(?<=[^\W\d])'|'(?=[^\W\d])")  # joiners and apostrophes, which are silent
_SILENT_SPACE = re.compile(r"(?<!\d) | (?!\d)")
_ONLY_IN_IPA = frozenset("ʃʊɪɹːˈ")
_FORM_PROBABILITY = 0.3  # of a spelling without its apostrophe, so that "we'll" and "well" stay two words
_LEAST_UNKNOWN_LOG_PROB = -4.0  # for a model whose text had no unknown words
_MOST_UNKNOWN_LOG_PROB = -2.0  # for a tiny model, whose smoothing makes <unk> as likely as its own words
# English words that sound alike, of which a model writes whichever it likes.
_SAME_WORDS = (
    "okay ok, mister mr, missus mrs, doctor dr, saint st, versus vs, etcetera etc, alright allright, "
    "ounce ounces oz, milligram milligrams mg, kilogram kilograms kg, milliliter milliliters ml, "
    "kilometer kilometers km, centimeter centimeters cm, millimeter millimeters mm, "
    "color colour, colors colours, gray grey, favorite favourite, center centre, meter metre, meters metres, "
    "liter litre, liters litres, theater theatre, canceled cancelled, program programme"
)

Pieces = tuple[str, ...]


def is_spelled(inventory: Inventory) -> bool:
    """Whether the units are letters or word pieces, as opposed to phones."""
    units = inventory.phones
    are_letters = all(len(unit) == 1 for unit in units) and _ONLY_IN_IPA.isdisjoint(units)
    return inventory.blank is not None and (inventory.spelled or are_letters or piece_mark(units) is not None)


def has_pieces(inventory: Inventory) -> bool:
    return inventory.blank is not None and piece_mark(inventory.phones) is not None


def piece_mark(units: Pieces) -> str | None:
    marks = (WORD_START, CONTINUATION)
    return next((mark for mark in marks if any(unit.startswith(mark) and unit != mark for unit in units)), None)


def token_texts(units: Sequence[str], inventory: Inventory) -> list[str]:
    """What each unit writes, with ▁ for the space before a word, however the model marks that."""
    tokens = frozenset(inventory.phones)
    marks_beginnings = inventory.separator is not None or piece_mark(inventory.phones) == WORD_START

    def text(unit: str) -> str:
        if unit not in tokens:
            return WORD_START if unit == inventory.separator else ""
        if marks_beginnings:
            return unit
        return unit.removeprefix(CONTINUATION) if unit.startswith(CONTINUATION) else WORD_START + unit

    return [text(unit) for unit in units]


def word_part(text: str) -> str:
    """A token's text without what makes no other word: capitals, and punctuation that doesn't join."""
    if is_sign(text) and text not in _JOINING_SIGNS:
        return WORD_START if text.startswith(WORD_START) else ""
    return folded(text)


@cache
def piece_text(piece: str) -> str:
    """Its letters in lower case. A bare mark is a space."""
    return folded(piece.removeprefix(CONTINUATION).replace(WORD_START, "")).replace("ς", "σ") or " "


@cache
def is_sign(text: str) -> bool:
    """Whether a token's text is only punctuation or a space, which nobody says."""
    return not bare(text.replace(WORD_START, ""))


def is_same_word(first: str, second: str) -> bool:
    """Whether the two are ways to write one word, as "Dr." and "doctor" are."""
    first, second = bare(first), bare(second)
    return first == second or first in _same_words().get(second, ())


@lru_cache(maxsize=1 << 16)
def bare(text: str) -> str:
    """What is said of a text: its letters, digits and symbols, in lower case."""
    text = folded(text)
    if text.isalnum():
        return text
    return "".join(each for each in text if unicodedata.category(each)[0] not in "PZC" or each in _SPOKEN_SIGNS)


def unknown_log_prob(model: "NgramModel") -> float:
    """Of a word that the model lacks, and that a CTC model spells."""
    listed = -math.inf if model.unknown is None else float(model.unigram_log_probs[model.unknown])
    return min(max(listed, _LEAST_UNKNOWN_LOG_PROB), _MOST_UNKNOWN_LOG_PROB)


class SpellingLexicon(Lexicon):
    """Spells each word that `listed` lacks: in every letter case that letters allow, or in one way to cut pieces.

    A spelling ends with the separator, if there is one, so that a phrase put together from words has them inside.
    """

    def __init__(self, inventory: Inventory, listed: Lexicon | None = None, language: str | None = None) -> None:
        super().__init__({})
        self._listed = Lexicon({}) if listed is None else listed
        self._language = language
        self._units = inventory.lexicon_phones
        self._tokens = frozenset(inventory.phones)
        self._has_pieces = has_pieces(inventory)
        self._ending = (inventory.separator,) if inventory.separator else ()

    def lookup(self, word: str) -> Variants:
        """Only a word of letters is spelled here. `pronounce` reads the rest aloud, and adds them `as_written`."""
        if listed := self._listed.lookup(word):
            return listed
        word = unicodedata.normalize("NFC", word)
        plain = _INNER_SIGN.sub("", folded(word))
        if not (0 < len(word) <= MAX_WORD_LENGTH and all(unicodedata.category(each)[0] in "LM" for each in plain)):
            return ()
        for forms in self._plainer_forms(word):
            if spellings := self._spell(forms):
                lax = self._spell([plain]) if self._has_pieces else ()
                return merged([*spellings, *(Pronunciation(each.phones, _FORM_PROBABILITY) for each in lax)])
        return ()

    def as_written(self, token: str, may_be_acronym: bool) -> Variants:
        if self._listed.lookup(token) or len(token) > MAX_WORD_LENGTH or SPECIAL_UNIT.fullmatch(token):
            return ()
        if token.isalpha():
            return self._other_forms(token, may_be_acronym)
        sign = "-" if re.match(r"[-−]\d", token) else ""
        own = sign + " ".join(split_words(token)) if self._has_pieces else token
        said = [] if is_english(self._language) else spoken_forms(token, self._language or "")
        return merged(each for text in (own, self._with_sign_words(own), *said) for each in self._literally(text))

    def _other_forms(self, word: str, may_be_acronym: bool) -> Variants:
        """Letter by letter for an acronym, and what else a model may write in the word's place."""
        forms = _same_words().get(word.lower(), []) if is_english(self._language) and self._has_pieces else []
        if primary_language(self._language or "") == "de":  # The Swiss have no ß, and templates take the two as one.
            forms = [form for form in (word.replace("ß", "ss"), word.replace("ss", "ß")) if form != word]
        if self._ending and may_be_acronym and word.isupper() and 1 < len(word) <= _MAX_ACRONYM_LENGTH:
            forms = [" ".join(word)]
        return tuple(Pronunciation(each.phones, _FORM_PROBABILITY) for form in forms for each in self._literally(form))

    def _with_sign_words(self, text: str) -> str:
        for sign, words in sign_words(self._language or "en").items():
            text = text.replace(sign, words)
        return text

    def _literally(self, text: str) -> Variants:
        """Sign for sign, as far as the units can."""
        text = _SILENT_SPACE.sub("", text) if self._has_pieces else "".join(self._ending).join(text.split())
        return self._spell([folded(text)]) or self._spell([text.upper()])

    def has_spelling(self, word: str) -> bool:
        return bool(self.lookup(word))

    @cached_property
    def phones(self) -> tuple[str, ...]:
        return tuple(sorted({*self._units, *self._listed.phones}))

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(json.dumps(["spelling", self._units, self._listed.digest]).encode()).hexdigest()

    def _plainer_forms(self, word: str) -> Iterator[list[str]]:
        """Spellings that are as good as each other, from the word's own to those without what the units may lack."""
        signless = _INNER_SIGN.sub(lambda sign: sign[0] if sign[0] in self._tokens else "", folded(word))
        for plain in filter(None, (folded(word), unaccented(word), signless, unaccented(signless))):
            # A model without a final sigma writes <unk> in its place.
            yield [plain, plain.capitalize(), word, *([plain[:-1]] if self._lacks_final_sigma(plain) else [])]
            yield [plain.upper()]

    def _lacks_final_sigma(self, word: str) -> bool:
        return self._has_pieces and word.endswith("ς") and "ς" not in self._tokens

    def _spell(self, forms: Sequence[str]) -> Variants:
        spellings = (self._cut(form) if self._has_pieces else tuple(form) for form in forms)
        possible = (each for each in spellings if each and self._tokens.issuperset(each))
        return merged(Pronunciation(each + self._ending) for each in possible)

    def _cut(self, word: str) -> Pieces:
        """Into the fewest pieces, whatever their case and marks, or into none if there is no way."""
        text = folded(word).replace("ς", "σ")
        best: dict[int, Pieces] = {0: ()}
        for end in range(1, len(text) + 1):
            ways = [(*before, piece) for start, before in best.items() if (piece := self._by_text.get(text[start:end]))]
            if ways:
                best[end] = min(ways, key=len)
        return best.get(len(text), ())

    @cached_property
    def _by_text(self) -> dict[str, str]:
        return {piece_text(piece): piece for piece in reversed(self._units)}


@cache
def _same_words() -> dict[str, list[str]]:
    """A short form stands for all its long ones, and each of them for it, but a singular is not its plural."""
    same: dict[str, list[str]] = {}
    for *words, last in map(str.split, _SAME_WORDS.split(",")):
        same |= {word: [last] for word in words} | {last: words}
    return same
