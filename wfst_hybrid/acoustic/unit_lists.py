"""Files that name the columns of scores, and the scorer that stands for scores made elsewhere."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass

from wfst_hybrid.acoustic.scorer import ScorerStream
from wfst_hybrid.errors import InputError
from wfst_hybrid.files import StrPath, read_text

MAX_UNITS = 1_000_000
_MAX_BYTES = 64 << 20


@dataclass(frozen=True)
class UnitsOnly:
    """Enough of a scorer to compile graphs for stored scores."""

    units: tuple[str, ...]
    sample_rate: int = 16000
    frame_shift: float = 0.01

    def stream(self) -> ScorerStream:
        raise InputError("a list of units can't score audio; use it with `compile`, then `decode` the stored scores")

    @property
    def lookahead(self) -> float:
        return 0.0


def units_by_index(names: Mapping[int, str], count: int) -> tuple[str, ...]:
    """A column without a name gets one that no word is spelled with."""
    return tuple(names.get(index, f"<unused{index}>") for index in range(count))


def read_units(path: StrPath) -> tuple[str, ...]:
    """A JSON list of names or object from name to column, or lines of `name` or of `name column`."""
    text = read_text(path, _MAX_BYTES)
    pairs = _from_json(text, path) if re.match(r'\s*[\[{]\s*"\S*?.*"\s*[:,]', text) else _from_lines(text, path)
    names: dict[int, str] = {}
    for name, index in pairs:
        if not (isinstance(name, str) and name and type(index) is int and 0 <= index < MAX_UNITS):
            raise InputError(f"expected a name and a column below {MAX_UNITS:,}, not {name!r} and {index!r}", path)
        if names.setdefault(index, name) != name:
            raise InputError(f"{names[index]!r} and {name!r} both have column {index}", path)
    if not names:
        raise InputError("no units found", path)
    # A symbol table counts from 1 after `<eps>`, and may end with disambiguation symbols.
    units = list(units_by_index(names, max(names) + 1))[names.get(0) == "<eps>" :]
    while units and re.fullmatch(r"#\d+", units[-1]):
        units.pop()
    return tuple(units)


def _from_json(text: str, path: StrPath) -> list[tuple[str, int]]:
    try:
        value = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error.msg}", path, error.lineno, error.colno) from None
    return list(value.items()) if isinstance(value, dict) else [(name, index) for index, name in enumerate(value)]


def _from_lines(text: str, path: StrPath) -> list[tuple[str, int]]:
    lines = [(number, line.split()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if all(len(fields) == 1 for _, fields in lines):
        return [(fields[0], index) for index, (_, fields) in enumerate(lines)]
    for number, fields in lines:
        if len(fields) > 2 or not re.fullmatch(r"[0-9]{1,9}", fields[-1]):
            raise InputError("expected a unit's name and its column on every line, or only names", path, number)
    return [(fields[0] if len(fields) == 2 else " ", int(fields[-1])) for _, fields in lines]  # a space can be a unit
