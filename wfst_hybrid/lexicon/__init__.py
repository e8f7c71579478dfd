"""Pronunciations: read from lexicon files, put together from known words, or guessed."""

from wfst_hybrid.lexicon.entries import Lexicon, Pronunciation, plain_phone, plain_phones
from wfst_hybrid.lexicon.formats import FORMATS, default_lexicon, read_lexicon, write_lexicon
from wfst_hybrid.lexicon.guesser import Guesser, default_guesser, train_guesser
from wfst_hybrid.lexicon.pronouncing import MissingWordsError, Pronounced, pronounce

__all__ = [
    "FORMATS",
    "Guesser",
    "Lexicon",
    "MissingWordsError",
    "Pronounced",
    "Pronunciation",
    "default_guesser",
    "default_lexicon",
    "plain_phone",
    "plain_phones",
    "pronounce",
    "read_lexicon",
    "train_guesser",
    "write_lexicon",
]
