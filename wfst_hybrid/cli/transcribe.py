from typing import Annotated

import typer

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.cli.batch import Batch
from wfst_hybrid.cli.lattices import OracleTally, lattice_writer
from wfst_hybrid.cli.options import (
    AllowCommands,
    Inputs,
    Jobs,
    OutputOptions,
    RecognizerOptions,
    Scheduler,
    with_options,
)

app = typer.Typer()


@app.command()
@with_options
def transcribe(
    inputs: Inputs,
    options: RecognizerOptions,
    out: OutputOptions,
    oracle: Annotated[bool, typer.Option("--oracle", help="Report the lattices' lowest possible error rate.")] = False,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    allow_commands: AllowCommands = False,
) -> None:
    """Recognise speech. With no grammar, language model or graph, take dictation."""
    from wfst_hybrid.corpus import find_utterances, read_corpus

    if oracle and len(inputs) > 1:
        raise InputError("--oracle takes one corpus, with transcripts")
    utterances = read_corpus(inputs[0], allow_commands) if oracle else find_utterances(inputs, allow_commands)
    references = {each.id: each.words for each in utterances}
    batch = Batch()
    tally = OracleTally()
    if oracle and all(words is None for words in references.values()):
        raise InputError("--oracle needs a corpus with transcripts", inputs[0])
    with out.writer(len(utterances)) as write:
        wanted = out.keywords() | ({"lattices": True} if oracle else {})
        recognizer = options.recognizer(**wanted)  # For a cluster too: it finds bad input, and caches the graph.
        if out.written:
            _require_english(recognizer.decoder.model.language)
        if scheduler is None:
            results = batch.map(recognizer.transcribe, ((each.id, each) for each in utterances), jobs)
        else:
            from wfst_hybrid.cli.remote import remote_results

            results = remote_results(scheduler, options, wanted, utterances, batch)
        slf_shift = out.slf_shift(recognizer.scorer.frame_shift)
        with lattice_writer(out.lattices, recognizer.graph.words, slf_shift) as write_lattice:
            for name, result in results:
                write(name, result.written() if out.written else result)
                write_lattice(name, result.lattice)
                tally.add(references[name] if oracle else None, result.lattice)
            batch.exit_if_all_failed()
    if oracle:
        tally.report()
    batch.exit()


def _require_english(language: str | None) -> None:
    from wfst_hybrid.text.languages import is_english

    if not is_english(language):
        raise InputError(f"--written knows only English, and the model's language is {language!r}")
