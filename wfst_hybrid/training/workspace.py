"""A folder of results, each named by a hash of everything that went into it.

So a killed run resumes, runs that begin alike share their first stages, and nothing stale is ever reused.
"""

import hashlib
import json
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from wfst_hybrid._base.files import naming_failures, replacing
from wfst_hybrid.acoustic import Model


def digest(*inputs: Any) -> str:
    """A key for JSON values."""
    return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()[:20]


def array_digest(*arrays: np.ndarray) -> str:
    return digest([hashlib.sha256(each.tobytes()).hexdigest() for each in arrays])


def model_digest(model: Model) -> str:
    return array_digest(*(each for network in model.networks for each in network.weights))


@dataclass(frozen=True)
class Workspace:
    folder: Path

    def result(self, kind: str, key: str, make: Callable[[Path], None]) -> Path:
        """The file or folder for `key`. If it is absent, one process makes it, at the path given, while others wait."""
        path = self.folder / f"{kind}-{key}"
        if not path.exists():
            locks = self.folder / "locks"
            with naming_failures(self.folder, "write"):
                locks.mkdir(parents=True, exist_ok=True)
                with FileLock(locks / path.name):
                    if not path.exists():
                        self._remove_leftovers(path)
                        with replacing(path) as temporary:
                            make(temporary)
        return path

    def _remove_leftovers(self, path: Path) -> None:
        """What a killed process had half written. Whoever holds the lock knows that nobody is still writing it."""
        for leftover in self.folder.glob(f".*.{path.name}"):
            if leftover.is_dir():
                shutil.rmtree(leftover, ignore_errors=True)
            else:
                leftover.unlink(missing_ok=True)

    def checkpoint(self, key: str) -> Path:
        """Where a stage keeps its state while it runs."""
        return self.folder / f"checkpoint-{key}"
