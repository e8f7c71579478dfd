"""Back-off n-gram language models: their files, exact scores, G, and estimation."""

from wfst_hybrid.lm.arpa_writer import write_arpa
from wfst_hybrid.lm.automaton import to_acceptor
from wfst_hybrid.lm.compiled import write_compiled
from wfst_hybrid.lm.evaluation import TextScore, perplexity, score_text
from wfst_hybrid.lm.interpolation import interpolate
from wfst_hybrid.lm.kneser_ney import train_ngrams
from wfst_hybrid.lm.model import NgramModel
from wfst_hybrid.lm.pruning import prune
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
