"""The syntax tree that every grammar format is read into."""

import math
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from wfst_hybrid._base.errors import InputError

# Functions over one rule's tree recurse, so its depth is limited. Chains of rules may be of any length.
MAX_DEPTH = 200
TOO_DEEP = f"nested more than {MAX_DEPTH} levels deep; move the inner part to a rule of its own"
GLUE = "\0"


@dataclass(frozen=True)
class Terminal:
    """One token. It holds single spaces if it was quoted."""

    text: str


@dataclass(frozen=True)
class Reference:
    rule: str
    line: int | None = None
    column: int | None = None


@dataclass(frozen=True)
class Series:
    items: tuple["Node", ...]


@dataclass(frozen=True)
class Choice:
    items: tuple["Node", ...]
    weights: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Repeat:
    """Between `minimum` and `maximum` (None: no end), one more `item` follows with `probability`."""

    item: "Node"
    minimum: int
    maximum: int | None
    probability: float = 0.5


@dataclass(frozen=True)
class Tagged:
    item: "Node"
    tag: str


@dataclass(frozen=True, eq=False)
class Phrases:
    """A choice among distinct plain phrases, kept as strings so that long lists load and match fast."""

    texts: tuple[str, ...]
    weights: tuple[float, ...] | None = None

    @cached_property
    def costs(self) -> dict[str, float]:
        """The cost of each phrase that can be spoken."""
        if self.weights is None:
            return dict.fromkeys(self.texts, math.log(len(self.texts) or 1))
        costs = choice_costs(len(self.texts), self.weights)
        return {text: cost for text, cost in zip(self.texts, costs, strict=True) if cost < math.inf}

    @cached_property
    def folded_costs(self) -> dict[str, float]:
        """As `costs`, by `fold`ed text. Of phrases that fold alike, the cheapest counts."""
        return {fold(text): self.costs[text] for text in sorted(self.costs, key=self.costs.__getitem__, reverse=True)}

    @cached_property
    def size(self) -> int:
        """Of all the phrases that can be spoken, in words."""
        return sum(text.count(" ") + 1 for text in self.costs)

    @cached_property
    def most_words(self) -> int:
        return 1 + max((text.count(" ") for text in self.texts), default=0)


Node = Terminal | Reference | Series | Choice | Repeat | Tagged | Phrases

NULL = Series(())
VOID = Choice(())


@dataclass(frozen=True, eq=False)
class Meaning:
    """How a rule's words become a value. `data` is a JSON value:

    - "builtin": the name of the built-in grammar.
    - "table": the value of each `fold`ed phrase.
    - "range": such a "table", and how each phrase is "written" for Home Assistant, where that differs.
    - "list": the same, with the name of the "list" that the rule is a part of, and the part's "condition".
    - "token": how a template writes the rule's words, with `GLUE` where it touches a list.
    - "intent": "trigger" for the sentences of a home's automations, or else none. The value has each tag's.
    - "skipped": none. It marks Home Assistant's skip words.
    - "fallback": none. It marks Home Assistant's own sentences, which rank below a user's.
    - "script" and "literals", which are SISR's two kinds of tags: the script of the grammar's header.
    """

    kind: Literal["builtin", "table", "range", "list", "token", "intent", "skipped", "fallback", "script", "literals"]
    data: Any = None


@dataclass(frozen=True)
class Rule:
    body: Node
    public: bool = False
    path: str | None = None
    line: int | None = None
    meaning: Meaning | None = None


def tidy(text: str) -> str:
    """The one spelling that a token or phrase is stored in: composed accents and single spaces."""
    return unicodedata.normalize("NFC", " ".join(text.replace("\ufeff", " ").split()))


def fold(text: str) -> str:
    """What is left of a word when letter case and the shape of the apostrophe don't count."""
    return text.casefold().replace("’", "'")


def cost_of(probability: float) -> float:
    return 0.0 - math.log(probability) if probability > 0 else math.inf


def choice_costs(count: int, weights: Sequence[float] | None) -> list[float]:
    """The costs of `count` alternatives that share a probability of one."""
    if weights is None or not any(weights):
        return [math.inf if weights else math.log(count or 1)] * count
    largest = max(weights)  # Scaled first, since a sum of huge weights overflows.
    total = math.fsum(weight / largest for weight in weights)
    return [cost_of(weight / largest / total) for weight in weights]


def series_of(items: Sequence[Node]) -> Node:
    return items[0] if len(items) == 1 else Series(tuple(items))


def choice_of(items: Sequence[Node], weights: Sequence[float] | None = None) -> Node:
    """The simplest node for these alternatives."""
    if len(items) == 1 and (weights is None or weights[0]):
        return items[0]
    kept = None if weights is None else tuple(weights)
    texts = tuple(map(_plain_text, items))
    return Phrases(texts, kept) if all(texts) and len(set(texts)) == len(texts) else Choice(tuple(items), kept)


