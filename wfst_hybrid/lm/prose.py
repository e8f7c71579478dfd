"""From prose to sentences as a recogniser hears them: spoken words, in lower case, without punctuation."""

import re
from collections.abc import Iterable, Iterator
from itertools import pairwise

from wfst_hybrid.text import ends_sentence, english
from wfst_hybrid.text.languages import is_english, plain_characters, spoken_words, visible

_WORD = re.compile(r"[^\W_]+(?:'[^\W_]+)*")
_TITLES = {"mr": "mister", "mrs": "missus", "dr": "doctor", "prof": "professor", "jr": "junior", "vs": "versus"}


def spoken_sentences(lines: Iterable[str], language: str | None = None) -> Iterator[list[str]]:
    """A line may hold several sentences, and its end ends one. Figures and symbols get their commonest reading."""
    for line in lines:
        sentence = []
        for token, following in pairwise(
            [*(plain_characters(line) if is_english(language) else visible(line)).split(), ""]
        ):
            sentence.append(token)
            if not following or ends_sentence(token, following):
                yield _words(" ".join(sentence), language)
                sentence.clear()


def _words(sentence: str, language: str | None) -> list[str]:
    if language and not is_english(language):
        return spoken_words(sentence, language)
    words = _WORD.findall(english.read_aloud(sentence).lower())
    return [_TITLES.get(word, word) for word in words]
