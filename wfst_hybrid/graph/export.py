"""A graph in the form that OpenFst and Kaldi read."""

from pathlib import Path

import numpy as np

from wfst_hybrid.acceptor import GARBAGE
from wfst_hybrid.arcs import LOW_BITS, SearchGraph
from wfst_hybrid.errors import InputError
from wfst_hybrid.files import StrPath, replacing, write_text
from wfst_hybrid.graph.arc_list import ArcList, make_arcs
from wfst_hybrid.graph.fst_format import vector_bytes
from wfst_hybrid.graph.stored import Graph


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
