import logging
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wfst_hybrid.cli.batch import Batch
from wfst_hybrid.cli.lattices import lattice_writer
from wfst_hybrid.cli.options import Jobs, MaxActive
from wfst_hybrid.errors import InputError

if TYPE_CHECKING:
    import numpy as np

    from wfst_hybrid import search
    from wfst_hybrid.acoustic.archives import Load
    from wfst_hybrid.graph import Graph
    from wfst_hybrid.lattice import Lattice

logger = logging.getLogger(__name__)
app = typer.Typer()


@app.command()
def decode(
    graph: Annotated[Path, typer.Argument(help="A graph from `compile`, or an HCLG.fst.")],
    scores: Annotated[
        str, typer.Argument(help="A Kaldi archive or .scp, .npy, .npz, a folder of .npy, or - for standard input.")
    ],
    beam: Annotated[float, typer.Option(help="Keep paths within this cost of the best.")] = 16.0,
    max_active: MaxActive = 7000,
    min_active: Annotated[int, typer.Option(help="Widen the beam to keep this many paths in each frame.")] = 0,
    acoustic_scale: Annotated[
        float | None, typer.Option(help="The weight of the scores.", show_default="the graph's")
    ] = None,
    word_penalty: Annotated[
        float | None, typer.Option(help="A cost for each word.", show_default="the graph's")
    ] = None,
    transition_model: Annotated[
        Path | None, typer.Option(help="Kaldi's final.mdl, for an FST whose labels are transition IDs.")
    ] = None,
    words: Annotated[Path | None, typer.Option(help="An FST's words.", show_default="words.txt beside it")] = None,
    skip_blanks: Annotated[bool, typer.Option(help="With a CTC graph, pass over runs of near-certain blanks.")] = True,
    lattices: Annotated[Path | None, typer.Option(help="Write lattices to this Kaldi text archive.")] = None,
    lattice_beam: Annotated[float, typer.Option(help="Keep sentences within this cost of the best in them.")] = 7.0,
    jobs: Jobs = 1,
) -> None:
    """Search a graph with stored scores. The beam and the scale mean what they mean in Kaldi."""
    from wfst_hybrid.acceptor import GARBAGE
    from wfst_hybrid.acoustic import read_scores
    from wfst_hybrid.search import Decoder, SearchSettings

    if lattices and not lattice_beam > 0:
        raise InputError("lattices need a lattice beam above 0")
    loaded = _load(graph, words, transition_model)
    prepare = _preparation(loaded, skip_blanks and not lattices)  # lattices need every frame for their times
    settings = SearchSettings(
        beam,
        max_active,
        loaded.acoustic_scale if acoustic_scale is None else acoustic_scale,
        loaded.word_penalty if word_penalty is None else word_penalty,
        min_active,
    )
    per_thread, batch = threading.local(), Batch()

    def search_one(load: "Load") -> tuple["search.Path | None", "Lattice | None"]:
        if not hasattr(per_thread, "decoder"):
            per_thread.decoder = Decoder(loaded.hclg, settings, lattice_beam=lattice_beam if lattices else 0.0)
        path = per_thread.decoder.decode(prepare(load()))
        if not (path and lattices):
            return path, None
        from wfst_hybrid.lattice import build_lattice

        return path, build_lattice(per_thread.decoder.trellis(), loaded.words)

    with lattice_writer(lattices, loaded.words) as write_lattice:
        for name, (path, lattice) in batch.map(search_one, read_scores(scores), jobs):
            if path is None:
                logger.warning("%s: no path survived; try a wider --beam", name)
            elif not path.reached_final:
                logger.warning("%s: no path reached a final state, so the best partial one is shown", name)
            names = [loaded.words[number - 1] for number in path.words] if path else []
            print(name, *(word for word in names if word != GARBAGE), flush=True)
            write_lattice(name, lattice)
        if not batch.done + batch.failed:
            raise InputError("no utterances found", scores)
        batch.exit_if_all_failed()
    batch.exit()


def _load(path: Path, words: Path | None, transition_model: Path | None) -> "Graph":
    from wfst_hybrid.graph import load_graph
    from wfst_hybrid.graph.kaldi import is_fst, load_kaldi_graph

    if is_fst(path):
        return load_kaldi_graph(path, words, transition_model)
    if words or transition_model:
        raise InputError("--words and --transition-model are for an HCLG.fst, and this is none", path)
    return load_graph(path)


def _preparation(graph: "Graph", skip_blanks: bool) -> Callable[["np.ndarray"], "np.ndarray"]:
    """What is done to each utterance's scores before the search."""
    from wfst_hybrid.acoustic.blanks import without_idle_frames
    from wfst_hybrid.search.decoder import checked_scores
    from wfst_hybrid.units.inventory import find_blank

    columns, blank = len(graph.units), find_blank(graph.units)

    def trim(scores: "np.ndarray") -> "np.ndarray":
        if scores.ndim == 2 and 0 < scores.shape[1] < columns:
            sizes = f"the graph has labels up to {columns}, and the scores {scores.shape[1]} columns"
            raise InputError(f"{sizes}; a graph from Kaldi needs --transition-model")
        return scores[:, :columns] if scores.ndim == 2 else scores

    if graph.origin.get("has_spare_columns"):
        return trim
    if blank and skip_blanks:
        column = graph.units.index(blank)
        return lambda scores: without_idle_frames(checked_scores(scores, columns), column)
    return lambda scores: scores
