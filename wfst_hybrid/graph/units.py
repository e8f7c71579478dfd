"""Recognition units: inventories, topologies, diphone coverage, and alignments that carry over between them."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np

from wfst_hybrid._base.arcs import PAUSE, PHONE, WORD
from wfst_hybrid._base.errors import InputError

# Which units a model has, and how a phone string is spelled in them.

SILENCE = "sil"
BLANK = "<blank>"
# The names by which a CTC model's units are known. Where several are present, the first counts.
_BLANKS = (BLANK, "<blk>", "<ctc_blank>", "<b>", "<pad>", "[pad]")
# torchaudio and the Deep Speech family put one of these first. Elsewhere in a list, it is a letter or a phone.
_LEADING_BLANKS = ("-", "_", "ε")
_SEPARATORS = ("|", " ", "<space>", "▁")
SPECIAL_UNIT = re.compile(r"<.+>|\[.+]")  # such as <s> and [UNK], which are part of no word
Diphone = tuple[str, str]


def diphone_name(diphone: Diphone) -> str:
    return "_".join(diphone)


def find_blank(units: Sequence[str]) -> str | None:
    """The blank, if these are the units of a CTC model."""
    names = {name.lower(): name for name in units}
    if named := next((names[name] for name in _BLANKS if name in names), None):
        return named
    has_leading_blank = len(units) > 1 and units[0] in _LEADING_BLANKS and not _find_silence(units)
    return units[0] if has_leading_blank else None


def by_role(units: Sequence[str]) -> list[str]:
    """With one name for a CTC model's blank, and one for its separator."""
    if (blank := find_blank(units)) is None:
        return list(units)
    names = {blank: BLANK, Inventory.from_units(units).separator: _SEPARATORS[0]}
    return [names.get(unit, unit) for unit in units]


def _find_silence(units: Sequence[str]) -> str | None:
    return next((name for name in units if name.lower().strip("<>") in ("sil", "silence")), None)


@dataclass(frozen=True)
class Inventory:
    """One unit for each phone `p` or, if `split`, three: `-p`, `p` and `p+`. A diphone `q_p` replaces `q+ -p`.

    Silence is one unit and joins no diphone. Diphones span word boundaries only if `cross_word` is set.
    With a `blank`, the units are a CTC model's tokens, and `silence` may be the separator that it puts between words.
    """

    phones: tuple[str, ...]
    split: bool = True
    diphones: tuple[Diphone, ...] = ()
    cross_word: bool = False
    silence: str | None = SILENCE
    blank: str | None = None
    spelled: bool = False  # the tokens are known to be letters, even if some look like phonetic symbols

    def __post_init__(self) -> None:
        if self.blank and (self.split or not self.phones):
            raise InputError("a CTC model needs units besides its blank, and they can't be split")
        if self.diphones and not self.split:
            raise InputError("diphones need phones that are split into three units")
        if strangers := {phone for pair in self.diphones for phone in pair} - set(self.phones):
            raise InputError(f"diphones use phones that the inventory lacks: {' '.join(sorted(strangers))}")
        if twice := [name for name, count in Counter(self.units).items() if count > 1]:
            raise InputError(f"these unit names would stand for two units; rename the phones: {' '.join(twice)}")

    @cached_property
    def units(self) -> tuple[str, ...]:
        """The names of the units, in the order of the score columns of a model that we train."""
        parts = [name for phone in self.phones for name in self.parts(phone)]
        return (*filter(None, (self.blank, self.silence)), *parts, *map(diphone_name, self.diphones))

    @property
    def lexicon_phones(self) -> tuple[str, ...]:
        """What a pronunciation may hold."""
        return (*self.phones, self.silence) if self.silence else self.phones

    @property
    def separator(self) -> str | None:
        """The token that must stand between two words."""
        return self.silence if self.blank and self.silence in _SEPARATORS else None

    @cached_property
    def _diphone_set(self) -> frozenset[Diphone]:
        return frozenset(self.diphones)

    def parts(self, phone: str) -> tuple[str, ...]:
        """The units of a phone that joins no diphone."""
        return (f"-{phone}", phone, f"{phone}+") if self.split and phone != self.silence else (phone,)

    def joins(self, left: str | None, right: str, begins_word: bool) -> bool:
        """Whether a diphone models the way from `left` to `right`."""
        return (left, right) in self._diphone_set and (self.cross_word or not begins_word)

    def spell(self, words: Sequence[Sequence[str]]) -> list[str]:
        """The units of a sequence of pronunciations. A pause is a word that consists of the silence phone."""
        units: list[str] = []
        left = ""
        for word in words:
            for position, phone in enumerate(word):
                parts = self.parts(phone)
                if self.joins(left, phone, position == 0):
                    units[-1:] = [diphone_name((left, phone)), *parts[1:]]
                else:
                    units += parts
                left = phone
        return units

    @classmethod
    def from_units(cls, units: Sequence[str]) -> Self:
        """The inventory that a scorer's unit names imply. Its diphones, if any, are word-internal."""
        names = set(units)
        silence = _find_silence(units)
        if blank := find_blank(units):
            has_pieces = any(name.startswith("▁") and name != "▁" for name in units)  # then a bare ▁ is one of them
            separators = [name for name in _SEPARATORS if name in names and not has_pieces]
            silence = separators[0] if separators else None if has_pieces else silence
            tokens = tuple(name for name in units if name not in (blank, silence) and not SPECIAL_UNIT.fullmatch(name))
            return cls(tokens, split=False, silence=silence, blank=blank)
        if not silence and any(name in _SEPARATORS or name.startswith("▁") for name in units):
            raise InputError(
                "these units look like a CTC model's, but none is known as the blank. Call it <blank>, or name it or "
                "its column after the model, as in units:FILE,blank=NAME"
            )
        split = tuple(name for name in units if f"-{name}" in names and f"{name}+" in names)
        if not split:
            return cls(tuple(name for name in units if name != silence), split=False, silence=silence)
        diphones = tuple((left, right) for left in split for right in split if diphone_name((left, right)) in names)
        return cls(split, diphones=diphones, silence=silence)

    def to_json(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if name not in ("blank", "spelled") or value}

    @classmethod
    def from_json(cls, value: dict[str, Any]) -> Self:
        return cls(**{**value, "phones": tuple(value["phones"]), "diphones": tuple(map(tuple, value["diphones"]))})


