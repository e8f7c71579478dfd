"""What a parsed sentence means: the value of each tag, and of the whole."""

import json
import re
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from wfst_hybrid._base.acceptor import GARBAGE
from wfst_hybrid._base.errors import InputError, require
from wfst_hybrid.grammar.builtin import builtin_value
from wfst_hybrid.grammar.model import Grammar
from wfst_hybrid.grammar.parser import Match, Parse
from wfst_hybrid.grammar.tree import Meaning, fold
from wfst_hybrid.text.english import values as spoken_values

# Running SISR 1.0's tags in QuickJS, which is given no way to reach files or the network.

MAX_SECONDS = 1  # of processor time, for all the tags of one sentence
MAX_BYTES = 32 << 20

_PRELUDE = """
var __scopes = [], __values = {};
function __apply(body, text, key) {
    var latest, latestMeta, snapshots = [];
    var rules = {latest: function () { return latest; }};
    var meta = {latest: function () { return latestMeta; }, current: function () { return {text: text}; }};
    function matched(name, value, text) {
        rules[name] = latest = value;
        meta[name] = latestMeta = {text: text};
    }
    function snapshot(out) { snapshots.push(JSON.parse(JSON.stringify(out) || "null")); }
    __values[key] = body(rules, meta, matched, snapshot);
    return [__values[key]].concat(snapshots);
}
"""


class Matched(NamedTuple):
    """A rule that the running rule refers to."""

    name: str
    text: str
    key: int  # under which the interpreter has its variable, if it ran that rule too
    value: Any


class Interpreter:
    """Evaluates the rules of one sentence, inner ones first. Nothing is kept from one sentence to the next."""

    def __init__(self) -> None:
        quickjs = require("quickjs", "A grammar with SISR tags", "quickjs-ng")  # pip leaves it out on Intel Macs
        self._failure = quickjs.JSException
        self._context = quickjs.Context()
        self._deadline = time.thread_time() + MAX_SECONDS
        self._context.set_memory_limit(MAX_BYTES)
        self._context.eval(_PRELUDE)
        self._scopes: dict[str, int] = {}  # by the script of a grammar's header
        self._keys: set[int] = set()

    def run(self, key: int, meaning: Meaning, text: str, steps: list[str | Matched]) -> tuple[Any, list[Any]]:
        """The rule's value, and its variable after each tag. `steps` are its tags and references, left to right."""
        lines = [self._line(step, meaning) for step in steps]
        if not any(isinstance(step, str) for step in steps):  # the default assignment
            lines.append("out = rules.latest();" if steps else "out = meta.current().text;")
        body = "\n".join(['(function (rules, meta, __matched, __snapshot) { "use strict"; var out = {};', *lines])
        function = json.dumps(body + "\nreturn out; })")
        value, *snapshots = self._evaluate(
            f"__apply(__scopes[{self._scope(meaning.data or '')}]({function}), {json.dumps(text)}, {key})"
        )
        self._keys.add(key)
        return value, snapshots

    def _line(self, step: str | Matched, meaning: Meaning) -> str:
        if isinstance(step, Matched):
            value = f"__values[{step.key}]" if step.key in self._keys else json.dumps(step.value)
            return f"__matched({json.dumps(step.name)}, {value}, {json.dumps(step.text)});"
        script = f"out = {_string_literal(step)};" if meaning.kind == "literals" else step
        return f"{{\n{script}\n}} __snapshot(out);"

    def _scope(self, header: str) -> int:
        """Each grammar has its own global variables. Its scope compiles code that sees them."""
        if header not in self._scopes:
            scope = f"function () {{\n{header}\n;return function (__code) {{ return eval(__code); }}; }}"
            self._evaluate(f"[__scopes.push(({scope})())]")
            self._scopes[header] = len(self._scopes)
        return self._scopes[header]

    def _evaluate(self, array: str) -> list[Any]:
        """The items of an expression for an array. The binding can't pass on a long string that was made with `+`."""
        try:
            if (seconds_left := self._deadline - time.thread_time()) <= 0:
                raise self._failure("InternalError: interrupted")
            self._context.set_time_limit(seconds_left)
            first, *others = json.loads(self._context.eval(f"JSON.stringify({array})"))
            return [first, *others]
        except (TypeError, ValueError, RecursionError):
            raise InputError("its value is nested too deeply, or can't be written as JSON") from None
        except self._failure as error:
            cause = str(error).partition("\n")[0][:200]
            if cause == "InternalError: interrupted":
                cause = f"it was stopped after {MAX_SECONDS} s"
            elif cause in ("InternalError: out of memory", "null"):  # There may be no room for the message.
                cause = f"it needs more than {MAX_BYTES >> 20} MiB"
            raise InputError(cause) from None


