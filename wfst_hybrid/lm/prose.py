"""From prose to sentences as the dictation model has them: spoken words, in lower case, without punctuation."""

import re
from collections.abc import Iterable, Iterator
from itertools import pairwise

from wfst_hybrid.text import ends_sentence, english
from wfst_hybrid.text.characters import plain_characters

_WORD = re.compile(r"[^\W_]+(?:'[^\W_]+)*")
_TITLES = {"mr": "mister", "mrs": "missus", "dr": "doctor", "prof": "professor", "jr": "junior", "vs": "versus"}


def spoken_sentences(lines: Iterable[str]) -> Iterator[list[str]]:
    """A line may hold several sentences, and its end ends one. Figures and symbols get their commonest reading."""
    for line in lines:
        sentence = []
        for token, following in pairwise([*plain_characters(line).split(), ""]):
            sentence.append(token)
            if not following or ends_sentence(token, following):
                yield _spoken_words(" ".join(sentence))
                sentence.clear()


def _spoken_words(sentence: str) -> list[str]:
    words = _WORD.findall(english.read_aloud(sentence).lower())
    return [_TITLES.get(word, word) for word in words]
