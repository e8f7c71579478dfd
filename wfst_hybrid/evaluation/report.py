"""A scored system's errors, as a JSON value and as text."""

import math
from dataclasses import asdict
from typing import Any

from wfst_hybrid.evaluation.counts import ErrorCounts, bootstrap_interval, paired_test
from wfst_hybrid.evaluation.scoring import ScoredSystem, ScoredUtterance

ErrorReport = dict[str, Any]


def _totals(counts: list[ErrorCounts]) -> ErrorReport:
    total = sum(counts, ErrorCounts())
    return asdict(total) | {
        "correct": total.correct,
        "errors": total.errors,
        "wer": total.wer if math.isfinite(total.wer) else None,
        "utterances": len(counts),
        "utterances_with_errors": sum(count.errors > 0 for count in counts),
    }


def _overall(scores: ScoredSystem) -> ErrorReport:
    interval = bootstrap_interval(scores.counts)
    return _totals(scores.counts) | {"interval": interval, "missing": scores.missing, "extra": scores.extra}


def error_report(scores: ScoredSystem, top: int, alignments: bool) -> ErrorReport:
    errors = scores.commonest_errors()
    report = _overall(scores) | {
        "speakers": {speaker: _totals(counts) for speaker, counts in scores.by_speaker().items()},
        "confusions": [{"ref": ref, "hyp": hyp, "count": n} for ref, hyp, n in errors if ref and hyp][:top],
        "deleted": [{"ref": ref, "count": n} for ref, hyp, n in errors if not hyp][:top],
        "inserted": [{"hyp": hyp, "count": n} for ref, hyp, n in errors if not ref][:top],
    }
    if alignments:
        report["alignments"] = {each.id: _alignment(each) for each in scores.utterances if each.counts.errors}
    return report


def comparison(first: ScoredSystem, second: ScoredSystem) -> ErrorReport:
    return _overall(second) | {"p_value": paired_test(first.counts, second.counts)}


def _alignment(utterance: ScoredUtterance) -> list[tuple[str | None, str | None, str]]:
    return [
        (ref, hyp, "C" if correct else "I" if ref is None else "D" if hyp is None else "S")
        for ref, hyp, correct in utterance.steps
    ]


def report_as_text(report: ErrorReport, compare: str | None, characters: bool) -> str:
    """`compare` is the name of the second system."""
    sections = [_headline(report, characters)]
    if other := report.get("compare"):
        verdict = "significant" if other["p_value"] < 0.05 else "not significant"
        sections.append(
            f"{compare}: {_headline(other, characters)}\n"
            f"Paired test: p = {other['p_value']:.3g}; the difference is {verdict} at the 5% level"
        )
    if len(report["speakers"]) > 1:
        sections.append(_speaker_table(report["speakers"], characters))
    for name in "confusions", "deleted", "inserted":
        rows = [f"{row['count']:6}  " + " -> ".join(row[k] for k in ("ref", "hyp") if k in row) for row in report[name]]
        if rows:
            sections.append("\n".join([name.capitalize(), *rows]))
    for key, steps in report.get("alignments", {}).items():
        columns = [(ref or "*", hyp or "*", mark.replace("C", "")) for ref, hyp, mark in steps]
        columns.insert(0, ("ref:", "hyp:", ""))
        lines = [" ".join(column[row].ljust(max(map(len, column))) for column in columns).rstrip() for row in range(3)]
        sections.append("\n".join([key, *lines]))
    return "\n\n".join(sections)


def _names(characters: bool) -> tuple[str, str]:
    """Of the rate, and of what is counted."""
    return ("CER", "characters") if characters else ("WER", "words")


def _headline(totals: ErrorReport, characters: bool) -> str:
    rate_name, counted = _names(characters)
    low, high = totals["interval"]
    rate = "undefined" if totals["wer"] is None else f"{totals['wer']:.2f}% (95% interval {low:.2f} to {high:.2f})"
    return (
        f"{rate_name} {rate}\n{counted} "
        "{words}, errors {errors}: "
        "substitutions {substitutions}, deletions {deletions}, insertions {insertions}\n"
        "utterances {utterances}, with errors {utterances_with_errors}"
    ).format_map(totals)


def _speaker_table(speakers: dict[str, ErrorReport], characters: bool) -> str:
    rate_name, counted = _names(characters)
    headings = {key: key for key in ("utterances", "words", "substitutions", "deletions", "insertions")}
    headings["words"] = counted
    width = max(map(len, ["Speaker", *speakers]))
    lines = ["  ".join(["Speaker".ljust(width), *headings.values(), f"  {rate_name} %"])]
    for speaker, totals in speakers.items():
        rate = "-" if totals["wer"] is None else f"{totals['wer']:.2f}"
        cells = [f"{totals[key]:{len(heading)}}" for key, heading in headings.items()]
        lines.append("  ".join([speaker.ljust(width), *cells, rate.rjust(7)]))
    return "\n".join(lines)
