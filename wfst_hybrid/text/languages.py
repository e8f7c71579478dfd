"""Language tags, and what can be done with the text of any language without rules of its own."""

import re
import unicodedata
from functools import cache
from typing import TYPE_CHECKING

from wfst_hybrid._base.errors import InputError

if TYPE_CHECKING:
    from unicode_rbnf import RbnfEngine

UNDETERMINED = "und"  # BCP 47's tag for a language that nobody has named
JOINERS = "\u200c\u200d"  # zero-width: in Persian and Indic scripts they are part of a word's spelling
HESITATIONS = frozenset({"uh", "um", "uhm", "hm", "hmm", "mm", "mmm"})  # of English; elsewhere "um" may be a word

_TAG = re.compile(r"[a-z]{2,3}(-[a-z0-9]{1,8})*", re.IGNORECASE | re.ASCII)
_WITH_DOTLESS_I = frozenset({"tr", "tur", "az", "aze", "crh", "gag"})
_APOSTROPHES = str.maketrans("’‘ʼ", "'''")
# Direction marks, soft hyphens, Arabic's tatweel and their like change how a word looks, and never which word it is.
_ONLY_FOR_LOOKS = re.compile("[\u00ad\u061c\u0640\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069\ufe00-\ufe0f\ufeff]")
_PRESENTATION_FORM = re.compile("[\ufb00-\ufdff\ufe70-\ufefc\uff01-\uff5e]")
_INSIDE_WORDS = "'\u00b7\u05f3\u05f4"  # also Catalan's middle dot, and Hebrew's geresh and gershayim
_OPTIONAL_MARK = re.compile(f"[{JOINERS}\u064b-\u0655\u0670\u0591-\u05bd\u05bf\u05c1\u05c2\u05c7]|(?<=[а-яіїє])\u0301")
# Persian's yeh and kaf are often typed as Arabic's, and Romanian's commas below as cedillas.
_LOOKALIKES = str.maketrans("\u064a\u0643şţ", "\u06cc\u06a9șț")
_MAX_DIGITS = 12
_PLAIN_MARKS = str.maketrans("’‘ʼ´`′″º‐‑⁄", "''''''\"°--/", "™®\ufeff\u00ad\u200b\u2060\u200e\u200f")
_VULGAR_FRACTION = re.compile(r"(?<=\d)(?=[¼-¾⅐-⅞])")
_SUPERSCRIPT = re.compile("[⁰¹²³⁴-⁹⁻]+")
# Other scripts are left alone: compatibility forms would take some of their letters apart.
_COMPATIBILITY_FORM = re.compile("[\u00a0-\u00be\u2000-\u24ff\u3380-\u33df\ufb00-\ufb06\uff01-\uff5e\uffe0-\uffe6]")


def language_tag(text: str) -> str:
    """A BCP 47 tag in its usual form: `pt_br` gives `pt-BR`."""
    tag = text.strip().replace("_", "-")
    if not _TAG.fullmatch(tag):
        raise InputError(f"expected a language tag, such as en, fa or pt-BR, not {text!r}")
    first, *rest = tag.lower().split("-")
    return "-".join([first, *({2: part.upper(), 4: part.title()}.get(len(part), part) for part in rest)])


def language_in(text: str) -> str | None:
    """The tag, if that is what a table's cell or a part of a file's name holds, and not a name such as `Lao`."""
    is_name = text.istitle() and len(text) == 3
    return language_tag(text) if not is_name and _TAG.fullmatch(text.replace("_", "-")) else None


def primary_language(tag: str) -> str:
    """The tag without its script and region."""
    return re.split("[-_]", tag.lower())[0]


def is_english(language: str | None) -> bool:
    """Whether English rules apply. They do without a tag, as models had none before format 2."""
    return language is None or primary_language(language) in ("en", "eng")


