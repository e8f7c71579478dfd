"""Putting a paper's figures beside ours."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from wfst_hybrid.evaluation import ErrorCounts, bootstrap_interval, paired_test
from wfst_hybrid.experiments.measurements import SIGNIFICANCE
from wfst_hybrid.experiments.tables import Cell, Column, show_p_value

Counts = Sequence[ErrorCounts]

INTERVAL_COLUMNS = (Column("low", "from", ".1f"), Column("high", "to", ".1f"))
INTERVALS = "Intervals are 95% bootstrap intervals over utterances, and p is the paired permutation test's."


def error_rate(counts: Counts) -> float:
    return sum(counts, ErrorCounts()).wer


def accuracy_interval(counts: Counts) -> tuple[float, float]:
    low, high = bootstrap_interval(counts)
    return 100 - high, 100 - low


def accuracy_cells(counts: Counts) -> dict[str, Cell]:
    """The recognition rate, which is 100% less the error rate, and its interval."""
    low, high = accuracy_interval(counts)
    return {"accuracy": 100 - error_rate(counts), "low": low, "high": high}


@dataclass(frozen=True)
class Claim:
    """That the system named `better` makes fewer errors than the one named `worse`."""

    text: str
    worse: str
    better: str

    def verdict(self, worse: Counts, better: Counts) -> str:
        before = error_rate(worse)
        after = error_rate(better)
        p_value = paired_test(worse, better)
        verdict = "no significant difference" if p_value >= SIGNIFICANCE else "holds" if after < before else "reversed"
        return (
            f"{self.text}: {verdict}. The error rate goes from {before:.1f} to {after:.1f}% ({show_p_value(p_value)})."
        )


def findings(claims: Sequence[Claim], counts: Mapping[str, Counts]) -> list[str]:
    return [
        each.verdict(counts[each.worse], counts[each.better])
        if {each.worse, each.better} <= counts.keys()
        else f"{each.text}: not measured."
        for each in claims
    ]
