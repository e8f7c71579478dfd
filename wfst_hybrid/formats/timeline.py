"""What the timed formats need of a result or an alignment."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

_TURN = re.compile(r"(?:[-–—]|>>)(?: |[^\W\d_]|[¿¡\"“«]).")
_OPENING_MARK = re.compile(r"[«“„(\[¿¡]+|>>")
_DASH = re.compile(r"[-–—]")


@dataclass(frozen=True)
class Mark:
    label: str
    start: float
    end: float
    confidence: float | None = None


@dataclass(frozen=True)
class Timeline:
    """A recording, or one segment of it."""

    tiers: dict[str, list[Mark]]
    start: float
    end: float
    channel: int | None = None

    @property
    def main(self) -> list[Mark]:
        """The tier for formats that hold only one."""
        return next(iter(self.tiers.values()))


def speaker_name(channel: int) -> str:
    return f"Speaker {channel}"


def opens_turn(label: str) -> bool:
    """Whether the word has the dash that shows a new speaker."""
    return _TURN.match(label) is not None


def lasting(marks: Sequence[Mark]) -> list[Mark]:
    """Marks that all take some time. One that takes none joins the one before, or the next if it opens something."""
    kept: list[Mark] = []
    leading: list[str] = []
    for place, mark in enumerate(marks):
        if _opens(marks, place) or (mark.end <= mark.start and (leading or not kept)):
            leading.append(mark.label)
        elif mark.end > mark.start:
            kept.append(replace(mark, label=" ".join([*leading, mark.label])))
            leading = []
        else:
            kept[-1] = replace(kept[-1], label=f"{kept[-1].label} {mark.label}")
    if leading and kept:
        kept[-1] = replace(kept[-1], label=" ".join([kept[-1].label, *leading]))
    return kept


def _opens(marks: Sequence[Mark], place: int) -> bool:
    """A dash does so between sentences. Inside one, it stays with the word before."""
    if place == len(marks) - 1:
        return False
    if not _DASH.fullmatch(marks[place].label):
        return _OPENING_MARK.fullmatch(marks[place].label) is not None
    following = marks[place + 1].label
    has_capital = following[:1].isupper() and not re.match(r"I\b", following)
    return place == 0 or has_capital or marks[place - 1].label.endswith((".", "?", "!", "…"))
