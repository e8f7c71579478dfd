"""Scores in, a `Result` out."""

import threading
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath
from wfst_hybrid._base.resources import DICTATION_LM
from wfst_hybrid.acoustic.description import ModelDescription, open_model
from wfst_hybrid.acoustic.external.unit_lists import UnitsOnly, read_units, units_from_names
from wfst_hybrid.acoustic.named import ENGLISH_SMALL, MODELS, default_model
from wfst_hybrid.acoustic.scorer import Scorer
from wfst_hybrid.decoding.engine import GRAMMAR_THRESHOLD, Engine, search_settings
from wfst_hybrid.decoding.graphs import GraphCache, as_phrases
from wfst_hybrid.decoding.lattices import LATTICE_BEAM, NO_LATTICES, LatticeOptions
from wfst_hybrid.decoding.options import Options, Phrases, SearchOptions, at_most_one, located, takes_options
from wfst_hybrid.decoding.result import Result
from wfst_hybrid.decoding.rival import Rival
from wfst_hybrid.decoding.scores import NaturalLogs, as_matrix
from wfst_hybrid.decoding.stream import DecoderStream, Endpointing
from wfst_hybrid.grammar import Grammar, declared_language
from wfst_hybrid.graph.added_words import read_added_words
from wfst_hybrid.graph.boosting import Boosts, as_boosts, boosted
from wfst_hybrid.graph.builder import LmOptions
from wfst_hybrid.graph.stored import Graph, load_graph
from wfst_hybrid.graph.units import find_blank
from wfst_hybrid.search.beam_search import SearchSettings
from wfst_hybrid.text.languages import language_tag, primary_language

if TYPE_CHECKING:
    from wfst_hybrid.lm import NgramModel
    from wfst_hybrid.search.lattice.model import Lattice

DEFAULT_MODEL: Any = object()  # as the `model`, it stands for the named model that suits the other options
_CTC_FRAME_SHIFT = 0.02  # wav2vec2's
_HMM_FRAME_SHIFT = 0.01  # Kaldi's
_BUILT_IN_UNITS = 960  # of the English hybrids, whose released graphs don't record a frame shift
_IN_THE_GRAPH = ("grammar", "lm", "graph", "rules", "slots", "add_words", "on_the_fly")  # of the options
_BLOCK_FRAMES = 1024  # A long matrix is read in blocks, so that it is never copied whole.


class BestPath(NamedTuple):
    words: list[str] | None  # None if no path survived
    complete: bool
    lattice: "Lattice | None"  # if lattices were asked for


