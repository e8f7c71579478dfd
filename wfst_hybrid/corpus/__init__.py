"""Utterances with transcripts, from the layouts that speech corpora come in."""

from wfst_hybrid.corpus.layouts import corpus_lexicon, find_utterances, read_corpus
from wfst_hybrid.corpus.utterance import Utterance

__all__ = ["Utterance", "corpus_lexicon", "find_utterances", "read_corpus"]
