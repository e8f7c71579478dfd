"""Converting a Parakeet model once, and keeping the result in the cache."""

import json
import shutil
import threading
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import ClassVar
from weakref import WeakValueDictionary

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import file_digest, naming_failures, replacing
from wfst_hybrid._base.progress import progress
from wfst_hybrid._base.resources import cache_folder
from wfst_hybrid.acoustic.parakeet.checkpoint import Checkpoint, Layout
from wfst_hybrid.acoustic.parakeet.encoder import SAMPLE_RATE, Encoder, encoder_graphs
from wfst_hybrid.acoustic.parakeet.transducer import Transducer, token_posteriors, transducer_graphs
from wfst_hybrid.graph.units import BLANK

_VERSION = 2  # of the graphs. A new one converts again
_INDEX = "converted.json"
_WEIGHTS = "weights.bin"
_SMALLEST_POSTERIOR = 1e-30


def converted_folder(key: str) -> Path:
    return cache_folder().absolute() / "models" / f"{key}-v{_VERSION}"


def stored_layout(folder: Path, verify: bool = False) -> Layout | None:
    """None unless the folder holds a whole conversion. To `verify` it reads all of it."""
    try:
        index = json.loads((folder / _INDEX).read_bytes())
        for name, (size, digest) in index["files"].items():
            if (folder / name).stat().st_size != size or (verify and file_digest(folder / name) != digest):
                return None
        return Layout(**{key: tuple(value) if type(value) is list else value for key, value in index["layout"].items()})
    except (OSError, ValueError, LookupError, TypeError):
        return None


def convert(name: str, source: Callable[[], Path], folder: Path, verify: bool = False, int8: bool = True) -> Layout:
    """Make `folder` hold the conversion. `source` gives the publisher's files, and is called only if they're needed."""
    if layout := stored_layout(folder, verify):
        return layout
    from filelock import FileLock

    with naming_failures(folder.parent, f"keep {name} in the cache (WFST_HYBRID_CACHE can name another folder)"):
        folder.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(folder.with_name(f"{folder.name}.lock")):
            if layout := stored_layout(folder, verify):  # another process has just made it
                return layout
            checkpoint = Checkpoint(source())
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            try:
                with progress(f"converting {name}, once", len(checkpoint)) as checkpoint.on_read:
                    _write(checkpoint, folder, int8)
            except BaseException:
                shutil.rmtree(folder, ignore_errors=True)
                raise
    return checkpoint.layout


def _write(checkpoint: Checkpoint, folder: Path, int8: bool) -> None:
    """The index comes last, so what a killed process leaves counts for nothing, and the next one removes it."""
    with (folder / _WEIGHTS).open("wb") as store:
        graphs = encoder_graphs(checkpoint, store, int8)
        if checkpoint.layout.predictor_layers:
            graphs |= transducer_graphs(checkpoint, store, int8)
    for name, graph in graphs.items():
        (folder / name).write_bytes(graph)
    files = {path.name: (path.stat().st_size, file_digest(path)) for path in sorted(folder.iterdir())}
    with replacing(folder / _INDEX) as index:
        index.write_text(json.dumps({"files": files, "layout": asdict(checkpoint.layout)}))


class Network:
    """A converted model. Its weights are read at first use, and once for all the scorers of a process."""

    _open: ClassVar["WeakValueDictionary[Path, Network]"] = WeakValueDictionary()

    def __init__(self, folder: Path, layout: Layout) -> None:
        self.layout = layout
        self.folder = folder
        self._parts: tuple[Encoder, Transducer | None] | None = None
        self._lock = threading.Lock()

    @classmethod
    def shared(cls, folder: Path, layout: Layout) -> "Network":
        return cls._open.setdefault(folder, cls(folder, layout))

    def __reduce__(self) -> tuple[Callable[[Path, Layout], "Network"], tuple[Path, Layout]]:
        return Network.shared, (self.folder, self.layout)

    def load(self) -> tuple[Encoder, Transducer | None]:
        with self._lock:
            if self._parts is None:
                try:
                    transducer = Transducer(self.folder, self.layout) if self.layout.predictor_layers else None
                    self._parts = Encoder(self.folder, self.layout), transducer
                except Exception as error:  # onnxruntime's errors share no narrower base
                    reason = str(error).partition("\n")[0][:200]
                    raise InputError(f"cannot load it ({reason}); delete it to convert again", self.folder) from error
            return self._parts

    def scores(self, samples: np.ndarray, banned: np.ndarray | None = None) -> np.ndarray:
        """Log posteriors, [rows, units], in which the `banned` units are all but impossible."""
        encoder, transducer = self.load()
        encoded = encoder(samples)
        if transducer:
            posteriors = transducer.posteriors(encoded, len(samples) / SAMPLE_RATE, banned)
        else:
            posteriors = token_posteriors(encoded, self.layout.units.index(BLANK), banned)
        posteriors += _SMALLEST_POSTERIOR
        return np.log(posteriors, out=posteriors)
