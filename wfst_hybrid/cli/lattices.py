"""Writing lattices, and counting their oracle errors, for the commands that make them."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import naming_failures, results_file, write_text

if TYPE_CHECKING:
    from wfst_hybrid.search.lattice.model import Lattice

logger = logging.getLogger(__name__)

Write = Callable[[str, "Lattice | None"], None]


@contextmanager
def lattice_writer(path: Path | None, words: Sequence[str], slf_shift: float | None = None) -> Iterator[Write]:
    """Yield a function that writes the lattice for an ID, if there is a `path`. Given a frame shift, it writes SLF."""
    if path is None:
        yield lambda name, lattice: None
        return
    from wfst_hybrid.formats.writing import file_name
    from wfst_hybrid.graph.kaldi import symbol_table
    from wfst_hybrid.search.lattice.model import kaldi_symbols, to_kaldi, to_slf

    if slf_shift:
        with naming_failures(path, "make the folder"):
            path.mkdir(parents=True, exist_ok=True)
        yield _if_any(lambda name, each: write_text(path / f"{file_name(name)}.slf", to_slf(each, name, slf_shift)))
        return
    if path.is_dir():
        raise InputError("is a folder, but Kaldi lattices are written to one file", path)
    symbols = kaldi_symbols(words)
    table = list(words)

    def entry(name: str, lattice: "Lattice") -> bytes:
        for word in lattice.words:
            if word not in symbols:  # The model spelled it.
                table.append(word)
                symbols[word] = len(table)
        return to_kaldi(lattice, name, symbols).encode()

    with results_file(path) as add:
        yield _if_any(lambda name, each: add(entry(name, each)))
    if path.is_file():
        write_text(path.with_name(f"{path.stem}.words.txt"), symbol_table(tuple(table)), is_results=True)


def _if_any(write: Callable[[str, "Lattice"], object]) -> Write:
    def checked(name: str, lattice: "Lattice | None") -> None:
        if lattice is None:
            logger.warning("%s: no path survived, so it has no lattice", name)
        else:
            write(name, lattice)

    return checked


class OracleTally:
    def __init__(self) -> None:
        self._errors = self._words = 0

    def add(self, reference: Sequence[str] | None, lattice: "Lattice | None") -> None:
        if reference is not None:
            self._errors += lattice.oracle_errors(reference) if lattice else len(reference)
            self._words += len(reference)

    def report(self) -> None:
        rate = 100 * self._errors / max(1, self._words)
        logger.info("oracle word error rate: %.2f%% (%d errors in %d words)", rate, self._errors, self._words)
