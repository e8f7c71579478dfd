"""The few operations of OpenFst that compiling needs: through pynini where it is installed, else through kaldifst.

Transducers go in and out in OpenFst's binary formats, since a Python call for each arc would take minutes.
"""

import locale
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

from wfst_hybrid._base.errors import InputError, MissingDependencyError
from wfst_hybrid._base.files import naming_failures
from wfst_hybrid.graph.arc_list import ArcList
from wfst_hybrid.graph.fst_format import parse_fst, vector_bytes

Side = Literal["ilabel", "olabel"]

# Costs closer than this are one to determinisation. OpenFst's default of 1/1024 would show in path costs.
_DELTA = 1e-5


class Fst(ABC):
    """A transducer in the tropical semiring, held by one of the bindings."""

    library: ClassVar[str]

    def __init__(self, fst: Any) -> None:
        self._fst = fst

    def __reduce__(self) -> tuple[Any, ...]:
        """kaldifst's own objects can't be pickled, and the process that unpickles may have the other binding."""
        return to_fst, (self.arc_list(),)

    @classmethod
    @abstractmethod
    def from_arc_list(cls, transducer: ArcList) -> Self: ...

    @abstractmethod
    def arc_list(self) -> ArcList:
        """With the arcs sorted by source."""

    @abstractmethod
    def is_empty(self) -> bool: ...

    @abstractmethod
    def sort_arcs(self, side: Side) -> Self:
        """In place."""

    @abstractmethod
    def composed(self, right: Self) -> Self:
        """This one must be sorted by output label. Only the states on a path from start to end are kept."""

    @abstractmethod
    def determinised(self) -> Self: ...

    @abstractmethod
    def minimise(self) -> Self:
        """Merge the equal states of a deterministic transducer, in place, without moving labels or costs."""


class _PyniniFst(Fst):
    library = "pynini"

    @classmethod
    def from_arc_list(cls, transducer: ArcList) -> Self:
        return cls(import_module("pynini").Fst.read_from_string(vector_bytes(transducer)))

    def arc_list(self) -> ArcList:
        return parse_fst(import_module("pywrapfst").convert(self._fst, "const").write_to_string())[0]

    def is_empty(self) -> bool:
        return not self._fst.num_states()

    def sort_arcs(self, side: Side) -> Self:
        self._fst.arcsort(side)
        return self

    def composed(self, right: Self) -> Self:
        return type(self)(import_module("pynini").compose(self._fst, right._fst))

    def determinised(self) -> Self:
        return type(self)(import_module("pynini").determinize(self._fst, delta=_DELTA))

    def minimise(self) -> Self:
        encoder = import_module("pynini").EncodeMapper("standard", encode_labels=True, encode_weights=True)
        self._fst.encode(encoder).minimize(delta=_DELTA).decode(encoder)
        return self


class _KaldiFst(Fst):
    """kaldifst reads and writes only files, so transducers pass through the temporary folder."""

    library = "kaldifst"

    @classmethod
    def from_arc_list(cls, transducer: ArcList) -> Self:
        with _temporary_file() as path:
            path.write_bytes(vector_bytes(transducer))
            if (fst := import_module("kaldifst").StdVectorFst.read(_c_name(path))) is None:
                raise InputError("kaldifst could not read this temporary file", path)
        return cls(fst)

    def arc_list(self) -> ArcList:
        with _temporary_file() as path:
            if not import_module("kaldifst").StdConstFst(self._fst).write(_c_name(path)):
                raise InputError("cannot write this temporary file; if its disk is full, set TMPDIR", path)
            return parse_fst(path.read_bytes())[0]

    def is_empty(self) -> bool:
        return not self._fst.num_states

    def sort_arcs(self, side: Side) -> Self:
        import_module("kaldifst").arcsort(self._fst, side)
        return self

    def composed(self, right: Self) -> Self:
        if not right._fst.is_ilabel_sorted:  # Kaldi's composition wants both sides sorted.
            right.sort_arcs("ilabel")
        return type(self)(import_module("kaldifst").compose(self._fst, right._fst))

    def determinised(self) -> Self:
        return type(self)(import_module("kaldifst").determinize(self._fst, delta=_DELTA))

    def minimise(self) -> Self:
        import_module("kaldifst").minimize_encoded(self._fst, _DELTA)  # It also rounds costs to multiples of this.
        return self


@contextmanager
def _temporary_file() -> Iterator[Path]:
    with naming_failures(tempfile.gettempdir(), "write"), tempfile.TemporaryDirectory() as folder:
        yield Path(folder, "graph.fst")


def _c_name(path: Path) -> bytes:
    """kaldifst would pass a string on as UTF-8, but Windows reads a C++ program's file names in its code page."""
    try:
        return str(path).encode(locale.getencoding(), "surrogateescape")
    except UnicodeEncodeError as error:
        raise InputError("kaldifst can't open this name; set TMPDIR to a folder named in ASCII", path) from error


@cache
def _binding() -> type[Fst]:
    for binding in (_PyniniFst, _KaldiFst):
        with suppress(ImportError):
            import_module(binding.library)
            return binding
    raise MissingDependencyError("Compiling a graph needs kaldifst or pynini. Install one with: pip install kaldifst")


def to_fst(transducer: ArcList) -> Fst:
    """The first call imports a binding, so decoding a saved graph needs none."""
    return _binding().from_arc_list(transducer)


def compiles_with_kaldifst() -> bool:
    """For the cache's key, since the bindings' graphs differ in rounding and order. It imports neither."""
    return _is_installed("kaldifst") and not _is_installed("pynini")


def _is_installed(library: str) -> bool:
    with suppress(ImportError):  # An import hook may refuse it.
        return find_spec(library) is not None
    return False