def _plain_text(node: Node) -> str:
    items = node.items if isinstance(node, Series) else (node,)
    words = [
        item.text for item in items if isinstance(item, Terminal) and " " not in item.text and "\n" not in item.text
    ]
    return " ".join(words) if len(words) == len(items) else ""


def phrases_of(phrases: Iterable[str] | Mapping[str, float]) -> Phrases:
    """Users' phrases, checked. Blank ones are skipped; a repeated one counts once, or with the sum of its weights."""
    if isinstance(phrases, str | bytes):
        raise InputError("phrases must be a list of strings, not one string")
    weighted = isinstance(phrases, Mapping)
    weights: dict[str, float] = {}
    for phrase, weight in phrases.items() if isinstance(phrases, Mapping) else ((phrase, 1) for phrase in phrases):
        if not isinstance(phrase, str):
            raise InputError(f"a phrase must be a string, not {phrase!r}")
        if text := tidy(phrase):
            weights[text] = weights.get(text, 0.0) + _checked_weight(text, weight)
    return Phrases(tuple(weights), tuple(weights.values()) if weighted else None)


def _checked_weight(phrase: str, weight: float) -> float:
    try:
        if 0 <= float(weight) < math.inf:
            return float(weight)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"the weight of {phrase!r} must be a number of 0 or more, not {weight!r}")


def children(node: Node) -> tuple[Node, ...]:
    if isinstance(node, Series | Choice):
        return node.items
    return (node.item,) if isinstance(node, Repeat | Tagged) else ()


def levels(node: Node) -> Iterator[list[Node]]:
    """The nodes at each depth, from the top."""
    level = [node]
    while level:
        yield level
        level = [child for parent in level for child in children(parent)]


def walk(node: Node) -> Iterator[Node]:
    for level in levels(node):
        yield from level


def renamed(node: Node, name_of: Callable[[Reference], str]) -> Node:
    """The tree with each reference pointing to `name_of` it."""
    match node:
        case Reference():
            return Reference(name_of(node))
        case Series() | Choice():
            return replace(node, items=tuple([renamed(item, name_of) for item in node.items]))
        case Repeat() | Tagged():
            return replace(node, item=renamed(node.item, name_of))
    return node


@dataclass(eq=False)
class Document:
    """One file, before its references are followed. Each format says, in `resolve`, what a reference means."""

    path: Path | None
    rules: dict[str, Rule] = field(default_factory=dict)
    root: str | None = None
    language: str | None = None

    def define(self, name: str, body: Node, public: bool, line: int | None) -> None:
        if name in self.rules:
            cause = f"the rule {self.spelled(name)} is already defined, on line {self.rules[name].line}"
            raise InputError(cause, self.path, line)
        if sum(1 for _ in levels(body)) > MAX_DEPTH:
            raise InputError(f"the rule {self.spelled(name)} is {TOO_DEEP}", self.path, line)
        self.rules[name] = Rule(body, public, str(self.path) if self.path else None, line)

    def meaning(self, rule: str) -> Meaning | None:
        return self.rules[rule].meaning

    def spelled(self, rule: str) -> str:
        """The rule's name as the format writes it."""
        return f"<{rule}>"

    def qualified(self, rule: str) -> str:
        """The rule's name as seen from another file."""
        return f"{self.path.name if self.path else ''}#{rule}"

    def load_imports(self, load: "Load") -> None:
        """Read the files that this one names apart from its references."""

    def resolve(self, reference: Reference, load: "Load") -> tuple["Document", str]:
        """The file and rule that `reference` means."""
        if reference.rule not in self.rules:
            raise self.undefined(reference, reference.rule, self.rules)
        return self, reference.rule

    def error(self, reference: Reference, cause: str) -> InputError:
        return InputError(cause, self.path, reference.line, reference.column)

    def undefined(self, reference: Reference, name: str, known: Iterable[str], where: str = "") -> InputError:
        import difflib

        by_lower_case = {rule.lower(): rule for rule in known}
        close = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
        hint = f"; did you mean {self.spelled(by_lower_case[close[0]])}?" if close else ""
        return self.error(reference, f"the rule {self.spelled(name)} is not defined{where}{hint}")

    def exported(self, reference: Reference, other: "Document", rule: str) -> tuple["Document", str]:
        """A rule of another file, which must be public."""
        if rule not in other.rules:
            raise self.undefined(reference, rule, other.rules, f" in {other.path}")
        if other is not self and not other.rules[rule].public:
            raise self.error(reference, f"the rule {self.spelled(rule)} of {other.path} is private")
        return other, rule


Load = Callable[[Path], Document]


def is_file(path: Path) -> bool:
    """Whether `path` is a regular file. A name that the system refuses, being too long for one, is not."""
    try:
        return path.is_file()
    except OSError:
        return False
