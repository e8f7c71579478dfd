"""What a graph was made from."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Self


@dataclass(frozen=True)
class GraphOrigin:
    lexicon: str | None = None  # its digest
    guessed: tuple[str, ...] = ()  # the words whose pronunciations were guessed
    slots: tuple[str, ...] = ()  # the rules that were compiled apart
    files: Mapping[str, str] = field(default_factory=dict)  # the digest of each grammar or language model file
    has_spare_columns: bool = False  # the graph of another toolkit may leave the scores' last columns unread
    added: tuple[str, ...] = ()  # the words that were added to a language model

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"guessed": list(self.guessed), "slots": list(self.slots), "added": list(self.added)}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        stored = dict(stored)
        return cls(
            lexicon=stored.get("lexicon"),
            guessed=tuple(stored.get("guessed", ())),
            slots=tuple(stored.get("slots", ())),
            files=dict(stored.get("files", {})),
            has_spare_columns=bool(stored.get("has_spare_columns")),
            added=tuple(stored.get("added", ())),
        )
