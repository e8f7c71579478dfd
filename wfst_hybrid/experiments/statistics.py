"""Error rates and comparisons that allow for two kinds of chance: the training seed and the choice of test utterances.

Every run decodes the same utterances, so the two are crossed random effects. The variance of a mean error count is what
the utterances give it, plus what the runs vary by beyond their noise within utterances. That second part rests on few
runs, so tests and intervals use Student's t with Satterthwaite's degrees of freedom.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, count
from string import ascii_lowercase

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.evaluation import ErrorCounts, bootstrap_interval, paired_test

Interval = tuple[float, float]

SIGNIFICANCE = 0.05
_ANGLES = np.linspace(0, math.pi / 2, 20_001)
_ROUNDING = 1e-12
_MAX_FREEDOM = 10_000  # beyond it t is normal, and too narrow for those angles


@dataclass(frozen=True)
class Runs:
    """One system's errors on one set: `counts[run][utterance]`, with a run for each seed. Rates are in per cent."""

    counts: Sequence[Sequence[ErrorCounts]]

    @cached_property
    def errors(self) -> np.ndarray:
        return np.array([[each.errors for each in run] for run in self.counts], float)

    @cached_property
    def words(self) -> np.ndarray:
        """Of each utterance's reference."""
        return np.mean([[each.words for each in run] for run in self.counts], axis=0)

    @property
    def _is_one_utterance(self) -> bool:
        return self.errors.shape[1] == 1

    @cached_property
    def wers(self) -> list[float]:
        return [sum(run, ErrorCounts()).wer for run in self.counts]

    @property
    def wer(self) -> float:
        return float(np.mean(self.wers))

    @property
    def spread(self) -> float | None:
        """The standard deviation of `wers`; None for one run."""
        return float(np.std(self.wers, ddof=1)) if len(self.counts) > 1 else None

    @cached_property
    def interval(self) -> Interval:
        """The 95% interval of `wer`. That of one run is a bootstrap over utterances, and can't allow for the seed."""
        if len(self.counts) == 1:
            return bootstrap_interval(self.counts[0])
        if self._is_one_utterance:
            return min(self.wers), max(self.wers)
        words = self.words
        variance, freedom = _uncertainty(self.errors - self.wer / 100 * words)
        margin = 100 * _critical_t(freedom) * math.sqrt(variance) / float(words.mean())
        return max(0.0, self.wer - margin), self.wer + margin

    def p_value(self, other: "Runs") -> float:
        """Two-sided, that both systems make equally many errors. They may have different numbers of runs."""
        if self.errors.shape[1] != other.errors.shape[1]:
            raise InputError("a paired test needs the same utterances for both systems")
        if len(self.counts) == len(other.counts) == 1:
            return paired_test(self.counts[0], other.counts[0])
        return _p_value(self.errors, -other.errors)

    def gain(self, baseline: "Runs") -> float | None:
        """How many per cent fewer errors than `baseline` it makes; None if that makes none."""
        return float(100 * (1 - self.errors.mean() / baseline.errors.mean())) if baseline.errors.any() else None

    def gain_interval(self, baseline: "Runs") -> Interval | None:
        """The 95% interval of `gain`; None if the baseline has too few errors to bound it.

        It is Fieller's: the ratios r for which the errors don't differ significantly from r times the baseline's.
        """
        if self._is_one_utterance:
            return None
        ours = self.errors
        theirs = baseline.errors
        critical = _critical_t(_uncertainty(ours, -theirs)[1])

        def excess(ratio: float) -> float:
            return (ours.mean() - ratio * theirs.mean()) ** 2 - critical**2 * _uncertainty(ours, -ratio * theirs)[0]

        # The excess is a quadratic in the ratio, so three values give its coefficients.
        constant = excess(0)
        linear = (excess(1) - excess(-1)) / 2
        square = excess(1) - linear - constant
        if square <= 0:
            return None
        lowest, highest = np.sort(np.roots([square, linear, constant]).real).clip(0).tolist()
        return 100 * (1 - highest), 100 * (1 - lowest)


