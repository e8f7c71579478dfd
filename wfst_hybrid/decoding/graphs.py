"""Getting the graph for a grammar or language model: from the cache if nothing has changed, else by compiling."""

import contextlib
import hashlib
import json
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import cache, cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wfst_hybrid._base.errors import InputError, warn_once
from wfst_hybrid._base.files import StrPath, file_digest, naming_failures
from wfst_hybrid._base.progress import waiting
from wfst_hybrid._base.resources import DATA, DICTATION_LM, VERSION, cache_folder, named_lm
from wfst_hybrid.acoustic.description import ModelDescription
from wfst_hybrid.acoustic.external.unit_lists import UnitsOnly
from wfst_hybrid.acoustic.named import MULTILINGUAL_LARGE
from wfst_hybrid.decoding.options import Phrases
from wfst_hybrid.grammar import Grammar, find_grammar, read_grammar
from wfst_hybrid.graph.builder import DEFAULT_LM_OPTIONS, GraphBuilder, LmOptions, warn_of_words
from wfst_hybrid.graph.compiler import HclgCompiler
from wfst_hybrid.graph.openfst import compiles_with_kaldifst
from wfst_hybrid.graph.spelling import SpellingLexicon, has_pieces, is_spelled
from wfst_hybrid.graph.stored import Graph, load_graph, save_graph
from wfst_hybrid.lexicon import Lexicon, default_lexicon, read_lexicon
from wfst_hybrid.text.languages import is_english

if TYPE_CHECKING:
    from wfst_hybrid.lm import NgramModel

logger = logging.getLogger(__name__)

# The folder of compiled graphs. A graph is found again only if nothing that went into it has changed.

MAX_CACHE_BYTES = 4 << 30
# All of the package that can change a graph.
COMPILER_FILES = (
    *(f"{package}/**/*.py" for package in ("grammar", "graph", "lexicon", "lm", "text")),
    *("_base/*.py", "decoding/graphs.py"),
    *("data/guesser-*", "data/dictation-guesses.*"),
)


@cache
def compiler_digest(package: Path = DATA.parent) -> str:
    files = sorted(path for pattern in COMPILER_FILES for path in package.glob(pattern))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def cache_path(inputs: Any) -> Path:
    """Where the graph made from this JSON value belongs."""
    compiler = [VERSION, compiler_digest(), compiles_with_kaldifst()]
    key = hashlib.sha256(json.dumps([compiler, inputs]).encode()).hexdigest()[:32]
    return cache_folder() / "graphs" / f"{key}.graph"


def cached_graph(path: Path) -> Graph | None:
    """None if it is absent or damaged, or if a file that it came from has changed or gone."""
    with contextlib.suppress(InputError, OSError):
        graph = load_graph(path)
        if all(file_digest(name) == digest for name, digest in graph.made_from.files.items()):
            return graph
    return None


def store_graph(graph: Graph, path: Path) -> None:
    """Add to the cache, and drop its oldest graphs if it has grown too large."""
    try:
        save_graph(graph, path)
    except InputError as error:
        logger.warning("the graph is not cached: %s. WFST_HYBRID_CACHE can name another folder", error)
        return
    with contextlib.suppress(OSError):  # another process may be tidying too
        room = MAX_CACHE_BYTES
        for each in sorted(path.parent.glob("*.graph"), key=lambda each: -each.stat().st_mtime):
            room -= each.stat().st_size
            if room < 0 and each != path:
                each.unlink()


_QUICK_ADDED_WORDS = 20  # A graph with no more is linked again each time, and not stored.
_QUICK_NGRAMS = 50_000
_QUICK_LM_BYTES = 300_000


