"""What the two text formats, JSGF and SRGS ABNF, share: tokens, and alternatives of sequences with brackets."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.grammar.tree import MAX_DEPTH, TOO_DEEP, Node, Repeat, Terminal, choice_of, series_of, tidy

SKIPPED = r"(?P<skipped>\s+|//[^\n]*|/\*.*?\*/)"
WEIGHT = r"(?P<weight>/[^/*\n;|]*/)"
_UNCLOSED = {"{": "tag", '"': "quoted token", "<": "'<'", "/*": "comment", "/": "weight"}
_CLOSERS = {"(": ")", "[": "]"}
_NUMBER = re.compile(r"\s*\+?((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)[fFdD]?\s*")


class Token(NamedTuple):
    kind: str  # The name of the pattern's group; for punctuation, the character itself.
    text: str
    line: int
    column: int


def number_in(text: str) -> float | None:
    """The finite number of 0 or more that `text` spells, if any."""
    match = _NUMBER.fullmatch(text)
    return float(match[1]) if match and math.isfinite(float(match[1])) else None


class TextReader(ABC):
    """A recursive-descent reader with one token of look-ahead."""

    def __init__(self, pattern: re.Pattern[str], text: str, start: int, path: Path | None) -> None:
        self.path = path
        self._tokens = self._scan(pattern, text, start)
        self.next = self.previous = next(self._tokens)

    def _scan(self, pattern: re.Pattern[str], text: str, position: int) -> Iterator[Token]:
        line = text.count("\n", 0, position) + 1
        line_start = text.rfind("\n", 0, position) + 1
        while position < len(text):
            column = position - line_start + 1
            if not (match := pattern.match(text, position)):
                opener = next((name for mark, name in _UNCLOSED.items() if text.startswith(mark, position)), None)
                cause = f"unexpected {text[position]!r}; put quotes around a word that holds it"
                raise InputError(f"this {opener} is never closed" if opener else cause, self.path, line, column)
            found = match[0]
            kind = match.lastgroup or match[0]
            if kind != "skipped":
                yield Token(kind, found, line, column)
            if "\n" in found:
                line = line + found.count("\n")
                line_start = position + found.rfind("\n") + 1
            position = match.end()
        while True:
            yield Token("end", "", line, position - line_start + 1)

    def error(self, token: Token, cause: str) -> InputError:
        return InputError(cause, self.path, token.line, token.column)

    def unexpected(self, wanted: str) -> InputError:
        found = "the end of the file" if self.next.kind == "end" else repr(self.next.text[:40])
        hint = "; is a ';' missing before this rule?" if self.next.kind == "=" else ""
        return self.error(self.next, f"expected {wanted}, found {found}{hint}")

    def take(self) -> Token:
        self.previous = self.next
        self.next = next(self._tokens)
        return self.previous

    def accept(self, text: str) -> bool:
        return self.next.text == text and bool(self.take())

    def expect(self, kind: str, wanted: str | None = None) -> Token:
        if self.next.kind != kind:
            raise self.unexpected(wanted or repr(kind))
        return self.take()

    def word(self, token: Token, text: str) -> Terminal:
        if not (text := tidy(text)):
            raise self.error(token, "a quoted token can't be empty")
        return Terminal(text)

    def body(self) -> Node:
        """What follows a rule's name."""
        self.expect("=")
        body = self.alternatives(0)
        self.expect(";")
        return body

    def alternatives(self, depth: int) -> Node:
        first = self.next
        items = []
        weights = []
        while True:
            weights.append(self.weight())
            items.append(self.sequence(depth))
            if not self.accept("|"):
                break
        if all(weight is None for weight in weights):
            return choice_of(items)
        filled = [self.missing_weight(first) if weight is None else weight for weight in weights]
        if not any(filled):
            raise self.error(first, "at least one alternative needs a weight above zero")
        return choice_of(items, filled)

    def weight(self) -> float | None:
        if self.next.kind != "weight":
            return None
        token = self.take()
        if (weight := number_in(token.text[1:-1])) is None:
            raise self.error(token, f"a weight must be a number of 0 or more, not {token.text[:40]}")
        return weight

    def sequence(self, depth: int) -> Node:
        items: list[Node] = []
        while self.next.kind not in ("|", ")", "]", ";", "=", "end"):
            if self.next.kind not in _CLOSERS:
                self.add_item(items, None)
                continue
            opener = self.take()
            if depth >= MAX_DEPTH:
                raise self.error(opener, f"brackets are {TOO_DEEP}")
            closer = _CLOSERS[opener.kind]
            inner = self.empty_group() if self.next.kind == closer else self.alternatives(depth + 1)
            self.expect(closer, f"{closer!r} to close the {opener.kind!r} at {opener.line}:{opener.column}")
            self.add_item(items, inner if closer == ")" else Repeat(inner, 0, 1))
        if not items:
            raise self.unexpected("a word, a rule or a bracket")
        return series_of(items)

    @abstractmethod
    def add_item(self, items: list[Node], group: Node | None) -> None:
        """Add `group`, or else the next token, to `items`, with the operators that follow it."""

    @abstractmethod
    def empty_group(self) -> Node:
        """What brackets with nothing in them mean."""

    @abstractmethod
    def missing_weight(self, first: Token) -> float:
        """The weight of an alternative that has none, among others that have one."""
