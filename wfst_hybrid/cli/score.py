"""`score`: word error rates."""

import json
import logging
import math
from dataclasses import asdict
from typing import Annotated, Any

import typer

from wfst_hybrid.corpus.listing import some_of
from wfst_hybrid.errors import InputError
from wfst_hybrid.evaluation import ErrorCounts, bootstrap_interval, paired_test
from wfst_hybrid.evaluation.alignment import Leniency
from wfst_hybrid.evaluation.scoring import ScoredUtterance, Scores, score_transcripts
from wfst_hybrid.evaluation.transcripts import TranscriptFormat, read_transcripts

logger = logging.getLogger(__name__)
app = typer.Typer()

Report = dict[str, Any]


@app.command()
def score(
    ref: Annotated[str, typer.Argument(metavar="REF", help="The reference: Kaldi text, trn, or a corpus.")],
    hyp: Annotated[str, typer.Argument(metavar="HYP", help="The hypotheses: Kaldi text, trn or JSON lines.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    compare: Annotated[str | None, typer.Option(metavar="HYP2", help="Test HYP against a second system.")] = None,
    top: Annotated[int, typer.Option(min=0, help="How many of the commonest errors of each kind to list.")] = 10,
    alignments: Annotated[bool, typer.Option("--alignments", help="Show each utterance that has errors.")] = False,
    skip_missing: Annotated[
        bool, typer.Option("--skip-missing", help="Leave out utterances with no hypothesis, as sclite does.")
    ] = False,
    fragments: Annotated[bool, typer.Option("--fragments", help="Let comp- match company (sclite -F).")] = False,
    optional_words: Annotated[
        bool, typer.Option("--optional-words", help="Let (uh) match uh or nothing (sclite -D).")
    ] = False,
    fold_timit: Annotated[bool, typer.Option("--fold-timit", help="Fold TIMIT's 61 phones to 39.")] = False,
    ref_format: Annotated[TranscriptFormat | None, typer.Option(help="By default, told from the content.")] = None,
    hyp_format: Annotated[TranscriptFormat | None, typer.Option(help="By default, told from the content.")] = None,
) -> None:
    """Count word errors as NIST's sclite does."""
    references = read_transcripts(ref, ref_format)
    systems = []
    for source in [hyp] if compare is None else [hyp, compare]:
        hypotheses = read_transcripts(source, hyp_format)
        try:
            systems.append(score_transcripts(references, hypotheses, Leniency(fragments, optional_words), fold_timit))
        except InputError as error:
            raise InputError(error.cause, source) from error
        _warn_of_unmatched(systems[-1], source, skip_missing)
    if skip_missing:
        missing = {key for system in systems for key in system.missing}
        systems = [system.without(missing) for system in systems]
        if not systems[0].utterances:
            raise InputError("the two systems have no utterance in common", compare)

    report = _report(systems[0], top, alignments)
    if compare is not None:
        report["compare"] = _overall(systems[1]) | {"p_value": paired_test(systems[0].counts, systems[1].counts)}
    print(json.dumps(report, ensure_ascii=False) if as_json else _as_text(report, compare))


def _warn_of_unmatched(scores: Scores, source: str, skip_missing: bool) -> None:
    if scores.missing:
        outcome = "left out" if skip_missing else "their words count as deleted"
        logger.warning("%s: missing IDs (%s): %s", source, outcome, some_of(scores.missing, 10))
    if scores.extra:
        logger.warning("%s: extra IDs, not in the reference (left out): %s", source, some_of(scores.extra, 10))


def _totals(counts: list[ErrorCounts]) -> Report:
    total = sum(counts, ErrorCounts())
    return asdict(total) | {
        "correct": total.correct,
        "errors": total.errors,
        "wer": total.wer if math.isfinite(total.wer) else None,
        "utterances": len(counts),
        "utterances_with_errors": sum(count.errors > 0 for count in counts),
    }


def _overall(scores: Scores) -> Report:
    interval = bootstrap_interval(scores.counts)
    return _totals(scores.counts) | {"interval": interval, "missing": scores.missing, "extra": scores.extra}


def _report(scores: Scores, top: int, alignments: bool) -> Report:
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


def _alignment(utterance: ScoredUtterance) -> list[tuple[str | None, str | None, str]]:
    return [
        (ref, hyp, "C" if correct else "I" if ref is None else "D" if hyp is None else "S")
        for ref, hyp, correct in utterance.steps
    ]


def _as_text(report: Report, compare: str | None) -> str:
    sections = [_headline(report)]
    if other := report.get("compare"):
        verdict = "significant" if other["p_value"] < 0.05 else "not significant"
        sections.append(
            f"{compare}: {_headline(other)}\n"
            f"Paired test: p = {other['p_value']:.3g}; the difference is {verdict} at the 5% level"
        )
    if len(report["speakers"]) > 1:
        sections.append(_speaker_table(report["speakers"]))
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


def _headline(totals: Report) -> str:
    low, high = totals["interval"]
    rate = "undefined" if totals["wer"] is None else f"{totals['wer']:.2f}% (95% interval {low:.2f} to {high:.2f})"
    return (
        f"WER {rate}\n"
        "words {words}, errors {errors}: "
        "substitutions {substitutions}, deletions {deletions}, insertions {insertions}\n"
        "utterances {utterances}, with errors {utterances_with_errors}"
    ).format_map(totals)


def _speaker_table(speakers: dict[str, Report]) -> str:
    columns = ("utterances", "words", "substitutions", "deletions", "insertions")
    width = max(map(len, ["Speaker", *speakers]))
    lines = ["  ".join(["Speaker".ljust(width), *columns, "  WER %"])]
    for speaker, totals in speakers.items():
        rate = "-" if totals["wer"] is None else f"{totals['wer']:.2f}"
        lines.append("  ".join([speaker.ljust(width), *(f"{totals[c]:{len(c)}}" for c in columns), rate.rjust(7)]))
    return "\n".join(lines)
