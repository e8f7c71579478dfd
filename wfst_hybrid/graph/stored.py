"""A compiled graph with all that decoding needs, and its file. Nothing here imports pynini."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from wfst_hybrid._base.acceptor import SPELLED, UNSCORED, LargeModel, NgramTables
from wfst_hybrid._base.arcs import ARC, LOW_BITS, SearchGraph
from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath
from wfst_hybrid._base.storage import load_arrays, save_arrays
from wfst_hybrid.grammar import Grammar
from wfst_hybrid.graph.units import by_role

# What a graph was made from.


@dataclass(frozen=True)
class GraphOrigin:
    lexicon: str | None = None  # its digest
    guessed: tuple[str, ...] = ()  # the words whose pronunciations were guessed
    slots: tuple[str, ...] = ()  # the rules that were compiled apart
    files: Mapping[str, str] = field(default_factory=dict)  # the digest of each grammar or language model file
    has_spare_columns: bool = False  # the graph of another toolkit may leave the scores' last columns unread
    added: tuple[str, ...] = ()  # the words that were added to a language model
    dropped: tuple[str, ...] = ()  # the language model's words that have no pronunciation
    common: tuple[str, ...] = ()  # its words that are likelier than an added one, in lower case
    model: str | None = None  # its name, and the language that it was kept to, if it has several
    language: str | None = None
    unknown: int = UNSCORED  # the number of <unk> in a large model
    has_tokens: bool = False  # its outputs are a CTC model's tokens, which are still to be joined into words
    has_lm: bool = True  # false if any tokens are as likely as any others

    def to_json(self) -> dict[str, Any]:
        return {name: list(value) if isinstance(value, tuple) else value for name, value in vars(self).items()}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        stored = dict(stored)
        return cls(
            lexicon=stored.get("lexicon"),
            guessed=tuple(stored.get("guessed", ())),
            slots=tuple(stored.get("slots", ())),
            files=dict(stored.get("files", {})),
            has_spare_columns=bool(stored.get("has_spare_columns")),
            added=tuple(stored.get("added", ())),
            dropped=tuple(stored.get("dropped", ())),
            common=tuple(stored.get("common", ())),
            model=stored.get("model") and str(stored["model"]),
            language=stored.get("language") and str(stored["language"]),
            unknown=int(stored.get("unknown", UNSCORED)),
            has_tokens=bool(stored.get("has_tokens")),
            has_lm=bool(stored.get("has_lm", True)),
        )


class Ports(NamedTuple):
    """A graph's ways into and out of slots."""

    sources: np.ndarray  # int32
    arcs: np.ndarray  # ARC
    contexts: int  # of each slot


FORMAT_VERSION = 3  # A graph is written in the first version that can hold it: 2 added large models, and 3 tokens.
_CHECKED_AT_ONCE = 1 << 15  # arcs: few enough to stay in the processor's cache between passes


@dataclass(frozen=True, eq=False)
class Graph:
    hclg: SearchGraph
    words: tuple[str, ...]  # word `n` of an arc is `words[n - 1]`
    units: tuple[str, ...]  # the score columns that it was compiled for
    phone_loop: SearchGraph  # the rival that tells speech outside the graph, and pauses
    grammar: Grammar | None = None  # to find the tags of what was recognised
    # The model's settings when it was compiled, for searches that have no model.
    acoustic_scale: float = 1.0
    word_penalty: float = 0.0
    origin: Mapping[str, Any] = field(default_factory=dict)  # `made_from`, as JSON
    large_model: LargeModel | None = None  # composed with `hclg` during the search
    frame_shift: float | None = None  # the model's too; None if it is unknown
    ports: Ports | None = None  # where added words join a language model's graph

    @cached_property
    def made_from(self) -> GraphOrigin:
        return GraphOrigin.from_json(self.origin)

    @cached_property
    def has_open_vocabulary(self) -> bool:
        return SPELLED in self.words

    def check_units(self, units: Sequence[str], path: StrPath | None = None) -> None:
        """The blank and the separator may have other names."""
        if tuple(units) == self.units or (ours := by_role(self.units)) == (theirs := by_role(units)):
            return
        found = f"{len(ours)} in the graph, {len(theirs)} in the model"
        if len(ours) == len(theirs):
            column = next(place for place, unit in enumerate(ours) if unit != theirs[place])
            found = f"column {column} is {self.units[column]!r} in the graph, and {units[column]!r} in the model"
        raise InputError(f"the graph was compiled for other units ({found}); compile it with this model", path)


