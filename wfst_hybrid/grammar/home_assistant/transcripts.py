"""Home Assistant parses a transcript again, with hassil, which must find the same values in it."""

import re

from wfst_hybrid.grammar.model import Grammar
from wfst_hybrid.grammar.parser import parse
from wfst_hybrid.grammar.tree import GLUE, fold


def text_for_home_assistant(grammar: Grammar | None, text: str) -> str:
    """The text with numbers in figures, names and signs as they were given, and no skip words.

    Only a sentence of Home Assistant's templates is changed.
    """
    words = text.split()
    if not (grammar and grammar.has_intents and (parsed := parse(grammar, words))):
        return text
    words = ["" if place in parsed.skipped else word for place, word in enumerate(words)]
    for match in parsed.matches:
        meaning = grammar.rules[match.rule].meaning
        if match.is_tag or meaning is None:
            continue
        said = " ".join(filter(None, words[match.start : match.end]))
        if meaning.kind in ("list", "range"):
            written = meaning.data.get("written", {}).get(fold(said), said)
        elif meaning.kind in ("token", "skipped"):
            written = meaning.data or ""
        else:
            continue
        if said:
            words[match.start : match.end] = [written, *[""] * (match.end - match.start - 1)]
    return re.sub(f" ?{GLUE} ?", "", " ".join(filter(None, words)))
