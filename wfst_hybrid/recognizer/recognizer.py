"""The front door: audio in, words out."""

import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath
from wfst_hybrid._base.resources import DICTATION_LM
from wfst_hybrid.acoustic import Scorer
from wfst_hybrid.audio import read_blocks
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.decoding.engine import GRAMMAR_THRESHOLD, Engine, search_settings
from wfst_hybrid.decoding.lattices import LATTICE_BEAM, NO_LATTICES, LatticeOptions
from wfst_hybrid.decoding.options import SearchOptions
from wfst_hybrid.decoding.rescoring import as_lm, rescorer_for
from wfst_hybrid.decoding.result import Result
from wfst_hybrid.grammar import Grammar
from wfst_hybrid.grammar.model import has_free_text
from wfst_hybrid.graph.added_words import WordList, read_added_words
from wfst_hybrid.graph.boosting import Boosts, as_boosts, boosted
from wfst_hybrid.graph.builder import LmOptions
from wfst_hybrid.graph.stored import Graph, load_graph
from wfst_hybrid.lexicon import Lexicon
from wfst_hybrid.recognizer.acoustics import Acoustics
from wfst_hybrid.recognizer.blocks import FILE_BLOCK_SECONDS, LIVE_BLOCK_SECONDS
from wfst_hybrid.recognizer.graphs import GraphSource, Phrases, as_phrases
from wfst_hybrid.recognizer.listener import live_scorers
from wfst_hybrid.recognizer.locating import located
from wfst_hybrid.recognizer.stream import Stream
from wfst_hybrid.search.beam_search import SearchSettings

if TYPE_CHECKING:
    from wfst_hybrid.lm import NgramModel


