"""A transcript that may offer alternatives, as sclite's `{ a / b c / @ }` does."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from wfst_hybrid.errors import InputError

_MAX_NESTING = 100


class Node(NamedTuple):
    """A word after the node `previous`. Without a word: the empty word, or where `previous` and `other` join."""

    word: str | None
    previous: int
    other: int | None = None


@dataclass(frozen=True)
class Network:
    """Nodes that point only to earlier ones. Paths run from the first, which is no word, to the last."""

    nodes: tuple[Node, ...]

    @classmethod
    def of_words(cls, words: Iterable[str]) -> "Network":
        """One path. No word is special."""
        return cls((Node(None, 0), *(Node(word, index) for index, word in enumerate(words))))

    @classmethod
    def of_trn(cls, text: str) -> "Network":
        """The words of a trn line, with alternations, `@` for no word, and `;tags`, which are dropped."""
        nodes = [Node(None, 0)]
        last = 0
        groups: list[tuple[int, list[int]]] = []  # For each open brace: the node before it, and its branches' ends.
        for token in _tokens(text):
            if token == "{":
                groups.append((last, []))
                if len(groups) > _MAX_NESTING:
                    raise InputError(f"alternations are nested more than {_MAX_NESTING} deep")
            elif token == "/" and groups:
                groups[-1][1].append(last)
                last = groups[-1][0]
            elif token == "}":
                if not groups:
                    raise InputError("a } has no { before it")
                last, *others = (*groups.pop()[1], last)
                for other in others:
                    nodes.append(Node(None, last, other))
                    last = len(nodes) - 1
            else:
                word = re.split(r"(?<=[^\\]);", token)[0].replace("\\;", ";")
                nodes.append(Node(None if word == "@" else word, last))
                last = len(nodes) - 1
        if groups:
            raise InputError("a { is never closed")
        return cls(tuple(nodes))


def _tokens(text: str) -> Iterable[str]:
    """A slash separates only inside braces; elsewhere it is part of a word, as in `and/or`."""
    depth = 0
    for token in re.findall(r"[{}]|[^\s{}]+", text):
        depth += (token == "{") - (token == "}")
        yield from re.findall(r"/|[^/]+", token) if depth else [token]
