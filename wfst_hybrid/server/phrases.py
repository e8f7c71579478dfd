"""Recognisers for the `phrase_list` of a Vosk client."""

import asyncio
from collections.abc import Callable
from concurrent.futures import Executor
from functools import lru_cache
from typing import Any

from wfst_hybrid.errors import InputError
from wfst_hybrid.grammar import Grammar, grammar_from_text
from wfst_hybrid.recognizer import Recognizer

MAX_WORDS = 2_000
MAX_CHARACTERS = 20_000
_KEPT = 16
_UNKNOWN = "[unk]"
# Vosk makes a backed-off bigram of the list, so clients count on its words being heard in any order and number.
_LOOP = """#ABNF 1.0;
language en;
root $speech;
$speech = (/4/ $phrase | /1/ $word {other})<0->;
$phrase = $VOID;
$word = $VOID;
"""


class PhraseLists:
    """Compiles on a thread of its own, so that recognition goes on. Clients with the same list share its graph."""

    def __init__(self, build: Callable[[Grammar], Recognizer], compiler: Executor) -> None:
        self._compiler = compiler
        self._build = lru_cache(_KEPT)(lambda phrases: build(_grammar(phrases)))

    async def recognizer(self, phrases: Any) -> Recognizer:
        if not (isinstance(phrases, list) and all(isinstance(phrase, str) for phrase in phrases)):
            raise InputError("phrase_list must be a list of strings")
        if sum(map(len, phrases)) > MAX_CHARACTERS or sum(len(phrase.split()) for phrase in phrases) > MAX_WORDS:
            raise InputError(f"phrase_list has more than {MAX_WORDS:,} words or {MAX_CHARACTERS:,} characters")
        distinct = frozenset(" ".join(phrase.split()) for phrase in phrases)
        return await asyncio.get_running_loop().run_in_executor(self._compiler, self._build, distinct)


def _grammar(phrases: frozenset[str]) -> Grammar:
    words = {word for phrase in phrases for word in phrase.split()}
    if not words - {_UNKNOWN}:
        raise InputError("phrase_list has no words")
    pieces = {piece.strip() for phrase in phrases for piece in phrase.split(_UNKNOWN)}
    loop = grammar_from_text(_LOOP.format(other="| /1/ $GARBAGE" if _UNKNOWN in words else ""))
    return loop.with_slot("phrase", sorted(pieces)).with_slot("word", sorted(words - {_UNKNOWN}))
