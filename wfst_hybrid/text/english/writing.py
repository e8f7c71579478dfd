"""From recognised words to text as it is written: sentences, capitals and figures.

The tables hold what written English has taught about capitals and sentences.
"""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import groupby, pairwise

from wfst_hybrid._base.files import read_bytes
from wfst_hybrid._base.resources import DATA
from wfst_hybrid.text.english.abbreviations import ends_sentence
from wfst_hybrid.text.english.dates import MONTHS
from wfst_hybrid.text.english.figures import in_figures
from wfst_hybrid.text.english.numbers import SCALES, VALUES
from wfst_hybrid.text.grouping import TokenGroup

TABLES = DATA / "written-en.json.xz"

PHRASE_SIZES = (2, 3)  # A longer phrase overrules a shorter one.

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_TITLES = {"mister": "Mr.", "missus": "Mrs.", "doctor": "Dr."}
# These have capitals, but say nothing about their neighbours.
_NO_NAMES = frozenset({"i", "i'm", "i'd", "i'll", "i've", "ok", "tv", *MONTHS, *_WEEKDAYS})
_BEFORE_VERB = frozenset({"i", "we", "you", "they", "will", "shall", "must", "would"})

# Without a pause no sentence ends, and with a long one it always does. Between the two, the words decide.
_SHORTEST_PAUSE = 0.15
_LONGEST_PAUSE = 2.0
_EVEN_PAUSE = 0.45  # seconds; it ends a sentence unless the words speak against that
_LOG_ODDS_PER_SECOND = 7.0
_PAUSE_IN_A_NUMBER = 0.9  # People say long numbers in groups.
_NUMBER = "0"

_AUXILIARY = "(?:am|(?:is|are|was|were|does|did|has|could|would|should)(?:n't)?|can|can't|will|won't|shall|may)"
_ALSO_IMPERATIVE = "(?:do|have|had)(?:n't)?"
_PRONOUN = "(?:i|you|he|she|it|we|they)"
_ASKING_WORD = "(?:what|which|who|whose|where|when|why|how)"
_QUESTION = (
    r"(?:(?:and|but|so|well|oh|okay|hey|hi|hello|now|then|please|excuse me) )*(?:"
    rf"(?!(?:may|will) )(?:{_AUXILIARY}) \S"
    rf"|(?:may|will) (?:{_PRONOUN}|the|this|that|there|my|your)\b"
    rf"|{_ALSO_IMPERATIVE} (?:i|you|we|they)\b"
    rf"|{_ASKING_WORD}(?:'\w+|$| (?:{_AUXILIARY}|{_ALSO_IMPERATIVE}|about)\b)"
    rf"|(?:what|which|whose|how)(?: (?!(?:{_PRONOUN}|an?|the)\b)\S+){{1,3}} (?:{_AUXILIARY}|{_ALSO_IMPERATIVE})\b"
    rf"|(?:who|what) (?!(?:{_PRONOUN}|an?|the)\b)|how (?:much|many)\b|why not\b)"
)
_QUESTION_TAG = rf" (?:is|are|was|were|do|does|did|have|has|could|would|should|wo|ca)n't {_PRONOUN}$"

_LETTER = re.compile(r"[a-z]\.?")
_MARKUP = re.compile(r"<.*>|\[.*]")
_DOMAINS = ("com", "org", "net", "edu", "gov")

Spellings = dict[str, str]  # by their lower case


@dataclass(frozen=True)
class Tables:
    names: Spellings  # words that have a capital anywhere
    after_name: Spellings  # words that have one after a name, such as Brown and Street
    before_name: Spellings  # such as Bill and Lake
    phrases: Spellings  # of two or three words, where the tables above are wrong
    acronyms: Spellings  # only those with an A or an I at either end
    ends: dict[str, float]  # what a word or a pair adds to the log odds that a sentence ends after it
    starts: dict[str, float]  # and that one starts with it


@cache
def load_tables() -> Tables:
    stored = json.loads(read_bytes(TABLES))
    lists = ("names", "after_name", "before_name", "phrases", "acronyms")
    spellings = {name: {each.lower(): each for each in stored[name]} for name in lists}
    return Tables(**spellings, ends=stored["ends"], starts=stored["starts"])


def written_form(words: Sequence[str], pauses: Sequence[float] | None = None) -> list[TokenGroup]:
    """The words with capitals, figures and full stops. Each token has the places of the words that it stands for.

    `pauses` has the seconds between each word and the next. Without it, the words are one sentence.
    Words that are written already, as some models give them, stay as they are.
    """
    if _is_written(words):
        return [TokenGroup(word, range(place, place + 1)) for place, word in enumerate(words)]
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