def lower_case(text: str, language: str | None = None) -> str:
    """In NFC. `İ` becomes `i`, and in Turkish `I` becomes `ı`."""
    text = unicodedata.normalize("NFC", text).replace("İ", "i")
    if language and primary_language(language) in _WITH_DOTLESS_I:
        text = text.replace("I", "ı")
    return unicodedata.normalize("NFC", text.lower())


def visible(text: str) -> str:
    """In NFC, with ordinary letters for ligatures and shaped forms, and without marks that only guide the display."""
    if text.isascii():
        return text
    text = _PRESENTATION_FORM.sub(lambda match: unicodedata.normalize("NFKC", match[0]), text)
    return unicodedata.normalize("NFC", _ONLY_FOR_LOOKS.sub("", text))


def split_words(text: str) -> list[str]:
    """The words, numbers and symbols of a text, in their own case. Punctuation parts them, except inside a number."""
    text = visible(text).translate(_APOSTROPHES)
    spaced = "".join(_with_spaces(text, place) for place in range(len(text)))
    return [word for token in spaced.split() if (word := token.strip(_INSIDE_WORDS[:2] + JOINERS))]


def _with_spaces(text: str, place: int) -> str:
    character = text[place]
    kind = unicodedata.category(character)
    if kind[0] in "LMN" or character in _INSIDE_WORDS + JOINERS:
        return character
    if text[place - 1 : place].isdecimal() and text[place + 1 : place + 2].isdecimal() and character in ".,:٫٬":
        return character
    is_said = kind in ("Sc", "Sm") or character in "%٪‰°"
    return f" {character} " if is_said else " "


def plain_words(text: str, language: str | None = None) -> list[str]:
    """The words in lower case, without punctuation. Accents, vowel signs and joiners stay."""
    return [lower_case(word, language) for word in split_words(text)]


def without_optional_marks(word: str) -> str:
    """Without what writers may put in or leave out: joiners, Arabic and Hebrew vowel points, stress marks."""
    return _OPTIONAL_MARK.sub("", word)


def loosely_spelled(word: str, language: str | None = None) -> str:
    """One spelling for a word, whatever its case, its optional marks and the keyboard that it was typed on."""
    return without_optional_marks(lower_case(visible(word), language)).translate(_APOSTROPHES).translate(_LOOKALIKES)


def number_readings(digits: str, language: str) -> list[str]:
    """A whole number in words, the usual form first, by Unicode's CLDR rules. Empty if they lack the language."""
    engine = _number_speller(primary_language(language))
    if engine is None or not (digits.isdecimal() and len(digits) <= _MAX_DIGITS):
        return []
    if len(digits) > 1 and int(digits[0]) == 0:
        return [" ".join(engine.format_number(int(digit)).text for digit in digits)]
    spelled = engine.format_number(int(digits))
    return list(dict.fromkeys(map(visible, [spelled.text, *spelled.text_by_ruleset.values()])))


def spoken_words(text: str, language: str) -> list[str]:
    """The `plain_words`, with the usual reading of each whole number where there are rules for it."""
    readings = (next(iter(number_readings(word, language)), word) for word in plain_words(text, language))
    return [word for reading in readings for word in plain_words(reading, language)]


@cache
def _number_speller(language: str) -> "RbnfEngine | None":
    from unicode_rbnf import RbnfEngine

    return RbnfEngine.for_language(language) if language in RbnfEngine.get_supported_languages() else None


def plain_characters(text: str) -> str:
    """The text with straight apostrophes, the digits 0 to 9, `2 1/2` for `2½` and `m^2` for `m²`.

    Full-width letters and ligatures become ordinary ones, and invisible marks are dropped.
    """
    if text.isascii():
        return text.replace("`", "'")
    text = _VULGAR_FRACTION.sub(" ", text.translate(_PLAIN_MARKS))
    text = _SUPERSCRIPT.sub(r"^\g<0>", text)
    text = _COMPATIBILITY_FORM.sub(lambda match: unicodedata.normalize("NFKC", match[0]), text)
    text = re.sub(r"\d", lambda match: str(int(match[0])), text)
    return unicodedata.normalize("NFC", text.translate(_PLAIN_MARKS))
