"""Pictures of a grammar: its rules as railroad diagrams, or its automaton for Graphviz."""

import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from wfst_hybrid._base.acceptor import GARBAGE
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.grammar.expansion import to_acceptor
from wfst_hybrid.grammar.model import Grammar
from wfst_hybrid.grammar.tree import Choice, Node, Phrases, Reference, Repeat, Series, Tagged, Terminal

# Railroad diagrams in SVG: boxes on tracks, laid out from the inside.

_BEND = 10  # The radius of a curve.
_GAP = 8
_HALF_BOX = 12
_LETTER = 8  # Widths, with a little to spare, in the monospaced font at its two sizes.
_NOTE_LETTER = 7
_MARGIN = 20
_STYLE = """
text { font: 13px "DejaVu Sans Mono", Menlo, Consolas, monospace; fill: #1f2933; text-anchor: middle }
text.title { font-weight: bold; text-anchor: start }
text.note { font-size: 11px; fill: #52606d }
text.tag { font-size: 11px; fill: #9a4a00 }
path { fill: none; stroke: #52606d; stroke-width: 1.5 }
rect.word { fill: #e3f5e6; stroke: #3f7d4b }
rect.rule { fill: #e1ecfb; stroke: #3b66a8 }
rect.special { fill: #eeeeee; stroke: #7b8794 }
rect.tag { fill: none; stroke: #d98324; stroke-dasharray: 4 3 }
"""


@dataclass(frozen=True)
class Track:
    """A piece that is entered at (0, 0) and left at (`width`, 0), and reaches `up` and `down` from that line."""

    width: int = 0
    up: int = 0
    down: int = 0
    svg: str = ""

    def at(self, x: int, y: int) -> str:
        return f'<g transform="translate({x} {y})">{self.svg}</g>' if self.svg else ""


def _text(text: str, x: int, y: int, kind: str) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return f'<text class="{kind}" x="{x}" y="{y}">{escape(printable)}</text>'


def _columns(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in text)


def _path(steps: str) -> str:
    return f'<path d="{steps}"/>'


def _bend(dx: int, dy: int, clockwise: bool) -> str:
    return f"a{_BEND} {_BEND} 0 0 {int(clockwise)} {dx * _BEND} {dy * _BEND}"


def _stretched(track: Track, width: int) -> Track:
    left = (width - track.width) // 2
    return Track(width, track.up, track.down, _path(f"M0 0H{left}M{left + track.width} 0H{width}") + track.at(left, 0))


def box(text: str, kind: str) -> Track:
    """A `word` (rounded), `rule` or `special` box."""
    width = _columns(text) * _LETTER + 20
    radius = _HALF_BOX if kind == "word" else 2
    shape = f'<rect class="{kind}" y="{-_HALF_BOX}" width="{width}" height="{2 * _HALF_BOX}" rx="{radius}"/>'
    return Track(width, _HALF_BOX, _HALF_BOX, shape + _text(text, width // 2, 4, "label"))


def note(text: str) -> Track:
    """Plain track with small print above it."""
    width = _columns(text) * _NOTE_LETTER
    return Track(width, 16, 0, _path(f"M0 0H{width}") + _text(text, width // 2, -5, "note"))


def row(tracks: Sequence[Track]) -> Track:
    parts: list[str] = []
    x = 0
    for track in tracks:
        if parts:
            parts.append(_path(f"M{x} 0h{_GAP}"))
            x += _GAP
        parts.append(track.at(x, 0))
        x += track.width
    return Track(x, max((t.up for t in tracks), default=0), max((t.down for t in tracks), default=0), "".join(parts))


def fork(tracks: Sequence[Track]) -> Track:
    """Alternatives: the first on the main line, the others below it."""
    inner = max(track.width for track in tracks)
    width = inner + 4 * _BEND
    parts = [_stretched(tracks[0], width).svg]
    y = 0
    bottom = tracks[0].down
    for track in tracks[1:]:
        y = max(bottom + _GAP + track.up, y + 2 * _BEND)
        parts.append(_path(f"M0 0{_bend(1, 1, True)}V{y - _BEND}{_bend(1, 1, False)}"))
        parts.append(_stretched(track, inner).at(2 * _BEND, y))
        parts.append(_path(f"M{width - 2 * _BEND} {y}{_bend(1, -1, False)}V{_BEND}{_bend(1, -1, True)}"))
        bottom = y + track.down
    return Track(width, tracks[0].up, bottom, "".join(parts))


def loop(track: Track, caption: str) -> Track:
    """The track, with a way back below it."""
    inner = max(track.width, _columns(caption) * _NOTE_LETTER)
    width = inner + 4 * _BEND
    y = max(track.down + _GAP + 2, 2 * _BEND)
    back = f"M{width - 2 * _BEND} 0{_bend(1, 1, True)}V{y - _BEND}{_bend(-1, 1, True)}H{2 * _BEND}"
    back += f"{_bend(-1, -1, True)}V{_BEND}{_bend(1, -1, True)}M{width // 2 + 3} {y - 4}l-6 4l6 4"
    svg = _stretched(track, width).svg + _path(back) + (_text(caption, width // 2, y + 16, "note") if caption else "")
    return Track(width, track.up, y + (20 if caption else 4), svg)


def framed(track: Track, caption: str) -> Track:
    """The track in a dashed frame, with a caption above."""
    width = max(track.width + 2 * _GAP, _columns(caption) * _NOTE_LETTER) + _GAP
    up = track.up + 5
    down = track.down + 5
    frame = f'<rect class="tag" x="{_GAP // 2}" y="{-up}" width="{width - _GAP}" height="{up + down}" rx="4"/>'
    return Track(
        width, up + 15, down, _stretched(track, width).svg + frame + _text(caption, width // 2, -up - 4, "tag")
    )


def page(diagrams: Sequence[tuple[str, Track | None]]) -> str:
    """An SVG file of titled diagrams, one below the other."""
    parts = []
    y = _MARGIN
    width = 0
    for title, track in diagrams:
        parts.append(_text(title, _MARGIN, y + 12, "title"))
        width = max(width, _columns(title) * _LETTER)
        y = y + 24
        if track:
            end = Track(0, 8, 8, _path("M0 -8v16"))
            line = row([end, Track(), track, Track(), end])
            parts.append(line.at(_MARGIN, y + line.up))
            width = max(width, line.width)
            y = y + line.up + line.down + _MARGIN
    size = f'width="{width + 2 * _MARGIN}" height="{y}"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" {size} viewBox="0 0 {width + 2 * _MARGIN} {y}">'
    return "\n".join([head, f"<style>{_STYLE}</style>", f'<rect {size} fill="white"/>', *parts, "</svg>\n"])


MAX_ALTERNATIVES = 30
MAX_RULES = 200
MAX_DOT_ARCS = 5_000
_MAX_LETTERS = 60


def draw_svg(grammar: Grammar) -> str:
    """A railroad diagram of each rule that the active ones lead to. Long lists are cut short, and say so."""
    names = grammar.reachable(grammar.active)
    diagrams: list[tuple[str, Track | None]] = [
        (f"<{name}>" + " (active)" * (name in grammar.active), _track(grammar.rules[name].body))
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
        raise InputError(cause, grammar.path)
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
