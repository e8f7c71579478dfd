"""Putting pronunciations together, as alternatives or one after another, without letting their number explode."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import zip_longest
from operator import itemgetter

from wfst_hybrid.lexicon.entries import Pronunciation, Variants, merged

MAX_VARIANTS = 16  # unless there are more alternatives than that: a date keeps all its readings


@dataclass(frozen=True)
class Spoken:
    """How some text is said. It is false if the text can't be said."""

    variants: Variants = ()
    guessed: bool = False

    def __bool__(self) -> bool:
        return bool(self.variants)

    def weighted(self, factor: float) -> "Spoken":
        variants = tuple(Pronunciation(each.phones, each.probability * factor) for each in self.variants)
        return Spoken(variants, self.guessed)


SILENT = Spoken((Pronunciation(()),))


def either(choices: Iterable[Spoken]) -> Spoken:
    """Alternatives. Each gets a place for its first variant before any gets one for its second."""
    found = [choice for choice in choices if choice]
    by_rank = (each for rank in zip_longest(*(choice.variants for choice in found)) for each in rank if each)
    limit = max(MAX_VARIANTS, 2 * len(found), *(len(choice.variants) for choice in found))
    return Spoken(merged(by_rank)[:limit], any(choice.guessed for choice in found))


def either_known(choices: Iterable[Spoken]) -> Spoken:
    """The alternatives that need no guess or, if there are none, the guessed ones."""
    choices = list(choices)
    return either(each for each in choices if not each.guessed) or either(choices)


def in_sequence(parts: Iterable[Spoken]) -> Spoken:
    """One part after another, keeping the combinations that stray least from each part's first variant."""
    ranked: list[tuple[int, tuple[str, ...], float]] = [(0, (), 1.0)]  # how far it strays, its phones, its probability
    guessed = False
    limit = MAX_VARIANTS
    for part in parts:
        if not part:
            return Spoken()
        guessed |= part.guessed
        limit = max(limit, len(part.variants))
        ranked = [
            (strays + rank, phones + tail.phones, probability * tail.probability)
            for strays, phones, probability in ranked
            for rank, tail in enumerate(part.variants)
        ]
        ranked = sorted(ranked, key=itemgetter(0))[:limit]
    return Spoken(tuple(Pronunciation(phones, probability) for _, phones, probability in ranked), guessed)
