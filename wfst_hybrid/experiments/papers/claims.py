"""Putting a paper's figures beside ours, and judging its claims."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from wfst_hybrid.experiments.report import Cell, Column, show_p_value
from wfst_hybrid.experiments.statistics import SIGNIFICANCE, Runs


def method_note(seeds: int) -> str:
    if seeds == 1:
        return "The 95% intervals and p allow for the test utterances, but with one seed not for the training run."
    return (
        f"Rates are means over {seeds} seeds, and sd is their standard deviation. "
        "The 95% intervals and p allow for the seeds and for the test utterances."
    )


def rate_columns(key: str, heading: str, interval: bool = True) -> list[Column]:
    """Those that `error_rate_cells` and `accuracy_cells` fill."""
    ends = [Column(f"low:{key}", "from", ".1f"), Column(f"high:{key}", "to", ".1f")]
    return [Column(key, heading, ".1f"), Column(f"sd:{key}", "sd", ".1f"), *(ends if interval else [])]


def error_rate_cells(key: str, runs: Runs) -> dict[str, Cell]:
    low, high = runs.interval
    return {key: runs.wer, f"sd:{key}": runs.spread, f"low:{key}": low, f"high:{key}": high}


def accuracy_interval(runs: Runs) -> tuple[float, float]:
    low, high = runs.interval
    return 100 - high, 100 - low


def accuracy_cells(key: str, runs: Runs) -> dict[str, Cell]:
    """The recognition rate, which is 100% less the error rate."""
    low, high = accuracy_interval(runs)
    return {key: 100 - runs.wer, f"sd:{key}": runs.spread, f"low:{key}": low, f"high:{key}": high}


@dataclass(frozen=True)
class Claim:
    """That the system named `better` makes fewer errors than the one named `worse` or, with `or_equal`, no more."""

    text: str
    worse: str
    better: str
    or_equal: bool = False

    def verdict(self, worse: Runs, better: Runs) -> str:
        p_value = better.p_value(worse)
        if p_value >= SIGNIFICANCE:
            verdict = "no significant difference"
        elif better.wer < worse.wer:
            verdict = "holds"
        else:
            verdict = "does not hold" if self.or_equal else "reversed"
        figures = show_p_value(p_value)
        if interval := better.gain_interval(worse):
            figures += f"; a relative change of {-interval[1]:+.0f} to {-interval[0]:+.0f}%"
        return f"{self.text}: {verdict}. The error rate goes from {worse.wer:.1f} to {better.wer:.1f}% ({figures})."


def findings(claims: Sequence[Claim], runs: Mapping[str, Runs]) -> list[str]:
    return [
        each.verdict(runs[each.worse], runs[each.better])
        if {each.worse, each.better} <= runs.keys()
        else f"{each.text}: not measured."
        for each in claims
    ]
