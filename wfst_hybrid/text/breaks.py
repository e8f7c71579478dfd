"""How well a written text can be broken between two words."""

import re
from enum import Enum, auto

from wfst_hybrid.text.english.abbreviations import ends_sentence
from wfst_hybrid.text.english.dates import MONTHS
from wfst_hybrid.text.english.numbers import SCALES, VALUES, ordinal
from wfst_hybrid.text.expressions import word_set
from wfst_hybrid.text.languages import HESITATIONS


class Break(Enum):
    """The best first."""

    SENTENCE = auto()
    CLAUSE = auto()  # at punctuation
    CONJUNCTION = auto()  # before one
    PHRASE = auto()  # before a preposition, an article or a subject
    WORD = auto()
    WEAK = auto()  # after a word that leans on the next, such as an article
    BOUND = auto()  # inside a date, an amount or a name with its title


# English, German, French, Spanish and Italian, less the words that are something else in one of the others.
_CONJUNCTIONS = word_set(
    "and but or so because if when while where which who that than until unless although whether "
    "und aber oder weil wenn dass et mais ou parce que qui y pero porque cuando e perché che"
)
_LINKS = _CONJUNCTIONS | word_set(
    "in on at to for with from about into like through without after before "
    "mit für von zu auf dans avec pour sur à con para por en"
)
_PHRASE_OPENERS = _LINKS | word_set(
    "a an the of by my your his our their its any some i i'm i've i'd it's we they he she "
    "der das den dem ein eine einen le la les un une des du de el los las una del il di"
)
_LEANING = _PHRASE_OPENERS | word_set("very every few most no not would could should will don't doesn't didn't haven't")
_NUMBER_WORDS = frozenset({*VALUES, *SCALES, *map(ordinal, VALUES), *MONTHS})
_IN_NUMBERS = ("point", "or", "to")
_COUNTED = word_set("dollar dollars euro euros pound pounds cents percent degrees o'clock")
_CLAUSE_END = re.compile(r"[,;:–—…،、，-]\W*$")
_DAY_AND_YEAR = re.compile(rf"(\d\d?(st|nd|rd|th)?|{'|'.join(MONTHS)}), \d{{4}}\b", re.IGNORECASE)
# Much of Europe writes ordinals with a point, as in `2. Februar` and `2. února`.
_DAY_AND_MONTH = re.compile(r"\d\d?\. (Jan|Jän|Feb|Mär|Apr|Mai\b|Ju[nl]i|Aug|Sept|Okt|Nov|Dez|[a-zà-ž])")


def break_between(before: str, after: str) -> Break:
    """Either may hold several tokens, as where punctuation stood alone."""
    tokens = before.split() or [""]
    following = next(iter(after.split()), "")
    pair = f"{tokens[-1]} {following}"
    if _DAY_AND_YEAR.match(pair) or _DAY_AND_MONTH.match(pair):
        return Break.BOUND
    last_word = max((place for place, token in enumerate(tokens) if any(map(str.isalnum, token))), default=0)
    if any(ends_sentence(token, following) for token in tokens[last_word:]):
        return Break.CLAUSE if before.endswith(("...", "…")) and following[:1].islower() else Break.SENTENCE
    if _CLAUSE_END.search(before):
        return Break.CLAUSE
    left = tokens[-1].lower()
    right = following.lower().rstrip(".,;:!?")
    if left.endswith(".") or _is_one_quantity(left, right):  # That point is an abbreviation's.
        return Break.BOUND
    if left in _LEANING:
        return Break.WEAK
    if right in _CONJUNCTIONS:
        return Break.CONJUNCTION
    return Break.PHRASE if right in _PHRASE_OPENERS or right in HESITATIONS else Break.WORD


def _is_one_quantity(left: str, right: str) -> bool:
    if any(map(str.isdigit, right)) or (left == "of" and right in MONTHS):
        return True
    if any(map(str.isdigit, left)):
        return right not in _LINKS
    is_joined = (left in SCALES and right == "and") or (left in _NUMBER_WORDS and right in ("of", *_IN_NUMBERS))
    goes_on = right in _NUMBER_WORDS or right in _COUNTED
    return is_joined or (goes_on and (left in _NUMBER_WORDS or left in _IN_NUMBERS))
