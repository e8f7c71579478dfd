"""The built-in grammars, such as `<builtin.number>` in JSGF and `builtin:number` in SRGS."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from wfst_hybrid._base.acceptor import GARBAGE
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.grammar.tree import (
    NULL,
    VOID,
    Choice,
    Document,
    Load,
    Meaning,
    Node,
    Reference,
    Repeat,
    Rule,
    Series,
    Terminal,
    fold,
)
from wfst_hybrid.text.english.values import BY_NAME

NAME = "builtin"

FREE_TEXT_COST = 6.0  # Free text fits any sound, so without a price it would take the place of listed words.
_FILE = Path(__file__).with_name("builtin.gram")
_URI = re.compile(r"builtin:(?:grammar/)?(?P<name>[^?]*)(?:\?(?P<parameters>.*))?")
_PARAMETER = re.compile(r"(length|minlength|maxlength)=([1-9]\d{0,2})")
_END_WEIGHT = 0.5  # of a code that could go on


class _Group(NamedTuple):
    """A rule of builtin.gram that says some characters of a code."""

    rule: str
    characters: int
    weight: float


class _Code(NamedTuple):
    """A string of characters, with its usual lengths and the rules for what may surround it."""

    groups: tuple[_Group, ...]
    shortest: int = 1
    longest: int | None = None
    before: Node = NULL
    after: Node = NULL


_DIGITS = (
    _Group("unit", 1, 0.8), _Group("zero", 1, 0.14), _Group("two_digits", 2, 0.045), _Group("tens", 2, 0.003),
    _Group("three_digits", 3, 0.012),
)  # fmt: skip
_ROUND = (_Group("unit_hundred", 3, 0.01), _Group("unit_thousand", 4, 0.003), _Group("many_hundred", 4, 0.003))
_CHARACTERS = (_Group("character", 1, 0.95), _Group("two_characters", 2, 0.03), _Group("three_characters", 3, 0.02))
_CODES = {
    "digits": _Code(_DIGITS),
    "phone": _Code(_DIGITS + _ROUND, 7, 15, Reference("before_phone"), Reference("after_phone")),
    "spelling": _Code(_CHARACTERS),
}


def builtin_document(load: Load) -> Document:
    document = load(_FILE)
    if "dictation" not in document.rules:
        # The graph only finds where free text lies. Its words come from a second search, with the dictation model.
        free_text = Choice((Repeat(Terminal(GARBAGE), 1, None), VOID), (math.exp(-FREE_TEXT_COST), 1))
        bodies = {name: _counted(document, name, code) for name, code in _CODES.items()} | {"dictation": free_text}
        document.rules |= {name: Rule(body, public=True, path=str(_FILE)) for name, body in bodies.items()}
        for name, rule in document.rules.items():
            if rule.public:
                document.rules[name] = replace(rule, meaning=Meaning("builtin", name))
    return document


def is_code(rule: Rule) -> bool:
    """Whether it is a built-in string of digits or letters."""
    return rule.meaning is not None and rule.meaning.kind == "builtin" and rule.meaning.data in _CODES


def builtin_value(name: str, text: str) -> Any:
    """The value of the words that a built-in grammar has matched. None if there is no such thing, as April 31st."""
    convert = BY_NAME.get(name)
    return convert(fold(text).split()) if convert else text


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
    variant = f"{name}?{match['parameters']}"
    if variant not in document.rules:
        body = _counted(document, variant, _with_lengths(name, match["parameters"]))
        document.rules[variant] = replace(document.rules[name], body=body, public=False)
    return document, variant


def _with_lengths(name: str, parameters: str) -> _Code:
    found = [_PARAMETER.fullmatch(each) for each in parameters.split(";")]
    if name not in _CODES or not all(found):
        raise InputError(f"only {', '.join(_CODES)} take parameters: length, minlength and maxlength, from 1 to 999")
    code = _CODES[name]
    given = {match[1]: int(match[2]) for match in found if match}
    shortest = given.get("length") or given.get("minlength", code.shortest)
    longest = given.get("length") or given.get("maxlength", code.longest)
    if longest is not None and longest < shortest:
        raise InputError(f"the greatest length, {longest}, is less than the least, {shortest}")
    return code._replace(shortest=shortest, longest=longest)


def _counted(document: Document, name: str, code: _Code) -> Node:
    """The body of a code. It gets a rule for each count of characters so far, since "double four" counts as two.

    Only a rule of its own may follow a round ten, or "twenty one" could count as three digits.
    """
    last = code.longest or code.shortest

    def rest(count: int, after_tens: bool = False) -> Reference:
        return Reference(f"{name}@{min(count, last)}" + "-tens" * after_tens)

    for count in range(last + 1):
        fitting = [group for group in code.groups if code.longest is None or count + group.characters <= last]
        for after_tens in (False, True):
            options: dict[Node, float] = {NULL: _END_WEIGHT} if count >= code.shortest else {}
            for rule, characters, weight in fitting:
                if not (after_tens and rule.startswith("unit")):
                    options[Series((Reference(rule), rest(count + characters, rule == "tens")))] = weight
            body = Choice(tuple(options), tuple(options.values()))
            document.rules[rest(count, after_tens).rule] = Rule(body, path=str(_FILE))
    return Series((code.before, rest(0), code.after))
