import logging
from pathlib import Path
from typing import Annotated

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.cli.commands import Commands, Option
from wfst_hybrid.cli.options import GraphOptions, with_options

logger = logging.getLogger(__name__)
app = Commands()


@app.add("compile")
@with_options
def compile_graph(
    options: GraphOptions, output: Annotated[Path, Option("--output", "-o", help="The graph file to write.")]
) -> None:
    """Build the HCLG graph of a grammar or a language model."""
    from wfst_hybrid.decoding.decoder import model_for
    from wfst_hybrid.decoding.graphs import GraphCache
    from wfst_hybrid.decoding.options import Options
    from wfst_hybrid.graph.added_words import read_added_words
    from wfst_hybrid.graph.builder import LmOptions
    from wfst_hybrid.graph.stored import save_graph

    if options.grammar is None and (not (options.lm or options.add_words) or options.rule or options.slot):
        raise InputError("give --grammar or --lm; --rule and --slot need a grammar")
    task = Options(grammar=options.grammar, lm=options.lm, language=options.language, lexicon=options.lexicon)
    source = GraphCache(model_for(options.model, task), options.lexicon, options.guessing, store=False)
    if options.grammar is not None:
        graph = source.for_grammar(options.grammar, options.rule or None, options.slots())
    else:
        lm_options = LmOptions(read_added_words(options.add_words or ()), options.on_the_fly, options.open_vocabulary)
        graph = source.for_lm(options.lm, lm_options)
    save_graph(graph, output)
    logger.info(
        "%s", f"{output}: {len(graph.words):,} words, {graph.hclg.states:,} states, {len(graph.hclg.arcs):,} arcs"
    )
