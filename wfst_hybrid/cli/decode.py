import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.cli.batch import Batch
from wfst_hybrid.cli.lattices import lattice_writer
from wfst_hybrid.cli.options import Jobs, LatticeFlags, with_options
from wfst_hybrid.decoding.options import SearchOptions

if TYPE_CHECKING:
    import numpy as np

    from wfst_hybrid.acoustic.archives import Load
    from wfst_hybrid.decoding.lattices import LatticeOptions
    from wfst_hybrid.decoding.utterance import Found
    from wfst_hybrid.graph.stored import Graph

logger = logging.getLogger(__name__)
app = typer.Typer()


@app.command()
@with_options
def decode(
    graph: Annotated[Path, typer.Argument(help="A graph from `compile`, or an HCLG.fst.")],
    scores: Annotated[
        str, typer.Argument(help="A Kaldi archive or .scp, .npy, .npz, a folder of .npy, or - for standard input.")
    ],
    search: SearchOptions,
    lattice: LatticeFlags,
    transition_model: Annotated[
        Path | None, typer.Option(help="Kaldi's final.mdl, for an FST whose labels are transition IDs.")
    ] = None,
    words: Annotated[Path | None, typer.Option(help="An FST's words.", show_default="words.txt beside it")] = None,
    skip_blanks: Annotated[
        bool | None,
        typer.Option(help="With a CTC graph, pass over runs of near-certain blanks.", show_default="unless --lattices"),
    ] = None,
    lattices: Annotated[Path | None, typer.Option(help="Write lattices to this Kaldi text archive.")] = None,
    jobs: Jobs = 1,
) -> None:
    """Search a graph with stored scores. The beam and the scale mean what they mean in Kaldi."""
    from wfst_hybrid.acoustic import read_scores
    from wfst_hybrid.decoding.engine import Engine, search_settings
    from wfst_hybrid.decoding.scores import NaturalLogs

    loaded = _load(graph, words, transition_model)
    engine = Engine(
        loaded,
        search_settings(search, loaded),
        _lattice_options(lattice, loaded, keep=lattices is not None),
        skip_blanks=lattices is None if skip_blanks is None else skip_blanks,
    )
    as_natural_logs = NaturalLogs(scores)
    batch = Batch()

    def search_one(load: "Load") -> "Found":
        return engine.decode(_without_spare_columns(as_natural_logs(load()), loaded))

    with lattice_writer(lattices, loaded.words) as write_lattice:
        for name, found in batch.map(search_one, read_scores(scores), jobs):
            if found.path is None:
                logger.warning("%s: no path survived; try a wider --beam", name)
            elif not found.path.reached_final:
                logger.warning("%s: no path reached a final state, so the best partial one is shown", name)
            print(name, *found.spoken, flush=True)
            write_lattice(name, found.lattice)
        if not batch.done + batch.failed:
            raise InputError("no utterances found", scores)
        batch.exit_if_all_failed()
    batch.exit()


def _load(path: Path, words: Path | None, transition_model: Path | None) -> "Graph":
    from wfst_hybrid.graph.kaldi import is_fst, load_kaldi_graph
    from wfst_hybrid.graph.stored import load_graph

    if is_fst(path):
        return load_kaldi_graph(path, words, transition_model)
    if words or transition_model:
        raise InputError("--words and --transition-model are for an HCLG.fst, and this is none", path)
    return load_graph(path)


def _lattice_options(flags: LatticeFlags, graph: "Graph", keep: bool) -> "LatticeOptions":
    from wfst_hybrid.decoding.lattices import LATTICE_BEAM, NO_LATTICES, LatticeOptions

    rescorer = None
    if flags.rescore:
        from wfst_hybrid.decoding.rescoring import as_lm, rescorer_for

        rescorer = rescorer_for(graph, None, as_lm(flags.rescore))
    beam = LATTICE_BEAM if flags.lattice_beam is None else flags.lattice_beam
    options = LatticeOptions(beam, keep=keep, mbr=flags.mbr, rescorer=rescorer, rerank=flags.reranker())
    return options if options.are_needed else NO_LATTICES


def _without_spare_columns(scores: "np.ndarray", graph: "Graph") -> "np.ndarray":
    if scores.ndim != 2 or scores.shape[1] == len(graph.units) or not graph.made_from.has_spare_columns:
        return scores
    if 0 < scores.shape[1] < len(graph.units):
        sizes = f"the graph has labels up to {len(graph.units)}, and the scores {scores.shape[1]} columns"
        raise InputError(f"{sizes}; a graph from Kaldi needs --transition-model")
    return scores[:, : len(graph.units)]
