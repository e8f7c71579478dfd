"""Abbreviations and symbols: what they stand for, and how an abbreviation's point differs from a full stop."""

import re
from collections.abc import Callable

from wfst_hybrid.text.english.amounts import unit_alone
from wfst_hybrid.text.english.dates import MONTHS
from wfst_hybrid.text.english.numbers import WORD_END, whole_number
from wfst_hybrid.text.expressions import ReadingRule, Readings, in_turn, word_set

# The keys are in lower case, without their last point. Something always follows these.
_LEADING = {
    "mr": "mister", "mrs": "missus", "ms": "miz, miss", "messrs": "messieurs", "mme": "madame", "prof": "professor",
    "rev": "reverend", "fr": "father", "hon": "honorable", "pres": "president", "gov": "governor", "sen": "senator",
    "rep": "representative", "gen": "general", "col": "colonel", "maj": "major", "capt": "captain", "lt": "lieutenant",
    "sgt": "sergeant", "cpl": "corporal", "pvt": "private", "adm": "admiral", "cmdr": "commander", "det": "detective",
    "insp": "inspector", "supt": "superintendent", "mt": "mount", "approx": "approximately", "ca": "circa, about",
    "e.g": "for example, e. g.", "i.e": "that is", "cf": "compare", "viz": "namely", "vs": "versus",
    "incl": "including", "excl": "excluding", "esp": "especially", "a.k.a": "also known as", "attn": "attention",
}  # fmt: skip
# These may also stand at the end of a sentence.
_OTHERS = {
    "dr": "doctor, drive", "st": "saint, street", "jr": "junior", "sr": "senior, sister", "esq": "esquire",
    "ave": "avenue", "blvd": "boulevard", "rd": "road", "ln": "lane", "hwy": "highway", "pkwy": "parkway",
    "ct": "court", "pl": "place", "sq": "square", "ft": "fort", "apt": "apartment", "ste": "suite", "bldg": "building",
    "rm": "room", "inc": "incorporated", "ltd": "limited", "co": "company, county", "corp": "corporation",
    "bros": "brothers", "dept": "department", "univ": "university", "assn": "association", "govt": "government",
    "intl": "international", "natl": "national", "mgr": "manager", "asst": "assistant", "etc": "et cetera",
    "misc": "miscellaneous", "est": "established, estimated", "avg": "average", "max": "maximum", "min": "minimum",
    "temp": "temperature", "tel": "telephone", "ext": "extension", "qty": "quantity", "appt": "appointment",
    "acct": "account", "amt": "amount", "pkg": "package", "vol": "volume", "ch": "chapter, channel", "fig": "figure",
    "mon": "monday", "tue": "tuesday", "tues": "tuesday", "wed": "wednesday", "thu": "thursday", "thur": "thursday",
    "thurs": "thursday", "fri": "friday", "sat": "saturday", "sun": "sunday", "sept": "september",
} | {month[:3]: month for month in MONTHS if month != "may"}  # fmt: skip
# These are abbreviations only before a number.
_BEFORE_NUMBER = {
    "no": "number", "nos": "numbers", "nr": "number", "p": "page", "pp": "pages", "pg": "page", "art": "article",
    "sec": "section", "para": "paragraph", "eq": "equation", "ep": "episode", "op": "opus", "ver": "version",
    "fig": "figure", "vol": "volume", "ch": "chapter, channel", "apt": "apartment", "ext": "extension",
}  # fmt: skip
# A point after one of these is more often a full stop.
_ALSO_WORDS = frozenset({"apt", "fig", "hon", "jan", "mar", "max", "rep", "rev", "sat", "sun", "temp", "wed"})

_OPENING_MARKS = "\"'“‘«([¿¡"
_CLOSING_MARKS = "\"'”’»)]」』"
_FINAL_MARKS = (".", "!", "?", "…", "。", "！", "？", "؟", "।")
_INITIALS = re.compile(r"(?:[^\W\d_]\.-?)*[^\W\d_]|ph\.d|al")
# With a capital, these words are hardly ever names.
_OPENERS = word_set(
    "A After All An And Are As At But Can Did Do For He Her Here His How I If In Is It Its Let My No Now On Our "
    "Please She So That The Their Then There These They This Those Was We What When Where Who Why Yes You Your"
)

