"""What a recogniser does with lattices. The lattice package is imported only when one is made."""

import logging
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from wfst_hybrid.errors import InputError
from wfst_hybrid.files import StrPath, file_digest
from wfst_hybrid.grammar import to_acceptor
from wfst_hybrid.graph import Graph
from wfst_hybrid.progress import waiting

if TYPE_CHECKING:
    from wfst_hybrid.lattice import Hypothesis, Lattice, Rescorer
    from wfst_hybrid.lm import NgramModel

logger = logging.getLogger(__name__)

LATTICE_BEAM = 7.0
MAX_NBEST = 10_000
_CANDIDATES = 50  # sentences that reranking, or minimum Bayes risk with a grammar, chooses among


@dataclass(frozen=True)
class LatticeUse:
    beam: float = LATTICE_BEAM  # 0 makes no lattice
    nbest: int = 0
    keep: bool = False  # whether results hold their lattices
    mbr: bool = False
    rescorer: "Rescorer | None" = None
    rerank: Callable[[str], float] | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.beam <= 1000:
            raise InputError(f"the lattice beam must be from 0 to 1,000, not {self.beam!r}")
        if not (isinstance(self.nbest, numbers.Integral) and 0 <= self.nbest <= MAX_NBEST):
            raise InputError(f"an n-best list holds up to {MAX_NBEST:,} sentences, not {self.nbest!r}")
        if self.rerank is not None and not callable(self.rerank):
            raise InputError(f"rerank takes a function from a text to its log score, not {self.rerank!r:.60}")
        if not self.beam and (self.keep or self.chooses):
            raise InputError("lattices, n-best lists, rescoring and minimum Bayes risk need a lattice beam above 0")

    @property
    def chooses(self) -> bool:
        """Whether a result's words come from the lattice."""
        return bool(self.nbest or self.mbr or self.rescorer or self.rerank)

    def rescored(self, lattice: "Lattice") -> "Lattice":
        from wfst_hybrid.lattice import rerank

        lattice = self.rescorer(lattice) if self.rescorer else lattice
        return rerank(lattice, self.rerank, max(self.nbest, _CANDIDATES)) if self.rerank else lattice

    def choice(self, lattice: "Lattice", graph: Graph) -> "Hypothesis":
        """With a grammar, the words must stay one of its sentences."""
        if not self.mbr:
            return lattice.best()
        return lattice.least_risky(lattice.nbest(_CANDIDATES) if graph.grammar else None)


def as_lm(source: "NgramModel | StrPath") -> "NgramModel":
    from wfst_hybrid.lm import NgramModel, read_arpa

    if isinstance(source, NgramModel):
        return source
    if not (isinstance(source, str) or hasattr(source, "__fspath__")):
        raise InputError("rescore takes an ARPA file or an NgramModel; a function goes in rerank")
    with waiting(f"reading {source}", announce=False):
        return read_arpa(source)


def rescorer_for(graph: Graph, own: "NgramModel | StrPath | None", model: "NgramModel") -> "Rescorer":
    """`own` is the language model that the graph was compiled from, if that is at hand."""
    from wfst_hybrid import lm
    from wfst_hybrid.lattice import Rescorer

    acceptor = (
        to_acceptor(graph.grammar) if graph.grammar else lm.to_acceptor(as_lm(own or _lm_file(graph)), graph.words)
    )
    parts = {part for word in acceptor.words if word.isprintable() for part in word.split()}
    if unknown := sorted(part for part in parts if part not in model):
        counts = len(unknown), len(parts), ", ".join(unknown[:5])
        logger.warning("the rescoring model lacks %d of the graph's %d words, such as %s", *counts)
    return Rescorer(acceptor, model)


def _lm_file(graph: Graph) -> str:
    advice = "rescoring takes off the costs of the graph's own language model: give that in place of the graph"
    for name, digest in graph.origin.get("files", {}).items():
        try:
            if file_digest(name) == digest:
                return name
        except InputError:
            pass
        raise InputError(f"has gone or changed since the graph was compiled, and {advice}", name)
    raise InputError(advice)
