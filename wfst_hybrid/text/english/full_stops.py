"""Finding the sentences in running speech, from its pauses and the words around them."""

import re
from collections.abc import Sequence
from itertools import pairwise

from wfst_hybrid.text.english.numbers import SCALES, VALUES
from wfst_hybrid.text.english.tables import load_tables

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
