"""Recognisers for the phrase lists that Vosk calls grammars."""

import logging
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.grammar import Grammar, grammar_from_text
from wfst_hybrid.lexicon import MissingWordsError
from wfst_hybrid.recognizer.recognizer import Recognizer
from wfst_hybrid.vosk.answers import printable

logger = logging.getLogger(__name__)

_KEPT = 16
_UNKNOWN = "[unk]"
# Vosk makes a backed-off bigram of the list, so clients count on its words being heard in any order and number.
# A bigram also prefers the listed order, so a whole phrase weighs more than a loose word.
_LOOP = """#ABNF 1.0;
language en;
root $speech;
$speech = (/4/ $phrase | /1/ $word {other})<0->;
$phrase = $VOID;
$word = $VOID;
"""
# An unknown word is dear to begin and cheap to go on with. So a short listed word wins where it is spoken alone, and
# is not heard in a part of a longer one, as "no" would be in "banana".
_UNKNOWN_WEIGHT = 0.001
_SOUND_FACTOR = 2.0


class PhraseLists:
    """`build` makes the recogniser of a grammar. Those who ask for the same list share its graph."""

    def __init__(self, build: Callable[..., Recognizer]) -> None:
        self._build = lru_cache(_KEPT)(lambda phrases: _recognizer(phrases, build))

    def recognizer(self, phrases: list[str]) -> Recognizer:
        return self._build(frozenset(" ".join(phrase.split()) for phrase in phrases))


def checked_phrases(value: Any) -> list[str]:
    if not (isinstance(value, list) and all(isinstance(phrase, str) for phrase in value)):
        raise InputError("the phrase list must be a list of strings")
    return value


def _recognizer(phrases: frozenset[str], build: Callable[..., Recognizer]) -> Recognizer:
    """As in Vosk, a word that can't be said is left out of its phrases."""
    while True:
        try:
            recognizer = build(_grammar(phrases))
            break
        except MissingWordsError as error:
            skipped = {token for word in error.words for token in word.split()}
            kept = frozenset(" ".join(word for word in phrase.split() if word not in skipped) for phrase in phrases)
            if kept == phrases:
                raise
            logger.warning("the phrase list: %s; going on without", printable(error.cause))
            phrases = kept
    has_unknown = any(_UNKNOWN in phrase.split() for phrase in phrases)
    return _hearing_unknown_words(recognizer, build) if has_unknown else recognizer


def _hearing_unknown_words(plain: Recognizer, build: Callable[..., Recognizer]) -> Recognizer:
    """The same graph, in whose search the sound weighs more."""
    settings = plain.decoder.settings
    names = ("beam", "acoustic_scale", "word_penalty")
    weights = {name: getattr(settings, name) * _SOUND_FACTOR for name in names}
    return build(None, graph=plain.graph, garbage_word=_UNKNOWN, **weights)


def _grammar(phrases: frozenset[str]) -> Grammar:
    words = {word for phrase in phrases for word in phrase.split()}
    if not words - {_UNKNOWN}:
        raise InputError("the phrase list has no words that can be said")
    pieces = {piece.strip() for phrase in phrases for piece in phrase.split(_UNKNOWN)}
    loop = grammar_from_text(_LOOP.format(other=f"| /{_UNKNOWN_WEIGHT}/ $GARBAGE" if _UNKNOWN in words else ""))
    return loop.with_slot("phrase", sorted(pieces)).with_slot("word", sorted(words - {_UNKNOWN}))
