"""Word lattices: n-best lists, posteriors, oracle error rates, minimum Bayes risk, rescoring, and their files."""

from wfst_hybrid.lattice.building import build_lattice
from wfst_hybrid.lattice.model import Hypothesis, Lattice, concatenate
from wfst_hybrid.lattice.rescoring import Rescorer, rerank
from wfst_hybrid.lattice.writing import kaldi_symbols, to_kaldi, to_slf

__all__ = [
    "Hypothesis",
    "Lattice",
    "Rescorer",
    "build_lattice",
    "concatenate",
    "kaldi_symbols",
    "rerank",
    "to_kaldi",
    "to_slf",
]
