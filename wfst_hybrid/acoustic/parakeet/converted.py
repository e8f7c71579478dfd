"""Converting a Parakeet model once, and keeping the result in the cache."""

import json
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import file_digest, naming_failures, replacing
from wfst_hybrid._base.progress import progress, waiting
from wfst_hybrid._base.resources import cache_folder
from wfst_hybrid.acoustic.parakeet.checkpoint import Checkpoint, Layout, reading
from wfst_hybrid.acoustic.parakeet.encoder import SAMPLE_RATE, EncoderConverter, encode
from wfst_hybrid.acoustic.parakeet.layers import ALIGNMENT, log_posteriors
from wfst_hybrid.acoustic.parakeet.transducer import Transducer, transducer_arrays
from wfst_hybrid.graph.units import BLANK

_VERSION = 3  # of the weights' form. A new one converts again
_INDEX = "converted.json"
_WEIGHTS = "weights.bin"


class Network:
    """A converted model. Its weights are mapped into memory, so all threads and processes share one copy."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        index = _index(folder)
        fields: dict[str, Any] = {
            key: tuple(each) if type(each) is list else each for key, each in index["layout"].items()
        }
        self.layout = Layout(**fields)
        memory = np.memmap(folder / _WEIGHTS, mode="r")
        self._weights = {
            name: np.ndarray(shape, kind, memory, at) for name, (shape, kind, at) in index["arrays"].items()
        }
        self._transducer = Transducer(self._weights, self.layout) if self.layout.predictor_layers else None

    def __reduce__(self) -> tuple[type["Network"], tuple[Path]]:
        return Network, (self.folder,)

    def scores(self, samples: np.ndarray, allowed: np.ndarray | None = None) -> np.ndarray:
        """Log posteriors, [rows, units], in which units that aren't `allowed` are all but impossible."""
        layout = self.layout
        if allowed is None:
            allowed = np.ones(len(layout.units), bool)
        encoded = encode(self._weights, layout, samples)
        if self._transducer:
            return self._transducer.scores(encoded, len(samples) / SAMPLE_RATE, allowed)
        return log_posteriors(encoded, allowed, layout.units.index(BLANK))

    def warm_up(self) -> None:
        """Read the weights from the disk, and load or compile the kernels."""
        self.scores(np.zeros(SAMPLE_RATE // 5, np.float32))


def converted_folder(key: str) -> Path:
    return cache_folder().absolute() / "models" / f"{key}-v{_VERSION}"


def stored_network(folder: Path, verify: bool = False) -> Network | None:
    """None unless the folder holds a whole conversion. To `verify` it reads all of it."""
    try:
        if verify and file_digest(folder / _WEIGHTS) != _index(folder)["digest"]:
            return None
        return Network(folder)
    except (
        InputError,
        OSError,
        ValueError,
        LookupError,
        TypeError,
    ):  # the last is NumPy's for a file that is too short
        return None


def _index(folder: Path) -> dict[str, Any]:
    return json.loads((folder / _INDEX).read_bytes())


def convert(name: str, source: Callable[[], Path], folder: Path, verify: bool = False, int8: bool = True) -> Network:
    """Make `folder` hold the conversion. `source` gives the publisher's files, and is called only if they're needed."""
    if network := stored_network(folder, verify):
        return network
    with naming_failures(folder.parent, f"keep {name} in the cache (WFST_HYBRID_CACHE can name another folder)"):
        folder.parent.mkdir(parents=True, exist_ok=True)
        with _alone(folder, name):
            if network := stored_network(folder, verify):  # another process has just made it
                return network
            checkpoint = Checkpoint(source())
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            try:
                with reading(checkpoint.path), progress(f"converting {name}, once", len(checkpoint)) as advance:
                    checkpoint.on_read = advance
                    _write(checkpoint, folder, int8)
                    network = Network(folder)
                    network.warm_up()  # shows whether the weights fit the configuration
            except BaseException:
                shutil.rmtree(folder, ignore_errors=True)
                raise
    return network


@contextmanager
def _alone(folder: Path, name: str) -> Iterator[None]:
    from filelock import FileLock, Timeout

    lock = FileLock(folder.with_name(f"{folder.name}.lock"))
    try:
        lock.acquire(blocking=False)
    except Timeout:
        with waiting(f"waiting for another process to prepare {name}"):
            lock.acquire()
    try:
        yield
    finally:
        lock.release()


def _write(checkpoint: Checkpoint, folder: Path, int8: bool) -> None:
    """The index comes last, so what a killed process leaves counts for nothing, and the next one removes it."""
    head = transducer_arrays(checkpoint, int8) if checkpoint.layout.predictor_layers else ()
    places = {}
    with (folder / _WEIGHTS).open("wb") as file:
        for name, array in chain(EncoderConverter(checkpoint, int8), head):
            file.write(bytes(-file.tell() % ALIGNMENT))
            places[name] = array.shape, array.dtype.str, file.tell()
            file.write(array.tobytes())
        file.flush()
        os.fsync(file.fileno())
    index = {"layout": asdict(checkpoint.layout), "arrays": places, "digest": file_digest(folder / _WEIGHTS)}
    with replacing(folder / _INDEX) as temporary:
        temporary.write_text(json.dumps(index))