def save_graph(graph: Graph, path: StrPath) -> None:
    details = {name: getattr(graph, name) for name in ("words", "units", "acoustic_scale", "word_penalty", "origin")}
    details["frame_shift"] = graph.frame_shift
    details["grammar"] = graph.grammar.to_json() if graph.grammar else None
    arrays: dict[str, np.ndarray] = {}
    for name, part in (("hclg", graph.hclg), ("phone_loop", graph.phone_loop)):
        details[f"{name}.start"] = part.start
        arrays |= {
            f"{name}.offsets": part.offsets,
            f"{name}.arcs": part.arcs.view("<i4"),
            f"{name}.finals": part.final_costs,
        }
    if large := graph.large_model:
        details["large.start"] = large.start
        arrays["large.words"] = large.words
        for name, tables in ("full", large.full), ("lookahead", large.lookahead):
            arrays |= {f"large.{name}.{each}": array for each, array in tables._asdict().items()}
    if ports := graph.ports:
        details["ports.contexts"] = ports.contexts
        arrays |= {"ports.sources": ports.sources, "ports.arcs": ports.arcs.view("<i4")}
    save_arrays(path, "graph", 3 if graph.made_from.has_tokens else 2 if large else 1, details, arrays)


def load_graph(path: StrPath) -> Graph:
    """Map a graph into memory. One that could make the search read outside its arrays is refused."""
    details, arrays = load_arrays(path, "graph", FORMAT_VERSION)

    def part(name: str, words: int) -> SearchGraph:
        offsets, arcs, finals = (arrays[f"{name}.{each}"] for each in ("offsets", "arcs", "finals"))
        graph = SearchGraph(int(details[f"{name}.start"]), offsets, arcs.view(ARC), finals, len(details["units"]))
        _check(graph, words)
        return graph

    try:
        GraphOrigin.from_json(details["origin"])  # so that a damaged one is found now
        hclg = part("hclg", len(details["words"]))
        return Graph(
            hclg,
            tuple(details["words"]),
            tuple(details["units"]),
            part("phone_loop", len(details["units"])),
            Grammar.from_json(details["grammar"]) if details["grammar"] else None,
            float(details["acoustic_scale"]),
            float(details["word_penalty"]),
            details["origin"],
            _large_model(details, arrays) if "large.start" in details else None,
            details.get("frame_shift") and float(details["frame_shift"]),
            _ports(details, arrays, hclg.states) if "ports.contexts" in details else None,
        )
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"the graph is damaged ({error})", path) from error


def _ports(details: Mapping[str, Any], arrays: Mapping[str, np.ndarray], states: int) -> Ports:
    ports = Ports(arrays["ports.sources"], arrays["ports.arcs"].view(ARC), int(details["ports.contexts"]))
    ends = np.stack([ports.sources, ports.arcs["target"]])
    if ports.sources.dtype != "i4" or not 0 < ports.contexts <= LOW_BITS or ((ends < 0) | (ends >= states)).any():
        raise ValueError("its place for added words is out of range")
    return ports


def _large_model(details: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> LargeModel:
    def tables(name: str) -> NgramTables:
        return NgramTables(*(arrays[f"large.{name}.{each}"] for each in NgramTables._fields))

    model = LargeModel(tables("full"), tables("lookahead"), arrays["large.words"], int(details["large.start"]))
    model.check(len(details["words"]))
    return model


def _check(graph: SearchGraph, words: int) -> None:
    offsets = graph.offsets
    arcs = graph.arcs
    finals = graph.final_costs
    has_types = offsets.dtype == "i4" and finals.dtype == "f4"
    if not (has_types and finals.ndim == arcs.ndim == 1 and offsets.shape == (2 * len(finals) + 1,)):
        raise ValueError("its arrays have the wrong types or shapes")
    if offsets[0] != 0 or offsets[-1] != len(arcs) or (offsets[1:] < offsets[:-1]).any():
        raise ValueError("its states don't match its arcs")
    if not 0 <= graph.start < graph.states or not finals.min() > -np.inf:
        raise ValueError("its start or final states make no sense")
    for first in range(0, len(arcs), _CHECKED_AT_ONCE):
        labels, outputs, costs, targets = arcs[first : first + _CHECKED_AT_ONCE].view("<u4").reshape(-1, 4).T.copy()
        if outputs.max() > words or targets.max() >= graph.states or not np.isfinite(costs.view("<f4")).all():
            raise ValueError("an arc's word, cost or target is out of range")
        # Only an epsilon arc, whose label is a depth, may have one beyond the columns.
        beyond = first + np.flatnonzero(labels & LOW_BITS > graph.columns)
        if len(beyond) and (np.searchsorted(offsets, beyond.astype(np.int32), side="right") % 2).any():
            raise ValueError("an arc reads a score column that doesn't exist")
