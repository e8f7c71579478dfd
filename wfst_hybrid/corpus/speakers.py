"""What a transcript has besides speech: the labels of its speakers, and time stamps."""

import logging
import re
from collections import Counter
from collections.abc import Sequence

from wfst_hybrid._base.errors import some_of
from wfst_hybrid._base.files import StrPath

logger = logging.getLogger(__name__)

_WORD = r'[^\s:：;()\[\]?!*"“”，。]++'  # `\w` would miss combining accents and vowel signs.
# Up to six words that open a line or a sentence, perhaps with a remark in brackets, and a colon.
_LABEL = re.compile(
    r"(?:^(?P<opening>[-–—>* ]*+)|(?<=[.?!] ))"
    rf"(?P<name>(?=\+?\w){_WORD}(?:[^\S\n]{_WORD}){{0,5}}?) *(?:\([^()\n]*\) *)?"
    r"\**(?::\**(?=\s|$|[A-Z])|：|(?<=^[A-Z]);(?= ))",  # The last is a slip of the finger.
    re.MULTILINE,
)
_NUMBERED = re.compile(r"(?:speaker|spk|participant|interviewer|person|man|woman)[ _#]*(?:\d+|[a-z])", re.IGNORECASE)
_WITH_TITLE = re.compile(r"(?:MRS?|MS|DR)\.? \S+")
# These are said before a colon, and are in nobody's name.
_SPOKEN = re.compile(
    r"(?:^| )(?:said|says?|told|asked|is|are|was|this|that|thing|step|rule|listen|look|remember|note|warning|caution|"
    r"attention|ok|okay|yes|no|well|first|finally|again|example)(?: |$)|^(?:i|we|you|the|my) ",
    re.IGNORECASE,
)
_MOSTLY = 0.8

_TIME = r"\d{1,2}:\d\d(?::\d\d)?(?:\.\d+)?"
_STAMP = re.compile(rf"[\[(]{_TIME}[\])]|^ *\d+:\d\d:\d\d\b|^ *{_TIME} *$", re.MULTILINE)
_HEADING = re.compile(rf"^(\w[^:\n]{{0,40}}?)(?:  +|\t){_TIME} *$", re.MULTILINE)


def without_time_stamps(text: str) -> str:
    """A plain transcript without `[00:01:02]` and its like. A heading such as `Mary Smith  0:03` becomes a label."""
    if len(_STAMP.findall(text)) + len(_HEADING.findall(text)) < 2:  # One may be a time of day.
        return text
    return _STAMP.sub("", _HEADING.sub(r"\1:", text))


def without_speakers(passages: Sequence[str], path: StrPath) -> list[str]:
    """A file's cues or lines without labels such as `Mary Smith:`."""
    names = _speakers(passages)
    if names:
        logger.info("%s: taken for speakers' names, and not for speech: %s", path, some_of(names))
    return [_LABEL.sub(lambda label: "" if label["name"] in names else label[0], passage) for passage in passages]


def _speakers(passages: Sequence[str]) -> dict[str, None]:
    """One line can seldom tell a label from `Two words:`, so the whole file does.

    A label that isn't plainly one needs two of these signs: it looks like a name, it recurs, nearly every passage has
    a label, and the file has a speaker already.
    """
    found = [label for passage in passages for label in _LABEL.finditer(passage) if not _SPOKEN.search(label["name"])]
    counts = Counter(label["name"] for label in found)
    opening = [label for label in found if label["opening"] is not None]
    turns = sum(bool(_LABEL.sub("", passage).strip()) for passage in passages)
    are_usual = len(opening) >= max(2, _MOSTLY * turns)
    signs = {name: _is_like_name(name) + (count > 1) + are_usual for name, count in counts.items()}
    has_speaker = any(signs[label["name"]] >= 2 and counts[label["name"]] > 1 for label in opening)
    if has_speaker:
        signs = {name: count + (not _is_like_clause(name)) for name, count in signs.items()}
    names = [label["name"] for label in opening if _is_plain(label) or signs[label["name"]] >= 2]
    if names:  # Then a turn may begin inside a line too.
        names += [name for name, count in counts.items() if count > 1 and _is_like_name(name)]
    return dict.fromkeys(names)


def _is_plain(label: re.Match[str]) -> bool:
    """Subtitles have names in capitals. Where the speech is in capitals too, only a short one is sure."""
    name = label["name"]
    most_words = 3 if any(map(str.islower, label.string[label.end() :])) else 1
    is_in_capitals = name.isupper() and len(name.split()) <= most_words
    return is_in_capitals or any(pattern.fullmatch(name) for pattern in (_NUMBERED, _WITH_TITLE))


def _is_like_clause(name: str) -> bool:
    return " " in name and name.split()[-1].islower()


def _is_like_name(name: str) -> bool:
    """Not `Chapter 1` or `Two words`."""
    words = name.split()
    is_long_shout = name.isupper() and len(words) > 3
    return not (words[0][0].islower() or words[-1][0].islower() or is_long_shout or any(map(str.isdigit, name)))