class Decoder:
    """Searches a `grammar`, an n-gram `lm`, a compiled `graph` or, with none, the built-in language model.

    `units` names the columns of the scores: a list, as for pyctcdecode, or a file of them. In its place, `model` gives
    the units with the weights and confidences that were tuned for them. A `graph` needs neither. `frame_shift` is the
    seconds from one row to the next: by default the model's or the graph's, else 0.02 with a CTC blank, else 0.01.

    The other keywords are the fields of `Options`. Threads may share one decoder, and it can be pickled.
    """

    @takes_options
    def __init__(
        self,
        units: Sequence[str] | StrPath | None = None,
        *,
        model: Scorer | StrPath | None = None,
        frame_shift: float | None = None,
        **options: Any,
    ) -> None:
        at_most_one(units=units, model=model)
        at_most_one(frame_shift=frame_shift, model=model)
        chosen = Options(**options)
        stored = _opened(chosen.graph)
        language = _language_of(chosen, stored)
        if model is None:
            model = _stand_in(units, frame_shift, stored)
        elif model is DEFAULT_MODEL:
            model = (
                stored.made_from.model
                if stored and stored.made_from.model in MODELS
                else _default_model(chosen, language)
            )
        self._load(model, language, chosen)
        self._configure(chosen, stored)

    def _configure(self, chosen: Options, stored: Graph | None) -> None:
        # All that can be refused is, before the wait for a graph.
        SearchSettings(**chosen.given())
        lattices = _lattice_options(chosen)
        lm_options = LmOptions(read_added_words(chosen.add_words or ()), chosen.on_the_fly, chosen.open_vocabulary)
        self._boosts = as_boosts(chosen.boost)
        graph = self._first_graph(chosen, stored, lm_options)

        if chosen.fallback and not graph.grammar:
            raise InputError("a fallback dictates what a grammar rejects, so it needs a grammar")
        threshold = chosen.threshold
        if threshold is None:
            threshold = GRAMMAR_THRESHOLD if graph.grammar else 0.0
        self._rescoring_lm: NgramModel | None = None
        if chosen.rescore is not None:
            from wfst_hybrid.decoding.rescoring import as_lm, rescorer_for

            self._rescoring_lm = as_lm(chosen.rescore)
            own_lm = chosen.lm if chosen.lm is not None or stored or graph.grammar else DICTATION_LM
            lattices = replace(lattices, rescorer=rescorer_for(graph, own_lm, self._rescoring_lm))
        # What is rejected must not depend on the format in which results are written.
        if not (chosen.posteriors or lattices.are_needed or threshold):
            lattices = NO_LATTICES
        self.engine = Engine(
            graph,
            search_settings(chosen, graph, self.model),
            lattices,
            self.model,
            threshold,
            boosted(graph, self._boosts),
            garbage_word=chosen.garbage_word,
            dictation=self._dictation_for(graph, chosen.fallback),
            fallback=chosen.fallback,
            rival=self._rival,
        )
        cleared: dict[str, Any] = dict.fromkeys(_IN_THE_GRAPH)
        lexicon, guess = located(chosen.lexicon), located(chosen.guess)
        self._options = replace(chosen, boost=(), rescore=None, lexicon=lexicon, guess=guess, **cleared)

    @property
    def graph(self) -> Graph:
        return self.engine.graph

    @property
    def settings(self) -> SearchSettings:
        return self.engine.settings

    @property
    def boosts(self) -> Boosts:
        return dict(self._boosts)

    @property
    def compiler(self) -> GraphCache:
        """Makes graphs as `compile` does. It holds no scorer, so it can be pickled for another process."""
        model = replace(self.model, scorer=UnitsOnly(self.model.units), make_live_scorer=None, light=None)
        return GraphCache(model, self._options.lexicon, self._options.guess)

    def decode(self, scores: Any) -> Result:
        """One result for a whole matrix, [frames, units], of log posteriors, logits or probabilities."""
        matrix = self._matrix(scores)
        stream = self.stream()
        for first in range(0, len(matrix), _BLOCK_FRAMES):
            stream.search(matrix[first : first + _BLOCK_FRAMES])
        return stream.finish()

    def best_path(self, scores: Any, skip_blanks: bool = False) -> BestPath:
        """Only the words, as Kaldi's decoders give them: quicker, with no times, confidences or rejection.

        `skip_blanks` passes over a CTC model's runs of near-certain blanks.
        """
        found = self._bare_engine(skip_blanks).decode(self._matrix(scores))
        if found.path is None:
            return BestPath(None, False, None)
        return BestPath(found.spoken, found.path.reached_final, found.lattice)

    def stream(self, endpoint: Endpointing | float | None = None, nbest: int | None = None) -> DecoderStream:
        """Decode scores a block at a time. With `endpoint`, that many seconds of silence end an utterance."""
        return DecoderStream(lambda: self.engine, endpoint, nbest)

    def set_slot(self, rule: str, phrases: Phrases) -> None:
        """Replace a rule by a list of phrases. Only the slot is compiled. Open streams change between utterances."""
        with self._changing:
            self._use(self._changed(self.graph, None, {rule: phrases}))

    def set_rules(self, rules: Sequence[str]) -> None:
        """Switch these public rules on, and the others off."""
        with self._changing:
            self._use(self._changed(self.graph, _rule_names(rules), {}))

    def set_grammar(
        self,
        grammar: Grammar | Graph | StrPath,
        rules: Sequence[str] | None = None,
        slots: Mapping[str, Phrases] | None = None,
    ) -> None:
        """Replace the grammar, its rules and its slots, but no other option. If the new one is bad, the old stays."""
        if self.graph.grammar is None:
            raise InputError("only a grammar can be replaced by another")
        with self._changing:
            self._use(grammar if isinstance(grammar, Graph) else self.compile(grammar, rules, slots))

    def compile(
        self, grammar: Grammar | StrPath, rules: Sequence[str] | None = None, slots: Mapping[str, Phrases] | None = None
    ) -> Graph:
        """A grammar's graph for this model and lexicon, for `set_grammar` or as the option `graph`."""
        return self._graphs.for_grammar(grammar, _rule_names(rules), slots)

    def with_options(self, **changes: Any) -> Self:
        """Another decoder, which shares this one's model, and its graph unless `changes` names something to search."""
        kept: dict[str, Any] = vars(self._options) | {"rerank": None}
        if not changes.keys() & {"grammar", "lm", "graph"}:
            kept = vars(self._options) | {"graph": self.graph, "boost": self._boosts, "rescore": self._rescoring_lm}
        chosen = Options(**kept | changes)
        other = object.__new__(type(self))
        vars(other).update(vars(self), _changing=threading.Lock())
        stored = _opened(chosen.graph)
        language = _language_of(chosen, stored)
        sources = (language, chosen.lexicon, chosen.guess)
        if sources != (self._language, self._options.lexicon, self._options.guess):
            vars(other).pop("_dictation", None)
            other._describe(language, chosen)
        other._configure(chosen, stored)
        return other

    def set_boost(self, phrases: Iterable[str] | Boosts) -> None:
        """Make these phrases likelier, in place of any before. Nothing is compiled.

        A mapping gives each its boost: what comes off the cost of a path for each word of the phrase, by default 3.
        """
        with self._changing:
            boosts = as_boosts(phrases)
            self.engine = replace(self.engine, boosted=boosted(self.graph, boosts))
            self._boosts = boosts

    def __getstate__(self) -> tuple[Any, ...]:
        """The graph travels as it now is. A model that was given by name is loaded again, as not all can be pickled."""
        with self._changing:
            engine = replace(self.engine, model=None, dictation=None, rival=None)
            return self._source, self._language, self._options, engine, self._boosts, self._rescoring_lm

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        source, language, self._options, engine, self._boosts, self._rescoring_lm = state
        self._load(source, language, self._options)
        engine.graph.check_units(self.model.units)
        dictation = self._dictation_for(engine.graph, engine.fallback)
        self.engine = replace(engine, model=self.model, dictation=dictation, rival=self._rival)

    def _load(self, model: Scorer | StrPath, language: str | None, options: Options) -> None:
        self._source = located(model)
        self._scorer = open_model(model).scorer  # as it is before it is told a language
        self._describe(language, options)

    def _describe(self, language: str | None, options: Options) -> None:
        self._language = language
        self.model: ModelDescription = _told(open_model(self._scorer, language), language, options)
        self._graphs = GraphCache(self.model, options.lexicon, options.guess)
        self._rival = Rival(self.model, self._graphs)
        self._changing = threading.Lock()
        self._natural_logs = NaturalLogs()
        self._bare: tuple[Engine, Engine] | None = None  # an engine, and its twin without a model

    def _first_graph(self, options: Options, stored: Graph | None, lm_options: LmOptions) -> Graph:
        rules = _rule_names(options.rules)
        if options.grammar is not None:
            return self._graphs.for_grammar(options.grammar, rules, options.slots)
        is_changed = rules is not None or bool(options.slots)
        if stored:
            stored.check_units(self.model.units, None if isinstance(options.graph, Graph) else options.graph)
            return self._changed(stored, rules, options.slots or {}) if is_changed else stored
        if is_changed:
            raise InputError("rules and slots need a grammar")
        return self._graphs.for_lm(DICTATION_LM if options.lm is None and options.rescore else options.lm, lm_options)

    def _changed(self, graph: Graph, rules: Sequence[str] | None, slots: Mapping[str, Phrases]) -> Graph:
        if (grammar := graph.grammar) is None:
            raise InputError("rules and slots need a grammar")
        if graph.made_from.lexicon != self._graphs.lexicon.digest:
            raise InputError("the graph was compiled with another lexicon; pass that one to change its rules")
        for name, phrases in slots.items():
            grammar = grammar.with_slot(name, as_phrases(phrases))
        grammar = grammar if rules is None else grammar.with_active(rules)
        return self._graphs.compile_grammar(grammar, list(dict.fromkeys([*graph.made_from.slots, *slots])))

    def _use(self, graph: Graph) -> None:
        lattices = self.engine.lattices
        if self._rescoring_lm:
            from wfst_hybrid.decoding.rescoring import rescorer_for

            lattices = replace(lattices, rescorer=rescorer_for(graph, None, self._rescoring_lm))
        searched = boosted(graph, self._boosts, strict=False)
        dictation = self._dictation_for(graph, self.engine.fallback)
        self.engine = replace(self.engine, graph=graph, lattices=lattices, boosted=searched, dictation=dictation)

    def _dictation_for(self, graph: Graph, fallback: bool) -> Engine | None:
        return self._dictation if graph.grammar and (fallback or graph.grammar.has_free_text) else None

    @cached_property
    def _dictation(self) -> Engine:
        """Reads a grammar's free text, with the model's own lexicon and settings."""
        graph = GraphCache(self.model).for_lm(None)
        settings = search_settings(SearchOptions(), graph, self.model)
        return Engine(graph, settings, LatticeOptions(LATTICE_BEAM), self.model)

    def _bare_engine(self, skip_blanks: bool) -> Engine:
        """It is kept, since an engine reuses the memory of its searches."""
        engine = self.engine
        twins = self._bare
        if not (twins and twins[0] is engine and twins[1].skip_blanks == skip_blanks):
            lattices = engine.lattices if engine.lattices.are_needed else NO_LATTICES
            bare = replace(engine, model=None, dictation=None, lattices=lattices, skip_blanks=skip_blanks)
            twins = self._bare = (engine, bare)
        return twins[1]

    def _matrix(self, scores: Any) -> np.ndarray:
        matrix = self._natural_logs(as_matrix(scores))
        columns = len(self.graph.units)
        if matrix.shape[1] == columns or not self.graph.made_from.has_spare_columns:
            return matrix
        if 0 < matrix.shape[1] < columns:
            sizes = f"the graph has labels up to {columns}, and the scores {matrix.shape[1]} columns"
            raise InputError(f"{sizes}; a graph from Kaldi needs its transition model (--transition-model)")
        return matrix[:, :columns]


