"""How units spread over frames."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from wfst_hybrid.errors import InputError

MAX_MIN_FRAMES = 50


@dataclass(frozen=True)
class Topology:
    """Each unit is a chain of states that share its score. The last has a self-loop.

    `min_frames` is the length of the chain, and `unit_min_frames` overrides it for the units that it names. With
    `skip_nucleus`, the middle unit of a split phone may be left out. A unit without an entry in `loop_probabilities`
    stays or leaves at no cost, which ranks paths as a probability of one half would.
    """

    min_frames: int = 1
    skip_nucleus: bool = False
    unit_min_frames: Mapping[str, int] = field(default_factory=dict)
    loop_probabilities: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not all(1 <= frames <= MAX_MIN_FRAMES for frames in (self.min_frames, *self.unit_min_frames.values())):
            raise InputError(f"a unit's minimum duration must be from 1 to {MAX_MIN_FRAMES} frames")
        if not all(0 < probability < 1 for probability in self.loop_probabilities.values()):
            raise InputError("a self-loop's probability must lie between 0 and 1")

    def frames(self, unit: str) -> int:
        return self.unit_min_frames.get(unit, self.min_frames)

    def costs(self, unit: str) -> tuple[float, float]:
        """The cost of staying in the unit for one more frame, and that of leaving it."""
        probability = self.loop_probabilities.get(unit)
        return (0.0, 0.0) if probability is None else (-math.log(probability), -math.log1p(-probability))

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, value: dict[str, Any]) -> Self:
        return cls(**value)
