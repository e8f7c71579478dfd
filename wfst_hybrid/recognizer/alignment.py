"""What forced alignment returns. Times are seconds from the start of the utterance."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Interval:
    label: str
    start: float
    end: float


@dataclass(frozen=True)
class Alignment:
    """`words` has every token of the transcript, in order. Pauses are among the phones and units, not the words."""

    words: list[Interval]
    phones: list[Interval]
    units: list[Interval]
    end: float  # of the audio
    mismatch: float  # nats a second by which the path's scores fall short of each frame's best
    guessed: tuple[str, ...] = ()  # words whose pronunciations were guessed
    unpronounced: tuple[str, ...] = ()  # words without any, which were matched to whatever was said there
    uncovered: tuple[tuple[float, float], ...] = ()  # the start and end of each stretch that the transcript lacks

    @property
    def text(self) -> str:
        return " ".join(word.label for word in self.words)

    @property
    def tiers(self) -> dict[str, list[Interval]]:
        return {"word": self.words, "phone": self.phones, "unit": self.units}

    def to_json(self) -> dict[str, Any]:
        tiers = {
            f"{tier}s": [{tier: each.label, "start": each.start, "end": each.end} for each in intervals]
            for tier, intervals in self.tiers.items()
        }
        uncovered = [{"start": start, "end": end} for start, end in self.uncovered]
        notes = {"guessed": list(self.guessed), "unpronounced": list(self.unpronounced), "uncovered": uncovered}
        return {"text": self.text, "end": self.end, "mismatch": self.mismatch, **notes, **tiers}
