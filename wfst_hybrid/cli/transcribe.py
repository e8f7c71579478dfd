from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.cli.advice import ModelAdvice
from wfst_hybrid.cli.batch import Batch
from wfst_hybrid.cli.lattices import OracleTally, lattice_writer
from wfst_hybrid.cli.options import AllowCommands, Inputs, Jobs, RecognizerOptions, Scheduler, with_options
from wfst_hybrid.formats import Format, open_writer

app = typer.Typer()

_WITH_CONFIDENCE = ("json", "ctm")


@app.command()
@with_options
def transcribe(
    inputs: Inputs,
    options: RecognizerOptions,
    format: Annotated[
        Format | None, typer.Option(help="How to write results.", show_default="text; json with --nbest")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A file, or a folder for TextGrid and subtitles.")
    ] = None,
    written: Annotated[bool, typer.Option("--written", help="Write capitals, figures and full stops.")] = False,
    nbest: Annotated[int, typer.Option(min=0, help="List up to this many alternatives in the JSON.")] = 0,
    lattices: Annotated[Path | None, typer.Option(help="Write lattices: a Kaldi archive, or a folder of SLF.")] = None,
    lattice_format: Annotated[Literal["kaldi", "slf"], typer.Option(help="Kaldi's text format, or HTK's.")] = "kaldi",
    oracle: Annotated[bool, typer.Option("--oracle", help="Report the lattices' lowest possible error rate.")] = False,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    allow_commands: AllowCommands = False,
) -> None:
    """Recognise speech. With no grammar, language model or graph, take dictation."""
    from wfst_hybrid.corpus import find_utterances, read_corpus

    format = format or ("json" if nbest else "text")
    if nbest and format != "json":
        raise InputError(f"--nbest needs --format json, not {format}")
    if lattice_format == "slf" and lattices is None:
        raise InputError("--lattice-format goes with --lattices")
    if oracle and len(inputs) > 1:
        raise InputError("--oracle takes one corpus, with transcripts")
    utterances = read_corpus(inputs[0], allow_commands) if oracle else find_utterances(inputs, allow_commands)
    references = {each.id: each.words for each in utterances}
    batch = Batch()
    tally = OracleTally()
    advice = ModelAdvice(options)
    if oracle and all(words is None for words in references.values()):
        raise InputError("--oracle needs a corpus with transcripts", inputs[0])
    with open_writer(format, output, len(utterances)) as write:
        wanted: dict[str, Any] = {
            "nbest": nbest,
            "lattices": oracle or lattices is not None,
            "posteriors": format in _WITH_CONFIDENCE or advice.is_wanted,
        }
        recognizer = options.recognizer(**wanted)  # For a cluster too: it finds bad input, and caches the graph.
        if written:
            _require_english(recognizer.engine.model.language if recognizer.engine.model else None)
        if scheduler is None:
            results = batch.map(recognizer.transcribe, ((each.id, each) for each in utterances), jobs)
        else:
            from wfst_hybrid.cli.remote import remote_results

            results = remote_results(scheduler, options, wanted, utterances, batch)
        slf_shift = recognizer.scorer.frame_shift if lattice_format == "slf" else None
        with lattice_writer(lattices, recognizer.graph.words, slf_shift) as write_lattice:
            for name, result in results:
                write(name, result.written() if written else result)
                advice.add(result)
                write_lattice(name, result.lattice)
                tally.add(references[name] if oracle else None, result.lattice)
            batch.exit_if_all_failed()
    if oracle:
        tally.report()
    advice.give()
    batch.exit()


def _require_english(language: str | None) -> None:
    from wfst_hybrid.text.languages import is_english

    if not is_english(language):
        raise InputError(f"--written knows only English, and the model's language is {language!r}")
