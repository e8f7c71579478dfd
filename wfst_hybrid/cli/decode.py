import logging
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wfst_hybrid.cli.batch import Batch
from wfst_hybrid.cli.options import Jobs, MaxActive
from wfst_hybrid.errors import InputError

if TYPE_CHECKING:
    from wfst_hybrid import search
    from wfst_hybrid.acoustic.archives import Load

logger = logging.getLogger(__name__)
app = typer.Typer()


@app.command()
def decode(
    graph: Annotated[Path, typer.Argument(help="A graph from `compile`.")],
    scores: Annotated[
        str, typer.Argument(help="A Kaldi archive or .scp, .npy, .npz, a folder of .npy, or - for standard input.")
    ],
    beam: Annotated[float, typer.Option(help="Keep paths within this cost of the best.")] = 16.0,
    max_active: MaxActive = 7000,
    acoustic_scale: Annotated[
        float | None, typer.Option(help="The weight of the scores.", show_default="the graph's")
    ] = None,
    word_penalty: Annotated[
        float | None, typer.Option(help="A cost for each word.", show_default="the graph's")
    ] = None,
    jobs: Jobs = 1,
) -> None:
    """Search a graph with stored scores. The beam and the scale mean what they mean in Kaldi."""
    from wfst_hybrid.acceptor import GARBAGE
    from wfst_hybrid.acoustic import read_scores
    from wfst_hybrid.graph import load_graph
    from wfst_hybrid.search import Decoder, SearchSettings

    loaded = load_graph(graph)
    settings = SearchSettings(
        beam,
        max_active,
        loaded.acoustic_scale if acoustic_scale is None else acoustic_scale,
        loaded.word_penalty if word_penalty is None else word_penalty,
    )
    per_thread, batch = threading.local(), Batch()

    def best_path(load: "Load") -> "search.Path | None":
        if not hasattr(per_thread, "decoder"):
            per_thread.decoder = Decoder(loaded.hclg, settings)
        return per_thread.decoder.decode(load())

    for name, path in batch.map(best_path, read_scores(scores), jobs):
        if path is None:
            logger.warning("%s: no path survived; try a wider --beam", name)
        elif not path.reached_final:
            logger.warning("%s: no path reached a final state, so the best partial one is shown", name)
        words = [loaded.words[number - 1] for number in path.words] if path else []
        print(name, *(word for word in words if word != GARBAGE), flush=True)
    if not batch.done + batch.failed:
        raise InputError("no utterances found", scores)
    batch.exit()
