"""A whole grammar: its rules from every file, and which of them are listened for."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from wfst_hybrid._base.acceptor import GARBAGE
from wfst_hybrid._base.errors import InputError, some_of
from wfst_hybrid.grammar.home_assistant.lists import LISTS_OF_A_HOME, list_of, refilled
from wfst_hybrid.grammar.productions import Productions, flatten
from wfst_hybrid.grammar.tree import (
    VOID,
    Choice,
    Meaning,
    Node,
    Phrases,
    Reference,
    Repeat,
    Rule,
    Series,
    Tagged,
    Terminal,
    phrases_of,
    tidy,
    walk,
)

_FORMAT_VERSION = 1
_MOST_LISTED = 30


@dataclass(frozen=True, eq=False)
class Grammar:
    """An immutable grammar. Rules of other files are named `grammar.rule` (JSGF) or `file#rule` (SRGS).

    `language` is the tag that its main file declares, such as "de" or "en-GB".
    """

    rules: Mapping[str, Rule] = field(repr=False)
    active: tuple[str, ...]
    sources: tuple[Path, ...] = ()
    language: str | None = None

    @property
    def public_rules(self) -> tuple[str, ...]:
        """The public rules of the main file."""
        return tuple(name for name, rule in self.rules.items() if rule.public)

    @cached_property
    def words(self) -> tuple[str, ...]:
        """The words that the active rules lead to, sorted."""
        words: set[str] = set()
        for name in self.reachable(self.active):
            for node in walk(self.rules[name].body):
                if isinstance(node, Terminal):
                    words.add(node.text)
                elif isinstance(node, Phrases):
                    words.update(" ".join(node.texts).split())
        return tuple(sorted(words - {GARBAGE}))

    @property
    def path(self) -> str | None:
        """The main file, for messages."""
        return next((rule.path for rule in self.rules.values()), None)

    @cached_property
    def productions(self) -> Productions:
        return flatten(self.rules, self.active)

    def reachable(self, roots: Iterable[str]) -> list[str]:
        """These rules and all that they refer to, nearest first."""
        names = list(dict.fromkeys(roots))
        seen = set(names)
        for name in names:
            for node in walk(self.rules[name].body):
                if isinstance(node, Reference) and node.rule not in seen:
                    seen.add(node.rule)
                    names.append(node.rule)
        return names

    @property
    def builtins(self) -> tuple[str, ...]:
        """The names of the built-in grammars that the active rules lead to."""
        meanings = (self.rules[name].meaning for name in self.reachable(self.active))
        return tuple(dict.fromkeys(each.data for each in meanings if each and each.kind == "builtin"))

    def is_free_text(self, rule: str) -> bool:
        """Whether the rule is the built-in `dictation`, which is also what a wildcard becomes."""
        meaning = self.rules[rule].meaning
        return meaning is not None and (meaning.kind, meaning.data) == ("builtin", "dictation")

    @cached_property
    def has_free_text(self) -> bool:
        """In any rule, whether it is active or not."""
        return any(map(self.is_free_text, self.rules))

    @cached_property
    def has_scripts(self) -> bool:
        return any(rule.meaning and rule.meaning.kind == "script" for rule in self.rules.values())

    @cached_property
    def has_intents(self) -> bool:
        """Whether it listens for Home Assistant's templates, which ignore case and give no probabilities."""
        meanings = [self.rules[name].meaning for name in self.active]
        return bool(meanings) and all(each and each.kind == "intent" for each in meanings)

    @property
    def changing_rules(self) -> list[str]:
        """Those that hold a home's names, and so are best compiled as slots from the start."""
        return [name for name, rule in self.rules.items() if list_of(rule) in LISTS_OF_A_HOME]

    def outline(self, slots: Collection[str]) -> tuple[Any, ...]:
        """All that G depends on when these rules are slots. It is quick to compare with that of a changed copy."""
        apart = set(map(self.rule_name, slots))
        return self.active, tuple(slots), [(name, rule) for name, rule in self.rules.items() if name not in apart]

    def rule_name(self, name: str) -> str:
        """The full name of a rule given as `name`, `<name>` or `$name`, with or without the file that it is from."""
        if name in self.rules:
            return name
        bare = tidy(name).removeprefix("$").removeprefix("<").removesuffix(">")
        if bare in self.rules:
            return bare
        matches = [full for full in self.rules if full.endswith((f".{bare}", f"#{bare}"))]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise InputError(f"the rule {name!r} is ambiguous: {', '.join(matches)}", self.path)
        names = sorted(self.rules, key=lambda known: not self.rules[known].public)
        raise InputError(f"no rule {name!r}; the rules are: {some_of(names, _MOST_LISTED)}", self.path)

    def with_active(self, names: Iterable[str]) -> "Grammar":
        """The grammar that listens for just these rules, each as likely as the others."""
        names = [names] if isinstance(names, str) else names
        return replace(self, active=tuple(dict.fromkeys(map(self.rule_name, names))))

    def with_root(self, name: str, body: Node) -> "Grammar":
        """The grammar that listens only for this new rule, which may refer to the others."""
        return replace(self, rules={**self.rules, name: Rule(body, public=True)}, active=(name,))

    def with_slot(self, rule_name: str, phrases: Iterable[Any] | Mapping[str, float]) -> "Grammar":
        """The grammar with a rule's body replaced by `phrases`, or by a mapping of phrases to weights.

        In a list of Home Assistant's, a phrase may also be a mapping with `in`, `out` and `context`.
        """
        name = self.rule_name(rule_name)
        if list_of(self.rules[name]) == name:
            return replace(self, rules={**self.rules, **refilled(self.rules, name, phrases, self.language or "en")})
        rule = replace(self.rules[name], body=phrases_of(phrases), meaning=None)
        return replace(self, rules={**self.rules, name: rule})

    def without_free_text(self) -> "Grammar":
        """The grammar less the sentences that need some, for a model that can't take dictation."""
        emptied = {name: Rule(VOID) for name in self.rules if self.is_free_text(name)}
        return replace(self, rules={**self.rules, **emptied})

    def with_list_values(self, lists: Mapping[str, Iterable[Any]]) -> "Grammar":
        """The grammar with more values in these of Home Assistant's lists. A list that it lacks is passed over."""
        rules = dict(self.rules)
        for name, values in lists.items():
            rules |= refilled(self.rules, name, values, self.language or "en", keep=True)
        return replace(self, rules=rules)

    def to_json(self) -> dict[str, Any]:
        """A JSON value that holds the whole grammar, imports included."""
        rules = [[name, node_to_json(r.body), r.public, r.path, r.line] for name, r in self.rules.items()]
        sources = list(map(str, self.sources))
        stored = {"version": _FORMAT_VERSION, "active": list(self.active), "sources": sources, "rules": rules}
        if self.language:
            stored["language"] = self.language
        sharers: dict[Meaning, list[str]] = {}
        for name, rule in self.rules.items():
            if rule.meaning:
                sharers.setdefault(rule.meaning, []).append(name)
        meanings = [[meaning.kind, meaning.data, names] for meaning, names in sharers.items()]
        return stored | {"meanings": meanings} if meanings else stored

    @classmethod
    def from_json(cls, value: Any) -> "Grammar":
        """The grammar that `to_json` stored. No file is read."""
        try:
            if value["version"] > _FORMAT_VERSION:
                raise InputError(f"grammar format {value['version']} needs a newer wfst-hybrid")
            rules = {name: Rule(node_from_json(body), *details) for name, body, *details in value["rules"]}
            for kind, data, names in value.get("meanings", ()):
                meaning = Meaning(kind, data)
                rules |= {name: replace(rules[name], meaning=meaning) for name in names}
            grammar = cls(rules, tuple(value["active"]), tuple(map(Path, value["sources"])), value.get("language"))
            grammar.reachable([*grammar.active, *rules])  # Fails if a reference leads nowhere.
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, RecursionError) as error:
            raise InputError("not a stored grammar, or a damaged one") from error
        return grammar


