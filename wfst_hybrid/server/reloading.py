"""Keeping a running recogniser's grammar up to date with its files, and with the names in a home."""

import asyncio
import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from stat import S_ISREG
from typing import NamedTuple

from wfst_hybrid import Recognizer
from wfst_hybrid._base.errors import WfstHybridError, printable
from wfst_hybrid.decoding.graphs import GraphCache
from wfst_hybrid.grammar import Grammar, read_grammar, read_phrases
from wfst_hybrid.grammar.home_assistant.homes import Names, with_home, without_words
from wfst_hybrid.graph.stored import Graph
from wfst_hybrid.lexicon import MissingWordsError
from wfst_hybrid.server.compiling import Compiler, Kept, Limits
from wfst_hybrid.server.fairness import to_the_end

logger = logging.getLogger(__name__)

POLL_SECONDS = 0.5
LIMITS = Limits(seconds=300, megabytes=4000, graph_megabytes=2000)


class _Stamp(NamedTuple):
    """Tells one version of a file from another."""

    inode: int
    size: int
    changed: float


_Stamps = dict[Path, _Stamp | None]


@dataclass(frozen=True)
class Ingredients:
    """What the recogniser's graph is made from."""

    grammar: Grammar
    rules: Sequence[str] | None
    slots: Mapping[str, list[str]]
    names: Names
    first_read: float  # when the reading of the files began, as `time.time` gives it


class Reloader:
    """Changes are compiled in another process, one at a time. One that fails is logged, and changes nothing.

    A reload that is under way is abandoned for any later change. Call `close` at the end.
    """

    def __init__(
        self,
        recognizer: Recognizer,
        ingredients: Ingredients,
        grammar_file: Path | None,
        slot_files: Mapping[str, Path],
    ) -> None:
        self._recognizer = recognizer
        self._graphs = Kept(recognizer.decoder.compiler)
        self._compiler = Compiler()
        self._grammar = Kept(ingredients.grammar)  # With the very same rules, only new names are compiled.
        self._rules = ingredients.rules
        self._slots = ingredients.slots
        self._names = ingredients.names
        # A pipe can be read only once.
        self._grammar_file = grammar_file if grammar_file and _stamp(grammar_file) else None
        self._slot_files = {rule: path for rule, path in slot_files.items() if _stamp(path)}
        self._grammar_files = set(ingredients.grammar.sources if self._grammar_file else ())
        # The files as they were when they were last read with success. One may have been saved while it was compiled.
        stamps = self._stamps().items()
        self._loaded: _Stamps = {
            path: stamp for path, stamp in stamps if stamp and stamp.changed < ingredients.first_read
        }
        self._tried = self._loaded
        self._reloading: asyncio.Task[None] | None = None
        self._changing = asyncio.Lock()

    async def follow_files(self) -> None:
        seen = self._loaded
        try:
            while True:
                await asyncio.sleep(POLL_SECONDS)
                earlier = seen
                seen = self._stamps()
                if seen == earlier and seen != self._tried:  # A file that is still being written is left for later.
                    await self._abandon()
                    self._tried = seen
                    self._reloading = asyncio.create_task(self._reload(seen))
        finally:
            await self._abandon()

    async def set_names(self, names: Names) -> None:
        if await self._abandon():
            self._tried = {}
        if await self._change(None, {}, names):
            counts = ", ".join(f"{len(values):,} for {{{name}}}" for name, values in names.items())
            logger.info("took the names from Home Assistant: %s", counts)

    async def close(self) -> None:
        await self._abandon()
        await self._compiler.stop()

    async def _abandon(self) -> bool:
        """Return whether a reload was under way."""
        if not (self._reloading and self._reloading.cancel()):
            return False
        await asyncio.wait([self._reloading])
        return True

    async def _reload(self, seen: _Stamps) -> None:
        changed = {path for path in seen if seen[path] != self._loaded.get(path)}
        grammar_file = self._grammar_file if changed & {self._grammar_file, *self._grammar_files} else None
        slot_files = {rule: path for rule, path in self._slot_files.items() if path in changed}
        if await self._change(grammar_file, slot_files, None):
            self._loaded = self._stamps() | seen
            logger.info("reloaded %s", printable(", ".join(sorted(map(str, changed)))))
        self._tried = self._stamps() | seen

    async def _change(self, grammar_file: Path | None, slot_files: Mapping[str, Path], names: Names | None) -> bool:
        async with self._changing:
            names = self._names if names is None else names
            parts = (grammar_file or self._grammar, self._rules, {**self._slots, **slot_files}, names)
            try:
                (grammar, slots, graph), warnings = await self._compiler.run(LIMITS, _changed, self._graphs, *parts)
                await to_the_end(asyncio.ensure_future(asyncio.to_thread(self._recognizer.set_grammar, graph)))
            except Exception as error:  # Whatever it is, the server goes on.
                reason = str(error) if isinstance(error, WfstHybridError) else repr(error)
                logger.warning("the old grammar stays: %s", printable(reason))
                if path := getattr(error, "path", None):  # It may be one that only the new grammar imports.
                    self._grammar_files |= {Path(path)} - set(self._slot_files.values())
                return False
            self._slots = slots
            self._names = names
            if grammar:
                self._grammar = Kept(grammar)
                self._grammar_files |= set(grammar.sources)
        for warning in warnings:
            logger.warning("%s", printable(warning))
        return True

    def _stamps(self) -> _Stamps:
        files = [*filter(None, [self._grammar_file]), *self._grammar_files, *self._slot_files.values()]
        return {path: _stamp(path) for path in files}


def _stamp(path: Path) -> _Stamp | None:
    """None if it is no regular file."""
    try:
        status = path.stat()
    except OSError:
        return None
    changed = status.st_mtime if os.name == "nt" else status.st_ctime  # Copying a file can keep its old mtime.
    return _Stamp(status.st_ino, status.st_size, changed) if S_ISREG(status.st_mode) else None


# These run in the other process.


def _changed(
    graphs: GraphCache,
    source: Grammar | Path,
    rules: Sequence[str] | None,
    fillings: Mapping[str, list[str] | Path],
    names: Names,
) -> tuple[Grammar | None, Mapping[str, list[str]], Graph]:
    """Read the files among these. Return the grammar if it was one, the slots' phrases, and the graph."""
    grammar = read_grammar(source) if isinstance(source, Path) else source
    slots = {rule: read_phrases(each) if isinstance(each, Path) else each for rule, each in fillings.items()}
    return None if grammar is source else grammar, slots, _graph(graphs, grammar, rules, slots, names)


def _graph(
    graphs: GraphCache, grammar: Grammar, rules: Sequence[str] | None, slots: Mapping[str, list[str]], names: Names
) -> Graph:
    """A name that can't be said is left out: its owner may never have meant to say it."""
    for rule in slots.keys() & names.keys():  # or the slot would take the place of the home's names
        grammar = grammar.with_slot(rule, slots[rule])
    slots = {rule: phrases for rule, phrases in slots.items() if rule not in names}
    while True:
        try:
            return graphs.for_grammar(with_home(grammar, names), rules, slots)
        except MissingWordsError as error:
            kept = without_words(names, error.words, grammar.language)
            if kept == names:
                raise
            logger.warning("Home Assistant: %s; such names are left out", error.cause)
            names = kept
