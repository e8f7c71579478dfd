"""Titles and other abbreviations, in lower case and without their last point, with what they stand for."""

import re

from wfst_hybrid.text.english.dates import MONTHS
from wfst_hybrid.text.english.numbers import whole_number
from wfst_hybrid.text.expressions import ReadingRule, Readings, in_turn

# Something always follows these.
LEADING = {
    "mr": "mister", "mrs": "missus", "ms": "miz, miss", "messrs": "messieurs", "mme": "madame", "prof": "professor",
    "rev": "reverend", "fr": "father", "hon": "honorable", "pres": "president", "gov": "governor", "sen": "senator",
    "rep": "representative", "gen": "general", "col": "colonel", "maj": "major", "capt": "captain", "lt": "lieutenant",
    "sgt": "sergeant", "cpl": "corporal", "pvt": "private", "adm": "admiral", "cmdr": "commander", "det": "detective",
    "insp": "inspector", "supt": "superintendent", "mt": "mount", "approx": "approximately", "ca": "circa, about",
    "e.g": "for example, e. g.", "i.e": "that is", "cf": "compare", "viz": "namely", "vs": "versus",
    "incl": "including", "excl": "excluding", "esp": "especially", "a.k.a": "also known as", "attn": "attention",
}  # fmt: skip
# These may also stand at the end of a sentence.
OTHERS = {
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
BEFORE_NUMBER = {
    "no": "number", "nos": "numbers", "nr": "number", "p": "page", "pp": "pages", "pg": "page", "art": "article",
    "sec": "section", "para": "paragraph", "eq": "equation", "ep": "episode", "op": "opus", "ver": "version",
    "fig": "figure", "vol": "volume", "ch": "chapter, channel", "apt": "apartment", "ext": "extension",
}  # fmt: skip
# A point after one of these is more often a full stop.
ALSO_WORDS = frozenset({"apt", "fig", "hon", "jan", "mar", "max", "rep", "rev", "sat", "sun", "temp", "wed"})


def expansions(word: str) -> Readings:
    key = word.lower().removesuffix(".")
    meanings = LEADING.get(key) or OTHERS.get(key)
    return meanings.split(", ") if meanings else []


def _label(match: re.Match[str]) -> Readings:
    label = match["label"].lower()
    as_written = [label] if label in ("no", "art", "fig", "p") else []  # The point may be a full stop.
    return in_turn(BEFORE_NUMBER[label].split(", ") + as_written, whole_number(match["number"]))


RULES = [
    ReadingRule(rf"(?<![\w.])(?P<label>{'|'.join(BEFORE_NUMBER)})(?:\. ?|(?<=no))(?P<number>\d++)(?![.,:/]\d)", _label),
    ReadingRule(r"\bw/o\b", lambda _: ["without"]),
    ReadingRule(r"\bw/(?!\w)", lambda _: ["with"]),
]