class GraphCache:
    """The graphs of one model. `lexicon` replaces its own. Those of files are kept on disk, unless `store` is false."""

    def __init__(
        self,
        model: ModelDescription,
        lexicon: Lexicon | StrPath | None = None,
        guess: bool | StrPath | None = None,
        store: bool = True,
    ) -> None:
        self._model = model
        self._chosen_lexicon = lexicon
        self._guess = guess
        self._store = store

    @cached_property
    def compiler(self) -> HclgCompiler:
        model = self._model
        return HclgCompiler(model.inventory, model.topology, model.units, model.language)

    @cached_property
    def lexicon(self) -> Lexicon:
        lexicon = self._model.lexicon if self._chosen_lexicon is None else self._chosen_lexicon
        listed = lexicon if lexicon is None or isinstance(lexicon, Lexicon) else read_lexicon(lexicon)
        if is_spelled(self._model.inventory):
            return SpellingLexicon(self._model.inventory, listed, self._model.language)
        return default_lexicon() if listed is None else listed

    @cached_property
    def _builder(self) -> GraphBuilder:
        return GraphBuilder(self.compiler, self.lexicon, self._guess, self._model.guesser, self._model.language)

    def for_lm(self, lm: "NgramModel | StrPath | None", options: LmOptions = DEFAULT_LM_OPTIONS) -> Graph:
        """None is dictation. That has the built-in model, unless the acoustic model does better by itself."""
        is_free = lm is None and self._needs_no_lm and options.open_vocabulary and options.on_the_fly is None
        source = DICTATION_LM if lm is None else named_lm(lm)

        def build() -> Graph:
            graph = self._with_settings(self._builder.from_tokens()) if is_free else self._for_ngrams(source, options)
            return (
                self._builder.with_added(graph, options.added, self._model.acoustic_scale) if options.added else graph
            )

        if len(options.added) <= _QUICK_ADDED_WORDS:
            return build()
        return self._cached(source, [is_free, asdict(options), self._model.acoustic_scale], build)

    @property
    def _needs_no_lm(self) -> bool:
        """A model of pieces has learnt its language. So has one of letters, better than an English n-gram could."""
        inventory = self._model.inventory
        return has_pieces(inventory) or (is_spelled(inventory) and not is_english(self._model.language))

    def _for_ngrams(self, lm: "NgramModel | StrPath", options: LmOptions) -> Graph:
        if lm == DICTATION_LM:
            self._require_english("the built-in dictation", "give a grammar, or a language model from `lm train`")

        def build() -> Graph:
            from wfst_hybrid.lm import read_model

            with waiting(f"compiling the graph of {_lm_name(lm)}", announce=_takes_long(lm)):
                model = read_model(lm) if isinstance(lm, str | PathLike) else lm
                return self._builder.from_lm(model, options.on_the_fly, options.open_vocabulary)

        return self._cached(lm, [options.on_the_fly, options.open_vocabulary], build)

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
        can_dictate = self._needs_no_lm or is_english(self._model.language)
        if grammar.has_intents and grammar.has_free_text and not can_dictate:
            warn_once("this model takes no dictation in its language, so the sentences with wildcards are left out")
            grammar = grammar.without_free_text()
        if built_in := [name for name in grammar.builtins if name != "dictation" or not can_dictate]:
            self._require_english(f"the built-in grammar {built_in[0]}", "write the rule out in that language")
        return self._with_settings(self._builder.from_grammar(grammar, slots))

    def _require_english(self, what: str, advice: str) -> None:
        if not is_english(language := self._model.language):
            raise InputError(f"{what} is English, and the model's language is {language!r}; {advice}")

    def _with_settings(self, graph: Graph) -> Graph:
        model = self._model
        if model.languages == MULTILINGUAL_LARGE.languages:  # so that a stored graph needs neither to be named again
            origin = replace(graph.made_from, model=MULTILINGUAL_LARGE.name, language=model.language)
            graph = replace(graph, origin=origin.to_json())
        shift = None if isinstance(model.scorer, UnitsOnly) else model.frame_shift
        return replace(graph, acoustic_scale=model.acoustic_scale, word_penalty=model.word_penalty, frame_shift=shift)

    def _cached(self, source: Any, options: list[Any], build: Callable[[], Graph]) -> Graph:
        if not isinstance(source, str | PathLike) or not Path(source).is_file():  # a pipe can be read only once
            return self._with_settings(_naming(source, build))
        path = cache_path(self._inputs(source, options))
        if self._store and (graph := cached_graph(path)):
            warn_of_words(graph.made_from)
            return self._with_settings(graph)
        graph = _naming(source, build)
        names = graph.grammar.sources if graph.grammar else [source]
        origin = replace(graph.made_from, files={str(Path(name).resolve()): file_digest(name) for name in names})
        graph = self._with_settings(replace(graph, origin=origin.to_json()))
        if self._store:
            store_graph(graph, path)
        return graph

    def _inputs(self, source: StrPath, options: list[Any]) -> list[Any]:
        model = self._model
        chosen = self._chosen_lexicon
        # Hashing a lexicon's file is much quicker than reading it.
        lexicon = self.lexicon.digest if chosen is None or isinstance(chosen, Lexicon) else file_digest(chosen)
        guess = self._guess if self._guess is None or isinstance(self._guess, bool) else file_digest(self._guess)
        guesser = model.guesser and file_digest(model.guesser)
        units = [model.units, model.inventory.to_json(), model.topology.to_json()]
        return [str(Path(source).resolve()), options, lexicon, guess, guesser, model.language, units]


def as_phrases(phrases: Phrases) -> Phrases:
    if isinstance(phrases, str):
        raise InputError(f"a slot takes a list of phrases, not the one string {phrases[:60]!r}")
    return dict(phrases) if isinstance(phrases, Mapping) else list(phrases)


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
