import json
import logging
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.parallel import available_cores
from wfst_hybrid.cli.commands import Argument, Commands, Option
from wfst_hybrid.cli.options import AllowCommands, CorpusLexicon, Device, Scheduler, SettingJobs, Work

logger = logging.getLogger(__name__)
app = Commands(help="Choose diphone units, and measure what they buy.")


@app.add()
def inventory(
    corpus: Annotated[str | None, Argument(metavar="[CORPUS]", help="Count in its transcripts.")] = None,
    alignment: Annotated[
        Path | None, Option(help="Count in the output of `align`, or in a CTM of phones, in place of a corpus.")
    ] = None,
    lexicon: CorpusLexicon = None,
    coverage: Annotated[
        float | None,
        Option(help="Cover this fraction of all occurrences.", show_default="0.8, or 1 with a limit"),
    ] = None,
    number: Annotated[int | None, Option(min=0, help="Take at most this many.")] = None,
    min_count: Annotated[int | None, Option(min=1, help="Take none that is rarer than this.")] = None,
    cross_word: Annotated[bool, Option("--cross-word", help="Count across word boundaries too.")] = False,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
    curve: Annotated[Path | None, Option(help="Write the coverage curve: .svg, .png, .pdf or .csv.")] = None,
    write_lexicon: Annotated[Path | None, Option(help="Write the lexicon, spelled in the units.")] = None,
) -> None:
    """List the commonest diphones of a corpus."""
    from wfst_hybrid import lexicon as lexicons
    from wfst_hybrid.corpus import corpus_lexicon, read_corpus
    from wfst_hybrid.experiments.coverage import DiphoneCounts, lexicon_in_units, write_curve

    if (corpus is None) == (alignment is None):
        raise InputError("give either a corpus or --alignment")
    path = lexicon or (corpus_lexicon(corpus) if corpus else None)
    words = lexicons.read_lexicon(path) if path else lexicons.default_lexicon()
    if alignment:
        counts = DiphoneCounts.of_alignment(alignment, cross_word)
    else:
        # Only transcripts are read, so the commands of a wav.scp never run.
        counts = DiphoneCounts.of_transcripts(read_corpus(str(corpus), allow_commands=True), words, cross_word)
    if counts.skipped:
        figures = len(counts.skipped), sum(counts.skipped.values()), ", ".join(list(counts.skipped)[:5])
        logger.warning("skipped %d words that the lexicon lacks (%d occurrences), such as %s", *figures)
    if coverage is None:
        coverage = 0.8 if number is None and min_count is None else 1.0
    chosen = counts.inventory(coverage, number, min_count or 1)
    if curve:
        write_curve(counts, chosen, curve)
    if write_lexicon:
        lexicons.write_lexicon(lexicon_in_units(words, chosen), write_lexicon)
    summary = counts.summary(chosen)
    if as_json:
        print(json.dumps(summary, ensure_ascii=False))
        return
    print(counts.table(chosen.diphones).to_text(), end="")
    covered = f"{len(chosen.diphones)} of {summary['observed']} diphones cover {summary['coverage']:.1%}"
    print(f"{covered} of {summary['occurrences']:,} occurrences; {summary['units']} units")


def _coverages(help: str, default: str) -> Any:
    return Option(metavar="LIST", help=help, show_default=default)


def _fractions(text: str | None) -> tuple[float, ...] | None:
    if text is None:
        return None
    try:
        return () if text.lower() == "none" else tuple(map(float, text.replace(",", " ").split()))
    except ValueError:
        raise InputError(f"coverages are fractions such as 0.5,0.8, or none; not {text!r}") from None


@app.add()
def sweep(
    output: Annotated[Path, Option("--output", "-o", help="The folder for the report and recommended model.")],
    corpus: Annotated[str | None, Argument(metavar="[CORPUS]", help="The training corpus.")] = None,
    config: Annotated[
        Path | None,
        Option(help="A TOML file that states the sweep, or `pretrained` for an encoder. Options override it."),
    ] = None,
    dev: Annotated[
        str | None, Option(help="The corpus to tune and choose on.", show_default="a tenth of the speakers")
    ] = None,
    test: Annotated[list[str] | None, Option(help="A corpus to report on. May be repeated.")] = None,
    lm: Annotated[str | None, Option(help="An ARPA n-gram model.")] = None,
    grammar: Annotated[str | None, Option(help="A grammar, in place of --lm.")] = None,
    lexicon: CorpusLexicon = None,
    coverages: Annotated[str | None, _coverages("Word-internal coverages, or none.", "0.2,0.4,0.5,0.6,0.7,0.8")] = None,
    cross_word: Annotated[str | None, _coverages("Cross-word coverages, or none.", "0.8,0.95")] = None,
    blind: Annotated[str | None, _coverages("Coverages from the blind start; 0 is three-state.", "0,0.8")] = None,
    hours: Annotated[float | None, Option(help="Train on a fixed subset of this size.")] = None,
    work: Work = None,
    scheduler: Scheduler = None,
    device: Device = "cpu",
    jobs: SettingJobs = None,
    allow_commands: AllowCommands = False,
    seeds: Annotated[int | None, Option(help="Train each setting from this many seeds.", show_default="1")] = None,
    no_streams: Annotated[
        bool, Option("--no-streams", help="Don't compare the best setting's streams and merge rules.")
    ] = False,
) -> None:
    """Train, tune and test monophones, three-state units and each coverage. The same command resumes."""
    from wfst_hybrid.acoustic.hybrid.stored import check_model_target, load_model, save_model
    from wfst_hybrid.experiments.plots import require_matplotlib
    from wfst_hybrid.experiments.report import write_report
    from wfst_hybrid.experiments.runner import run_experiment
    from wfst_hybrid.experiments.sweep import Sweep, read_sweep, recommended_model, run_sweep
    from wfst_hybrid.experiments.sweep_report import sweep_report, write_hypotheses

    require_matplotlib()
    check_model_target(output / "model")
    plan = read_sweep(config) if config else Sweep()
    given: dict[str, Any] = {
        "corpus": corpus,
        "dev": dev,
        "tests": tuple(test) if test else None,
        "lexicon": lexicon and str(lexicon),
        "coverages": _fractions(coverages),
        "cross_word": _fractions(cross_word),
        "blind": _fractions(blind),
        "seeds": seeds,
        "compare_streams": False if no_streams else None,
        "data": None if hours is None else replace(plan.data, hours=hours),
    }
    plan = replace(plan, **{name: value for name, value in given.items() if value is not None})
    plan = replace(plan, lm=lm, grammar=grammar) if lm or grammar else plan
    experiment = plan.experiment(allow_commands)
    jobs = jobs or (available_cores() if scheduler is None else 1)
    run = partial(run_experiment, work_folder=work or output / "work", jobs=jobs, device=device, scheduler=scheduler)
    results, streams = run_sweep(plan, experiment, run)
    if not results.measured:
        raise InputError("every setting failed")
    report = sweep_report(plan, experiment, results, streams)
    page = write_report(report, output)
    write_hypotheses(experiment, {**results.measured, **streams.measured}, output)
    save_model(load_model(recommended_model(results.measured)), output / "model")
    print(report.to_text(), end="")
    logger.info("the report is %s, and the recommended model %s", page, output / "model")
    if report.failed:
        logger.error("failed: %s; the same command tries again", "; ".join(report.failed))
        raise SystemExit(1)
