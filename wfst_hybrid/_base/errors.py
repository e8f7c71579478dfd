"""The errors that users are meant to see, which the command line prints without a traceback, and their wording."""

import importlib
import logging
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from itertools import islice
from os import PathLike
from types import ModuleType

logger = logging.getLogger(__name__)

_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class WfstHybridError(Exception):
    """The base of every error that this package raises on purpose."""


class InputError(WfstHybridError, ValueError):
    """Bad input. The message reads `file:line:column: cause`, with as much of the place as is known."""

    def __init__(
        self, cause: str, path: str | PathLike[str] | None = None, line: int | None = None, column: int | None = None
    ) -> None:
        super().__init__(cause)
        self.cause = cause
        self.path = path
        self.line = line
        self.column = column

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.path, self.line, self.column) if part is not None)
        return f"{place}: {self.cause}" if place else self.cause


class MissingDependencyError(WfstHybridError, ImportError):
    """An optional library is needed and absent. The message holds the command that installs it."""


def require(module: str, purpose: str, package: str | None = None) -> ModuleType:
    """Import `module`, or say that `purpose` needs it and how to install `package` (by default of the same name)."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        name = module.partition(".")[0]
        command = f"pip install {package or name}"
        raise MissingDependencyError(f"{purpose} needs {name}. Install it with: {command}") from error


def some_of(names: Collection[str], limit: int = 5) -> str:
    """The first few names, for a message: `a, b, c and 12 more`."""
    listed = ", ".join(islice(names, limit))
    return f"{listed} and {len(names) - limit:,} more" if len(names) > limit else listed


def warn_once(message: str) -> None:
    """Warn of a fault in a file, which a command may read many times."""
    if not is_collected(message):
        _log_once(message)


@lru_cache(maxsize=1024)
def _log_once(message: str) -> None:
    logger.warning("%s", message)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """In this block and thread, warnings of faults in files go to the list, and not to the log."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def is_collected(message: str) -> bool:
    """Hand a warning to `collected_warnings`, if that is listening."""
    if (messages := _collected.get()) is not None:
        messages.append(message)
    return messages is not None


def printable(text: str) -> str:
    """For a log: others' text can neither start a line nor command the terminal."""
    return "".join(each if each.isprintable() else "?" for each in text)
