"""Walking folders, and reading the tables that list a corpus."""

import logging
import os
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path

from wfst_hybrid.errors import InputError
from wfst_hybrid.files import naming_failures, read_lines

logger = logging.getLogger(__name__)


def walk_files(root: Path) -> Iterator[Path]:
    """Every file under `root` that is not hidden, in order. Links are followed, and each folder is entered once."""

    def skip(error: OSError) -> None:
        logger.warning("%s: skipped: %s", error.filename, error.strerror)

    seen = {root.resolve()}
    for folder, folders, names in os.walk(root, onerror=skip, followlinks=True):
        fresh = []
        for name in sorted(folders):
            if not name.startswith(".") and (real := Path(folder, name).resolve()) not in seen:
                seen.add(real)
                fresh.append(name)
        folders[:] = fresh
        yield from (Path(folder, name) for name in sorted(names) if not name.startswith("."))


def children(folder: Path) -> dict[str, Path]:
    """A folder's entries by lower-case name, since discs are copied in either case. Empty if it is no folder."""
    with naming_failures(folder):
        entries = sorted(folder.iterdir()) if folder.is_dir() else []
    return {entry.name.lower(): entry for entry in entries if not entry.name.startswith(".")}


def read_table(path: Path) -> dict[str, tuple[int, str]]:
    """Lines of `ID rest`, as the line number and the rest for each ID."""
    table: dict[str, tuple[int, str]] = {}
    for number, line in read_lines(path):
        key, *rest = line.split(maxsplit=1)
        if key in table:
            raise InputError(f"the ID {key!r} is already on line {table[key][0]}", path, number)
        table[key] = (number, "".join(rest))
    return table


def some_of(names: Collection[str], limit: int = 5) -> str:
    """The first few names, for a message."""
    return ", ".join(islice(names, limit)) + (f" and {len(names) - limit:,} more" if len(names) > limit else "")
