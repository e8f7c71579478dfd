"""YAML and JSON in which every part knows its line, and every scalar its text.

A plain load would turn the word `on` into True, keep one of two equal keys, and unfold aliases without end.
"""

import json
import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from yaml.constructor import SafeConstructor
from yaml.resolver import Resolver

from wfst_hybrid._base.errors import InputError

MAX_PARTS = 1_000_000  # with each alias counted as what it stands for
MAX_LEVELS = 50

_LETTERS_IN_A_PART = 100
_TAG = "tag:yaml.org,2002:"
_JSON_TAGS = {f"{_TAG}{kind}" for kind in ("null", "bool", "int", "float")}
_ESCAPED_PAIR = re.compile(r"\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2}", re.IGNORECASE)


class Text(str):
    line: int
    is_quoted: bool


class Items(list[Any]):
    line: int


class Entries(dict[str, Any]):
    line: int


def line_of(part: object) -> int | None:
    """None if it didn't come from a file."""
    return getattr(part, "line", None)


def json_value(part: Any) -> Any:
    """What YAML makes of the part. A date, or anything else that JSON lacks, stays text."""
    if isinstance(part, dict):
        return {str(key): json_value(each) for key, each in part.items()}
    if isinstance(part, list):
        return list(map(json_value, part))
    if not isinstance(part, Text):
        return part
    tag = Resolver().resolve(yaml.ScalarNode, part, (not part.is_quoted, False))
    try:
        value = SafeConstructor().construct_object(yaml.ScalarNode(tag, str(part))) if tag in _JSON_TAGS else str(part)
        return value if value is None or isinstance(value, str) or math.isfinite(value) else str(part)
    except (ValueError, OverflowError):  # It only looks like a number.
        return str(part)


def read_yaml(text: str, path: Path | None) -> Any:
    if text.lstrip().startswith("{"):  # JSON is YAML but for these two things.
        text = _ESCAPED_PAIR.sub(lambda pair: json.loads(f'"{pair[0]}"'), text).replace("\t", " ")
    try:
        return _Builder(text, path).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else None
        is_bracket = "flow" in str(error.context) or "block" in str(error.context)
        hint = "; a template that starts with a bracket needs quotes" if is_bracket else ""
        if line and re.match(rf"(?:.*\n){{{line - 1}}} *\t", text):
            hint = "; indent with spaces, not tabs"
        raise InputError(f"not valid YAML: {error.problem}{hint}", path, line) from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(f"not valid YAML: {str(error).splitlines()[0]}", path) from None


class _Built(NamedTuple):
    part: Any
    size: int
    levels: int


class _Builder:
    def __init__(self, text: str, path: Path | None) -> None:
        self._events = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        self._path = path
        self._anchors: dict[str, _Built] = {}

    def document(self) -> Any:
        content = None
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                built = self._build(next(self._events), 0)
                if content and built.part:
                    raise InputError("a second document starts here; make one of the two", self._path, built.part.line)
                content = built.part or content
        return content

    def _build(self, event: Any, level: int) -> _Built:
        line = event.start_mark.line + 1
        is_alias = isinstance(event, yaml.AliasEvent)
        if is_alias and event.anchor not in self._anchors:
            raise InputError(f"*{event.anchor} is not defined above, or holds itself", self._path, line)
        if level + (self._anchors[event.anchor].levels if is_alias else 0) > MAX_LEVELS:
            raise InputError(f"nested more than {MAX_LEVELS} levels deep", self._path, line)
        if is_alias:
            return self._anchors[event.anchor]
        if event.tag not in (None, "!", f"{_TAG}str"):
            raise InputError(f"the tag {event.tag} can't be read; write the value itself", self._path, line)
        if isinstance(event, yaml.ScalarEvent):
            built = _Built(Text(event.value), 1 + len(event.value) // _LETTERS_IN_A_PART, 0)
            built.part.is_quoted = bool(event.style or event.tag)
        else:
            built = self._collection(event, level)
        built.part.line = line
        if event.anchor:
            self._anchors[event.anchor] = built
        return built

    def _collection(self, start: Any, level: int) -> _Built:
        parts = Items()
        size = levels = 1
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            inner = self._build(event, level + 1)
            parts.append(inner.part)
            size += inner.size
            levels = max(levels, inner.levels + 1)
            if size > MAX_PARTS:
                cause = f"with its aliases unfolded, the file has more than the limit of {MAX_PARTS:,} values"
                raise InputError(cause, self._path, event.start_mark.line + 1)
        return _Built(self._entries(parts) if isinstance(start, yaml.MappingStartEvent) else parts, size, levels)

    def _entries(self, parts: Items) -> Entries:
        entries = Entries()
        inherited: dict[str, Any] = {}
        for key, value in zip(parts[::2], parts[1::2], strict=True):
            if not isinstance(key, Text):
                raise InputError("a key must be text; a template that has braces needs quotes", self._path, key.line)
            if key in entries:
                first = next(line_of(known) for known in entries if known == key)
                cause = f"{key[:80]!r} is already given on line {first}; put the two together"
                raise InputError(cause, self._path, key.line)
            bases = value if isinstance(value, list) else [value]
            if key == "<<" and all(isinstance(base, dict) for base in bases):
                inherited = {name: each for base in reversed(bases) for name, each in base.items()}
            else:
                entries[key] = value
        return Entries(inherited | entries)
