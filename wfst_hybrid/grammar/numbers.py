"""How numbers, and the signs for per cent and degrees, are said in each language."""

import re
from functools import cache, lru_cache
from itertools import islice, product
from typing import Any

from wfst_hybrid.text.english.numbers import SMALL, cardinals
from wfst_hybrid.text.languages import is_english, primary_language

MAX_FORMS = 50  # of one text

_SIGNS = {
    "bg": ("процента", "градуса"), "cs": ("procent", "stupňů"), "da": ("procent", "grader"),
    "de": ("Prozent", "Grad"), "el": ("τοις εκατό", "βαθμούς"), "en": ("percent", "degrees"),
    "es": ("por ciento", "grados"), "et": ("protsenti", "kraadi"), "fi": ("prosenttia", "astetta"),
    "fr": ("pour cent", "degrés"), "hr": ("posto", "stupnjeva"), "hu": ("százalék", "fok"),
    "it": ("per cento", "gradi"), "lt": ("procentų", "laipsnių"), "lv": ("procenti", "grādi"),
    "mt": ("fil-mija", "gradi"), "nl": ("procent", "graden"), "pl": ("procent", "stopni"),
    "pt": ("por cento", "graus"), "ro": ("la sută", "grade"), "ru": ("процентов", "градусов"),
    "sk": ("percent", "stupňov"), "sl": ("odstotkov", "stopinj"), "sv": ("procent", "grader"),
    "uk": ("відсотків", "градусів"),
}  # fmt: skip
_UNSAID_ONE = {"da": "^et (?=hundrede|tusind)", "de": "^ein(?=hundert|tausend)", "sv": "^ett(?=hundra)|^et(?=tusen)"}
_FIGURES = re.compile("0|[1-9][0-9]{0,5}")
_FRACTION = re.compile(r"(?<!\S)\d+/\d+(?!\S)|[¼-¾]")
_EMOJI = re.compile("[\u200d\u2300-\u2bff\ufe0f\U0001f000-\U0001faff]")  # They adorn names, and are not said.


def sign_words(language: str) -> dict[str, str]:
    """Empty for a language that isn't known."""
    return dict(zip("%°", _SIGNS.get(primary_language(language), ()), strict=False))


def spoken_forms(text: str, language: str) -> list[str]:
    """The ways to say a text in words. There is none if it has a sign or a fraction that can't be put into words.

    English figures stay, since the lexicon reads them.
    """
    for sign, word in sign_words(language).items():
        text = text.replace(sign, f" {word} ")
    text = _EMOJI.sub(" ", text)
    if is_english(language):
        return [" ".join(text.split())]
    if "%" in text or "°" in text or _FRACTION.search(text):
        return []
    parts = [(_FIGURES.fullmatch(each) and number_words(int(each), language)) or (each,) for each in text.split()]
    return [" ".join(words) for words in islice(product(*parts), MAX_FORMS)]


@lru_cache(maxsize=4096)
def number_words(number: float, language: str) -> tuple[str, ...]:
    """The ways to say a number that has at most one decimal. There is none if the language's numbers aren't known."""
    whole, tenths = divmod(round(abs(number) * 10), 10)
    if is_english(language):
        signs = ["minus ", "negative "] if number < 0 else [""]
        endings = [f" point {SMALL[tenths]}", *[" and a half"] * (tenths == 5)] if tenths else [""]
        return tuple(sign + reading + end for sign in signs for reading in cardinals(str(whole)) for end in endings)
    if (engine := _unicode_rules(language)) is None:
        return ()
    spelled = engine.format_number(number if tenths else int(number)).text_by_ruleset.values()
    forms = [" ".join(text.replace("\u00ad", "").split()) for text in spelled]
    if tenths:  # Some of the rules for Slavic languages lose the decimal.
        forms = [form for form in forms if form.endswith(number_words(tenths, language))] or forms
    if unsaid := _UNSAID_ONE.get(primary_language(language)):
        forms += [re.sub(unsaid, "", form) for form in forms]
    return tuple(dict.fromkeys(filter(None, forms)))


@cache
def _unicode_rules(language: str) -> Any:
    """Those that hassil uses too."""
    from unicode_rbnf import RbnfEngine

    known = RbnfEngine.get_supported_languages()
    name = next((each for each in (language.replace("-", "_"), primary_language(language)) if each in known), None)
    return name and RbnfEngine.for_language(name)
