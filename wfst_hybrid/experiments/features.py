"""The features of dev and test sets. Many systems hear each set, so its features are computed once and cached."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from wfst_hybrid._base.parallel import ordered_map
from wfst_hybrid._base.progress import progress
from wfst_hybrid._base.storage import load_arrays, save_arrays
from wfst_hybrid.acoustic.hybrid.encoder import EncoderFrontEnd
from wfst_hybrid.acoustic.hybrid.model import AnyFrontEnd
from wfst_hybrid.experiments.design import Condition
from wfst_hybrid.training.workspace import Workspace, array_digest, digest

_VERSION = 1
_SHARD = 64  # utterances in one cache file


@dataclass(frozen=True)
class Shard:
    """Some utterances in a row."""

    features: list[np.ndarray]
    audio_seconds: float
    seconds: float  # of processor time for the features, without reading and transforming the audio


@dataclass(frozen=True)
class CachedFeatures:
    front_end: AnyFrontEnd
    condition: Condition
    workspace: Workspace
    jobs: int = 1

    def shards(self, task: str) -> Iterator[Shard]:
        """In the condition's order. The progress of whoever reads them is shown as `task`."""
        front_end = self.front_end
        kinds = repr(front_end.encoder.choice) if isinstance(front_end, EncoderFrontEnd) else front_end.kinds
        key = digest(_VERSION, self.condition.key, kinds, array_digest(front_end.mean, front_end.deviation))
        firsts = range(0, len(self.condition.utterances), _SHARD)
        with progress(task, len(firsts)) as advance:
            for first in firsts:
                path = self.workspace.result("set-features", f"{key}-{first // _SHARD}", partial(self._write, first))
                details, arrays = load_arrays(path, "features", _VERSION)
                yield Shard(np.split(arrays["rows"], arrays["ends"][:-1]), **details)
                advance()

    def _write(self, first: int, path: Path) -> None:
        front_end = self.front_end
        rate = front_end.sample_rate
        read = partial(self.condition.read, sample_rate=rate)
        audio = list(ordered_map(read, self.condition.utterances[first : first + _SHARD], self.jobs))
        front_end(np.zeros(rate // 4, np.float32))  # so that loading kernels and weights is not timed
        started = time.process_time()
        parts = list(ordered_map(front_end, audio, self.jobs))
        details = {"audio_seconds": sum(map(len, audio)) / rate, "seconds": time.process_time() - started}
        arrays = {"rows": np.concatenate(parts), "ends": np.cumsum([len(each) for each in parts])}
        save_arrays(path, "features", _VERSION, details, arrays)
