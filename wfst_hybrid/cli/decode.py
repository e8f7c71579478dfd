import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.cli.batch import Batch
from wfst_hybrid.cli.commands import Argument, Commands, Option
from wfst_hybrid.cli.lattices import lattice_writer
from wfst_hybrid.cli.options import Jobs, LatticeFlags, OutputOptions, Threshold, with_options
from wfst_hybrid.decoding.options import SearchOptions

if TYPE_CHECKING:
    from wfst_hybrid.decoding.decoder import BestPath
    from wfst_hybrid.graph.stored import Graph

logger = logging.getLogger(__name__)
app = Commands()

_KALDIS_BEAM = 16.0


@app.add()
@with_options
def decode(
    graph: Annotated[Path, Argument(help="A graph from `compile`, or an HCLG.fst.")],
    scores: Annotated[
        str, Argument(help="A Kaldi archive or .scp, .npy, .npz, a folder of .npy, or - for standard input.")
    ],
    search: SearchOptions,
    lattice: LatticeFlags,
    out: OutputOptions,
    model: Annotated[str | None, Option(help="The model that made the scores, to decode as `transcribe` does.")] = None,
    frame_shift: Annotated[
        float | None, Option(help="Seconds from one row of scores to the next.", show_default="the graph's")
    ] = None,
    threshold: Threshold = None,
    transition_model: Annotated[
        Path | None, Option(help="Kaldi's final.mdl, for an FST whose labels are transition IDs.")
    ] = None,
    words: Annotated[Path | None, Option(help="An FST's words.", show_default="words.txt beside it")] = None,
    skip_blanks: Annotated[
        bool | None,
        Option(help="With a CTC graph, pass over runs of near-certain blanks.", show_default="for plain text"),
    ] = None,
    jobs: Jobs = 1,
) -> None:
    """Search a graph with stored scores. The beam and the scale mean what they mean in Kaldi."""
    from wfst_hybrid.acoustic.archives import read_scores
    from wfst_hybrid.decoding.decoder import Decoder

    loaded = _load(graph, words, transition_model)
    is_plain = out.is_plain_text and not (model or threshold)
    if skip_blanks and not is_plain:
        raise InputError("--skip-blanks loses the times of words, so it goes with plain text only")
    keywords = search.given() | lattice.keywords() | out.keywords()
    if model is None:  # As in Kaldi: without the model's calibration, nothing is rejected unasked.
        keywords = {"beam": _KALDIS_BEAM} | keywords
        threshold = threshold or 0.0
    decoder = Decoder(graph=loaded, model=model, frame_shift=frame_shift, threshold=threshold, **keywords)
    out = out.suited_to(decoder.model)
    shift = decoder.model.frame_shift
    if out.has_times and not (model or frame_shift or loaded.frame_shift):
        logger.warning("the graph doesn't record a frame shift; taking %g s, which --frame-shift corrects", shift)

    def search_one(load: Callable[[], Any]) -> Any:
        if not is_plain:
            return decoder.decode(load())
        path = decoder.best_path(load(), out.lattices is None if skip_blanks is None else skip_blanks)
        if path.words is None:
            raise InputError("no path survived; try a wider --beam")
        return path

    batch = Batch()
    entries = read_scores(scores)
    first = [] if is_plain else list(islice(entries, 2))  # enough to tell one recording from several
    writer = _plain_writer() if is_plain else out.writer(len(first))
    with writer as write, lattice_writer(out.lattices, loaded.words, out.slf_shift(shift)) as write_lattice:
        for name, outcome in batch.map(search_one, chain(first, entries), jobs):
            write(name, outcome.written() if out.written else outcome)
            write_lattice(name, outcome.lattice)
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


@contextmanager
def _plain_writer() -> Iterator[Callable[[str, Any], None]]:
    def write(name: str, path: "BestPath") -> None:
        if not path.complete:
            logger.warning("%s: no path reached a final state, so the best partial one is shown", name)
        print(name, *path.words or (), flush=True)

    yield write
