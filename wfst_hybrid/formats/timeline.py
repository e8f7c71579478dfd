"""What the timed formats need of a result or an alignment."""

from collections.abc import Sequence
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Mark:
    label: str
    start: float
    end: float
    confidence: float | None = None


@dataclass(frozen=True)
class Timeline:
    id: str
    tiers: dict[str, list[Mark]]
    end: float

    @property
    def main(self) -> list[Mark]:
        """The tier for formats that hold only one."""
        return next(iter(self.tiers.values()))


def lasting(marks: Sequence[Mark]) -> list[Mark]:
    """Marks that all take some time. The label of one that takes none joins its neighbour's."""
    kept: list[Mark] = []
    leading: list[str] = []
    for mark in marks:
        if mark.end > mark.start:
            kept.append(replace(mark, label=" ".join([*leading, mark.label])) if leading else mark)
            leading = []
        elif kept:
            kept[-1] = replace(kept[-1], label=f"{kept[-1].label} {mark.label}")
        else:
            leading.append(mark.label)
    return kept
