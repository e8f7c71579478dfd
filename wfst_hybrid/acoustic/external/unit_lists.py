"""Files that name the columns of scores, and the scorer that stands for scores made elsewhere."""

import json
import logging
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath, read_text
from wfst_hybrid.acoustic.scorer import ScorerStream
from wfst_hybrid.graph.units import BLANK, find_blank

logger = logging.getLogger(__name__)

MAX_UNITS = 1_000_000
_MAX_BYTES = 64 << 20


@dataclass(frozen=True)
class UnitsOnly:
    """Enough of a scorer to compile graphs for stored scores."""

    units: tuple[str, ...]
    sample_rate: int = 16000
    frame_shift: float = 0.01
    acoustic_scale: float = 1.0
    word_penalty: float = 0.0

    def stream(self) -> ScorerStream:
        raise InputError("a list of units can't score audio; use it with `compile`, then `decode` the stored scores")

    @property
    def lookahead(self) -> float:
        return 0.0


def units_by_index(names: Mapping[int, str], count: int) -> tuple[str, ...]:
    """A column without a name gets one that no word is spelled with."""
    return tuple(names.get(index, f"<unused{index}>") for index in range(count))


def split_settings(name: StrPath, *keys: str) -> tuple[str, dict[str, str]]:
    """A model's name and the settings after it, as in `units.txt,blank=_`. A path that exists has none."""
    name = os.fspath(name)
    if os.path.exists(name):  # noqa: PTH110 - it raises nothing for a name that is too long
        return name, {}
    name, *parts = re.split(r",(\w+)=", name)
    settings = dict(zip(parts[::2], parts[1::2], strict=True))
    if unknown := settings.keys() - keys:
        raise InputError(f"no setting {min(unknown)!r}; the settings are: {', '.join(keys)}", name)
    return name, settings


def chosen_language(settings: Mapping[str, str]) -> str | None:
    """MMS adds the script to some of its languages' codes, as in `urd-script_arabic`."""
    return settings.get("lang", "").partition("-")[0] or None


def with_blank(units: tuple[str, ...], blank: str, path: StrPath | None) -> tuple[str, ...]:
    """The units, with the CTC blank under a name that graphs know. `blank` is its name or its column."""
    if blank in units:
        column = units.index(blank)
    elif re.fullmatch(r"[0-9]{1,9}", blank) and int(blank) <= len(units):
        column = int(blank)  # It may follow the last unit: NeMo and TensorFlow leave it out of their lists.
    else:
        raise InputError(f"the blank {blank!r} is neither a unit nor a column from 0 to {len(units)}", path)
    others = {index: name for index, name in enumerate(units) if name != BLANK}
    return units_by_index(others | {column: BLANK}, max(len(units), column + 1))


def read_units(path: StrPath, settings: Mapping[str, str] | None = None) -> tuple[str, ...]:
    """A JSON list of names or object from name to column, or lines of `name` or of `name column`.

    `FILE,blank=NAME` says which unit is the CTC blank, and `FILE,lang=fra` picks one of a JSON file's vocabularies.
    """
    if settings is None:
        path, settings = split_settings(path, "blank", "lang")
    text = read_text(path, _MAX_BYTES)
    is_json = re.match(r'\s*[\[{]\s*"\S*?.*"\s*[:,]', text)
    pairs = _from_json(text, path, settings.get("lang")) if is_json else _from_lines(text, path)
    names = _by_column(pairs, path)
    return _finished(names, settings.get("blank"), path)


def units_from_names(names: Sequence[str], blank: str | None = None) -> tuple[str, ...]:
    """Our units for a program's list of names, such as pyctcdecode's labels. `blank` is a name or a column."""
    return _finished(_by_column([(name, column) for column, name in enumerate(names)], None), blank, None)


def _by_column(pairs: list[tuple[str, int]], path: StrPath | None) -> dict[int, str]:
    names: dict[int, str] = {}
    for name, index in pairs:
        if not (isinstance(name, str) and type(index) is int and 0 <= index < MAX_UNITS):
            raise InputError(f"expected a name and a column below {MAX_UNITS:,}, not {name!r} and {index!r}", path)
        if names.setdefault(index, name) != name:
            raise InputError(f"{names[index]!r} and {name!r} both have column {index}", path)
    if not names:
        raise InputError("no units found", path)
    return names


def _finished(names: Mapping[int, str], blank: str | None, path: StrPath | None) -> tuple[str, ...]:
    # A symbol table counts from 1 after `<eps>`, and may end with disambiguation symbols.
    units = list(units_by_index(names, max(names) + 1))[names.get(0) == "<eps>" :]
    while units and re.fullmatch(r"#\d+", units[-1]):
        units.pop()
    if units.count("") > 1:
        raise InputError('only one unit, the blank, may be named ""', path)
    if blank is None and "" in units:  # as in pyctcdecode
        blank = ""
    if blank is None and units[:2] == ["<s>", "<pad>"] and find_blank(units) == "<pad>":
        logger.warning("%s: taking <s> for the blank, as in fairseq; if it is <pad>, name it <blank>", path or "units")
        blank = "<s>"
    return tuple(units) if blank is None else with_blank(tuple(units), blank, path)


def _from_json(text: str, path: StrPath, language: str | None) -> list[tuple[str, int]]:
    try:
        value = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error.msg}", path, error.lineno, error.colno) from None
    if not isinstance(value, dict):
        return [(name, index) for index, name in enumerate(value)]
    if all(isinstance(each, dict) for each in value.values()):  # as in MMS
        if language not in value:
            raise InputError(f"this has a vocabulary for each language; add one, as in ,lang={next(iter(value))}", path)
        value = value[language]
    return list(value.items())


def _from_lines(text: str, path: StrPath) -> list[tuple[str, int]]:
    lines = [(number, line.split()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if all(len(fields) == 1 for _, fields in lines):
        return [(fields[0], index) for index, (_, fields) in enumerate(lines)]
    for number, fields in lines:
        if len(fields) > 2 or not re.fullmatch(r"[0-9]{1,9}", fields[-1]):
            raise InputError("expected a unit's name and its column on every line, or only names", path, number)
    return [(fields[0] if len(fields) == 2 else " ", int(fields[-1])) for _, fields in lines]  # a space can be a unit