# How units spread over frames.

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


# Counting diphones, and picking the commonest.


def count_diphones(sentences: Iterable[Sequence[Sequence[str]]], cross_word: bool = False) -> Counter[Diphone]:
    """Count adjacent phones. A sentence is a list of pronunciations; an empty one is a gap that no diphone spans."""
    counts: Counter[Diphone] = Counter()
    for words in sentences:
        for word in words:
            counts.update(pairwise(word))
        if cross_word:
            counts.update((left[-1], right[0]) for left, right in pairwise(words) if left and right)
    return Counter({pair: count for pair, count in counts.items() if SILENCE not in pair})


def select_diphones(
    counts: Mapping[Diphone, int], coverage: float = 1.0, number: int | None = None, min_count: int = 1
) -> tuple[Diphone, ...]:
    """The shortest list, commonest first and ties by name, that reaches `coverage`, unless another limit cuts it."""
    if not 0 <= coverage <= 1:
        raise InputError(f"coverage is a fraction from 0 to 1, such as 0.8, not {coverage:g}")
    from fractions import Fraction

    # Exact arithmetic: in floating point, 0.07 of 100 is more than 7.
    missing = Fraction(str(coverage)) * sum(counts.values())
    chosen = []
    for pair in sorted(counts, key=lambda pair: (-counts[pair], diphone_name(pair)))[:number]:
        if missing <= 0 or counts[pair] < min_count:
            break
        chosen.append(pair)
        missing -= counts[pair]
    return tuple(chosen)


# An alignment that depends on no inventory and no frame rate, so that one system can teach the next.


@dataclass(frozen=True, eq=False)
class PhoneAlignment:
    """The phones of an utterance, pauses included, each with the times of its three regions."""

    phones: tuple[str, ...]
    begins_word: np.ndarray  # bool; true for a pause too
    bounds: np.ndarray  # [phones, 4] seconds: the start, the start and end of the nucleus, the end
    misfits: np.ndarray | None = None  # by how much each phone's scores fall below the best, summed over its seconds

    @classmethod
    def from_units(
        cls, inventory: Inventory, units: Sequence[str], marks: Sequence[int], times: Sequence[float], shift: float
    ) -> Self:
        """From a path's units, their boundary marks, and their start times followed by the path's end.

        A diphone is cut in the middle. A whole phone is split blindly: its first and last frames are its edges.
        """
        diphones = {diphone_name(pair): pair[1] for pair in inventory.diphones}
        openings = {inventory.parts(phone)[0]: phone for phone in inventory.lexicon_phones}
        if inventory.blank:
            openings[inventory.blank] = inventory.silence or SILENCE
        phones: list[str] = []
        begins_word: list[bool] = []
        bounds: list[list[float]] = []
        for unit, mark, start, end in zip(units, marks, times, times[1:], strict=False):
            if not mark & PHONE:
                if not phones:  # a CTC path can begin with a separator
                    continue
                if unit == phones[-1]:  # the nucleus
                    bounds[-1][2] = end
                bounds[-1][3] = end
                continue
            phones.append(diphones.get(unit) or openings[unit])
            begins_word.append(bool(mark & (WORD | PAUSE)))
            if unit in diphones:
                start = bounds[-1][3] = (start + end) / 2
            edge = min(shift, (end - start) / 2)
            bounds.append([start, start + edge, end - edge, end] if unit == phones[-1] else [start, end, end, end])
        return cls(tuple(phones), np.array(begins_word, bool), np.array(bounds, np.float32).reshape(-1, 4))

    def pronunciations(self) -> list[tuple[str, ...]]:
        """The phones of each word and each pause."""
        starts = [*np.flatnonzero(self.begins_word), len(self.phones)]
        return [self.phones[start:end] for start, end in pairwise(starts)]

    def region_units(self, inventory: Inventory) -> list[str]:
        """The unit that `inventory` has for each region: three for each phone."""
        units: list[str] = []
        left = ""
        for phone, begins_word in zip(self.phones, self.begins_word, strict=True):
            units += (inventory.parts(phone) * 3)[:3]
            if inventory.joins(left, phone, begins_word):
                units[-4:-2] = [diphone_name((left, phone))] * 2
            left = phone
        return units

    def regions_at(self, times: np.ndarray) -> np.ndarray:
        """The region that holds each time. Times outside the utterance get its first or last."""
        return np.maximum(np.searchsorted(self.bounds[:, :3].ravel(), times, side="right") - 1, 0)
