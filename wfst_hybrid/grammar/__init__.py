"""Task grammars: JSGF, SRGS and phrase lists, parsed against sentences and expanded into G."""

from wfst_hybrid.grammar.expansion import slot_acceptor, slot_word, to_acceptor
from wfst_hybrid.grammar.model import Grammar
from wfst_hybrid.grammar.parsing import Parse, TagSpan, parse
from wfst_hybrid.grammar.reading import find_grammar, grammar_from_phrases, grammar_from_text, read_grammar

__all__ = [
    "Grammar",
    "Parse",
    "TagSpan",
    "find_grammar",
    "grammar_from_phrases",
    "grammar_from_text",
    "parse",
    "read_grammar",
    "slot_acceptor",
    "slot_word",
    "to_acceptor",
]
