from pathlib import Path
from typing import Annotated

from wfst_hybrid.cli.commands import Argument, Commands, Option
from wfst_hybrid.cli.options import WordPenalty

app = Commands()


@app.add()
def export(
    graph: Annotated[Path, Argument(help="A graph from `compile`.")],
    output: Annotated[Path, Option("--output", "-o", help="The folder to write to.")],
    word_penalty: WordPenalty = None,
) -> None:
    """Write a graph for OpenFst and Kaldi: HCLG.fst, words.txt and units.txt."""
    from wfst_hybrid.graph.kaldi import export_graph
    from wfst_hybrid.graph.stored import load_graph

    loaded = load_graph(graph)
    export_graph(loaded, output, loaded.word_penalty if word_penalty is None else word_penalty)
