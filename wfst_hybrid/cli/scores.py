from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.cli.batch import Batch
from wfst_hybrid.cli.commands import Commands, Option
from wfst_hybrid.cli.options import AllowCommands, Inputs, Jobs, Model

if TYPE_CHECKING:
    import numpy as np

    from wfst_hybrid.acoustic import Scorer

app = Commands()


@app.add()
def scores(
    inputs: Inputs,
    output: Annotated[str, Option("--output", "-o", help="The archive to write, or - for standard output.")],
    model: Model = None,
    language: Annotated[str | None, Option(metavar="TAG", help="The language of the speech.")] = None,
    posteriors: Annotated[
        bool, Option("--posteriors", help="Write log posteriors, without dividing by the priors.")
    ] = False,
    merge: Annotated[
        str | None,
        Option(help="How to merge the streams: mean-log, mean or inverse-entropy.", show_default="the model's"),
    ] = None,
    stream: Annotated[list[str] | None, Option(help="Use only this feature stream. May be repeated.")] = None,
    jobs: Jobs = 1,
    allow_commands: AllowCommands = False,
) -> None:
    """Write the scorer's natural-log scores as a Kaldi archive: a row for each frame, a column for each unit."""
    from wfst_hybrid.acoustic import write_scores
    from wfst_hybrid.acoustic.description import open_model
    from wfst_hybrid.corpus import find_utterances
    from wfst_hybrid.recognizer.scoring import score_audio

    utterances = find_utterances(inputs, allow_commands)
    batch = Batch()
    scorer = _varied(open_model(model, language).scorer, posteriors, merge, stream)
    open_model(scorer).load_weights()

    def entries() -> Iterator[tuple[str, "np.ndarray"]]:
        yield from batch.map(partial(score_audio, scorer), ((each.id, each) for each in utterances), jobs)
        batch.exit_if_all_failed()  # before an empty archive replaces the output

    write_scores(output, entries())
    batch.exit()


def _varied(scorer: "Scorer", posteriors: bool, merge: str | None, streams: list[str] | None) -> "Scorer":
    from wfst_hybrid import acoustic

    if not (posteriors or merge or streams):
        return scorer
    if not isinstance(scorer, acoustic.Model):
        raise InputError("--posteriors, --merge and --stream need a model from `train`")
    changes: dict[str, Any] = {"merge": merge} if merge else {}
    if posteriors:
        changes["prior_scale"] = 0.0
    varied = replace(scorer, **changes, light=scorer.light and replace(scorer.light, **changes))
    return varied.with_streams(streams) if streams else varied
