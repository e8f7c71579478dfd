"""Getting the graph for a grammar or language model: from the cache if nothing has changed, else by compiling."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath, file_digest, naming_failures
from wfst_hybrid._base.progress import waiting
from wfst_hybrid._base.resources import DICTATION_LM
from wfst_hybrid.grammar import Grammar, find_grammar, read_grammar
from wfst_hybrid.graph.builder import DEFAULT_LM_OPTIONS, GraphBuilder, LmOptions, warn_of_guesses
from wfst_hybrid.graph.stored import Graph
from wfst_hybrid.lexicon import Lexicon
from wfst_hybrid.recognizer.acoustics import Acoustics
from wfst_hybrid.recognizer.graph_cache import cache_path, cached_graph, store_graph
from wfst_hybrid.text.languages import is_english

if TYPE_CHECKING:
    from wfst_hybrid.lm import NgramModel


Phrases = Sequence[str] | Mapping[str, float]  # a mapping gives each phrase a weight

_QUICK_NGRAMS = 50_000
_QUICK_LM_BYTES = 300_000


class GraphSource:
    """Makes graphs for one scorer and lexicon. Those of files are cached, unless `cache` is false."""

    def __init__(self, acoustics: Acoustics, guess: bool | StrPath | None = None, cache: bool = True) -> None:
        self._acoustics = acoustics
        self._guess = guess
        self._cache = cache

    @cached_property
    def _builder(self) -> GraphBuilder:
        model = self._acoustics.model
        return GraphBuilder(
            self._acoustics.compiler, self._acoustics.lexicon, self._guess, model.guesser, model.language
        )

    def for_lm(self, lm: "NgramModel | StrPath", options: LmOptions = DEFAULT_LM_OPTIONS) -> Graph:
        if lm == DICTATION_LM:
            self._require_english("the built-in dictation", "give a grammar, or a language model from `lm train`")
        if options.added:
            options = replace(options, acoustic_scale=self._acoustics.model.acoustic_scale)

        def build() -> Graph:
            from wfst_hybrid.lm import read_model

            with waiting(f"compiling the graph of {_lm_name(lm)}", announce=_takes_long(lm)):
                model = read_model(lm) if isinstance(lm, str | PathLike) else lm
                return self._builder.from_lm(model, options)

        return self._cached(lm, [asdict(options)], build)

    def for_grammar(
        self, grammar: Grammar | StrPath, rules: Sequence[str] | None = None, slots: Mapping[str, Phrases] | None = None
    ) -> Graph:
        """With only `rules` active, if given, and the rules named in `slots` replaced by those phrases."""
        source = grammar if isinstance(grammar, Grammar) else find_grammar(grammar)
        fillings = {name: as_phrases(phrases) for name, phrases in (slots or {}).items()}

        def build() -> Graph:
            changed = source if isinstance(source, Grammar) else read_grammar(source)
            for name, phrases in fillings.items():
                changed = changed.with_slot(name, phrases)
            return self.compile_grammar(changed if rules is None else changed.with_active(rules), list(fillings))

        return self._cached(source, [rules and list(rules), fillings], build)

    def compile_grammar(self, grammar: Grammar, slots: Sequence[str]) -> Graph:
        """Compile only what has changed since the last call: the rules named in `slots`, or the rest."""
        if built_in := _built_in_rules(grammar):
            self._require_english(f"the built-in grammar {built_in[0]}", "write the rule out in that language")
        return self._with_settings(self._builder.from_grammar(grammar, slots))

    def _require_english(self, what: str, advice: str) -> None:
        if not is_english(language := self._acoustics.model.language):
            raise InputError(f"{what} is English, and the model's language is {language!r}; {advice}")

    def _with_settings(self, graph: Graph) -> Graph:
        return replace(
            graph, acoustic_scale=self._acoustics.model.acoustic_scale, word_penalty=self._acoustics.model.word_penalty
        )

    def _cached(self, source: Any, options: list[Any], build: Callable[[], Graph]) -> Graph:
        if not isinstance(source, str | PathLike) or not Path(source).is_file():  # a pipe can be read only once
            return self._with_settings(_naming(source, build))
        path = cache_path(self._inputs(source, options))
        if self._cache and (graph := cached_graph(path)):
            warn_of_guesses(graph.made_from.guessed)
            return self._with_settings(graph)
        graph = _naming(source, build)
        names = graph.grammar.sources if graph.grammar else [source]
        origin = replace(graph.made_from, files={str(Path(name).resolve()): file_digest(name) for name in names})
        graph = self._with_settings(replace(graph, origin=origin.to_json()))
        if self._cache:
            store_graph(graph, path)
        return graph

    def _inputs(self, source: StrPath, options: list[Any]) -> list[Any]:
        model = self._acoustics.model
        chosen = self._acoustics.chosen_lexicon
        # Hashing a lexicon's file is much quicker than reading it.
        lexicon = (
            self._acoustics.lexicon.digest if chosen is None or isinstance(chosen, Lexicon) else file_digest(chosen)
        )
        guess = self._guess if self._guess is None or isinstance(self._guess, bool) else file_digest(self._guess)
        guesser = model.guesser and file_digest(model.guesser)
        units = [model.units, model.inventory.to_json(), model.topology.to_json()]
        return [str(Path(source).resolve()), options, lexicon, guess, guesser, model.language, units]


def as_phrases(phrases: Phrases) -> Phrases:
    if isinstance(phrases, str):
        raise InputError(f"a slot takes a list of phrases, not the one string {phrases[:60]!r}")
    return dict(phrases) if isinstance(phrases, Mapping) else list(phrases)


def _built_in_rules(grammar: Grammar) -> list[str]:
    meanings = (grammar._rules[name].meaning for name in grammar._reachable(grammar.active))
    return [each.data for each in meanings if each and each.kind == "builtin"]


def _lm_name(lm: "NgramModel | StrPath") -> str:
    if lm == DICTATION_LM:
        return "dictation, which later runs need not do"
    return Path(lm).name if isinstance(lm, str | PathLike) else "the language model"


def _takes_long(lm: "NgramModel | StrPath") -> bool:
    if not isinstance(lm, str | PathLike):
        return sum(lm.counts) > _QUICK_NGRAMS
    with naming_failures(lm):
        return Path(lm).stat().st_size > _QUICK_LM_BYTES


def _naming(source: Any, build: Callable[[], Graph]) -> Graph:
    """Build, and blame the source for an error that names no file."""
    try:
        return build()
    except InputError as error:
        if error.path is None and isinstance(source, str | PathLike):
            error.path = source
        raise