def _is_written(words: Sequence[str]) -> bool:
    """Whether they have capitals and punctuation. The point of a letter or of a title is no sign."""
    following = [*words[1:], "The"]
    has_marks = any(
        word.endswith(",") or (ends_sentence(word, after) and not _LETTER.fullmatch(word.lower()))
        for word, after in zip(words, following, strict=False)
    )
    return has_marks and not "".join(words).islower()


def _without_shouting(words: Sequence[str]) -> list[str]:
    """Many language models are in capitals throughout. Otherwise, a word's capitals are meant."""
    is_shouted = sum(map(str.isupper, words)) > sum(word.islower() and not _MARKUP.fullmatch(word) for word in words)
    return [word.lower() if is_shouted and word.isupper() and not _MARKUP.fullmatch(word) else word for word in words]


def lends_capital(word: str) -> bool:
    """Whether a word that has a capital may be part of a longer name. A possessive ends one."""
    return word not in _NO_NAMES and not word.endswith("'s")


def with_capitals(words: Sequence[str]) -> list[str]:
    """The words of one sentence, with capitals for names. A word that has a capital already stays as it is."""
    tables = load_tables()
    keys = [word.lower() for word in words]
    is_name = [
        ((key in tables.names or key != words[place]) and lends_capital(key)) or _is_title(keys, place)
        for place, key in enumerate(keys)
    ]
    written = []
    for key, follows_name, precedes_name in zip(keys, [False, *is_name], [*is_name[1:], False], strict=False):
        in_context = (follows_name and tables.after_name.get(key)) or (precedes_name and tables.before_name.get(key))
        written.append(tables.names.get(key) or in_context or _possessive(key))
    for place, key in enumerate(keys[1:], 1):
        if keys[place - 1] in ("mister", "missus") and key not in tables.starts:  # which has every common word
            written[place] = tables.names.get(key, key.capitalize())
        elif key == "march" and keys[place - 1] in _BEFORE_VERB:
            written[place] = key
    for size in PHRASE_SIZES:
        for start in range(len(keys) - size + 1):
            if phrase := tables.phrases.get(" ".join(keys[start : start + size])):
                written[start : start + size] = phrase.split()
    return [new if word == key else word for word, key, new in zip(words, keys, written, strict=True)]


def _possessive(word: str) -> str:
    """That of a rare name is not in the table."""
    name = load_tables().names.get(word.removesuffix("'s"))
    return f"{name}'s" if name else word


def _is_title(keys: Sequence[str], place: int) -> bool:
    """Whether a name may follow this word. After "the" or "my", a doctor is only a doctor."""
    return keys[place] in _TITLES and not (place and keys[place - 1] in ("the", "a", "my", "your"))


def with_short_titles(words: Sequence[str]) -> list[str]:
    """`Mr.`, `Mrs.` and `Dr.` before a name. The words have their capitals."""
    keys = [word.lower() for word in words]
    written = list(words)
    for place, following in enumerate(words[1:]):
        if _is_title(keys, place) and following[:1].isupper() and following.lower() not in _NO_NAMES:
            written[place] = _TITLES[keys[place]]
    return written


def context_key(word: str) -> str:
    """The word as the tables have it, where all numbers are one."""
    word = word.lower()
    return _NUMBER if word[:1].isdigit() or (word != "one" and word in VALUES) or word in SCALES else word


def find_sentences(words: Sequence[str], pauses: Sequence[float]) -> list[range]:
    """The places of each sentence's words. `pauses` has the seconds between each word and the next."""
    keys = list(map(context_key, words))
    starts = [place for place, pause in enumerate(pauses, 1) if _starts_sentence(keys, place, pause)]
    return [range(first, end) for first, end in pairwise([0, *starts, len(words)]) if end > first]


def _starts_sentence(keys: list[str], place: int, pause: float) -> bool:
    is_in_number = {keys[place - 1], keys[place]} <= {_NUMBER, "one", "oh"}
    if pause < (_PAUSE_IN_A_NUMBER if is_in_number else _SHORTEST_PAUSE):
        return False
    tables = load_tables()
    end = tables.ends.get(" ".join(keys[max(place - 2, 0) : place]), tables.ends.get(keys[place - 1], 0.0))
    start = tables.starts.get(" ".join(keys[place : place + 2]), tables.starts.get(keys[place], 0.0))
    return pause >= _LONGEST_PAUSE or end + start + _LOG_ODDS_PER_SECOND * (pause - _EVEN_PAUSE) > 0


def final_mark(words: Sequence[str]) -> str:
    """A question mark if the sentence has a question's word order, and otherwise a full stop."""
    text = " ".join(words).lower()
    return "?" if re.match(_QUESTION, text) or re.search(_QUESTION_TAG, text) else "."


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
