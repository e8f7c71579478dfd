"""Home Assistant's intents, in YAML or JSON. Each intent is a public rule, and each slot a tag."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml
from hassil import Intents
from hassil.expression import ListReference, Sequence
from hassil.intents import IntentData, RangeSlotList, SlotList, TextSlotList
from hassil.parse_expression import parse_sentence
from hassil.parser import ParseError
from hassil.util import merge_dict

from wfst_hybrid._base.errors import InputError, require
from wfst_hybrid.grammar import builtin
from wfst_hybrid.grammar.home_assistant.lists import (
    LISTS_OF_A_HOME,
    Condition,
    Value,
    condition_of,
    fitting,
    list_rule,
    range_table,
)
from wfst_hybrid.grammar.home_assistant.templates import TemplateReader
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
    Tagged,
    choice_of,
    fold,
    phrases_of,
)

_DICTATION = "builtin:dictation"
_INTENT = Meaning("intent")


class _IntentsDocument(Document):
    def resolve(self, reference: Reference, load: Load) -> tuple[Document, str]:
        return builtin.resolve_uri(reference.rule, load) or super().resolve(reference, load)


def read_intents(text: str, path: Path | None) -> Document:
    content = _content(text, path)
    try:
        intents = Intents.from_dict(content)
    except KeyError as error:
        raise InputError(f"not Home Assistant's intents: the key {error} is missing", path) from None
    except (TypeError, AttributeError, ValueError, AssertionError, ParseError) as error:
        raise InputError(f"not Home Assistant's intents: {str(error)[:200]}", path) from None
    return _IntentsReader(intents, text, path).read()


def _content(text: str, path: Path | None) -> dict[str, Any]:
    try:
        content = json.loads(text) if text.lstrip().startswith("{") else yaml.safe_load(text)
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error.msg}", path, error.lineno, error.colno) from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else None
        is_bracket = "flow" in str(error.context) or "block collection" in str(error.context)
        hint = "; a template that starts with a bracket needs quotes" if is_bracket else ""
        raise InputError(f"not valid YAML: {error.problem}{hint}", path, line) from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"not valid YAML: {str(error)[:200]}", path) from None
    if not (isinstance(content, dict) and isinstance(content.get("language"), str)):
        raise InputError("not Home Assistant's intents, which need a line such as 'language: en'", path)
    if content.get("builtin_intents"):
        language = content["language"]
        merged = require("home_assistant_intents", "builtin_intents", "home-assistant-intents").get_intents(language)
        if merged is None:
            raise InputError(f"Home Assistant has no intents for the language {language!r}", path)
        try:
            merge_dict(merged, content)
        except (AssertionError, TypeError, AttributeError) as error:
            raise InputError(f"this doesn't fit Home Assistant's own intents: {error}", path) from None
        return merged
    return content


class _IntentsReader:
    def __init__(self, intents: Intents, text: str, path: Path | None) -> None:
        self._intents = intents
        self._text = text
        self._document = _IntentsDocument(path, language=intents.language)
        self._is_english = intents.language.lower().startswith("en")
        self._names: dict[Any, str] = {}  # of the rules made so far, by what they were made from
        self._taken = set(intents.intents)
        self._empty_lists = {name: TextSlotList(name, []) for name in LISTS_OF_A_HOME}
        self._values: dict[int, list[Value]] = {}  # by the `id` of their list

    def read(self) -> Document:
        if not isinstance(self._intents.skip_words, list | None):
            raise InputError("'skip_words' must be a list", self._document.path)
        skip_words = [str(each) for each in self._intents.skip_words or ()]
        skipped = Repeat(phrases_of(skip_words), 0, 1, probability=0.1) if skip_words else NULL
        for name, intent in self._intents.intents.items():
            blocks = [self._block(block) for block in intent.data]
            self._define(str(name), Series((skipped, choice_of(blocks), skipped)), _INTENT, public=True)
        return self._document

    def _define(self, name: str, body: Node, meaning: Meaning | None = None, public: bool = False) -> None:
        path = self._document.path
        self._document.rules[name] = Rule(body, public, str(path) if path else None, meaning=meaning)

    def _shared(self, source: Any, name: str, make: Callable[[], tuple[Node, Meaning | None]]) -> Reference:
        """A reference to the rule for `source`. The first time, `make` gives its body and its meaning."""
        if source not in self._names:
            while name in self._taken:
                name += "'"
            self._taken.add(name)
            self._names[source] = name
            self._define(name, *make())
        return Reference(self._names[source])

    @contextmanager
    def _blaming(self, template: object) -> Iterator[None]:
        try:
            yield
        except (InputError, ParseError, RecursionError, AssertionError) as error:
            if isinstance(error, RecursionError):
                cause = "its rules refer to each other in a circle"
            else:
                cause = error.cause if isinstance(error, InputError) else "its brackets don't match"
            place = self._text.find(str(template))
            line = self._text.count("\n", 0, place) + 1 if place >= 0 else None
            raise InputError(f"in {str(template)[:80]!r}: {cause}", self._document.path, line) from None

    def _block(self, block: IntentData) -> Node:
        """Some sentences, and the slots that they all fix. A fixed slot is a tag that covers no words."""
        mappings = (block.slots, block.requires_context, block.excludes_context)
        if not (isinstance(block.sentence_texts, list) and all(isinstance(each, dict) for each in mappings)):
            raise InputError("'sentences' must be a list, and 'slots' and contexts mappings", self._document.path)
        reader = self._template_reader(block)
        sentences = []
        for template in block.sentence_texts:
            with self._blaming(template):
                if not isinstance(template, str):
                    raise InputError("a template must be text; put it in quotes")
                sentences.append(reader.node(parse_sentence(template).expression))
        fixed = [Tagged(self._constant(value), str(slot)) for slot, value in block.slots.items()]
        return Series((*fixed, choice_of(sentences)))

    def _constant(self, value: Any) -> Node:
        text = json.dumps(value, default=str)
        return self._shared(("value", text), f"= {text}", lambda: (NULL, Meaning("table", {"": json.loads(text)})))

    def _template_reader(self, block: IntentData) -> TemplateReader:
        rules = self._intents.expansion_rules | block.expansion_rules

        def rule_node(name: str) -> Node:
            expression = reader.rule(name)
            # What a list means depends on the block, so a rule that has one is not shared with other blocks.
            has_lists = any(Sequence([expression]).list_names(rules))
            owner = id(block) if has_lists or block.expansion_rules else None
            return self._shared(("rule", name, owner), f"<{name}>", lambda: (reader.node(expression), None))

        def list_node(reference: ListReference) -> Node:
            node = self._list(reference, block, reader)
            return node if reference.is_capture else Tagged(node, reference.slot_name)

        reader = TemplateReader(rules, rule_node, list_node, self._is_english)
        return reader

    def _list(self, reference: ListReference, block: IntentData, reader: TemplateReader) -> Node:
        name = reference.list_name
        found: SlotList | None = (self._empty_lists | self._intents.slot_lists | block.slot_lists).get(name)
        if limits := reference.get_inline_range():
            found = RangeSlotList(name, *limits)
        if isinstance(found, RangeSlotList):
            language = found.words_language or self._intents.language
            return self._shared(repr(found), name, lambda: _table_rule(range_table(found, language)))
        if isinstance(found, TextSlotList):
            return self._text_list(found, block, reader)
        if found is None:
            raise InputError(f"the list {{{name}}} is not defined")
        return self._shared(
            ("wildcard", name), name, lambda: (Reference(_DICTATION) if self._is_english else VOID, None)
        )

    def _text_list(self, found: TextSlotList, block: IntentData, reader: TemplateReader) -> Node:
        if id(found) not in self._values:
            self._values[id(found)] = _values_of(found, reader)
        values = self._values[id(found)]

        def rule_for(condition: Condition | None) -> Reference:
            def make() -> tuple[Node, Meaning]:
                return list_rule(self._names[id(found), "None"], condition, fitting(values, condition))

            name = f"{found.name} in context" if condition else str(found.name)
            return self._shared((id(found), repr(condition)), name, make)

        # Names that come later may have contexts, even if these have none.
        if found.name == "name" or any(value.context for value in values):
            return Choice((rule_for(None), rule_for(condition_of(block))))
        return rule_for(None)


def _values_of(found: TextSlotList, reader: TemplateReader) -> list[Value]:
    if not all(isinstance(value.context, dict | None) for value in found.values):
        raise InputError(f"a context in the list {{{found.name}}} is not a mapping, such as {{domain: light}}")
    return [
        Value(phrase, phrase if value.value_out is None else value.value_out, value.context)
        for value in found.values
        for phrase in filter(None, reader.phrases(value.text_in))
    ]


def _table_rule(table: Mapping[str, Any]) -> tuple[Node, Meaning]:
    return phrases_of(list(table)), Meaning("table", {fold(phrase): value for phrase, value in table.items()})
