"""Tokens that must be read together, because one changes how the other is said."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from wfst_hybrid.text import english
from wfst_hybrid.text.languages import is_english, plain_characters, plain_words


class TokenGroup(NamedTuple):
    """Some neighbouring tokens of a text, and how they are written."""

    text: str
    places: range  # their indexes


def group_tokens(tokens: Sequence[str], language: str | None = None) -> list[TokenGroup]:
    """All the tokens, in order. Most stand alone, but in English `$5 million` and `March 15` are one group each."""
    plain = list(map(plain_characters, tokens))
    text = " ".join(plain)
    continuing: set[int] = set()
    if " " in text and is_english(language) and english.has_numeral(text):
        starts = list(accumulate((len(token) + 1 for token in plain), initial=0))
        for expression in english.expressions(text):
            continuing.update(range(bisect_right(starts, expression.start), bisect_right(starts, expression.end)))
    edges = [place for place in range(len(tokens) + 1) if place not in continuing]
    return [TokenGroup(" ".join(tokens[first:end]), range(first, end)) for first, end in pairwise(edges)]


def shared_readings(tokens: Sequence[str]) -> list[list[list[str]]]:
    """The ways to say a group, with each token's share of the words: `five` and `million dollars` for `$5 million`."""
    own = [{word for reading in _readings(token) for word in reading} for token in tokens]
    ways = []
    for words in _readings(" ".join(tokens)):
        edges = [0]
        for before, this in pairwise(own):
            later = range(edges[-1] + 1, len(words))
            foreign = [place for place in later if words[place] not in before]
            edges.append([*(place for place in foreign if words[place] in this), *foreign, *later, len(words)][0])
        ways.append([words[first:end] for first, end in pairwise([*edges, len(words)])])
    return ways


def _readings(text: str) -> list[list[str]]:
    found = [reading for expression in english.expressions(plain_characters(text)) for reading in expression.readings]
    if " " not in text:
        found += [
            *(reading for word in plain_words(text) for reading in english.word_readings(word)),
            *plain_words(text),
        ]
    return [reading.split() for reading in found]
