"""Back-off n-gram language models: their files, exact scores, G, and estimation."""

from wfst_hybrid.lm.arpa import write_arpa
from wfst_hybrid.lm.automaton import to_acceptor
from wfst_hybrid.lm.compiled import write_compiled
from wfst_hybrid.lm.estimation import interpolate, prune, train_ngrams
from wfst_hybrid.lm.model import NgramModel, TextScore, perplexity, score_text
from wfst_hybrid.lm.reading import read_model

read_arpa = read_model  # its older name

__all__ = [
    "NgramModel",
    "TextScore",
    "interpolate",
    "perplexity",
    "prune",
    "read_arpa",
    "read_model",
    "score_text",
    "to_acceptor",
    "train_ngrams",
    "write_arpa",
    "write_compiled",
]
