"""Scoring a system's transcripts against the reference."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import groupby
from typing import Any

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.evaluation.alignment import STRICT, Leniency, Step, WordGraph, align_graphs, comparable
from wfst_hybrid.evaluation.counts import ErrorCounts, bootstrap_interval, count_errors, paired_test, tally
from wfst_hybrid.evaluation.transcripts import Transcript
from wfst_hybrid.text.languages import lower_case

Rewrite = Callable[[Sequence[str]], list[str]]  # a change to both transcripts before they are aligned

_PUNCTUATION = '.,;:!?…¿¡"“”„«»'


def normalised(words: Sequence[str], leniency: Leniency, language: str | None = None) -> list[str]:
    """Without case and punctuation, and with numbers in one form. The marks that `leniency` reads are kept."""
    from wfst_hybrid.text import normalise

    def is_marked(word: str) -> bool:
        is_fragment = leniency.fragments and word.strip("-") not in (word, "")
        return is_fragment or (leniency.optional_words and word.startswith("(") and word.endswith(")"))

    rewritten: list[str] = []
    for marked, group in groupby(words, is_marked):
        run = list(group)
        rewritten += run if marked else normalise(" ".join(run), language).split()
    return rewritten


def normalised_errors(reference: Sequence[str], heard: Sequence[str], language: str | None = None) -> ErrorCounts:
    """As `score --normalise` counts them."""
    return count_errors(*(normalised(words, Leniency(), language) for words in (reference, heard)))


def without_punctuation(words: Sequence[str]) -> list[str]:
    """Without the marks around words. Those inside one stay."""
    return [bare for word in words if (bare := word.strip(_PUNCTUATION))]


def in_lower_case(words: Sequence[str], language: str | None) -> list[str]:
    """By the language's own rules."""
    return [lower_case(word, language) for word in words]


def as_characters(words: Sequence[str]) -> list[str]:
    """As with sclite's -c, the spaces between words are not counted."""
    return [character for word in words for character in comparable(word)]


@dataclass(frozen=True)
class ScoredUtterance:
    id: str
    speaker: str
    steps: list[Step]
    counts: ErrorCounts


@dataclass(frozen=True)
class ScoredSystem:
    """One system's result on each reference utterance."""

    utterances: list[ScoredUtterance]
    missing: list[str]  # IDs with no hypothesis, which count as empty ones
    extra: list[str]  # IDs with no reference, which are not scored

    @property
    def counts(self) -> list[ErrorCounts]:
        return [utterance.counts for utterance in self.utterances]

    @property
    def errors(self) -> int:
        return sum(utterance.counts.errors for utterance in self.utterances)

    def by_speaker(self) -> dict[str, list[ErrorCounts]]:
        groups = defaultdict(list)
        for utterance in self.utterances:
            groups[utterance.speaker].append(utterance.counts)
        return dict(sorted(groups.items()))

    def commonest_errors(self) -> list[tuple[str | None, str | None, int]]:
        """Each error as a reference word, a hypothesis word and a count, the commonest first."""
        errors = Counter(
            (comparable(step.ref or ""), comparable(step.hyp or ""))
            for utterance in self.utterances
            for step in utterance.steps
            if not step.correct
        )
        ranked = sorted(errors.items(), key=lambda item: (-item[1], item[0]))
        return [(ref or None, hyp or None, count) for (ref, hyp), count in ranked]

    def without(self, ids: set[str]) -> "ScoredSystem":
        return ScoredSystem(
            [utterance for utterance in self.utterances if utterance.id not in ids], self.missing, self.extra
        )


def score_transcripts(
    refs: Mapping[str, Transcript],
    hyps: Mapping[str, Transcript],
    leniency: Leniency = STRICT,
    rewrites: Sequence[Rewrite] = (),
) -> ScoredSystem:
    """Align each reference with the hypothesis of its ID. Both first go through the `rewrites`."""
    partners = _partners(refs, hyps)
    if not partners:
        raise InputError(
            f"no ID is in both: the reference starts with {next(iter(refs))!r}, and this with {next(iter(hyps))!r}. "
            "For sentences without IDs, give --ref-format plain or --hyp-format plain"
        )
    utterances = []
    for key, reference in refs.items():
        ref = reference.words
        hyp = hyps[partners[key]].words if key in partners else WordGraph.of_words([])
        for rewrite in rewrites:
            ref = ref.rewritten(rewrite)
            hyp = hyp.rewritten(rewrite)
        try:
            steps = align_graphs(ref, hyp, leniency)
        except InputError as error:
            raise InputError(f"{key}: {error.cause}") from error
        utterances.append(ScoredUtterance(key, reference.speaker, steps, tally(steps)))
    used = set(partners.values())
    return ScoredSystem(
        utterances, [key for key in refs if key not in partners], [key for key in hyps if key not in used]
    )


def _partners(refs: Mapping[str, Transcript], hyps: Mapping[str, Transcript]) -> dict[str, str]:
    """The hypothesis ID for each reference ID. Letter case is ignored where that is unambiguous."""
    partners = {key: key for key in refs if key in hyps}
    spellings: dict[str, tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
    for side, keys in enumerate((refs, hyps)):
        for key in keys:
            spellings[comparable(key)][side].append(key)
    return partners | {ref[0]: hyp[0] for ref, hyp in spellings.values() if len(ref) == len(hyp) == 1}


# Lee and Hon's folding of TIMIT's 61 phones to the 39 that are scored.

# `cl` and `vcl` are the closures of the 48-phone set that models are often trained on.
_MERGED = {
    "aa": "ao",
    "ah": "ax ax-h",
    "er": "axr",
    "hh": "hv",
    "ih": "ix",
    "l": "el",
    "m": "em",
    "n": "en nx",
    "ng": "eng",
    "sh": "zh",
    "uw": "ux",
    "sil": "bcl dcl gcl pcl tcl kcl cl vcl h# pau epi",
}
_FOLDED: dict[str, str | None] = {phone: target for target, phones in _MERGED.items() for phone in phones.split()}
_FOLDED["q"] = None


def fold_timit(phones: Iterable[str]) -> list[str]:
    """The phones in the 39-phone set, in lower case. The glottal stop is dropped, and repeats are kept."""
    return [folded for phone in phones if (folded := _fold(phone))]


def _fold(phone: str) -> str | None:
    return _FOLDED.get(phone.lower(), phone.lower())


# A scored system's errors, as a JSON value and as text.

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
