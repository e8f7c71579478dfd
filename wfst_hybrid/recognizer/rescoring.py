"""Reading the language models that rescoring needs: the larger one, and the graph's own."""

import logging
from os import PathLike
from typing import TYPE_CHECKING

from wfst_hybrid.acceptor import SPELLED, WordAcceptor
from wfst_hybrid.errors import InputError
from wfst_hybrid.files import StrPath, file_digest
from wfst_hybrid.grammar import to_acceptor
from wfst_hybrid.graph import Graph
from wfst_hybrid.graph.open_vocabulary import unknown_log_prob
from wfst_hybrid.progress import waiting

if TYPE_CHECKING:
    from wfst_hybrid.lattice import Rescorer
    from wfst_hybrid.lm import NgramModel

logger = logging.getLogger(__name__)


def as_lm(source: "NgramModel | StrPath") -> "NgramModel":
    from wfst_hybrid.lm import NgramModel, read_arpa

    if isinstance(source, NgramModel):
        return source
    if not isinstance(source, str | PathLike):
        raise InputError("rescore takes an ARPA file or an NgramModel; a function goes in rerank")
    with waiting(f"reading {source}", announce=False):
        return read_arpa(source)


def rescorer_for(graph: Graph, own: "NgramModel | StrPath | None", model: "NgramModel") -> "Rescorer":
    """`own` is the language model that the graph was compiled from, if that is at hand."""
    from wfst_hybrid import lm
    from wfst_hybrid.lattice.rescoring import ComposedModel, Rescorer

    paid: WordAcceptor | ComposedModel
    if graph.made_from.added:
        raise InputError("a graph with added words can't be rescored; add them to the larger model, and search with it")
    if graph.large_model:
        paid = ComposedModel(graph.large_model, graph.words)
    elif graph.grammar:
        paid = to_acceptor(graph.grammar)
    else:
        first_pass = as_lm(own or _lm_file(graph))
        spelled = {SPELLED: unknown_log_prob(first_pass)} if graph.has_open_vocabulary else {}
        paid = lm.to_acceptor(first_pass, graph.words, spelled)
    parts = {part for word in paid.words if word.isprintable() for part in word.split()}
    if unknown := sorted(part for part in parts if part not in model):
        counts = len(unknown), len(parts), ", ".join(unknown[:5])
        logger.warning("the rescoring model lacks %d of the graph's %d words, such as %s", *counts)
    return Rescorer(paid, model)


def _lm_file(graph: Graph) -> str:
    advice = "rescoring takes off the costs of the graph's own language model: give that in place of the graph"
    for name, digest in graph.made_from.files.items():
        try:
            if file_digest(name) == digest:
                return name
        except InputError:
            pass
        raise InputError(f"has gone or changed since the graph was compiled, and {advice}", name)
    raise InputError(advice)
