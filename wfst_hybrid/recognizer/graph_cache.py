"""The folder of compiled graphs. A graph is found again only if nothing that went into it has changed."""

import contextlib
import hashlib
import json
import logging
from functools import cache
from pathlib import Path
from typing import Any

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import file_digest
from wfst_hybrid._base.resources import DATA, VERSION, cache_folder
from wfst_hybrid.graph.openfst import compiles_with_kaldifst
from wfst_hybrid.graph.stored import Graph, load_graph, save_graph

logger = logging.getLogger(__name__)

MAX_CACHE_BYTES = 4 << 30
# All of the package that can change a graph.
COMPILER_FILES = (
    *(f"{package}/**/*.py" for package in ("grammar", "graph", "lexicon", "lm", "text")),
    *("_base/*.py", "recognizer/acoustics.py", "recognizer/graphs.py"),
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
