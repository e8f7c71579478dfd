"""`score`: word error rates."""

import json
import logging
import re
from functools import partial
from typing import Annotated

from wfst_hybrid._base.errors import InputError, some_of
from wfst_hybrid.cli.commands import Argument, Commands, Option
from wfst_hybrid.evaluation import fold_timit
from wfst_hybrid.evaluation.alignment import Leniency
from wfst_hybrid.evaluation.report import comparison, error_report, report_as_text
from wfst_hybrid.evaluation.scoring import (
    Rewrite,
    ScoredSystem,
    as_characters,
    in_lower_case,
    normalised,
    score_transcripts,
)
from wfst_hybrid.evaluation.transcripts import Transcript, TranscriptFormat, read_sides
from wfst_hybrid.text.languages import is_english, language_tag

logger = logging.getLogger(__name__)
app = Commands()


@app.add()
def score(
    ref: Annotated[str, Argument(metavar="REF", help="The reference: sentences, Kaldi text, trn, or a corpus.")],
    hyp: Annotated[str, Argument(metavar="HYP", help="The hypotheses: sentences, Kaldi text, trn or JSON lines.")],
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
    normalise: Annotated[
        bool | None,
        Option(
            "--normalise/--no-normalise",
            "--normalize/--no-normalize",
            help="Ignore punctuation, hesitations, and how numbers are written.",
            show_default="on, if only a hypothesis has punctuation",
        ),
    ] = None,
    characters: Annotated[bool, Option("--characters", help="Count characters, without spaces.")] = False,
    language: Annotated[
        str | None,
        Option(metavar="TAG", help="Whose case and numbers to follow.", show_default="the corpus's, else en"),
    ] = None,
    compare: Annotated[str | None, Option(metavar="HYP2", help="Test HYP against a second system.")] = None,
    top: Annotated[int, Option(min=0, help="How many of the commonest errors of each kind to list.")] = 10,
    alignments: Annotated[bool, Option("--alignments", help="Show each utterance that has errors.")] = False,
    skip_missing: Annotated[
        bool, Option("--skip-missing", help="Leave out utterances with no hypothesis, as sclite does.")
    ] = False,
    fragments: Annotated[bool, Option("--fragments", help="Let comp- match company (sclite -F).")] = False,
    optional_words: Annotated[
        bool, Option("--optional-words", help="Let (uh) match uh or nothing (sclite -D).")
    ] = False,
    fold: Annotated[bool, Option("--fold-timit", help="Fold TIMIT's 61 phones to 39.")] = False,
    ref_format: Annotated[TranscriptFormat | None, Option(help="By default, told from the content.")] = None,
    hyp_format: Annotated[TranscriptFormat | None, Option(help="By default, told from the content.")] = None,
) -> None:
    """Count word errors as NIST's sclite does."""
    sources = [hyp] if compare is None else [hyp, compare]
    references, *outputs = read_sides([(ref, ref_format), *((source, hyp_format) for source in sources)])
    leniency = Leniency(fragments, optional_words)
    language = language_tag(language) if language else next(iter(references.values())).language
    if normalise is None and not fold and not _is_written(references) and any(map(_is_written, outputs)):
        logger.info("written text against plain words, so both are normalised; --no-normalise turns that off")
        normalise = True
    normalising = partial(normalised, leniency=leniency, language=language)
    chosen: list[tuple[bool, Rewrite]] = [
        (bool(normalise), normalising),
        (fold, fold_timit),
        (characters, as_characters),
    ]
    rewrites = [rewrite for is_wanted, rewrite in chosen if is_wanted]
    lowering: list[Rewrite] = [] if is_english(language) else [partial(in_lower_case, language=language)]
    systems = []
    for source, hypotheses in zip(sources, outputs, strict=True):
        try:
            system = score_transcripts(references, hypotheses, leniency, [*lowering, *rewrites])
            if normalise is None and not fold and _has_written_forms(system):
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

    report = error_report(systems[0], top, alignments)
    if compare is not None:
        report["compare"] = comparison(*systems)
    print(json.dumps(report, ensure_ascii=False) if as_json else report_as_text(report, compare, characters))


def _is_written(transcripts: dict[str, Transcript]) -> bool:
    """A point alone is no sign, as plain vocabularies have words such as `a.` and `MR.`"""
    text = " ".join(node.word for each in transcripts.values() for node in each.words.nodes if node.word)
    marks = "[,?!]" if text.islower() or text.isupper() else "[.,?!]"
    return re.search(rf"\w{marks}(?!\S)", text) is not None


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
