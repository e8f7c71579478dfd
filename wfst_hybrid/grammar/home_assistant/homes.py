"""What one home adds to the templates: its names, and the sentences that trigger its automations."""

import logging
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.grammar.home_assistant.lists import values_of
from wfst_hybrid.grammar.loader import linked
from wfst_hybrid.grammar.model import Grammar
from wfst_hybrid.grammar.tree import Meaning, Rule, fold, renamed

logger = logging.getLogger(__name__)

Names = Mapping[str, list[dict[str, Any]]]  # the values of Home Assistant's lists, and of `TRIGGERS`

TRIGGERS = "triggers"  # Each of these values has a template under "in".
TRIGGER_RULE = "SentenceTrigger"


def with_home(grammar: Grammar, names: Names) -> Grammar:
    """A trigger that can't be read is left out, with a warning."""
    language = grammar.language or "en"
    grammar = grammar.with_list_values({name: values for name, values in names.items() if name != TRIGGERS})
    if sentences := tuple(each["in"] for each in names.get(TRIGGERS, ()) if _trigger_words(each["in"], language)):
        rules = {**grammar.rules, **_trigger_rules(sentences, language)}
        return replace(grammar, rules=rules, active=(*grammar.active, TRIGGER_RULE))
    return grammar


def without_words(names: Names, words: Iterable[str], language: str | None) -> Names:
    """Without the names and triggers that have any of these words of G."""
    unwanted = [f" {fold(word)} " for word in words]

    def is_kept(name: str, value: dict[str, Any]) -> bool:
        if name == TRIGGERS:
            phrases = _trigger_words(value["in"], language or "en")
        else:
            phrases = tuple(each.phrase for each in values_of(value, language or "en"))
        return not any(word in f" {fold(phrase)} " for phrase in phrases for word in unwanted)

    return {name: [value for value in values if is_kept(name, value)] for name, values in names.items()}


@lru_cache(maxsize=4096)
def _trigger_words(sentence: str, language: str) -> tuple[str, ...]:
    try:
        return _trigger_grammar((sentence,), language).words
    except InputError as error:
        logger.warning("Home Assistant: a sentence trigger is left out: %s", error.cause)
        return ()


@lru_cache(maxsize=1)  # With the very same rules, new names leave the templates as they were compiled.
def _trigger_rules(sentences: tuple[str, ...], language: str) -> dict[str, Rule]:
    rules = {}
    for name, rule in _trigger_grammar(sentences, language).rules.items():
        body = renamed(rule.body, lambda reference: f"{TRIGGER_RULE}: {reference.rule}")
        if name == TRIGGER_RULE:
            rules[name] = replace(rule, body=body, meaning=Meaning("intent", "trigger"))
        else:
            rules[f"{TRIGGER_RULE}: {name}"] = replace(rule, body=body)
    return rules


def _trigger_grammar(sentences: tuple[str, ...], language: str) -> Grammar:
    """In a trigger, every list is a wildcard."""
    from wfst_hybrid.grammar.home_assistant.intents import intents_document  # It imports hassil and YAML.

    lists = {name: {"wildcard": True} for sentence in sentences for name in re.findall(r"\{([^{}:]+)", sentence)}
    intents = {TRIGGER_RULE: {"data": [{"sentences": list(sentences)}]}}
    return linked(intents_document({"language": language, "intents": intents, "lists": lists}))
