"""Back-off n-gram language models: ARPA files, exact scores, G, and estimation."""

from wfst_hybrid.lm.arpa_reader import read_arpa
from wfst_hybrid.lm.arpa_writer import write_arpa
from wfst_hybrid.lm.automaton import to_acceptor
from wfst_hybrid.lm.evaluation import TextScore, perplexity, score_text
from wfst_hybrid.lm.interpolation import interpolate
from wfst_hybrid.lm.kneser_ney import train_ngrams
from wfst_hybrid.lm.model import NgramModel
from wfst_hybrid.lm.pruning import prune

__all__ = [
    "NgramModel",
    "TextScore",
    "interpolate",
    "perplexity",
    "prune",
    "read_arpa",
    "score_text",
    "to_acceptor",
    "train_ngrams",
    "write_arpa",
]