def model_for(model: Scorer | StrPath | None, options: Options) -> ModelDescription:
    """The model that a `Recognizer` would use with this grammar or language model."""
    language = _language_of(options, None)
    return _told(open_model(model or _default_model(options, language), language), language, options)


def _opened(graph: Graph | StrPath | None) -> Graph | None:
    return graph if graph is None or isinstance(graph, Graph) else load_graph(graph)


def _told(model: ModelDescription, language: str | None, options: Options) -> ModelDescription:
    """The model, for speech in the language that the user names or the grammar declares."""
    if language is None:
        return model
    told = language_tag(language)
    uses_cmudict = model.lexicon is None and options.lexicon is None and not find_blank(model.units)
    own = model.language or ("en" if uses_cmudict else "und")
    if own == "und":
        return replace(model, language=told)
    if options.language and primary_language(told) != primary_language(own):
        raise InputError(f"the model's language is {own}, not {language}")
    return model


def _language_of(options: Options, stored: Graph | None) -> str | None:
    if options.language or stored is None:
        return options.language or _declared_language(options.grammar)
    return stored.made_from.language or _declared_language(stored.grammar)


def _declared_language(grammar: Grammar | StrPath | None) -> str | None:
    if grammar is None:
        return None
    return grammar.language if isinstance(grammar, Grammar) else declared_language(grammar)


