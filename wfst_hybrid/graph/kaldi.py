"""Graphs in the files of Kaldi and OpenFst: `HCLG.fst`, `words.txt` and the transition model."""

import re
import struct
from dataclasses import replace
from pathlib import Path

import numpy as np

from wfst_hybrid._base.acceptor import GARBAGE
from wfst_hybrid._base.arcs import LOW_BITS, SearchGraph
from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath, decode_text, naming_failures, read_bytes, read_lines, replacing, write_text
from wfst_hybrid.graph.arc_list import ArcList, flatten, make_arcs
from wfst_hybrid.graph.fst_format import MAGIC, parse_fst, vector_bytes
from wfst_hybrid.graph.stored import Graph, GraphOrigin

# Kaldi's transition model, which begins every `final.mdl`: all that we need is each transition ID's score column.

_MAX_TRANSITIONS = 50_000_000

Topology = dict[int, list[list[int]]]  # for each phone: the states that each of its states leads to


class _Text:
    def __init__(self, text: str) -> None:
        self._tokens = iter(text.partition("<LogProbs>")[0].split())

    def token(self) -> str:
        return next(self._tokens)

    def integer(self) -> int:
        return int(self.token())

    def topology(self) -> Topology:
        topology: Topology = {}
        states: list[list[int]] = []
        while (token := self.token()) != "</Topology>":
            if token == "<ForPhones>":
                states = []
                topology |= dict.fromkeys(map(int, iter(self.token, "</ForPhones>")), states)
            elif token == "<State>":
                states.append([])
            elif token == "<Transition>":
                states[-1].append(self.integer())
        return topology


class _Binary:
    """Each number follows a byte that gives its size."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._position = 2

    def token(self) -> str:
        start = self._position
        self._position = self._data.index(b" ", self._position) + 1
        return self._data[start : self._position - 1].decode()

    def integer(self) -> int:
        size, value = struct.unpack_from("<bi", self._data, self._position)
        if size != 4:
            raise ValueError("expected a number")
        self._position += 5
        return value

    def _vector(self) -> tuple[int, ...]:
        count = self.integer()
        values = struct.unpack_from(f"<{count}i", self._data, self._position)
        self._position += 4 * count
        return values

    def _transition(self) -> int:
        target = self.integer()
        self._position += 1 + self._data[self._position]  # its probability, which is in the graph already
        return target

    def _state(self, pdf_classes: int) -> list[int]:
        for _ in range(pdf_classes):
            self.integer()
        return [self._transition() for _ in range(self.integer())]

    def topology(self) -> Topology:
        phones = self._vector()
        entry_of_phone = self._vector()
        count = self.integer()
        # A count of -1 announces that self-loops have pdfs of their own, as in chain models.
        pdf_classes, count = (2, self.integer()) if count == -1 else (1, count)
        entries = [[self._state(pdf_classes) for _ in range(self.integer())] for _ in range(count)]
        _expect(self, "</Topology>")
        return {phone: entries[entry_of_phone[phone]] for phone in phones}


def _expect(reader: _Text | _Binary, *tokens: str) -> str:
    if (token := reader.token()) not in tokens:
        raise ValueError(f"expected {' or '.join(tokens)}")
    return token


def read_transition_columns(path: StrPath) -> np.ndarray:
    """For each transition ID, its pdf + 1. The first entry is 0, for arcs that read no frame."""
    data = read_bytes(path)
    reader = _Binary(data) if data.startswith(b"\0B") else _Text(decode_text(data, path))
    try:
        _expect(reader, "<TransitionModel>")
        _expect(reader, "<Topology>")
        topology = reader.topology()
        columns = [0]
        has_loop_pdfs = _expect(reader, "<Triples>", "<Tuples>") == "<Tuples>"
        for _ in range(reader.integer()):
            phone, state, forward = reader.integer(), reader.integer(), reader.integer()
            loop = reader.integer() if has_loop_pdfs else forward
            columns += [1 + (loop if target == state else forward) for target in topology[phone][state]]
            if min(state, forward, loop) < 0 or len(columns) > _MAX_TRANSITIONS:
                raise ValueError("a number is out of range")
        _expect(reader, "</Triples>", "</Tuples>")
        return np.array(columns, np.int32)
    except (ValueError, LookupError, StopIteration, OverflowError, struct.error) as error:
        reason = f" ({error})" if type(error) is ValueError else ""
        raise InputError(f"not a Kaldi model, or a damaged one{reason}", path) from error


# Graphs that Kaldi or OpenFst made: `HCLG.fst` with `words.txt` and, for transition IDs, the transition model.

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


# A graph in the form that OpenFst and Kaldi read.


def plain_transducer(graph: SearchGraph, word_penalty: float = 0.0) -> ArcList:
    """Without marks: an input label is the score column + 1, or 0. The penalty is in the costs."""
    sources, emits = graph.sources()
    arcs = graph.arcs
    costs = arcs["cost"] + np.float32(word_penalty) * (arcs["word"] != 0)
    plain = make_arcs((arcs["label"] & LOW_BITS) * emits, arcs["word"], costs, arcs["target"])
    return ArcList(graph.start, sources, plain, graph.final_costs)


def symbol_table(names: tuple[str, ...]) -> str:
    """A symbol can't hold white space or occur twice, so such names get underscores."""
    symbols = {"<eps>": 0}
    for name in names:
        symbol = "<garbage>" if name == GARBAGE else "_".join(name.split())
        while symbol in symbols:
            symbol += "_"
        symbols[symbol] = len(symbols)
    return "".join(f"{symbol} {number}\n" for symbol, number in symbols.items())


def export_graph(graph: Graph, folder: StrPath, word_penalty: float) -> None:
    """Write `HCLG.fst`, with `words.txt` for its output labels and `units.txt` for its input labels."""
    if graph.large_model:
        raise InputError("the graph's language model is composed on the fly; to export it, use compile --no-on-the-fly")
    with replacing(Path(folder, "HCLG.fst")) as temporary:
        temporary.write_bytes(vector_bytes(plain_transducer(graph.hclg, word_penalty)))
        write_text(Path(folder, "words.txt"), symbol_table(graph.words))
        write_text(Path(folder, "units.txt"), symbol_table(graph.units))
