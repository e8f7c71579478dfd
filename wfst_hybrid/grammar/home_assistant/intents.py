"""Home Assistant's intents, in YAML or JSON. Each intent is a public rule, and each slot a tag."""

import difflib
import json
import math
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from hassil import expression as hassil
from hassil.util import is_template

from wfst_hybrid._base.errors import InputError, require
from wfst_hybrid.grammar import builtin
from wfst_hybrid.grammar.home_assistant.lists import (
    LISTS_OF_A_HOME,
    Condition,
    Value,
    fitting,
    list_rule,
    table_of,
    values_of,
)
from wfst_hybrid.grammar.home_assistant.located_yaml import Text, json_value, line_of, read_yaml
from wfst_hybrid.grammar.home_assistant.templates import RuleBook, TemplateReader, bare_words
from wfst_hybrid.grammar.numbers import number_words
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
    Series,
    Tagged,
    phrases_of,
)
from wfst_hybrid.text.languages import language_tag

MAX_RANGE = 10_001  # whole numbers
MAX_NUMBERS = 30_000  # in all ranges, with their fractions

_INTENT = Meaning("intent")
_SKIP_PROBABILITY = 0.1
_FRACTIONS = {None: (0,), "halves": (0, 5), "tenths": tuple(range(10))}
_SAME_LANGUAGE = {"no": "nb", "iw": "he", "zh": "zh-cn", "zh-hant": "zh-hk"}
_TOP_KEYS = (
    "language",
    "builtin_intents",
    "intents",
    "lists",
    "expansion_rules",
    "skip_words",
    "responses",
    "settings",
)
_BLOCK_KEYS = ("sentences", "slots", "requires_context", "excludes_context", "lists", "expansion_rules", "response")
_VALUE_KEYS = ("in", "out", "context")
_RANGE_KEYS = ("from", "to", "step", "multiplier", "fractions", "type")
_KINDS: dict[type, str] = {dict: "a mapping", list: "a list, as in [a, b]", str: "text; put it in quotes"}


class _IntentsDocument(Document):
    def resolve(self, reference: Reference, load: Load) -> tuple[Document, str]:
        return builtin.resolve_uri(reference.rule, load) or super().resolve(reference, load)


class _Range(NamedTuple):
    integers: range
    tenths: tuple[int, ...]
    multiplier: float
    language: str
    takes_figures: bool


def read_intents(text: str, path: Path | None) -> Document:
    try:
        content = read_yaml(unicodedata.normalize("NFC", text), path)
        if not (isinstance(content, dict) and isinstance(content.get("language"), str) and content["language"]):
            raise InputError("not Home Assistant's intents, which need a line such as 'language: en'")
        _refuse_misspelt_keys(content, _TOP_KEYS)
        try:
            content["language"] = language_tag(declared := content["language"])
            own = _own_intents(content["language"]) if json_value(content.get("builtin_intents")) else {}
        except InputError as error:
            raise InputError(error.cause, line=line_of(declared)) from None
        content = _merged(own, content, "the file")
        return intents_document(content, path)
    except InputError as error:
        error.path = path
        raise


def intents_document(content: Mapping[str, Any], path: Path | None = None) -> Document:
    return _IntentsReader(content, path).read()


def _own_intents(language: str) -> dict[str, Any]:
    """Home Assistant's own, in the language's nearest variant."""
    package = require("home_assistant_intents", "builtin_intents", "home-assistant-intents")
    known = {tag.lower(): tag for tag in package.get_languages()}
    parts = language.lower().split("-")
    tags = ["-".join(parts[:count]) for count in range(len(parts), 0, -1)]
    for tag in tags:
        if variant := known.get(_SAME_LANGUAGE.get(tag, tag)):
            return package.get_intents(variant)
    raise InputError(f"Home Assistant has no intents for the language {language!r}; it has {', '.join(known.values())}")


def _merged(own: Any, custom: Any, key: str) -> Any:
    """As Home Assistant adds custom sentences: mappings are merged, lists are joined, and the rest is replaced."""
    if isinstance(own, dict):
        entries = _as(dict, custom, key)
        return own | {name: _merged(own.get(name), each, name) for name, each in entries.items()}
    return own + _as(list, custom, key) if isinstance(own, list) else custom


