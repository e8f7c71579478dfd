"""Task grammars: JSGF, SRGS and phrase lists, parsed against sentences and expanded into G."""

from wfst_hybrid.grammar.diagrams import draw_dot, draw_svg
from wfst_hybrid.grammar.expansion import sample_sentences, slot_acceptor, slot_word, to_acceptor
from wfst_hybrid.grammar.formats.phrase_lists import read_phrases
from wfst_hybrid.grammar.loader import (
    declared_language,
    find_grammar,
    grammar_from_phrases,
    grammar_from_text,
    read_grammar,
)
from wfst_hybrid.grammar.model import Grammar
from wfst_hybrid.grammar.parser import Parse, TagSpan, parse
from wfst_hybrid.grammar.report import GrammarReport, check_grammar
from wfst_hybrid.grammar.values import Values, interpret

__all__ = [
    "Grammar",
    "GrammarReport",
    "Parse",
    "TagSpan",
    "Values",
    "check_grammar",
    "declared_language",
    "draw_dot",
    "draw_svg",
    "find_grammar",
    "grammar_from_phrases",
    "grammar_from_text",
    "interpret",
    "parse",
    "read_grammar",
    "read_phrases",
    "sample_sentences",
    "slot_acceptor",
    "slot_word",
    "to_acceptor",
]
