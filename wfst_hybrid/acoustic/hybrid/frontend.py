"""From samples to normalised features, the same way in training and in recognition."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.acoustic.hybrid.features import (
    DIMENSIONS,
    FRAME_LENGTH,
    FRAME_SHIFT,
    FRAMES_AHEAD,
    STEPS,
    Spectrum,
    log_energy,
    speech_weights,
    subtract_running_mean,
)

_FRAMES_PER_PROTOTYPE = 300  # more would only slow k-means down
_ITERATIONS = 20


class _RawStream:
    """Several kinds side by side. Each holds back its own number of frames, so the quicker ones wait."""

    def __init__(self, sample_rate: int, kinds: Sequence[str]) -> None:
        self._spectrum = Spectrum(sample_rate)
        self._steps = [STEPS[kind](sample_rate) for kind in kinds]
        self._waiting = [np.zeros((0, width), np.float32) for width in (*(DIMENSIONS[kind] for kind in kinds), 1)]
        self._floor = np.full(1, np.inf)

    def feed(self, samples: np.ndarray, final: bool) -> tuple[np.ndarray, np.ndarray]:
        """The frames that are complete, and how much each is like speech."""
        power = self._spectrum(samples, final)
        fresh = [step(power, final) for step in self._steps]
        fresh.append(speech_weights(log_energy(power), self._floor)[:, None])
        parts = [np.concatenate(pair) for pair in zip(self._waiting, fresh, strict=True)]
        ready = min(map(len, parts))
        self._waiting = [part[ready:] for part in parts]
        return np.concatenate([part[:ready] for part in parts[:-1]], axis=1), parts[-1][:ready, 0]


@dataclass(frozen=True, eq=False)
class FrontEnd:
    """Feature kinds with their global statistics. A frame holds the kinds side by side, in order."""

    sample_rate: int
    kinds: tuple[str, ...]
    mean: np.ndarray  # over speech; where the running mean starts
    deviation: np.ndarray

    @classmethod
    def fit(cls, sample_rate: int, kinds: Sequence[str], recordings: Iterable[np.ndarray]) -> Self:
        """Take the statistics from some recordings."""
        raw = [_RawStream(sample_rate, kinds).feed(samples, True) for samples in recordings]
        if not any(weights.any() for _, weights in raw):
            raise InputError("the recordings hold nothing that sounds like speech")
        rows, weights = map(np.concatenate, zip(*raw, strict=True))
        mean = np.average(rows.astype(np.float64), axis=0, weights=weights)
        centred = [subtract_running_mean(*pair, mean.copy(), np.zeros(1)) for pair in raw]
        deviation = np.concatenate(centred).std(axis=0, dtype=np.float64) + 1e-5
        return cls(sample_rate, tuple(kinds), mean.astype(np.float32), deviation.astype(np.float32))

    @property
    def frame_shift(self) -> float:
        return FRAME_SHIFT

    @property
    def lookahead(self) -> float:
        """Seconds of audio that a frame needs after its own 10 ms."""
        return max(FRAMES_AHEAD[kind] for kind in self.kinds) * FRAME_SHIFT + (FRAME_LENGTH - FRAME_SHIFT) / 2

    def columns(self, kinds: Sequence[str]) -> np.ndarray:
        """Where some of the kinds are in a frame."""
        owners = np.repeat(self.kinds, [DIMENSIONS[kind] for kind in self.kinds])
        return np.concatenate([np.flatnonzero(owners == kind) for kind in kinds])

    def only(self, kinds: Sequence[str]) -> "FrontEnd":
        """The front end of some of the kinds. It gives them the same values."""
        columns = self.columns(kinds)
        return FrontEnd(self.sample_rate, tuple(kinds), self.mean[columns], self.deviation[columns])

    def stream(self) -> "FeatureStream":
        return FeatureStream(self)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        return self.stream().feed(samples, final=True)


class FeatureStream:
    """The features of one recording, as its samples arrive."""

    def __init__(self, front_end: FrontEnd) -> None:
        self._raw = _RawStream(front_end.sample_rate, front_end.kinds)
        self._mean = front_end.mean.astype(np.float64)
        self._seen = np.zeros(1)
        self._deviation = front_end.deviation
        self._already_normalised = front_end.columns(["cmvn"])

    def feed(self, samples: np.ndarray, final: bool = False) -> np.ndarray:
        rows, weights = self._raw.feed(samples, final)
        normalised = subtract_running_mean(rows, weights, self._mean, self._seen) / self._deviation
        normalised[:, self._already_normalised] = rows[:, self._already_normalised]
        return normalised


def nearest_prototypes(rows: np.ndarray, codebook: np.ndarray) -> np.ndarray:
    """By Euclidean distance. The codebook is [prototypes, dimensions]."""
    return (rows @ codebook.T - 0.5 * np.square(codebook).sum(axis=1)).argmax(axis=-1)


def one_hot(rows: np.ndarray, codebook: np.ndarray) -> np.ndarray:
    """[frames, prototypes]: one for each frame's nearest prototype, and zero for the others."""
    return (nearest_prototypes(rows, codebook)[..., None] == np.arange(len(codebook))).astype(np.float32)


def fit_codebook(rows: np.ndarray, prototypes: int, random: "np.random.Generator") -> np.ndarray:
    """By k-means. A prototype that attracts no frame moves to the frame that is served worst."""
    if len(rows) < prototypes:
        raise InputError(f"{prototypes} prototypes need at least as many frames, and there are {len(rows)}")
    rows = rows[random.permutation(len(rows))[: _FRAMES_PER_PROTOTYPE * prototypes]].astype(np.float32)
    codebook = rows[:prototypes].copy()
    for _ in range(_ITERATIONS):
        members = one_hot(rows, codebook)
        counts = members.sum(axis=0)
        codebook = members.T @ rows / np.maximum(counts, 1)[:, None]
        if len(unused := np.flatnonzero(counts == 0)):
            distortions = np.square(rows - members @ codebook).sum(axis=1)
            codebook[unused] = rows[np.argsort(-distortions)[: len(unused)]]
    return codebook
