"""The options of the search, as a user gives them.

A field of `SearchOptions` is a keyword of `Recognizer`, and a flag of every command that decodes.
"""

from dataclasses import dataclass, field, fields
from typing import Any

MAX_ACTIVE = 7000


def _option(help: str, default: str) -> Any:
    """`default` tells the user what applies when the option is left out."""
    return field(default=None, metadata={"help": help, "show_default": default})


@dataclass(frozen=True)
class SearchOptions:
    """How hard to search, and how to weigh the scores. None leaves the choice to the model and the graph."""

    beam: float | None = _option(
        "Keep paths within this cost of the best.", "14; 12 on the fly; 30 for a grammar; 16 in decode"
    )
    max_active: int | None = _option("Keep at most this many paths in each frame.", f"{MAX_ACTIVE}; 3000 on the fly")
    min_active: int | None = _option("Widen the beam to keep this many paths in each frame.", "0")
    acoustic_scale: float | None = _option("The weight of the scores.", "the model's")
    word_penalty: float | None = _option("A cost for each word.", "the model's")

    def given(self) -> dict[str, Any]:
        return {each.name: value for each in fields(self) if (value := getattr(self, each.name)) is not None}
