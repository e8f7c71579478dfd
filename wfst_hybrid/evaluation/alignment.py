"""The cheapest alignment of two transcripts, with sclite's costs: 4 for a substitution, 3 for the other errors."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.text.languages import lower_case, visible

Words = str | Sequence[str]

MAX_WORD_PAIRS = 1 << 30  # Each takes a byte.
_MAX_NESTING = 100


class Node(NamedTuple):
    """A word after the node `previous`. Without a word: the empty word, or where `previous` and `other` join."""

    word: str | None
    previous: int
    other: int | None = None


@dataclass(frozen=True)
class WordGraph:
    """A transcript that may offer alternatives, as sclite's `{ a / b c / @ }` does.

    Nodes point only to earlier ones. Paths run from the first, which is no word, to the last.
    """

    nodes: tuple[Node, ...]

    @classmethod
    def of_words(cls, words: Iterable[str]) -> "WordGraph":
        """One path. No word is special, but a direction mark that stands alone is no word."""
        words = [word for word in words if not word or visible(word)]
        return cls((Node(None, 0), *(Node(word, index) for index, word in enumerate(words))))

    @classmethod
    def of_trn(cls, text: str) -> "WordGraph":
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
                _, earlier_ends = groups.pop()
                last, *others = [*earlier_ends, last]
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

    def rewritten(self, rewrite: Callable[[Sequence[str]], Sequence[str]]) -> "WordGraph":
        """With each run of words that no alternation begins or ends in replaced by its `rewrite`."""
        users = Counter(link for node in self.nodes[1:] for link in (node.previous, node.other))
        nodes = [self.nodes[0]]
        places = {0: 0}  # of the old nodes that end a run, among the new ones
        run: list[Node] = []
        for index, node in enumerate(self.nodes[1:], 1):
            if node.other is not None:
                nodes.append(Node(None, places[node.previous], places[node.other]))
            else:
                run.append(node)
                following = self.nodes[index + 1] if index + 1 < len(self.nodes) else None
                if users[index] == 1 and following and following.previous == index and following.other is None:
                    continue
                words: Sequence[str | None] = rewrite([each.word for each in run if each.word]) or [None]
                links = [places[run[0].previous], *range(len(nodes), len(nodes) + len(words) - 1)]
                nodes += map(Node, words, links)
                run = []
            places[index] = len(nodes) - 1
        return WordGraph(tuple(nodes))


def _tokens(text: str) -> Iterable[str]:
    """A slash separates only inside braces; elsewhere it is part of a word, as in `and/or`."""
    depth = 0
    for token in re.findall(r"[{}]|[^\s{}]+", text):
        depth += (token == "{") - (token == "}")
        yield from re.findall(r"/|[^/]+", token) if depth else [token]


@dataclass(frozen=True)
class Leniency:
    """What counts as correct besides the same word."""

    fragments: bool = False  # `comp-` and `-any` match `company`: sclite's -F
    optional_words: bool = False  # `(uh)` matches `uh`, or nothing: sclite's -D


STRICT = Leniency()


class Step(NamedTuple):
    ref: str | None
    hyp: str | None
    correct: bool


def align_words(ref: Words, hyp: Words) -> list[tuple[str | None, str | None]]:
    """Pairs of a reference word and a hypothesis word. None marks an insertion or a deletion. Case is ignored."""
    return [(step.ref, step.hyp) for step in align_graphs(as_graph(ref), as_graph(hyp))]


def as_graph(words: Words) -> WordGraph:
    return WordGraph.of_words(words.split() if isinstance(words, str) else words)


def comparable(word: str) -> str:
    """The spelling by which words are compared."""
    return word.lower() if word.isascii() else lower_case(visible(word))


def align_graphs(ref: WordGraph, hyp: WordGraph, leniency: Leniency = STRICT) -> list[Step]:
    """The alignment of the two paths, one through each graph, that are cheapest to align."""
    from wfst_hybrid.evaluation import kernel

    if len(ref.nodes) * len(hyp.nodes) > MAX_WORD_PAIRS:
        raise InputError(
            f"cannot align {len(ref.nodes) - 1:,} words with {len(hyp.nodes) - 1:,}: "
            "the limit is about 32,000 each; score it in pieces"
        )
    left = _Side(ref, leniency)
    right = _Side(hyp, leniency)
    vocabulary = {key: index for index, key in enumerate(dict.fromkeys(right.keys))}
    matches = {key: list(_matches(key, vocabulary, leniency)) for key in set(left.keys)}
    moves = kernel.best_moves(
        left.links,
        left.skips,
        right.links,
        right.skips,
        np.array([vocabulary[key] for key in right.keys]),
        np.cumsum([0, *(len(matches[key]) for key in left.keys)]),
        np.array([index for key in left.keys for index in matches[key]], np.int64),
        _row_slots(ref),
    )
    steps = []
    i = len(ref.nodes) - 1
    j = len(hyp.nodes) - 1
    while i or j:
        ref_node = ref.nodes[i]
        hyp_node = hyp.nodes[j]
        match int(moves[i, j]):
            case kernel.BOTH:
                steps.append(Step(ref_node.word, hyp_node.word, vocabulary[right.keys[j]] in matches[left.keys[i]]))
                i = ref_node.previous
                j = hyp_node.previous
            case kernel.REF:
                steps.append(Step(ref_node.word, None, left.optional[i]))
                i = ref_node.previous
            case kernel.HYP:
                steps.append(Step(None, hyp_node.word, right.optional[j]))
                j = hyp_node.previous
            case kernel.REF_OTHER:
                i = int(left.links[i, 1])
            case kernel.HYP_OTHER:
                j = int(right.links[j, 1])
    return [step for step in reversed(steps) if step.ref is not None or step.hyp is not None]


class _Side:
    """A graph as the kernel takes it."""

    def __init__(self, graph: WordGraph, leniency: Leniency) -> None:
        words = [comparable(node.word or "") for node in graph.nodes]
        self.optional = [leniency.optional_words and len(word) > 2 and word[0] + word[-1] == "()" for word in words]
        self.keys = [word[1:-1] if optional else word for word, optional in zip(words, self.optional, strict=True)]
        self.links = np.array([(node.previous, -1 if node.other is None else node.other) for node in graph.nodes])
        # As in sclite, the empty word costs a trifle, so that real words win a tie.
        skips = [2 if optional else 3 if word else 0.001 for word, optional in zip(words, self.optional, strict=True)]
        self.skips = np.array([0, *skips[1:]], np.float32)


def _matches(key: str, vocabulary: dict[str, int], leniency: Leniency) -> Iterator[int]:
    if not key:
        return
    if leniency.fragments:
        yield from (index for word, index in vocabulary.items() if word and _match_as_fragments(key, word))
    elif key in vocabulary:
        yield vocabulary[key]


def _match_as_fragments(ref: str, hyp: str) -> bool:
    for piece, whole in (ref, hyp), (hyp, ref):
        if len(piece) > 1 and piece.startswith("-"):
            return whole.endswith(piece[1:])
        if len(piece) > 1 and piece.endswith("-"):
            return whole.startswith(piece[:-1])
    return ref == hyp


def _row_slots(graph: WordGraph) -> np.ndarray:
    """A row for each node, which is free again once the last node that points to it is done."""
    last_user = {link: index for index, node in enumerate(graph.nodes) for link in (node.previous, node.other)}
    slots = [0]
    count = 1
    free: list[int] = []
    for index, node in enumerate(graph.nodes[1:], 1):
        if not free:
            free.append(count)
            count += 1
        slots.append(free.pop())
        free += [slots[link] for link in {node.previous, node.other} if link is not None and last_user[link] == index]
    return np.array(slots)