def _as(kind: type, part: Any, name: str) -> Any:
    """A list or mapping that is left empty has no items."""
    if isinstance(part, kind):
        return part
    if part is None or (isinstance(part, Text) and json_value(part) is None):
        return kind()
    raise InputError(f"{name[:80]!r} must be {_KINDS[kind]}", line=line_of(part))


def _get(entries: Mapping[str, Any], key: str, kind: type) -> Any:
    return _as(kind, entries.get(key), key)


def _required(entries: Mapping[str, Any], key: str) -> Any:
    if key not in entries:
        raise InputError(f"the key {key!r} is missing", line=line_of(entries))
    return entries[key]


def _refuse_misspelt_keys(entries: Mapping[str, Any], known: Collection[str]) -> None:
    """Home Assistant passes over the keys that it doesn't know, so only the near misses are errors."""
    for key in entries:
        if line_of(key) and key not in known and (meant := difflib.get_close_matches(key.lower(), known, 1, 0.85)):
            raise InputError(f"the key {key!r} is unknown; did you mean {meant[0]!r}?", line=line_of(key))


class _IntentsReader:
    def __init__(self, content: Mapping[str, Any], path: Path | None) -> None:
        self._content = content
        self._intents = _get(content, "intents", dict)
        self._book = RuleBook(_IntentsDocument(path, language=str(content["language"])), self._intents)
        self._rules = _get(content, "expansion_rules", dict)
        self._lists = {name: {"values": []} for name in LISTS_OF_A_HOME} | _get(content, "lists", dict)
        self._readers: dict[object, TemplateReader] = {}
        self._values: dict[int, list[Value]] = {}  # by the `id` of their list
        self._ranges: dict[_Range, str] = {}  # the name of each one's rule
        self._numbers = 0

    def read(self) -> Document:
        skipped = self._skipped()
        for name, intent in self._intents.items():
            groups: dict[tuple[Node, Node], list[Node]] = {}
            for block in _as(list, _required(_as(dict, intent, name), "data"), "data"):
                for edges, node in self._block(_as(dict, block, "data's item"), skipped):
                    groups.setdefault(edges, []).append(node)
            options = [Series((before, Choice(tuple(nodes)), after)) for (before, after), nodes in groups.items()]
            self._book.line = line_of(name)
            self._book.define(str(name), Choice(tuple(options)), _INTENT, public=True)
        for numbers, name in self._ranges.items():  # last, so that too many are refused before any is spelled
            self._book.line = self._book.document.rules.pop(name).line
            body, tables = table_of(_range_values(numbers))
            self._book.define(name, body, Meaning("range", tables))
        return self._book.document

    def _skipped(self) -> Node:
        reader = self._reader({}, self._lists)
        texts = []
        for each in _get(self._content, "skip_words", list):
            with self._blaming(template := _as(str, each, "a skip word")):
                texts += reader.texts(self._book.parsed(template))
        if not (phrases := phrases_of(map(bare_words, texts))).texts:
            return NULL
        skipped = Repeat(phrases, 0, None, _SKIP_PROBABILITY)
        return self._book.shared("skip", "skip words", lambda: (skipped, Meaning("skipped")))

    @contextmanager
    def _blaming(self, text: str) -> Iterator[None]:
        outer_line = self._book.line
        line = self._book.line = line_of(text) or outer_line
        try:
            yield
        except RecursionError:
            cause = "its rules refer to each other in a circle, or are nested too deeply"
            raise InputError(f"in {text[:80]!r}: {cause}", line=line) from None
        except InputError as error:
            raise (error if error.line else InputError(f"in {text[:80]!r}: {error.cause}", line=line)) from None
        finally:
            self._book.line = outer_line

    def _block(self, block: Mapping[str, Any], skipped: Node) -> Iterator[tuple[tuple[Node, Node], Node]]:
        """Each sentence, with what may be skipped before and after it. A fixed slot is a tag that covers no words."""
        _refuse_misspelt_keys(block, _BLOCK_KEYS)
        lists = self._lists | _get(block, "lists", dict)
        reader = self._reader(block, lists)
        slots = json_value(_get(block, "slots", dict))
        fixed: list[Node] = [Tagged(self._constant(value), slot) for slot, value in slots.items()]
        if self._content.get("builtin_intents") and line_of(block) is None:
            fixed.append(self._book.shared("own", "built in", lambda: (NULL, Meaning("fallback"))))
        for template in _as(list, _required(block, "sentences"), "sentences"):
            with self._blaming(_as(str, template, "a template")):
                expression = self._book.parsed(template)
                node = Series((*fixed, self._book.named("a sentence", reader.node(expression))))
            # As in hassil, a wildcard at an edge takes the skip words there.
            items = expression.items if isinstance(expression, hassil.Sequence) else []
            before, after = (NULL if _is_wildcard(edge, lists) else skipped for edge in (items[:1], items[-1:]))
            yield (before, after), node

    def _constant(self, value: Any) -> Node:
        text = json.dumps(value)
        return self._book.shared(("value", text), f"= {text[:80]}", lambda: (NULL, Meaning("table", {"": value})))

    def _reader(self, block: Mapping[str, Any], lists: Mapping[str, Any]) -> TemplateReader:
        """What a rule means depends on the block, but most blocks are alike."""
        own_rules = _get(block, "expansion_rules", dict)
        condition = _condition_of(block)
        key = id(block) if own_rules or block.get("lists") else repr(condition)

        def list_node(reference: hassil.ListReference) -> Node:
            node = self._list(reference, lists, condition, self._readers[key])
            return node if reference.is_capture else Tagged(node, reference.slot_name)

        if key not in self._readers:
            self._readers[key] = TemplateReader(self._book, partial(self._rule, self._rules | own_rules), list_node)
        return self._readers[key]

    def _rule(self, rules: Mapping[str, Any], name: str) -> str:
        if name in rules:
            with self._blaming(template := _as(str, rules[name], name)):
                self._book.parsed(template)
            return template
        if json_value(self._content.get("builtin_intents")):
            hint = ", neither in this file nor in the installed home-assistant-intents; define it under expansion_rules"
        else:
            hint = "; define it under expansion_rules, or take Home Assistant's own with 'builtin_intents: true'"
        instead = f". For the list, write {{{name}}}" if name in self._lists else ""
        raise InputError(f"the rule <{name}> is not defined{hint}{instead}")

    def _list(
        self, reference: hassil.ListReference, lists: Mapping[str, Any], condition: Condition, reader: TemplateReader
    ) -> Node:
        name = reference.list_name
        if reference.is_inline_range:
            return self._range(name, dict(zip(_RANGE_KEYS, re.findall(r"\d+", name), strict=False)))
        if name not in lists:
            raise InputError(f"the list {{{name}}} is not defined")
        found = _as(dict, lists[name], name)
        if "values" in found:
            return self._text_list(name, found, condition, reader)
        if "range" in found:
            return self._range(name, _get(found, "range", dict))
        if not _is_wildcard([reference], lists):
            raise InputError(f"the list {{{name}}} needs 'values', 'range' or 'wildcard: true'", line=line_of(found))
        return self._book.shared(("wildcard", name), name, lambda: (Reference("builtin:dictation"), None))

    def _range(self, name: str, entries: Mapping[str, Any]) -> Node:
        numbers = _range_of(name, entries, self._book.language)
        if numbers not in self._ranges:
            self._numbers += len(numbers.integers) * len(numbers.tenths)
            if self._numbers > MAX_NUMBERS:
                raise InputError(f"the ranges have more than the limit of {MAX_NUMBERS:,} numbers in all")
            self._ranges[numbers] = self._book.shared(numbers, name, lambda: (VOID, None)).rule
        return Reference(self._ranges[numbers])

    def _text_list(self, name: str, found: Mapping[str, Any], condition: Condition, reader: TemplateReader) -> Node:
        if id(found) not in self._values:
            self._values[id(found)] = [
                value for item in _get(found, "values", list) for value in self._list_values(item, reader)
            ]
        values = self._values[id(found)]

        def rule_for(wanted: Condition | None) -> Reference:
            def make() -> tuple[Node, Meaning]:
                self._book.spend(len(values))
                return list_rule(self._book.name_of((id(found), "None")), wanted, fitting(values, wanted))

            return self._book.shared((id(found), repr(wanted)), f"{name} in context" if wanted else name, make)

        # Names that come later may have contexts, even if these have none.
        if name == "name" or any(value.context for value in values):
            return Choice((rule_for(None), rule_for(condition)))
        return rule_for(None)

    def _list_values(self, item: Any, reader: TemplateReader) -> list[Value]:
        entry = {"in": item} if isinstance(item, str) else _as(dict, item, "a list's value")
        _refuse_misspelt_keys(entry, _VALUE_KEYS)
        template = _as(str, _required(entry, "in"), "in")
        out = json_value(entry.get("out"))
        context = json_value(_get(entry, "context", dict))
        with self._blaming(template):
            texts = reader.texts(self._book.parsed(template)) if is_template(template) else [str(template)]
            values = [value for text in texts for value in values_of(text, self._book.language)]
            self._book.spend(len(values))
        said = [value._replace(phrase=bare_words(value.phrase), context=context) for value in values]
        return said if out is None else [value._replace(out=out) for value in said]