def trend(x: Sequence[float], systems: Sequence[Runs]) -> tuple[float, float]:
    """The slope of the least-squares line through the systems' error rates, and the p-value that it is 0."""
    centred = np.subtract(x, np.mean(x))
    weights = centred / (centred @ centred)
    slope = float(weights @ [each.wer for each in systems])
    return slope, _p_value(*(weight * each.errors for weight, each in zip(weights, systems, strict=True)))


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's adjustment: judged by these, the chance of any false alarm among the comparisons is at most the level."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.sort(p_values) * np.arange(len(order), 0, -1))
    return adjusted.clip(max=1).tolist()


def _p_value(*terms: np.ndarray) -> float:
    """Two-sided, that the terms' means add up to 0."""
    total = abs(sum(each.mean() for each in terms))
    utterances = terms[0].shape[1]
    if total < _ROUNDING or utterances == 1:
        return 1.0
    variance, freedom = _uncertainty(*terms)
    if variance < _ROUNDING**2:  # Every run and utterance differs alike, which leaves only the sign test.
        return 2.0 ** (1 - utterances)
    return float(np.interp(math.atan(total / math.sqrt(variance * freedom)), _ANGLES, _t_tails(freedom)))


def _uncertainty(*terms: np.ndarray) -> tuple[float, float]:
    """The variance of the sum of the terms' means, and its degrees of freedom. Each term is [runs, utterances]."""
    utterances = terms[0].shape[1]
    variance = np.sum([each.mean(axis=0) for each in terms], axis=0).var(ddof=1) / utterances
    doubt = variance**2 / (utterances - 1)
    for each in terms:
        if (runs := len(each)) > 1:
            between = each.mean(axis=1).var(ddof=1) / runs
            # Noise within utterances moves the runs' means too, but is in `variance` already.
            within = (each - each.mean(axis=0)).var(axis=1, ddof=1).sum() / (runs - 1) / each.size
            variance += max(0, between - within)
            doubt += max(between, within) ** 2 / (runs - 1)
    return float(variance), float(np.clip(variance**2 / doubt if doubt else math.inf, 1, _MAX_FREEDOM))


def _t_tails(freedom: float) -> np.ndarray:
    """The chance that |t| exceeds √freedom × tan(angle), for each angle. Its density there is a power of the cosine."""
    density = np.cos((_ANGLES[:-1] + _ANGLES[1:]) / 2) ** (freedom - 1)
    tails = np.append(np.cumsum(density[::-1])[::-1], 0)
    return tails / tails[0]


def _critical_t(freedom: float) -> float:
    return math.sqrt(freedom) * math.tan(np.interp(SIGNIFICANCE, _t_tails(freedom)[::-1], _ANGLES[::-1]))


@dataclass(frozen=True)
class Pair:
    better: str
    worse: str
    p_value: float
    adjusted: float  # for the number of pairs

    @property
    def differs(self) -> bool:
        return self.adjusted < SIGNIFICANCE


@dataclass(frozen=True)
class Differences:
    """Every system against every other, on one set."""

    systems: Mapping[str, Runs]

    @cached_property
    def ranking(self) -> list[str]:
        """From the fewest errors to the most."""
        return sorted(self.systems, key=lambda name: self.systems[name].wer)

    @cached_property
    def pairs(self) -> list[Pair]:
        names = list(combinations(self.ranking, 2))
        p_values = [self.systems[better].p_value(self.systems[worse]) for better, worse in names]
        return [Pair(*pair, *each) for pair, *each in zip(names, p_values, holm(p_values), strict=True)]

    @cached_property
    def letters(self) -> dict[str, str]:
        """Two systems share a letter if, and only if, they don't differ significantly. The best has "a"."""
        groups = {frozenset(self.systems)}
        for pair in (each for each in self.pairs if each.differs):
            both = {pair.better, pair.worse}
            groups = {group - {name} if both <= group else group for group in groups for name in both}
            groups = {group for group in groups if not any(group < other for other in groups)}
        ordered = sorted(groups, key=lambda group: sorted(map(self.ranking.index, group)))
        labels = (letter + "'" * primes for primes in count() for letter in ascii_lowercase)
        labelled = list(zip(ordered, labels, strict=False))
        return {name: "".join(label for group, label in labelled if name in group) for name in self.systems}