def node_to_json(node: Node) -> Any:
    """A word is a string, and any other node a list that starts with its kind."""
    match node:
        case Terminal(text):
            return text
        case Reference(rule):
            return ["rule", rule]
        case Series(items):
            return ["series", list(map(node_to_json, items))]
        case Choice(items, weights):
            return ["choice", list(map(node_to_json, items)), list(weights) if weights else None]
        case Repeat(item, minimum, maximum, probability):
            return ["repeat", node_to_json(item), minimum, maximum, probability]
        case Tagged(item, tag):
            return ["tag", node_to_json(item), tag]
        case Phrases(texts, weights):
            return ["phrases", list(texts), list(weights) if weights else None]


def node_from_json(value: Any) -> Node:
    match value:
        case str():
            return Terminal(value)
        case ["rule", str(rule)]:
            return Reference(rule)
        case ["series", list(items)]:
            return Series(tuple(map(node_from_json, items)))
        case ["choice", list(items), weights] if weights is None or len(weights) == len(items):
            return Choice(tuple(map(node_from_json, items)), tuple(weights) if weights else None)
        case ["repeat", item, int(minimum), int() | None as maximum, probability]:
            return Repeat(node_from_json(item), minimum, maximum, float(probability))
        case ["tag", item, str(tag)]:
            return Tagged(node_from_json(item), tag)
        case ["phrases", list(texts), weights] if weights is None or len(weights) == len(texts):
            return Phrases(tuple(texts), tuple(weights) if weights else None)
    raise ValueError("unknown kind of node")
