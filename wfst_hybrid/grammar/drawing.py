"""Pictures of a grammar: its rules as railroad diagrams, or its automaton for Graphviz."""

import math
from collections.abc import Sequence

from wfst_hybrid.acceptor import GARBAGE
from wfst_hybrid.errors import InputError
from wfst_hybrid.grammar.expansion import to_acceptor
from wfst_hybrid.grammar.model import Grammar
from wfst_hybrid.grammar.railroad import Track, box, fork, framed, loop, note, page, row
from wfst_hybrid.grammar.tree import Choice, Node, Phrases, Reference, Repeat, Series, Tagged, Terminal

MAX_ALTERNATIVES = 30
MAX_RULES = 200
MAX_DOT_ARCS = 5_000
_MAX_LETTERS = 60


def draw_svg(grammar: Grammar) -> str:
    """A railroad diagram of each rule that the active ones lead to. Long lists are cut short, and say so."""
    names = grammar._reachable(grammar.active)
    diagrams: list[tuple[str, Track | None]] = [
        (f"<{name}>" + " (active)" * (name in grammar.active), _track(grammar._rules[name].body))
        for name in names[:MAX_RULES]
    ]
    if len(names) > MAX_RULES:
        diagrams.append((f"and {len(names) - MAX_RULES:,} more rules", None))
    return page(diagrams)


def _short(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= _MAX_LETTERS else text[: _MAX_LETTERS - 1] + "…"


def _track(node: Node) -> Track:
    match node:
        case Terminal(text):
            return box("GARBAGE", "special") if text == GARBAGE else box(_short(text), "word")
        case Reference(rule):
            return box(_short(f"<{rule}>"), "rule")
        case Series(items):
            return row(list(map(_track, items)))
        case Choice(items, weights):
            return _alternatives(list(map(_track, items[:MAX_ALTERNATIVES])), len(items), weights)
        case Phrases(texts, weights):
            return _alternatives([box(_short(text), "word") for text in texts[:MAX_ALTERNATIVES]], len(texts), weights)
        case Tagged(item, tag):
            return framed(_track(item), f"{{{_short(tag)}}}")
        case Repeat():
            return _repeat(node)


def _alternatives(shown: list[Track], count: int, weights: Sequence[float] | None) -> Track:
    if weights:
        shown = [row([note(f"/{weight:g}/"), track]) for weight, track in zip(weights, shown, strict=False)]
    if count > len(shown):
        shown.append(box(f"{count - len(shown):,} more", "special"))
    return fork(shown) if shown else box("VOID", "special")


def _repeat(node: Repeat) -> Track:
    if node.maximum == 0:
        return Track()
    track = _track(node.item)
    if node.maximum is None:
        track = loop(track, f"{node.minimum} or more times" if node.minimum > 1 else "")
    elif node.maximum > 1:
        track = loop(track, f"{node.minimum} to " * (node.minimum < node.maximum) + f"{node.maximum} times")
    return track if node.minimum else fork([Track(), track])


def draw_dot(grammar: Grammar) -> str:
    """The compiled automaton in Graphviz's language, with the words and costs of parallel arcs on one edge."""
    acceptor = to_acceptor(grammar)
    if len(acceptor.labels) > MAX_DOT_ARCS:
        cause = (
            f"{len(acceptor.labels):,} arcs are past the limit of {MAX_DOT_ARCS:,} for DOT; draw one rule, or an SVG"
        )
        raise InputError(cause, grammar._path)
    names = ["ε", *("GARBAGE" if word == GARBAGE else word for word in acceptor.words)]
    edges: dict[tuple[int, int], list[str]] = {}
    for source, target, label, cost in zip(
        acceptor.sources, acceptor.targets, acceptor.labels, acceptor.costs, strict=True
    ):
        edges.setdefault((source, target), []).append(_dot_label(names[label], cost))
    lines = ["digraph grammar {", "  rankdir=LR;", "  node [shape=circle];", "  start [shape=point];"]
    lines.append(f"  start -> {acceptor.start};")
    for state, cost in enumerate(acceptor.final_costs):
        if cost < math.inf:
            lines.append(f'  {state} [shape=doublecircle, label="{_dot_label(str(state), cost)}"];')
    for (source, target), labels in edges.items():
        text = "\\n".join(labels)
        lines.append(f'  {source} -> {target} [label="{text}"];')
    return "\n".join([*lines, "}\n"])


def _dot_label(text: str, cost: float) -> str:
    escaped = text.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
    return f"{escaped}/{cost:.2f}" if cost >= 0.005 else escaped
