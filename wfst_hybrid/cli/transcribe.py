import json
from typing import Annotated, Literal

import typer

from wfst_hybrid.cli.batch import Batch
from wfst_hybrid.cli.options import AllowCommands, Inputs, Jobs, RecognizerOptions, with_options

app = typer.Typer()


@app.command()
@with_options
def transcribe(
    inputs: Inputs,
    options: RecognizerOptions,
    format: Annotated[Literal["text", "json"], typer.Option(help="How to print results.")] = "text",
    jobs: Jobs = 1,
    allow_commands: AllowCommands = False,
) -> None:
    """Recognise speech. With no grammar, language model or graph, take dictation."""
    from wfst_hybrid.corpus import find_utterances

    utterances = find_utterances(inputs, allow_commands)
    recognizer, batch = options.recognizer(), Batch()
    for name, result in batch.map(recognizer.transcribe, ((each.id, each) for each in utterances), jobs):
        line = json.dumps({"id": name, **result.to_json()}, ensure_ascii=False)
        print(line if format == "json" else f"{name} {result.text}".rstrip(), flush=True)
    batch.exit()
