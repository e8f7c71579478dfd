"""The recogniser for what a client asks: a grammar or phrases of its own, dictation, a language, words to favour."""

import asyncio
import re
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, NamedTuple, TypeVar

from wfst_hybrid import Recognizer
from wfst_hybrid._base.errors import InputError, some_of
from wfst_hybrid.decoding.graphs import GraphCache
from wfst_hybrid.grammar import grammar_from_text
from wfst_hybrid.graph.boosting import DEFAULT_BOOST
from wfst_hybrid.graph.builder import LmOptions
from wfst_hybrid.graph.stored import Graph
from wfst_hybrid.lexicon import MissingWordsError
from wfst_hybrid.lm.compiled import common_english_words
from wfst_hybrid.server.compiling import Compiled, Compiler, Kept, Limits
from wfst_hybrid.server.fairness import Turns, to_the_end
from wfst_hybrid.server.settings import ServerSettings
from wfst_hybrid.text.languages import language_tag, primary_language
from wfst_hybrid.vosk.phrases import phrase_graph, phrase_recognizer

Value = TypeVar("Value")

MAX_GRAMMAR_CHARACTERS = 250_000
MAX_FAVOURED = 200
CLIENT_LIMITS = Limits(seconds=20, megabytes=1500, graph_megabytes=50)
_DICTATION_LIMITS = Limits(seconds=600, megabytes=8000, graph_megabytes=1)
_COMPILERS = 2  # so that one slow grammar holds up no other
_KEPT = 16
_WORD = re.compile(r"\w+(?:['’&.+-]\w+)*")
_CLAUSE_END = re.compile(r"[,;:.!?](?:\s|$)|\n")
_SHORT_WORD = 4  # letters. In a prompt, most such words only join the others.
_LONGEST_TERM = 3  # words
_LONGEST_KEYWORD = 100  # characters
_ENGLISH_WORDS = 20_000
_ENGLISH_SHARE = 0.7  # of a prompt's words that are among those, if it is in English


class GrammarError(InputError):
    """In a client's grammar."""


class LanguageError(InputError):
    """A client asks for a language that can't be given."""


@dataclass(frozen=True)
class Wishes:
    """What is left out stays as the server has it."""

    grammar: str | None = None  # its text
    phrases: frozenset[str] = frozenset()  # as Vosk takes them
    dictation: bool = False  # in place of the server's grammar
    language: str | None = None
    threshold: float | None = None
    fallback: bool | None = None
    prompt: str = ""
    keywords: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if sum(map(bool, (self.grammar, self.phrases, self.dictation))) > 1:
            raise InputError("give only one of a grammar, a phrase list and dictation")
        if len(self.grammar or "") > MAX_GRAMMAR_CHARACTERS:
            raise GrammarError(f"the grammar is longer than the limit of {MAX_GRAMMAR_CHARACTERS:,} characters")
        if len(self.keywords) > MAX_FAVOURED or any(len(each) > _LONGEST_KEYWORD for each in self.keywords):
            raise InputError(f"at most {MAX_FAVOURED} keywords can be favoured, of {_LONGEST_KEYWORD} characters each")


class Prepared(NamedTuple):
    recognizer: Recognizer
    warnings: list[str]  # for the client


