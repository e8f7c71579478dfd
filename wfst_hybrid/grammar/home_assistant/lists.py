"""Home Assistant's lists of values, which can be filled again without reading the templates again.

A list is several rules. The one with the list's name has the values that fit every sentence. The values that have a
context, such as a name with its domain, are in one rule for each condition that some sentences put on the context.
"""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.grammar.tree import Meaning, Phrases, Rule, fold, phrases_of, tidy
from wfst_hybrid.text.english.numbers import SMALL, cardinals

if TYPE_CHECKING:
    from hassil.intents import IntentData, RangeSlotList

LISTS_OF_A_HOME = ("name", "area", "floor")  # Home Assistant fills these itself, and they change while it runs.

Condition = dict[str, dict[str, list[Any]]]  # under "requires" and "excludes", the values of each key of a context


class Value(NamedTuple):
    phrase: str
    out: Any
    context: Mapping[str, Any] | None


def list_rule(name: str, condition: Condition | None, values: Iterable[Value]) -> tuple[Phrases, Meaning]:
    """The body and the meaning of one of the list's rules. Of values that are said alike, the first counts."""
    table: dict[str, Any] = {}
    for value in values:
        table.setdefault(value.phrase, value.out)
    folded = {fold(tidy(phrase)): out for phrase, out in reversed(table.items())}
    data = {"list": name, "condition": condition, "table": folded}
    return phrases_of(list(table)), Meaning("list", json.loads(json.dumps(data, default=str)))


def list_of(rule: Rule) -> str | None:
    """The name of the list that the rule is a part of."""
    return rule.meaning.data["list"] if rule.meaning and rule.meaning.kind == "list" else None


def fitting(values: Sequence[Value], condition: Condition | None) -> list[Value]:
    """The values of the rule with this condition.

    A key that a context lacks may come from the device that listens, as the area does, so it rules out nothing.
    """
    if condition is None:
        return [value for value in values if not value.context]

    def fits(context: Mapping[str, Any]) -> bool:
        required = (context[key] in wanted for key, wanted in condition["requires"].items() if key in context)
        excluded = (context[key] in wanted for key, wanted in condition["excludes"].items() if key in context)
        return all(required) and not any(excluded)

    return [value for value in values if value.context and fits(value.context)]


def refilled(rules: Mapping[str, Rule], name: str, items: Iterable[Any], keep: bool = False) -> dict[str, Rule]:
    """The rules of the list `name`, with new values: phrases, or mappings with `in`, `out` and `context`.

    With `keep`, they come after the values that it has. If `items` is a mapping, it gives each phrase a weight.
    """
    if isinstance(items, str | bytes):
        raise InputError("phrases must be a list of strings, not one string")
    values = list(map(_value, items))
    parts = {key: rule for key, rule in rules.items() if list_of(rule) == name}
    if len(parts) == 1:  # No sentence asks for a context.
        values = [value._replace(context=None) for value in values]
    for key, rule in parts.items():
        assert rule.meaning and isinstance(rule.body, Phrases)
        condition = rule.meaning.data["condition"]
        kept = [Value(text, rule.meaning.data["table"][fold(text)], None) for text in rule.body.texts if keep]
        body, meaning = list_rule(name, condition, kept + fitting(values, condition))
        parts[key] = replace(rule, body=body, meaning=meaning)
    if isinstance(items, Mapping):
        parts[name] = replace(parts[name], body=phrases_of(items))
    return parts


def _value(item: Any) -> Value:
    if isinstance(item, str):
        return Value(item, tidy(item), None)
    if not (isinstance(item, Mapping) and isinstance(item.get("in"), str)):
        raise InputError(f"a list's value must be a phrase, or a mapping with a phrase under 'in', not {item!r:.80}")
    if not isinstance(context := item.get("context"), Mapping | None):
        raise InputError(f"the context of {item['in']!r} is not a mapping, such as {{'domain': 'light'}}")
    return Value(item["in"], item.get("out", item["in"]), context)


# The lists in Home Assistant's intents: ranges of numbers, and the contexts that limit where a value may be said.

MAX_RANGE = 10_001


def range_table(numbers: "RangeSlotList", language: str) -> dict[str, int | float]:
    """The value of each way to say a number of the range."""
    if (numbers.stop - numbers.start) // numbers.step >= MAX_RANGE:
        raise InputError(f"the range {{{numbers.name}}} has more than {MAX_RANGE:,} numbers")
    readings = _english if language.lower().startswith("en") else _reader_for(language)
    table: dict[str, int | float] = {}
    for number in numbers.get_numbers():
        value = round(number * (1 if numbers.multiplier is None else numbers.multiplier), 9)
        table |= dict.fromkeys(readings(round(number, 1)), int(value) if value == int(value) else value)
    return table


def _english(number: float) -> list[str]:
    whole, tenths = divmod(round(abs(number) * 10), 10)
    signs = ["minus ", "negative "] if number < 0 else [""]
    endings = [f" point {SMALL[tenths]}", *[" and a half"] * (tenths == 5)] if tenths else [""]
    return [sign + reading + ending for sign in signs for reading in cardinals(str(whole)) for ending in endings]


def _reader_for(language: str) -> Callable[[float], list[str]]:
    """Unicode's rules for spelling numbers, which hassil uses too."""
    from unicode_rbnf import RbnfEngine

    try:
        engine = RbnfEngine.for_language(language.replace("_", "-").partition("-")[0])
    except ValueError:
        raise InputError(f"numbers can't be spelled in the language {language!r}") from None
    return lambda number: [text.replace("\u00ad", "") for text in engine.format_number(number).text_by_ruleset.values()]


def condition_of(block: "IntentData") -> Condition:
    """What these sentences ask of a value's context."""
    required = dict(block.requires_context) | ({"domain": list(block.name_domains)} if block.name_domains else {})
    return {"requires": _as_lists(required), "excludes": _as_lists(block.excludes_context)}


def _as_lists(context: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Without the keys that may have any value."""
    wanted = {key: each.get("value") if isinstance(each, dict) else each for key, each in context.items()}
    lists = {key: each if isinstance(each, list) else [each] for key, each in wanted.items() if each is not None}
    return {key: sorted(each, key=str) for key, each in lists.items()}
