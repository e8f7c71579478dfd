"""The built-in grammars, such as `<builtin.number>` in JSGF and `builtin:number` in SRGS."""

import math
import re
from dataclasses import replace
from pathlib import Path

from wfst_hybrid._base.acceptor import GARBAGE
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.grammar.tree import VOID, Choice, Document, Load, Meaning, Reference, Repeat, Rule, Terminal

NAME = "builtin"

_FREE_TEXT_COST = 6.0  # Free text fits any sound, so without a price it would take the place of listed words.
_FILE = Path(__file__).with_name("builtin.gram")
_REPEATED = {"digits": "digit", "spelling": "character"}  # by those that take a length
_URI = re.compile(r"builtin:(?:grammar/)?(?P<name>[^?]*)(?:\?(?P<parameters>.*))?")
_PARAMETER = re.compile(r"(length|minlength|maxlength)=([1-9]\d{0,2})")


def builtin_document(load: Load) -> Document:
    document = load(_FILE)
    if "dictation" not in document.rules:
        # The graph only finds where free text lies. Its words come from a second search, with the dictation model.
        free_text = Choice((Repeat(Terminal(GARBAGE), 1, None), VOID), (math.exp(-_FREE_TEXT_COST), 1))
        document.rules["dictation"] = Rule(free_text, public=True, path=str(_FILE))
        for name, rule in document.rules.items():
            if rule.public:
                document.rules[name] = replace(rule, meaning=Meaning("builtin", name))
    return document


def resolve_uri(uri: str, load: Load) -> tuple[Document, str] | None:
    """The rule for a URI such as `builtin:digits?length=4`. None if it has another scheme."""
    if not (match := _URI.fullmatch(uri)):
        return None
    document = builtin_document(load)
    name = match["name"]
    names = sorted(known for known, rule in document.rules.items() if rule.public)
    if name not in names:
        raise InputError(f"there is no built-in grammar {name!r}; those are: {', '.join(names)}")
    if not match["parameters"]:
        return document, name
    shortest, longest = _lengths(name, match["parameters"])
    variant = f"{name}?{match['parameters']}"
    document.rules[variant] = replace(
        document.rules[name], body=Repeat(Reference(_REPEATED[name]), shortest, longest), public=False
    )
    return document, variant


def _lengths(name: str, parameters: str) -> tuple[int, int | None]:
    found = [_PARAMETER.fullmatch(each) for each in parameters.split(";")]
    if name not in _REPEATED or not all(found):
        raise InputError("only digits and spelling take parameters: length, minlength and maxlength, from 1 to 999")
    given = {match[1]: int(match[2]) for match in found if match}
    shortest = given.get("length") or given.get("minlength", 1)
    longest = given.get("length") or given.get("maxlength")
    if longest is not None and longest < shortest:
        raise InputError("maxlength is less than minlength")
    return shortest, longest
