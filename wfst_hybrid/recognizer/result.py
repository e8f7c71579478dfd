"""What recognition returns. Times are seconds from the start of the recording."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any


@dataclass(frozen=True)
class Word:
    word: str
    start: float
    end: float
    confidence: float  # the probability that it is right


@dataclass(frozen=True)
class Tag:
    """A grammar's tag, with the words of the item that it follows."""

    tag: str
    text: str
    start: float
    end: float


@dataclass(frozen=True)
class Result:
    """A rejected utterance has no words and no tags."""

    words: list[Word] = field(default_factory=list)
    tags: list[Tag] = field(default_factory=list)
    confidence: float = 0.0
    rejected: bool = False
    rule: str | None = None  # the grammar's rule that matched
    complete: bool = True  # false if the search reached no end of a sentence, and in partial results
    start: float = 0.0  # of the audio that it covers
    end: float = 0.0

    @property
    def text(self) -> str:
        return " ".join(word.word for word in self.words)

    def to_json(self) -> dict[str, Any]:
        return {"text": self.text, **asdict(self)}


def joined(pieces: Sequence[Result]) -> Result:
    """One result for a long recording that was cut at pauses."""
    if len(pieces) == 1:
        return pieces[0]
    words = [word for piece in pieces for word in piece.words]
    confidence = round(sum(word.confidence for word in words) / max(1, len(words)), 4)
    return Result(words, confidence=confidence, complete=pieces[-1].complete, start=pieces[0].start, end=pieces[-1].end)