def _default_model(options: Options, language: str | None) -> str:
    """A lexicon's phones can only be those of the English hybrids."""
    if options.lexicon is not None and options.language is None:
        return ENGLISH_SMALL.name
    return default_model(options.grammar is None and options.lm is None and options.graph is None, language)


def _stand_in(units: Sequence[str] | StrPath | None, frame_shift: float | None, graph: Graph | None) -> Scorer:
    """For the model that made the scores. What it was tuned to is known only if a graph has recorded it."""
    if isinstance(units, str | PathLike):
        names = read_units(units)
    elif units is not None:
        names = units_from_names(units)
    elif graph:
        names = graph.units
    else:
        raise InputError("a decoder needs the units that name the columns of its scores, or a model, or a graph")
    if frame_shift is None:
        frame_shift = (graph and graph.frame_shift) or _usual_frame_shift(names)
    if graph is None:
        return UnitsOnly(names, frame_shift=frame_shift)
    return UnitsOnly(
        names, frame_shift=frame_shift, acoustic_scale=graph.acoustic_scale, word_penalty=graph.word_penalty
    )


def _usual_frame_shift(units: Sequence[str]) -> float:
    if find_blank(units):
        return _CTC_FRAME_SHIFT
    is_built_in = len(units) == _BUILT_IN_UNITS and (built_in := open_model()).units == tuple(units)
    return built_in.frame_shift if is_built_in else _HMM_FRAME_SHIFT


def _lattice_options(options: Options) -> LatticeOptions:
    beam = LATTICE_BEAM if options.lattice_beam is None else options.lattice_beam
    return LatticeOptions(beam, nbest=options.nbest, keep=options.lattices, mbr=options.mbr, rerank=options.rerank)


def _rule_names(rules: Sequence[str] | None) -> Sequence[str] | None:
    return [rules] if isinstance(rules, str) else rules
