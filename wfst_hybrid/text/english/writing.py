"""From recognised words to text as it is written."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from wfst_hybrid.text.english.capitals import with_capitals, with_short_titles
from wfst_hybrid.text.english.figures import in_figures
from wfst_hybrid.text.english.full_stops import final_mark, find_sentences
from wfst_hybrid.text.english.tables import load_tables
from wfst_hybrid.text.grouping import TokenGroup

_LETTER = re.compile(r"[a-z]\.?")
_MARKUP = re.compile(r"<.*>|\[.*]")
_DOMAINS = ("com", "org", "net", "edu", "gov")


def written_form(words: Sequence[str], pauses: Sequence[float] | None = None) -> list[TokenGroup]:
    """The words with capitals, figures and full stops. Each token has the places of the words that it stands for.

    `pauses` has the seconds between each word and the next. Without it, the words are one sentence.
    """
    words = _without_shouting(words)
    tokens: list[TokenGroup] = []
    for sentence in find_sentences(words, pauses or ()):
        # A grammar's word may hold several, and several tokens may then share its place.
        parts = [(part, place) for place in sentence for part in words[place].split()]
        for text, places in _sentence([part for part, _ in parts]):
            first = parts[places[0]][1]
            end = parts[places[-1]][1] + 1
            if tokens and first < tokens[-1].places.stop:
                earlier = tokens.pop()
                tokens.append(TokenGroup(f"{earlier.text} {text}", range(earlier.places.start, end)))
            else:
                tokens.append(TokenGroup(text, range(first, end)))
    return tokens


def _without_shouting(words: Sequence[str]) -> list[str]:
    """Many language models are in capitals throughout. Otherwise, a word's capitals are meant."""
    is_shouted = sum(map(str.isupper, words)) > sum(word.islower() and not _MARKUP.fullmatch(word) for word in words)
    return [word.lower() if is_shouted and word.isupper() and not _MARKUP.fullmatch(word) else word for word in words]


def _sentence(words: list[str]) -> list[TokenGroup]:
    cased = with_short_titles(with_capitals(words))
    tokens = [TokenGroup(word, range(place, place + 1)) for place, word in enumerate(cased)]
    lower_case = [word.lower() for word in words]
    tokens = _replaced(tokens, in_figures(lower_case))
    tokens = _replaced(tokens, _acronyms(tokens))
    tokens = _replaced(tokens, _addresses(tokens))
    if all(_MARKUP.fullmatch(token.text) for token in tokens):
        return tokens
    if (first := tokens[0].text).islower() and first.partition(".")[2] not in _DOMAINS:
        tokens[0] = tokens[0]._replace(text=first[0].upper() + first[1:])
    last = tokens[-1].text
    mark = final_mark(words)
    if not last.endswith((mark, "!", "?", "…")):
        tokens[-1] = tokens[-1]._replace(text=last.rstrip(",;:") + mark)
    return tokens


def _replaced(tokens: list[TokenGroup], replacements: Iterable[TokenGroup]) -> list[TokenGroup]:
    new = {place: token for token in replacements for place in token.places}
    return list(dict.fromkeys(new.get(token.places.start, token) for token in tokens))


def _acronyms(tokens: list[TokenGroup]) -> Iterator[TokenGroup]:
    """Letters that were said one by one. At either end, "a" and "I" are words unless the whole is a known acronym."""
    for are_letters, group in groupby(tokens, lambda token: bool(_LETTER.fullmatch(token.text.lower()))):
        if not are_letters:
            continue
        run = list(group)
        letters = "".join(token.text[0] for token in run).lower()
        first = len(letters) - len(letters.lstrip("ai"))
        end = len(letters.rstrip("ai"))
        spans = [(start, stop) for start in (0, min(first, 1), first) for stop in (len(letters), end)]
        known = (span for span in spans if letters[slice(*span)] in load_tables().acronyms)
        first, end = next(known, (first, end))
        if first < end:
            yield TokenGroup(letters[first:end].upper(), range(run[first].places.start, run[end - 1].places.stop))


def _addresses(tokens: list[TokenGroup]) -> Iterator[TokenGroup]:
    end = 0
    for name, dot, domain in zip(tokens, tokens[1:], tokens[2:], strict=False):
        is_free = name.places.start >= end and name.text.lower() not in ("the", "a")  # not "the dot com bubble"
        if is_free and dot.text.lower() == "dot" and domain.text.lower() in _DOMAINS:
            end = domain.places.stop
            yield TokenGroup(f"{name.text}.{domain.text}".lower(), range(name.places.start, end))