def _is_wildcard(items: list[hassil.Expression], lists: Mapping[str, Any]) -> bool:
    """Whether there is an item, and it is a wildcard."""
    found = lists.get(items[0].list_name) if items and isinstance(items[0], hassil.ListReference) else None
    return isinstance(found, dict) and bool(json_value(found.get("wildcard"))) and not {"values", "range"} & set(found)


def _condition_of(block: Mapping[str, Any]) -> Condition:
    """What these sentences ask of a value's context."""
    required = dict(_get(block, "requires_context", dict))
    if domains := _get(block, "name_domains", list):
        required["domain"] = domains
    return {"requires": _as_lists(required), "excludes": _as_lists(_get(block, "excludes_context", dict))}


def _as_lists(context: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Without the keys that may have any value."""
    wanted = {key: each.get("value") if isinstance(each, dict) else each for key, each in json_value(context).items()}
    lists = {key: each if isinstance(each, list) else [each] for key, each in wanted.items() if each is not None}
    return {key: sorted(each, key=str) for key, each in lists.items()}


def _range_of(name: str, entries: Mapping[str, Any], language: str) -> _Range:
    _refuse_misspelt_keys(entries, _RANGE_KEYS)
    error = partial(InputError, line=line_of(entries))
    given = {"step": 1, "multiplier": 1, "digits": True} | json_value(entries)
    try:
        first, last, step = (int(given[key]) for key in ("from", "to", "step"))
        multiplier = float(given["multiplier"])
        tenths = _FRACTIONS[given.get("fractions")]
    except (KeyError, TypeError, ValueError, OverflowError):
        _required(entries, "from")
        _required(entries, "to")
        raise error(f"the range {{{name[:80]}}} needs numbers, and 'fractions' may be halves or tenths") from None
    if first > last or step < 1 or math.isnan(multiplier) or max(abs(first), abs(last), abs(multiplier)) >= 1e12:
        raise error(f"the range {{{name}}} must rise, in steps of 1 or more, and stay below a million million")
    if (last - first) // step >= MAX_RANGE:
        raise error(f"the range {{{name}}} has more than {MAX_RANGE:,} numbers")
    language = str(given.get("words_language") or language)
    if not number_words(1, language):
        raise error(f"numbers can't be spelled in the language {language[:40]!r}")
    return _Range(range(first, last + 1, step), tenths, multiplier, language, bool(given["digits"]))


def _range_values(numbers: _Range) -> Iterator[Value]:
    """hassil knows only one way to say each number, but it reads figures."""
    for integer in numbers.integers:
        for tenth in numbers.tenths:
            number = round(integer + tenth / 10, 1) if tenth else integer
            value = round(number * numbers.multiplier, 9)
            phrases = number_words(number, numbers.language)
            for phrase in phrases:
                written = str(number) if numbers.takes_figures else phrases[0]
                yield Value(phrase, written, int(value) if value == int(value) else value)
