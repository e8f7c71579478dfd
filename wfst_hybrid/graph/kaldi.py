"""Graphs that Kaldi or OpenFst made: `HCLG.fst` with `words.txt` and, for transition IDs, the transition model."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from wfst_hybrid.arcs import LOW_BITS
from wfst_hybrid.errors import InputError
from wfst_hybrid.files import StrPath, naming_failures, read_bytes, read_lines
from wfst_hybrid.graph.arc_list import ArcList, flatten
from wfst_hybrid.graph.fst_format import MAGIC, parse_fst
from wfst_hybrid.graph.origin import GraphOrigin
from wfst_hybrid.graph.stored import Graph
from wfst_hybrid.graph.transition_model import read_transition_columns

KALDI_ACOUSTIC_SCALE = 0.1
MAX_WORD_NUMBER = 20_000_000
_MAX_BYTES = 8 << 30


def is_fst(path: StrPath) -> bool:
    with naming_failures(path), Path(path).open("rb") as file:
        return file.read(4).startswith((MAGIC, b"\x1f\x8b\x08"))


def load_kaldi_graph(path: StrPath, words: StrPath | None = None, transition_model: StrPath | None = None) -> Graph:
    """Input labels are transition IDs if there is a `transition_model`, else score columns + 1.

    `words` defaults to the table inside the FST, or `words.txt` beside it. Such a graph gives no times.
    """
    transducer, own_words = _read_fst(path)
    kept = transducer.arcs["cost"] < np.inf
    arcs = transducer.arcs[kept]
    sources = transducer.sources[kept]
    columns = highest = int(arcs["label"].max(initial=0))
    if transition_model is not None:
        table = read_transition_columns(transition_model)
        if highest >= len(table):
            sizes = f"it has the transition ID {highest}, and {transition_model} only {len(table) - 1}"
            raise InputError(f"the graph was made for another model: {sizes}", path)
        arcs["label"] = table[arcs["label"]]
        columns = int(table.max())
    if not 0 < columns < LOW_BITS:
        raise InputError(f"the graph must read from 1 to {LOW_BITS - 1:,} score columns, not {columns:,}", path)
    word_list = Path(path).with_name("words.txt") if words is None else words
    names = own_words if own_words and words is None else _read_symbols(word_list)
    if unnamed := [number for number in np.unique(arcs["word"]).tolist() if number and number not in names]:
        raise InputError(f"the table of words lacks the graph's word number {unnamed[0]}", path)
    try:
        hclg = flatten(replace(transducer, sources=sources, arcs=arcs), columns)
    except InputError as error:
        raise InputError(error.cause, path) from None
    return Graph(
        hclg,
        tuple(names.get(number, "") for number in range(1, max(names, default=0) + 1)),
        tuple(f"pdf{column}" for column in range(columns)),
        flatten(ArcList.from_rows([(0, column + 1, 0, 0, 0) for column in range(columns)], {0: 0.0}), columns),
        acoustic_scale=KALDI_ACOUSTIC_SCALE,
        origin=GraphOrigin(has_spare_columns=transition_model is None).to_json(),
    )


def _read_symbols(path: StrPath) -> dict[int, str]:
    names: dict[int, str] = {}
    for line, text in read_lines(path):
        match = re.fullmatch(r"(.+?)[ \t]+([0-9]{1,9})", text)
        if not match or int(match[2]) > MAX_WORD_NUMBER:
            raise InputError(f"expected a symbol and a number up to {MAX_WORD_NUMBER:,}", path, line)
        if names.setdefault(int(match[2]), match[1]) != match[1]:
            raise InputError(f"the number {match[2]} already stands for {names[int(match[2])]!r}", path, line)
    return names


def _read_fst(path: StrPath) -> tuple[ArcList, dict[int, str]]:
    """The transducer, checked so that no search can read outside it, and its table of output symbols."""
    data = read_bytes(path, _MAX_BYTES)
    try:
        transducer, words = parse_fst(data)
        _check(transducer)
    except EOFError:
        raise InputError("the FST is damaged or cut short", path) from None
    except ValueError as error:
        raise InputError(f"cannot use the FST: {error}", path) from None
    return transducer, {number: word for number, word in words.items() if number <= MAX_WORD_NUMBER}


def _check(transducer: ArcList) -> None:
    arcs = transducer.arcs
    if not (0 <= transducer.start < transducer.states and len(arcs)):
        raise ValueError("it is empty")
    if min(arcs[name].min() for name in ("label", "word", "target")) < 0 or arcs["target"].max() >= transducer.states:
        raise ValueError("an arc's label or target is out of range")
    if not (arcs["cost"].min() > -np.inf and transducer.final_costs.min() > -np.inf):
        raise ValueError("a cost is not a number")