def _string_literal(tag: str) -> str:
    """A tag of `semantics/1.0-literals` is the inside of a string, with JavaScript's escapes."""
    escaped = re.sub(r'\\.|["\n]', lambda found: {'"': '\\"', "\n": "\\n"}.get(found[0], found[0]), tag)
    return f'"{escaped}"'


@dataclass(frozen=True)
class Values:
    """Each is a JSON value. `tags` are in the order of `Parse.tags`."""

    sentence: Any
    tags: tuple[Any, ...]


def interpret(grammar: Grammar, parsed: Parse, words: Sequence[str]) -> Values:
    """The values of the `words` that were parsed. Free text may stand in the place of a GARBAGE.

    Raises `InputError` if a tag's script fails.
    """
    said = ["" if place in parsed.skipped else word for place, word in enumerate(words)]
    return _Evaluation(grammar, parsed.matches, said).run()


class _Evaluation:
    def __init__(self, grammar: Grammar, matches: Sequence[Match], words: Sequence[str]) -> None:
        self._rules = grammar.rules
        self._matches = matches
        self._words = words
        self._rule_values: dict[int, Any] = {}  # of the rules that have a meaning, by their place in `matches`
        self._tag_values: dict[int, Any] = {}

    @cached_property
    def _interpreter(self) -> Interpreter:
        return Interpreter()

    def run(self) -> Values:
        for place, match in enumerate(self._matches):
            if match.is_tag:
                if not _is_scripted(self._rules[match.rule].meaning):
                    self._tag_values[place] = self._covered_value(place)
            elif meaning := self._rules[match.rule].meaning:
                self._rule_values[place] = self._meant(place, meaning)
        tags = tuple(self._tag_values[place] for place in sorted(self._tag_values))
        return Values(self._rule_value(len(self._matches) - 1), tags)

    def _text(self, place: int) -> str:
        match = self._matches[place]
        return " ".join(word for word in self._words[match.start : match.end] if word and word != GARBAGE)

    def _inside(self, place: int, is_opaque: Callable[[int], bool]) -> Iterator[int]:
        """The matches in one, from right to left, but not those within an opaque one."""
        inner = place - 1
        while inner >= place - self._matches[place].size:
            yield inner
            inner -= 1 + (self._matches[inner].size if is_opaque(inner) else 0)

    def _covered_value(self, place: int) -> Any:
        """The value of the one rule with a meaning in here; else the number that the words are; else the words."""
        has_value = self._rule_values.__contains__
        found = list(filter(has_value, self._inside(place, has_value)))
        if len(found) == 1:
            return self._rule_values[found[0]]
        text = self._text(place)
        number = spoken_values.number(fold(text).split())
        return text if number is None else number

    def _by_tag(self, place: int) -> dict[str, Any]:
        """Of a tag that occurs twice, the last counts."""
        inner = reversed(list(self._inside(place, self._rule_values.__contains__)))
        return {self._matches[each].tag: self._tag_values[each] for each in inner if self._matches[each].is_tag}

    def _rule_value(self, place: int) -> Any:
        if place in self._rule_values:
            return self._rule_values[place]
        return self._by_tag(place) or self._covered_value(place)

    def _meant(self, place: int, meaning: Meaning) -> Any:
        text = self._text(place)
        match meaning.kind:
            case "builtin":
                return builtin_value(meaning.data, text)
            case "table":
                return meaning.data.get(fold(text), text)
            case "list" | "range":
                return meaning.data["table"].get(fold(text), text)
            case "intent":
                return self._by_tag(place)
            case "token" | "skipped" | "fallback":
                return text
        return self._scripted(place, meaning)

    def _scripted(self, place: int, meaning: Meaning) -> Any:
        own = list(self._inside(place, lambda inner: not self._matches[inner].is_tag))[::-1]
        steps = [self._step(each) for each in own]
        name = self._matches[place].rule
        try:
            value, snapshots = self._interpreter.run(place, meaning, self._text(place), steps)
        except InputError as error:
            rule = self._rules[name]
            raise InputError(f"a script of the rule ${name} failed: {error.cause}", rule.path, rule.line) from None
        # A script that returns early leaves its later tags without values.
        tags = [each for each in own if self._matches[each].is_tag]
        self._tag_values |= dict.fromkeys(tags) | dict(zip(tags, snapshots, strict=False))
        return value

    def _step(self, place: int) -> str | Matched:
        match = self._matches[place]
        if match.is_tag:
            return match.tag
        # Rules of other files are named `file#rule`, and built-in ones `builtin.digits?length=4`.
        name = re.sub(r"^.*#|^builtin\.|\?.*", "", match.rule)
        return Matched(name, self._text(place), place, self._rule_value(place))


def _is_scripted(meaning: Meaning | None) -> bool:
    return meaning is not None and meaning.kind in ("script", "literals")