class Recognizer:
    """Recognises speech with one of a `grammar`, an n-gram `lm` or a compiled `graph`; with none, it takes dictation.

    `model` is a trained model's folder, and `scorer` any `Scorer` in its place. `rules` are the grammar's active
    rules, and `slots` replaces rules by lists of phrases. `guess` is false to forbid guessed pronunciations, or the
    file of a guesser. Results with less confidence than `threshold` are rejected: by default 0.5 with a grammar,
    else 0. The scale and the penalty default to the model's. Other fields of `SearchOptions`, such as `min_active`,
    are keywords too. Threads may share one recogniser, and it can be pickled for other processes.

    `add_words` is a file or a list of `word` or `word<TAB>phones`, which join the language model or dictation. A large
    model is composed on the fly, and a small one compiled into the graph, unless `on_the_fly` says otherwise. With
    `open_vocabulary`, a CTC model spells the words that the language model lacks.

    `boost` makes phrases likelier, as `set_boost` does. Results hold up to `nbest` alternatives and, with `lattices`,
    their lattice. `rescore` is a larger language model, whose exact costs replace the graph's. `rerank` gives each of
    the best texts a natural-log score to add. `mbr` picks the words with the fewest expected errors. Without
    `posteriors`, a lattice is made only if one of these needs it, which is faster but makes word confidences too high.
    """

    def __init__(
        self,
        grammar: Grammar | StrPath | None = None,
        *,
        lm: "NgramModel | StrPath | None" = None,
        graph: Graph | StrPath | None = None,
        model: Scorer | StrPath | None = None,
        lexicon: Lexicon | StrPath | None = None,
        scorer: Scorer | None = None,
        rules: Sequence[str] | None = None,
        slots: Mapping[str, Phrases] | None = None,
        guess: bool | StrPath | None = None,
        threshold: float | None = None,
        beam: float | None = None,
        max_active: int | None = None,
        acoustic_scale: float | None = None,
        word_penalty: float | None = None,
        boost: Iterable[str] | Boosts = (),
        nbest: int = 0,
        lattices: bool = False,
        rescore: "NgramModel | StrPath | None" = None,
        rerank: Callable[[str], float] | None = None,
        mbr: bool = False,
        posteriors: bool = True,
        lattice_beam: float | None = None,
        add_words: WordList | None = None,
        on_the_fly: bool | None = None,
        open_vocabulary: bool = True,
        **more_search_options: Any,
    ) -> None:
        _at_most_one(grammar=grammar, lm=lm, graph=graph)
        _at_most_one(model=model, scorer=scorer)
        _at_most_one(grammar=grammar, graph=graph, add_words=add_words)
        _at_most_one(grammar=grammar, graph=graph, on_the_fly=on_the_fly)
        _at_most_one(rescore=rescore, add_words=add_words)
        if threshold is not None and not 0 <= threshold <= 1:
            raise InputError(f"the threshold is a confidence from 0 to 1, not {threshold!r}")
        search_options = SearchOptions(
            beam=beam,
            max_active=max_active,
            acoustic_scale=acoustic_scale,
            word_penalty=word_penalty,
            **more_search_options,
        )
        lattice_options = LatticeOptions(
            LATTICE_BEAM if lattice_beam is None else lattice_beam, nbest=nbest, keep=lattices, mbr=mbr, rerank=rerank
        )
        lm_options = LmOptions(read_added_words(add_words or ()), on_the_fly, open_vocabulary)
        self._boosts = as_boosts(boost)
        SearchSettings(**search_options.given())  # refuses bad values before the wait for a graph
        self._load(model if scorer is None else scorer, lexicon, guess)

        rules = [rules] if isinstance(rules, str) else rules
        if grammar is not None:
            compiled = self._graphs.for_grammar(grammar, rules, slots)
        elif graph is not None:
            compiled = self._opened(graph, rules, slots)
        elif rules is not None or slots:
            raise InputError("rules and slots need a grammar")
        else:
            lm = DICTATION_LM if lm is None else lm
            compiled = self._graphs.for_lm(lm, lm_options)
        searched = boosted(compiled, self._boosts)

        if threshold is None:
            threshold = GRAMMAR_THRESHOLD if compiled.grammar else 0.0
        self._rescoring_lm = None if rescore is None else as_lm(rescore)
        if self._rescoring_lm:
            lattice_options = replace(lattice_options, rescorer=rescorer_for(compiled, lm, self._rescoring_lm))
        # Without a grammar, it is the confidence of its words that rejects an utterance.
        if not (posteriors or lattice_options.are_needed or (threshold and not compiled.grammar)):
            lattice_options = NO_LATTICES
        settings = search_settings(search_options, compiled, self._acoustics.model)
        engine = Engine(compiled, settings, lattice_options, self._acoustics.model, threshold, searched)
        self._engine = replace(engine, dictation=self._dictation_for(compiled))

    def _dictation_for(self, graph: Graph) -> Engine | None:
        return self._dictation if graph.grammar and has_free_text(graph.grammar) else None

    @cached_property
    def _dictation(self) -> Engine:
        """Reads a grammar's free text, with the model's own lexicon and settings."""
        model = self._acoustics.model
        graph = GraphSource(Acoustics(self.scorer)).for_lm(DICTATION_LM)
        return Engine(graph, search_settings(SearchOptions(), graph, model), LatticeOptions(LATTICE_BEAM), model)

    def _load(
        self, model: Scorer | StrPath | None, lexicon: Lexicon | StrPath | None, guess: bool | StrPath | None
    ) -> None:
        self._sources = tuple(map(located, (model, lexicon, guess)))
        self._acoustics = Acoustics.load(model, lexicon)
        self._acoustics.model.load_weights()
        self._graphs = GraphSource(self._acoustics, guess)
        self._changing = threading.Lock()

    def __getstate__(self) -> tuple[Any, ...]:
        """The graph travels as it now is. A model that was given by name is loaded again, as not all can be pickled."""
        with self._changing:
            return self._sources, replace(self._engine, model=None, dictation=None), self._boosts, self._rescoring_lm

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        sources, engine, self._boosts, self._rescoring_lm = state
        self._load(*sources)
        engine.graph.check_units(self._acoustics.model.units)
        self._engine = replace(engine, model=self._acoustics.model, dictation=self._dictation_for(engine.graph))

    def _opened(
        self, source: Graph | StrPath, rules: Sequence[str] | None, slots: Mapping[str, Phrases] | None
    ) -> Graph:
        graph = source if isinstance(source, Graph) else load_graph(source)
        graph.check_units(self._acoustics.model.units, None if isinstance(source, Graph) else source)
        return self._changed(graph, rules, slots or {}) if rules is not None or slots else graph

    @property
    def engine(self) -> Engine:
        """For this package's own use."""
        return self._engine

    @property
    def graph(self) -> Graph:
        return self._engine.graph

    @property
    def scorer(self) -> Scorer:
        return self._acoustics.scorer

    @property
    def settings(self) -> SearchSettings:
        return self._engine.settings

    @property
    def guessed_words(self) -> list[str]:
        """The graph's words whose pronunciations were guessed."""
        return list(self.graph.made_from.guessed)

    def transcribe(self, audio: Any, sample_rate: int | None = None) -> Result:
        """Recognise a file, a corpus's utterance, or samples with their `sample_rate`."""
        rate = self.scorer.sample_rate
        blocks: Iterable[Any]
        if isinstance(audio, Utterance):
            blocks = audio.blocks(rate)
        elif isinstance(audio, str | PathLike):
            blocks = read_blocks(audio, rate)
        elif sample_rate is None:
            raise InputError("samples need their sample_rate")
        else:
            blocks = [audio]
            rate = sample_rate
        engine = self._engine
        stream = Stream(self.scorer, lambda: engine, rate, None, FILE_BLOCK_SECONDS)
        for block in blocks:
            stream.feed(block)
        return stream.finish()

    def stream(self, sample_rate: int = 16000, endpoint: float | None = None, nbest: int | None = None) -> Stream:
        """Recognise audio as it arrives. With `endpoint`, that many seconds of silence end an utterance.

        `nbest` takes the place of the recogniser's own for this stream. With a model that is not causal, partial
        results come from its light streams or from short windows, and final ones from a second pass.
        """
        if nbest is not None:
            replace(self._engine.lattices, nbest=nbest)  # refuses a bad number, and any if no lattices are made
        scorer, second_pass = live_scorers(self._acoustics.model)
        return Stream(scorer, lambda: self._engine, sample_rate, endpoint, LIVE_BLOCK_SECONDS, nbest, second_pass)

    def set_slot(self, rule: str, phrases: Phrases) -> None:
        """Replace a rule by a list of phrases. Only the slot is compiled. Open streams change between utterances."""
        self._change(None, {rule: phrases})

    def set_grammar(
        self, grammar: Grammar | StrPath, rules: Sequence[str] | None = None, slots: Mapping[str, Phrases] | None = None
    ) -> None:
        """Replace the grammar, its rules and its slots, but no other option. If the new one is bad, the old stays."""
        if self.graph.grammar is None:
            raise InputError("only a grammar can be replaced by another")
        with self._changing:
            self._use(self._graphs.for_grammar(grammar, [rules] if isinstance(rules, str) else rules, slots))

    def set_rules(self, rules: Sequence[str]) -> None:
        """Switch these public rules on, and the others off."""
        self._change([rules] if isinstance(rules, str) else rules, {})

    def set_boost(self, phrases: Iterable[str] | Boosts) -> None:
        """Make these phrases likelier, in place of any before. Nothing is compiled.

        A mapping gives each its boost: what comes off the cost of a path for each word of the phrase, by default 3.
        """
        with self._changing:
            boosts = as_boosts(phrases)
            self._engine = replace(self._engine, boosted=boosted(self.graph, boosts))
            self._boosts = boosts

    def _change(self, rules: Sequence[str] | None, slots: Mapping[str, Phrases]) -> None:
        with self._changing:
            self._use(self._changed(self.graph, rules, slots))

    def _use(self, graph: Graph) -> None:
        lattices = self._engine.lattices
        if self._rescoring_lm:
            lattices = replace(lattices, rescorer=rescorer_for(graph, None, self._rescoring_lm))
        searched = boosted(graph, self._boosts, strict=False)
        dictation = self._dictation_for(graph)
        self._engine = replace(self._engine, graph=graph, lattices=lattices, boosted=searched, dictation=dictation)

    def _changed(self, graph: Graph, rules: Sequence[str] | None, slots: Mapping[str, Phrases]) -> Graph:
        if (grammar := graph.grammar) is None:
            raise InputError("rules and slots need a grammar")
        if graph.made_from.lexicon != self._acoustics.lexicon.digest:
            raise InputError("the graph was compiled with another lexicon; pass that one to change its rules")
        for name, phrases in slots.items():
            grammar = grammar.with_slot(name, as_phrases(phrases))
        grammar = grammar if rules is None else grammar.with_active(rules)
        return self._graphs.compile_grammar(grammar, list(dict.fromkeys([*graph.made_from.slots, *slots])))


def _at_most_one(**arguments: object) -> None:
    if len(given := [name for name, value in arguments.items() if value is not None]) > 1:
        raise InputError(f"{' and '.join(given)} can't be used together; give one")