class Recognizers:
    """They all share the server's model. The last few stay ready."""

    def __init__(self, own: Recognizer, settings: ServerSettings) -> None:
        self._own = own
        self._settings = settings
        self._compilers = [Compiler() for _ in range(_COMPILERS)]
        self._idle = list(self._compilers)
        self._compiling = Turns(_COMPILERS)
        self._deriving = Turns(settings.jobs)
        self._kept: OrderedDict[Hashable, Any] = OrderedDict()
        self._running: set[asyncio.Task[Any]] = set()
        self._graphs = lru_cache(_KEPT)(lambda recognizer: Kept(recognizer.decoder.compiler))

    @property
    def languages(self) -> tuple[str, ...]:
        """Those that a client may choose among, for what the server listens for."""
        own = self._own
        return (own.language,) if own.language else own.decoder.model.languages

    async def close(self) -> None:
        for task in self._running:
            task.cancel()
        await asyncio.gather(*self._running, return_exceptions=True)
        for compiler in self._compilers:
            await compiler.stop()

    async def prepared(self, wishes: Wishes, address: str) -> Prepared:
        recognizer, warnings = await self._searching(wishes, address)
        changes: dict[str, Any] = {} if wishes.threshold is None else {"threshold": wishes.threshold}
        if wishes.fallback is not None and recognizer.graph.grammar:
            changes["fallback"] = wishes.fallback
            if wishes.fallback:
                await self._compile_dictation(recognizer, address)
        if changes:
            recognizer = await self._derived(address, lambda: recognizer.with_options(**changes))
        if wishes.prompt or wishes.keywords:
            recognizer, unknown = await self._favouring(recognizer, wishes, address)
            if unknown:
                warnings = [*warnings, f"not in the vocabulary, so not favoured: {some_of(unknown)}"]
        return Prepared(recognizer, warnings)

    async def compiled(self, address: str, function: Callable[..., Value], *arguments: Hashable) -> Compiled[Value]:
        """What a function of a client's grammar gives in another process."""
        try:
            return await self._apart(address, CLIENT_LIMITS, function, *arguments)
        except InputError as error:
            raise GrammarError(error.cause, None, error.line, error.column) from None

    async def _searching(self, wishes: Wishes, address: str) -> Prepared:
        own = self._own
        if wishes.grammar:
            return await self._for_grammar(wishes.grammar, wishes.language, address)
        is_own_grammar = own.graph.grammar and not (wishes.phrases or wishes.dictation)
        if is_own_grammar and own.language and _is_other(wishes.language, own.language):
            raise LanguageError(f"the server's grammar is in the language {own.language}, not {wishes.language:.20}")
        base = await self._in_language(wishes.language, address)
        if wishes.phrases:
            graph, warnings = await self.compiled(address, _phrase_graph, self._graphs(base), wishes.phrases)
            threshold = self._settings.phrase_threshold
            return Prepared(
                await self._once(graph, address, lambda: phrase_recognizer(base, graph, threshold)), warnings
            )
        if wishes.dictation and own.graph.grammar:
            await self._compile_dictation(base, address)
            changes = {"grammar": None, "fallback": False, "threshold": None, "language": base.language}
            return Prepared(await self._once(base, address, lambda: base.with_options(**changes)), [])
        return Prepared(base, [])

    async def _for_grammar(self, text: str, language: str | None, address: str) -> Prepared:
        declared = language or (await self.compiled(address, _declared_language, text)).value
        base = await self._in_language(declared, address)
        graph, warnings = await self.compiled(address, _grammar_graph, self._graphs(base), text)
        if graph.grammar and graph.grammar.has_free_text:
            await self._compile_dictation(base, address)
        recognizer = await self._once(graph, address, lambda: base.with_options(graph=graph, language=base.language))
        return Prepared(recognizer, warnings)

    async def _favouring(self, base: Recognizer, wishes: Wishes, address: str) -> tuple[Recognizer, list[str]]:
        """With the terms that it can't favour. A model that dictates by itself can be given any word."""
        terms = await self._derived(address, lambda: _terms(wishes))
        origin = base.graph.made_from
        if not origin.has_tokens or origin.has_lm:
            return await self._derived(address, lambda: _boosting(base, terms))
        graphs = self._graphs(await self._in_language(wishes.language, address))
        (graph, unknown), _ = await self._apart(address, CLIENT_LIMITS, _graph_with_words, graphs, origin.added + terms)
        changes = {"graph": graph, "language": base.language, "boost": base.decoder.boosts}
        return await self._derived(address, lambda: base.with_options(**changes)), unknown

    async def _in_language(self, language: str | None, address: str) -> Recognizer:
        own = self._own
        try:
            if not (language and _is_other(language_tag(language), own.language)):
                return own
            primary = primary_language(language)
            return await self._once((primary, own.graph), address, lambda: own.with_options(language=primary))
        except InputError as error:
            raise LanguageError(error.cause[:300]) from None

    async def _compile_dictation(self, recognizer: Recognizer, address: str) -> None:
        """Into the cache on disk, where the recogniser will find it."""
        await self._apart(address, _DICTATION_LIMITS, _cache_dictation, self._graphs(recognizer))

    async def _apart(self, address: str, limits: Limits, function: Callable[..., Any], *arguments: Hashable) -> Any:
        key = (function, *arguments)
        if key not in self._kept:
            async with self._compiling.taken(address):
                if key not in self._kept:  # Another client may have asked for it meanwhile.
                    task = asyncio.create_task(self._compile(key, limits, function, arguments))
                    self._running.add(task)
                    task.add_done_callback(self._running.discard)
                    return await to_the_end(task)
        return self._keep(key, self._kept[key])

    async def _compile(self, key: Hashable, limits: Limits, function: Callable[..., Any], arguments: Any) -> Any:
        compiler = self._idle.pop()  # The last that was used, so that a second process starts only if it must.
        try:
            return self._keep(key, await compiler.run(limits, function, *arguments))
        finally:
            self._idle.append(compiler)

    async def _once(self, key: Hashable, address: str, make: Callable[[], Recognizer]) -> Recognizer:
        return self._keep(key, self._kept.get(key) or await self._derived(address, make))

    async def _derived(self, address: str, make: Callable[[], Value]) -> Value:
        async with self._deriving.taken(address):
            return await to_the_end(asyncio.get_running_loop().run_in_executor(None, make))

    def _keep(self, key: Hashable, value: Value) -> Value:
        self._kept[key] = value
        self._kept.move_to_end(key)
        if len(self._kept) > 3 * _KEPT:  # A grammar has three entries: its language, its graph and its recogniser.
            self._kept.popitem(last=False)
        return value


