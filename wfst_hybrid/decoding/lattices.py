"""What is done with lattices. The lattice package is imported only when one is made."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.decoding.spelling import Speller
from wfst_hybrid.graph.stored import Graph

if TYPE_CHECKING:
    from wfst_hybrid.decoding.rescoring import Rescorer
    from wfst_hybrid.search.lattice.model import Hypothesis, Lattice


LATTICE_BEAM = 7.0
MAX_NBEST = 10_000
_CANDIDATES = 50  # sentences that reranking, or minimum Bayes risk with a grammar, chooses among


@dataclass(frozen=True)
class LatticeOptions:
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
        if not self.beam and self.are_needed:
            raise InputError("lattices, n-best lists, rescoring and minimum Bayes risk need a lattice beam above 0")

    @property
    def chooses(self) -> bool:
        """Whether a result's words come from the lattice."""
        return bool(self.nbest or self.mbr or self.rescorer or self.rerank)

    @property
    def are_needed(self) -> bool:
        """For anything but the posteriors of words."""
        return self.keep or self.chooses

    def rescored(self, lattice: "Lattice", speller: Speller | None = None) -> "Lattice":
        from wfst_hybrid.decoding.rescoring import rerank

        lattice = self.rescorer(lattice) if self.rescorer else lattice
        lattice = speller.lattice(lattice) if speller else lattice
        return rerank(lattice, self.rerank, max(self.nbest, _CANDIDATES)) if self.rerank else lattice

    def choice(self, lattice: "Lattice", graph: Graph) -> "Hypothesis":
        """With a grammar, the words must stay one of its sentences."""
        if not self.mbr:
            return lattice.best()
        return lattice.least_risky(lattice.nbest(_CANDIDATES) if graph.grammar else None)


NO_LATTICES = LatticeOptions(beam=0.0)
