"""What written English has taught about capitals and sentences. `tools/build_written_form.py` counts it."""

import json
from dataclasses import dataclass
from functools import cache

from wfst_hybrid.files import read_bytes
from wfst_hybrid.resources import DATA

TABLES = DATA / "written-en.json.xz"

Spellings = dict[str, str]  # by their lower case


@dataclass(frozen=True)
class Tables:
    names: Spellings  # words that have a capital anywhere
    after_name: Spellings  # words that have one after a name, such as Brown and Street
    before_name: Spellings  # such as Bill and Lake
    phrases: Spellings  # of two or three words, where the tables above are wrong
    acronyms: Spellings  # only those with an A or an I at either end
    ends: dict[str, float]  # what a word or a pair adds to the log odds that a sentence ends after it
    starts: dict[str, float]  # and that one starts with it


@cache
def load_tables() -> Tables:
    stored = json.loads(read_bytes(TABLES))
    lists = ("names", "after_name", "before_name", "phrases", "acronyms")
    spellings = {name: {each.lower(): each for each in stored[name]} for name in lists}
    return Tables(**spellings, ends=stored["ends"], starts=stored["starts"])
