"""`score`: word error rates."""

import json
import logging
import math
from dataclasses import asdict
from functools import partial
from typing import Annotated, Any

import typer

from wfst_hybrid.corpus.listing import some_of
from wfst_hybrid.errors import InputError
from wfst_hybrid.evaluation import ErrorCounts, bootstrap_interval, fold_timit, paired_test
from wfst_hybrid.evaluation.alignment import Leniency
from wfst_hybrid.evaluation.pairing import read_sides
from wfst_hybrid.evaluation.rewriting import Rewrite, as_characters, normalised
from wfst_hybrid.evaluation.scoring import ScoredSystem, ScoredUtterance, score_transcripts
from wfst_hybrid.evaluation.transcripts import TranscriptFormat

logger = logging.getLogger(__name__)
app = typer.Typer()

Report = dict[str, Any]


@app.command()
def score(
    ref: Annotated[str, typer.Argument(metavar="REF", help="The reference: sentences, Kaldi text, trn, or a corpus.")],
    hyp: Annotated[
        str, typer.Argument(metavar="HYP", help="The hypotheses: sentences, Kaldi text, trn or JSON lines.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    normalise: Annotated[
        bool, typer.Option("--normalise", "--normalize", help="Ignore punctuation, and how numbers are written.")
    ] = False,
    characters: Annotated[bool, typer.Option("--characters", help="Count characters, without spaces.")] = False,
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
    fold: Annotated[bool, typer.Option("--fold-timit", help="Fold TIMIT's 61 phones to 39.")] = False,
    ref_format: Annotated[TranscriptFormat | None, typer.Option(help="By default, told from the content.")] = None,
    hyp_format: Annotated[TranscriptFormat | None, typer.Option(help="By default, told from the content.")] = None,
) -> None:
    """Count word errors as NIST's sclite does."""
    sources = [hyp] if compare is None else [hyp, compare]
    references, *outputs = read_sides([(ref, ref_format), *((source, hyp_format) for source in sources)])
    leniency = Leniency(fragments, optional_words)
    normalising = partial(normalised, leniency=leniency)
    chosen: list[tuple[bool, Rewrite]] = [(normalise, normalising), (fold, fold_timit), (characters, as_characters)]
    rewrites = [rewrite for is_wanted, rewrite in chosen if is_wanted]
    systems = []
    for source, hypotheses in zip(sources, outputs, strict=True):
        try:
            system = score_transcripts(references, hypotheses, leniency, rewrites)
            if not (normalise or fold) and _has_written_forms(system):
                lenient = score_transcripts(references, hypotheses, leniency, [normalising, *rewrites])
                _hint_at_normalising(system, lenient, source)
        except InputError as error:
            raise InputError(error.cause, source) from error
        _warn_of_unmatched(system, source, skip_missing)
        systems.append(system)
    if skip_missing:
        missing = {key for system in systems for key in system.missing}
        systems = [system.without(missing) for system in systems]
        if not systems[0].utterances:
            raise InputError("the two systems have no utterance in common", compare)

    report = _report(systems[0], top, alignments)
    if compare is not None:
        report["compare"] = _overall(systems[1]) | {"p_value": paired_test(systems[0].counts, systems[1].counts)}
    print(json.dumps(report, ensure_ascii=False) if as_json else _as_text(report, compare, characters))


def _has_written_forms(system: ScoredSystem) -> bool:
    """Whether any error involves more than plain letters, so that normalising is worth a try."""
    words = (word for ref, hyp, _ in system.commonest_errors() for word in (ref, hyp) if word)
    return not all(word.replace("'", "").isalpha() for word in words)


def _hint_at_normalising(as_written: ScoredSystem, when_normalised: ScoredSystem, source: str) -> None:
    missing = set(as_written.missing)
    errors = as_written.without(missing).errors
    avoidable = errors - when_normalised.without(missing).errors
    if avoidable and 2 * avoidable >= errors:
        message = "%s: %d of the %d errors are only of punctuation or written form; --normalise ignores those"
        logger.warning(message, source, avoidable, errors)


def _warn_of_unmatched(scores: ScoredSystem, source: str, skip_missing: bool) -> None:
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


def _overall(scores: ScoredSystem) -> Report:
    interval = bootstrap_interval(scores.counts)
    return _totals(scores.counts) | {"interval": interval, "missing": scores.missing, "extra": scores.extra}


def _report(scores: ScoredSystem, top: int, alignments: bool) -> Report:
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


def _as_text(report: Report, compare: str | None, characters: bool) -> str:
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


def _headline(totals: Report, characters: bool) -> str:
    rate_name, counted = _names(characters)
    low, high = totals["interval"]
    rate = "undefined" if totals["wer"] is None else f"{totals['wer']:.2f}% (95% interval {low:.2f} to {high:.2f})"
    return (
        f"{rate_name} {rate}\n{counted} "
        "{words}, errors {errors}: "
        "substitutions {substitutions}, deletions {deletions}, insertions {insertions}\n"
        "utterances {utterances}, with errors {utterances_with_errors}"
    ).format_map(totals)


def _speaker_table(speakers: dict[str, Report], characters: bool) -> str:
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
