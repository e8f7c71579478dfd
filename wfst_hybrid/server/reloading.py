"""Keeping a running recogniser's grammar up to date with its files, and with the names in a home."""

import asyncio
import logging
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from stat import S_ISREG
from typing import Any, NamedTuple

from wfst_hybrid._base.errors import WfstHybridError
from wfst_hybrid.grammar import Grammar, read_grammar, read_phrases
from wfst_hybrid.lexicon import MissingWordsError
from wfst_hybrid.recognizer.recognizer import Recognizer
from wfst_hybrid.vosk.answers import printable

logger = logging.getLogger(__name__)

POLL_SECONDS = 0.5

Names = Mapping[str, list[dict[str, Any]]]  # the values of Home Assistant's lists


class _Stamp(NamedTuple):
    """Tells one version of a file from another."""

    inode: int
    size: int
    changed: float


@dataclass(frozen=True)
class Ingredients:
    """What the recogniser's graph is made from."""

    grammar: Grammar
    rules: Sequence[str] | None
    slots: Mapping[str, list[str]]
    names: Names
    first_read: float  # when the reading of the files began, as `time.time` gives it


class Reloader:
    """Changes are compiled on another thread, one at a time. One that fails is logged, and changes nothing."""

    def __init__(
        self,
        recognizer: Recognizer,
        ingredients: Ingredients,
        grammar_file: Path | None,
        slot_files: Mapping[str, Path],
    ) -> None:
        self._recognizer = recognizer
        self._ingredients = ingredients
        # A pipe can be read only once.
        self._grammar_file = grammar_file if grammar_file and _stamp(grammar_file) else None
        self._slot_files = {rule: path for rule, path in slot_files.items() if _stamp(path)}
        self._grammar_files = set(ingredients.grammar.sources if self._grammar_file else ())
        # The files as they were when they were last read with success. One may have been saved while it was compiled.
        stamps = self._stamps().items()
        self._loaded: dict[Path, _Stamp | None] = {
            path: stamp for path, stamp in stamps if stamp and stamp.changed < ingredients.first_read
        }
        self._changing = asyncio.Lock()

    async def follow_files(self) -> None:
        tried = seen = self._loaded
        while True:
            await asyncio.sleep(POLL_SECONDS)
            earlier = seen
            seen = self._stamps()
            if seen == earlier and seen != tried:  # A file that is still being written is left for later.
                changed = {path for path in seen if seen[path] != self._loaded.get(path)}
                if await self._change(self._read, changed):
                    self._loaded = self._stamps() | seen
                    logger.info("reloaded %s", printable(", ".join(sorted(map(str, changed)))))
                tried = self._stamps() | seen

    async def set_names(self, names: Names) -> None:
        if await self._change(lambda names: replace(self._ingredients, names=names), names):
            counts = ", ".join(f"{len(values):,} for {{{name}}}" for name, values in names.items())
            logger.info("took the names from Home Assistant: %s", counts)

    async def _change(self, make: Callable[[Any], Ingredients], argument: Any) -> bool:
        async with self._changing:
            try:
                self._ingredients = await asyncio.to_thread(lambda: self._compile(make(argument)))
            except Exception as error:  # Whatever it is, the server goes on.
                reason = str(error) if isinstance(error, WfstHybridError) else repr(error)
                logger.warning("the old grammar stays: %s", printable(reason))
                if path := getattr(error, "path", None):  # It may be one that only the new grammar imports.
                    self._grammar_files |= {Path(path)} - set(self._slot_files.values())
                return False
        return True

    def _read(self, changed: set[Path]) -> Ingredients:
        old = self._ingredients
        grammar = old.grammar
        if self._grammar_file and changed & {self._grammar_file, *self._grammar_files}:
            grammar = read_grammar(self._grammar_file)
            self._grammar_files = self._grammar_files | set(grammar.sources)
        slots = {rule: read_phrases(path) for rule, path in self._slot_files.items() if path in changed}
        return replace(old, grammar=grammar, slots={**old.slots, **slots})

    def _compile(self, ingredients: Ingredients) -> Ingredients:
        """A name that can't be said is left out: its owner may never have meant to say it."""
        grammar = ingredients.grammar
        for rule, phrases in ingredients.slots.items():
            if rule in ingredients.names:  # or the slot would take the place of the home's names
                grammar = grammar.with_slot(rule, phrases)
        slots = {rule: phrases for rule, phrases in ingredients.slots.items() if rule not in ingredients.names}
        names = ingredients.names
        while True:
            try:
                self._recognizer.set_grammar(grammar.with_list_values(names), ingredients.rules, slots)
                return ingredients
            except MissingWordsError as error:
                kept = {name: _without(values, error.words) for name, values in names.items()}
                if kept == names:
                    raise
                logger.warning("Home Assistant: %s; such names are left out", printable(error.cause))
                names = kept

    def _stamps(self) -> dict[Path, _Stamp | None]:
        files = [*filter(None, [self._grammar_file]), *self._grammar_files, *self._slot_files.values()]
        return {path: _stamp(path) for path in files}


def _without(values: list[dict[str, Any]], words: Iterable[str]) -> list[dict[str, Any]]:
    unsayable = [f" {word.casefold()} " for word in words]
    return [each for each in values if not any(word in f" {each['in'].casefold()} " for word in unsayable)]


def _stamp(path: Path) -> _Stamp | None:
    """None if it is no regular file."""
    try:
        status = path.stat()
    except OSError:
        return None
    changed = status.st_mtime if os.name == "nt" else status.st_ctime  # Copying a file can keep its old mtime.
    return _Stamp(status.st_ino, status.st_size, changed) if S_ISREG(status.st_mode) else None
