"""One spelling for all the ways to write a sentence, so that scoring counts only the words that were misheard."""

import re
import unicodedata
from collections.abc import Iterator
from itertools import groupby

from wfst_hybrid.text import english
from wfst_hybrid.text.english.abbreviations import expansions
from wfst_hybrid.text.english.numbers import SCALES, VALUES, cardinal, digit_by_digit, numeral_alone, ordinal
from wfst_hybrid.text.languages import (
    is_english,
    loosely_spelled,
    plain_characters,
    plain_words,
    primary_language,
    spoken_words,
    visible,
)

_SCALE = "|".join(SCALES)
_NUMBER_WORD = "|".join(VALUES)
_ORDINAL_WORD = "|".join(map(ordinal, VALUES))
# Abbreviations that have one meaning, and are no words themselves.
_ABBREVIATIONS = frozenset(
    {"mr", "mrs", "dr", "prof", "jr", "capt", "lt", "sgt", "vs", "etc", "approx", "blvd", "dept"}
)
_EQUIVALENTS = (
    (r"\bok\b", "okay"),
    (r"\balright\b", "all right"),
    (r"\bper cent\b", "percent"),
    (r"(met|lit)re(s?)\b", r"\1er\2"),
    (rf"\ba (?=(?:{_SCALE}|half|third|quarter|dollar|euro|pound)\b)", "one "),
    (rf"\b({_SCALE}|dollars?|euros?|pounds?) and (?=(?:{_NUMBER_WORD}|{_ORDINAL_WORD})\b)", r"\1 "),
    (rf"\b({_NUMBER_WORD}|point)((?: oh)+)\b", lambda match: match[1] + match[2].replace("oh", "zero")),
    (rf"\b(?:oh )+(?=(?:{_NUMBER_WORD}|point)\b)", lambda match: match[0].replace("oh", "zero")),
    (rf"\b(?:zero|nought) (?=point (?:{_NUMBER_WORD})\b)", ""),
    (r"\b([ap]) m\b", r"\1m"),
)
# For other languages, where 10.000 and 10 000 are whole numbers.
_GROUP_OF_THOUSANDS = re.compile(r"(?:(?<=\b[1-9])|(?<=\b[1-9]\d)|(?<=\b\d{3}))[. ](?=\d{3}\b)")
_PER_CENT = {
    "bg": "процента", "cs": "procent", "da": "procent", "de": "prozent", "el": "τοις εκατό", "es": "por ciento",
    "et": "protsenti", "fi": "prosenttia", "fr": "pour cent", "hr": "posto", "hu": "százalék", "it": "per cento",
    "nl": "procent", "pl": "procent", "pt": "por cento", "ro": "la sută", "ru": "процентов", "sk": "percent",
    "sl": "odstotkov", "sv": "procent", "uk": "відсотків",
}  # fmt: skip


def normalise(sentence: str, language: str | None = None) -> str:
    """The sentence in lower case, without punctuation, and with its numbers as words.

    Without a `language`, it is taken for English, unless it is mostly in another script; then its figures stay.
    With another language, joiners and vowel points go too, as writers put them in or leave them out.
    """
    if language and not is_english(language):
        text = _GROUP_OF_THOUSANDS.sub("", plain_characters(sentence))
        text = text.replace("%", f" {_PER_CENT.get(primary_language(language), '%')} ")
        return " ".join(map(loosely_spelled, spoken_words(text, language)))
    if _is_in_latin_script(sentence):
        return _normalised_english(visible(sentence).replace("İ", "I"))
    return " ".join(plain_words(plain_characters(sentence)))


def _is_in_latin_script(text: str) -> bool:
    letters = [character for character in plain_characters(text) if character.isalpha()]
    return 2 * sum(letter <= "ɏ" for letter in letters) >= len(letters)


def _normalised_english(sentence: str) -> str:
    """Symbols and titles become words too.

    `$5 million` and "five million dollars" come out the same. So that "one hundred and five", "one oh five" and `105`
    do too, a number of three digits or more is spelled digit by digit, unless it is a multiple of 100.
    """
    text = " ".join(plain_characters(sentence).lower().split())
    text = re.sub(r"\*|#(?=[a-z])", " ", text)  # emphasis and hashtags
    text = " ".join(map(_expanded, _words(english.read_aloud(text))))
    for pattern, replacement in _EQUIVALENTS:
        text = re.sub(pattern, replacement, text)
    return " ".join(_with_one_form_of_numbers(text.split()))


def _words(text: str) -> list[str]:
    """Punctuation parts words, but for an apostrophe inside one and the points of `u.s.a.`"""
    text = re.sub(r"\b[^\W\d](?:\.[^\W\d]\b)+", lambda match: match[0].replace(".", ""), text)
    spaced = "".join(" " if unicodedata.category(each)[0] == "P" and each != "'" else each for each in text)
    return [word for token in spaced.split() if (word := token.strip("'"))]


def _expanded(word: str) -> str:
    readings = expansions(word) if word in _ABBREVIATIONS else numeral_alone(word)
    return readings[0] if readings else word


def _with_one_form_of_numbers(words: list[str]) -> Iterator[str]:
    previous = ""
    for is_number, group in groupby(words, lambda word: word in VALUES or word in SCALES):
        run = list(group)
        if not is_number or run[0] in SCALES:
            yield from run
        else:
            values = _values(run)
            for value in values:
                is_round = value > 0 and value % 100 == 0
                stands_alone = value < 100 and len(values) == 1 and previous != "point"
                yield cardinal(value) if is_round or stands_alone else digit_by_digit(str(value))[0]
        previous = run[-1]


def _values(run: list[str]) -> list[int]:
    """The numbers in a run of number words: "nineteen eighty four" has two, and "two thousand five" has one."""
    numbers: list[list[int]] = []  # each as its terms, from the largest down
    for word in run:
        terms = numbers[-1] if numbers else []
        if word in VALUES:
            value = VALUES[word]
            has_room = bool(terms) and terms[-1] >= 20 and terms[-1] % (10 if value < 10 else 100) == 0
            if value and has_room:
                terms.append(value)
            else:
                numbers.append([value])
        elif multiplied := sum(term for term in terms if term < SCALES[word]):
            terms[:] = [*(term for term in terms if term >= SCALES[word]), multiplied * SCALES[word]]
        else:
            numbers.append([SCALES[word]])
    return list(map(sum, numbers))