def _is_other(language: str | None, known: str | None) -> bool:
    return bool(language) and primary_language(language or "") != primary_language(known or "")


def _terms(wishes: Wishes) -> tuple[str, ...]:
    """The keywords, and what is worth favouring in the prompt. As with Whisper, it is the prompt's end that counts.

    Only English has a list of ordinary words, by which a model later passes over them. In other prose they would
    replace their own inflections, so there only the names are taken.
    """
    words = _WORD.findall(wishes.prompt.lower())
    is_english = sum(word in _english_words() for word in words) >= _ENGLISH_SHARE * len(words)
    terms: list[str] = []
    for clause in map(_WORD.findall, _CLAUSE_END.split(wishes.prompt)):
        if len(clause) > _LONGEST_TERM and not is_english:
            clause = [word for word in clause[1:] if not word.islower()]
        terms += [word for word in clause if len(word) > _SHORT_WORD or word[1:] != word[1:].lower()]
    terms += [" ".join(_WORD.findall(keyword)) for keyword in wishes.keywords]
    return tuple(dict.fromkeys(term for term in terms if 0 < len(term) <= _LONGEST_KEYWORD))[-MAX_FAVOURED:]


@cache
def _english_words() -> frozenset[str]:
    return common_english_words(_ENGLISH_WORDS)


def _boosting(base: Recognizer, terms: tuple[str, ...]) -> tuple[Recognizer, list[str]]:
    vocabulary = set() if base.graph.made_from.has_tokens else {word.casefold() for word in base.graph.words}
    boosts = {term: DEFAULT_BOOST for term in terms if vocabulary.issuperset(term.casefold().split())}
    boosted = base.with_options(boost=boosts | dict(base.decoder.boosts)) if boosts else base
    return boosted, [term for term in terms if term not in boosts]


# These run in the other process. A grammar that is read from text can name no file.


def _declared_language(text: str) -> str | None:
    return grammar_from_text(text).language


def _grammar_graph(graphs: GraphCache, text: str) -> Graph:
    try:
        return graphs.for_grammar(grammar_from_text(text))
    except MissingWordsError as error:
        word = error.words[0].casefold()
        line = next((number for number, each in enumerate(text.split("\n"), 1) if word in each.casefold()), None)
        raise InputError(error.cause, line=line) from None


def _phrase_graph(graphs: GraphCache, phrases: frozenset[str]) -> Graph:
    return phrase_graph(phrases, graphs.for_grammar)


def _graph_with_words(graphs: GraphCache, terms: tuple[str, ...]) -> tuple[Graph, list[str]]:
    kept = list(terms)
    while True:
        try:
            graph = graphs.for_lm(None, LmOptions(dict.fromkeys(kept, ())))
            return graph, [term for term in terms if term not in kept]
        except MissingWordsError as error:
            spellable = [term for term in kept if set(error.words).isdisjoint(term.split())]
            if spellable == kept:
                raise
            kept = spellable


def _cache_dictation(graphs: GraphCache) -> None:
    graphs.for_lm(None)
