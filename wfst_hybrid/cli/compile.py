import logging
from pathlib import Path
from typing import Annotated

import typer

from wfst_hybrid.cli.flags import with_options
from wfst_hybrid.cli.options import GraphOptions
from wfst_hybrid.errors import InputError

logger = logging.getLogger(__name__)
app = typer.Typer()


@app.command("compile")
@with_options
def compile_graph(
    options: GraphOptions, output: Annotated[Path, typer.Option("--output", "-o", help="The graph file to write.")]
) -> None:
    """Build the HCLG graph of a grammar or a language model."""
    from wfst_hybrid.graph import save_graph
    from wfst_hybrid.recognizer.acoustics import Acoustics
    from wfst_hybrid.recognizer.graphs import GraphSource

    source = GraphSource(Acoustics.load(options.model, options.lexicon), options.guessing, cache=False)
    if options.grammar is not None:
        graph = source.for_grammar(options.grammar, options.rule or None, options.slots())
    elif options.lm is None or options.rule or options.slot:
        raise InputError("give --grammar or --lm; --rule and --slot need a grammar")
    else:
        graph = source.for_lm(options.lm)
    save_graph(graph, output)
    logger.info(
        "%s", f"{output}: {len(graph.words):,} words, {graph.hclg.states:,} states, {len(graph.hclg.arcs):,} arcs"
    )