_SYMBOLS = {
    "%": ["percent"], "‰": ["per mill", "per thousand"], "&": ["and"], "+": ["plus"], "@": ["at"], "=": ["equals"],
    "#": ["number", "hash", "pound"], "♯": ["sharp"], "♭": ["flat"], "*": ["star", "times"], "/": ["", "slash"],
    "×": ["times", "by"], "÷": ["divided by"], "−": ["minus", "negative"], "±": ["plus or minus"], "§": ["section"],
    "≈": ["approximately", "about"], "≤": ["at most", "less than or equal to"], "©": ["copyright"],
    "≥": ["at least", "greater than or equal to"],
}  # fmt: skip
_FIGURE_NEXT = r"(?=[$€£.]?\d)"


def ends_sentence(token: str, next_token: str | None) -> bool:
    """Whether a sentence ends with this token. `next_token` is None at the end of the text.

    An abbreviation or an initial ends one only before a word such as `The` or `Then`, and a title never does.
    """
    token = token.rstrip(_CLOSING_MARKS)
    if not token.endswith(_FINAL_MARKS):
        return False
    if next_token is None or not token.endswith("."):
        return True
    word = re.split(r"[\s\d/]", token.removesuffix("."))[-1].lstrip(_OPENING_MARKS)
    key = word.lower()
    following = next_token.lstrip(_OPENING_MARKS)
    if following[:1].isdigit() and (key in _BEFORE_NUMBER or key in _ALSO_WORDS):
        return False
    is_ordinal = token[: -len(word) - 1][-1:].isdigit() and key in ("st", "rd")
    is_title = key in _LEADING and word.istitle()
    if is_ordinal or word == "I" or (key in _ALSO_WORDS and not is_title):
        return not (word.istitle() and following[:1].islower())
    if key in _LEADING or key == "dr":
        return False
    if key in _OTHERS or unit_alone(key) or _INITIALS.fullmatch(key):
        return re.split(r"\W", following)[0] in _OPENERS
    return True


def expansions(word: str) -> Readings:
    key = word.lower().removesuffix(".")
    meanings = _LEADING.get(key) or _OTHERS.get(key)
    return meanings.split(", ") if meanings else []


def _label(match: re.Match[str]) -> Readings:
    label = match["label"].lower()
    as_written = [label] if label in ("no", "art", "fig", "p") else []  # The point may be a full stop.
    return in_turn(_BEFORE_NUMBER[label].split(", ") + as_written, whole_number(match["number"]))


def _dash(match: re.Match[str]) -> Readings:
    """It marks a range or a score, or only parts the groups of a code."""
    before = match.string[max(0, match.start() - 20) : match.start()]
    after = match.string[match.end() : match.end() + 20]
    is_code = re.search(r"\d-\d+$", before) or re.match(r"\d+-\d|0\d", after) or re.search(r"\b\d{3}$", before)
    return [*(["", "to"] if is_code else ["to", ""]), "minus" if " " in match[0] else "through", "dash"]


def _always(*readings: str) -> Callable[[re.Match[str]], Readings]:
    return lambda _: list(readings)


RULES = [
    ReadingRule(
        rf"(?<![\w.])(?P<label>{'|'.join(_BEFORE_NUMBER)})(?:\. ?|(?<=no))(?P<number>\d++)(?![.,:/]\d)", _label
    ),
    ReadingRule(r"\bw/o\b", lambda _: ["without"]),
    ReadingRule(r"\bw/(?!\w)", lambda _: ["with"]),
    ReadingRule(rf"(?:(?<=[\d%°])|(?<=\d[ap]m)|(?<=\d [ap]m)|(?<=\d(?:st|nd|rd|th)))( ?)[-–]\1{_FIGURE_NEXT}", _dash),
    ReadingRule(rf"(?<![^ (\[])[-–]{_FIGURE_NEXT}", _always("minus", "negative")),
    ReadingRule(r"(?<=\d):(?=\d)", _always("to", "")),
    ReadingRule(rf"(?<=\d)(?:( ?)x\1(?=\d)|x{WORD_END})", _always("by", "times", "x.")),
    ReadingRule(r"(?<=\d)/(?=[a-z])", _always("per", "a", "an", "", "slash")),
    ReadingRule(r'(?<=\d)"', _always("", "inches", "inch")),
    ReadingRule(r"(?<=\d)'(?!\w)", _always("", "feet", "foot")),
    ReadingRule(rf"~{_FIGURE_NEXT}", _always("about", "approximately")),
    ReadingRule(rf"<{_FIGURE_NEXT}", _always("less than", "under")),
    ReadingRule(rf">{_FIGURE_NEXT}", _always("more than", "greater than", "over")),
    ReadingRule(r"(?<=[a-z])#", _always("sharp")),
    ReadingRule(r"(?<=\w)\.(?=\w\w)", _always("", "dot")),
    ReadingRule(f"[{re.escape(''.join(_SYMBOLS))}]", lambda match: _SYMBOLS[match[0]]),
]
