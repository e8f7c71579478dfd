"""Home Assistant's lists of values, which can be filled again without reading the templates again.

A list is several rules. The one with the list's name has the values that fit every sentence. The values that have a
context, such as a name with its domain, are in one rule for each condition that some sentences put on the context.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.grammar.numbers import spoken_forms
from wfst_hybrid.grammar.tree import Meaning, Phrases, Rule, fold, phrases_of, tidy

LISTS_OF_A_HOME = ("name", "area", "floor")  # Home Assistant fills these itself, and they change while it runs.

Condition = dict[str, dict[str, list[Any]]]  # under "requires" and "excludes", the values of each key of a context


class Value(NamedTuple):
    phrase: str  # as it is said
    written: str  # as hassil must be given it
    out: Any
    context: Mapping[str, Any] | None = None


def table_of(values: Iterable[Value]) -> tuple[Phrases, dict[str, Any]]:
    """The phrases, and the "table" and "written" of their meaning. Of values that are said alike, the first counts."""
    first: dict[str, Value] = {}
    for value in values:
        first.setdefault(fold(tidy(value.phrase)), value)
    table = {folded: value.out for folded, value in first.items()}
    written = {folded: value.written for folded, value in first.items() if value.written != value.phrase}
    return phrases_of([value.phrase for value in first.values()]), {"table": table, "written": written}


def list_rule(name: str, condition: Condition | None, values: Iterable[Value]) -> tuple[Phrases, Meaning]:
    """The body and the meaning of one of the list's rules."""
    body, tables = table_of(values)
    return body, Meaning("list", json.loads(json.dumps({"list": name, "condition": condition} | tables, default=str)))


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


def refilled(
    rules: Mapping[str, Rule], name: str, items: Iterable[Any], language: str, keep: bool = False
) -> dict[str, Rule]:
    """The rules of the list `name`, with new values: phrases, or mappings with `in`, `out` and `context`.

    With `keep`, they come after the values that it has. If `items` is a mapping, it gives each phrase a weight.
    """
    if isinstance(items, str | bytes):
        raise InputError("phrases must be a list of strings, not one string")
    values = [value for item in items for value in values_of(item, language)]
    parts = {key: rule for key, rule in rules.items() if list_of(rule) == name}
    if len(parts) == 1:  # No sentence asks for a context.
        values = [value._replace(context=None) for value in values]
    for key, rule in parts.items():
        assert rule.meaning
        condition = rule.meaning.data["condition"]
        body, meaning = list_rule(name, condition, (_present_values(rule) if keep else []) + fitting(values, condition))
        parts[key] = replace(rule, body=body, meaning=meaning)
    if isinstance(items, Mapping):
        weights = {value.phrase: items[item] for item in items for value in values_of(item, language)}
        parts[name] = replace(parts[name], body=phrases_of(weights))
    return parts


def values_of(item: Any, language: str) -> list[Value]:
    """One for each way to say it."""
    entry = {"in": item, "out": tidy(item)} if isinstance(item, str) else item
    if not (isinstance(entry, Mapping) and isinstance(entry.get("in"), str)):
        raise InputError(f"a list's value must be a phrase, or a mapping with a phrase under 'in', not {item!r:.80}")
    if not isinstance(context := entry.get("context"), Mapping | None):
        raise InputError(f"the context of {entry['in']!r} is not a mapping, such as {{'domain': 'light'}}")
    written = tidy(entry["in"])
    phrases = [phrase for phrase in spoken_forms(written, language) if any(map(str.isalnum, phrase))]
    return [Value(phrase, written, entry.get("out", entry["in"]), context) for phrase in phrases]


def _present_values(rule: Rule) -> list[Value]:
    assert rule.meaning and isinstance(rule.body, Phrases)
    table, written = rule.meaning.data["table"], rule.meaning.data.get("written", {})
    return [Value(text, written.get(fold(text), text), table.get(fold(text), text)) for text in rule.body.texts]
