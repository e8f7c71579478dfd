import shutil
from pathlib import Path
from typing import Annotated

import typer

from wfst_hybrid.cli.options import AllowCommands, Corpus, CorpusLexicon, Device, Jobs
from wfst_hybrid.parallel import available_cores

app = typer.Typer()
_CORES = available_cores()


@app.command()
def train(
    corpus: Corpus,
    output: Annotated[Path, typer.Option("--output", "-o", help="The model's folder.")],
    lexicon: CorpusLexicon = None,
    recipe: Annotated[str, typer.Option(help="A ready recipe's name, or a TOML file.")] = "audimus",
    dev: Annotated[
        str | None, typer.Option(help="A corpus for cross-validation.", show_default="some speakers")
    ] = None,
    balance: Annotated[
        float | None, typer.Option(help="Train on this share of the frames, such as 0.13, balanced over the units.")
    ] = None,
    noise: Annotated[Path | None, typer.Option(help="A folder of noises, for a recipe's distorted copies.")] = None,
    work: Annotated[
        Path | None, typer.Option(help="Keep features and stages here.", show_default="OUTPUT.work, removed when done")
    ] = None,
    device: Device = "cpu",
    jobs: Jobs = _CORES,
    allow_commands: AllowCommands = False,
) -> None:
    """Train a model from audio and transcripts. After an interruption, the same command resumes."""
    from wfst_hybrid import training
    from wfst_hybrid.acoustic.stored import check_model_target, save_model
    from wfst_hybrid.corpus import corpus_lexicon, find_utterances, read_corpus
    from wfst_hybrid.lexicon import read_lexicon

    check_model_target(output)
    plan, utterances = training.read_recipe(recipe), read_corpus(corpus, allow_commands)
    plan = plan if balance is None else plan.balanced(balance)
    lexicon = lexicon or corpus_lexicon(corpus)
    sources = training.Sources(
        utterances,
        read_lexicon(lexicon) if lexicon else None,
        read_corpus(dev, allow_commands) if dev else (),
        [each.recording for each in find_utterances([noise])] if noise else (),
    )
    folder = work or Path(f"{output.resolve()}.work")
    is_ours = work is None and (not folder.exists() or (folder / "locks").is_dir())
    save_model(training.train(sources, plan, folder, jobs, device), output)
    if is_ours:
        shutil.rmtree(folder, ignore_errors=True)
