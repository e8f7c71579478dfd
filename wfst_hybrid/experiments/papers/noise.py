"""Test conditions in noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from wfst_hybrid.audio import augment
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.experiments.design import Condition
from wfst_hybrid.training.workspace import digest

_BABBLE_RECORDINGS = 40
_TALKERS = 8


@lru_cache(maxsize=2)
def _samples(recordings: tuple[Utterance, ...], sample_rate: int) -> list[np.ndarray]:
    return [each.read(sample_rate) for each in recordings]


@dataclass(frozen=True)
class Noise:
    """White noise or, given `recordings`, a sum of random stretches of `talkers` of them."""

    snr: float  # in dB, between the mean powers over the whole utterance
    recordings: tuple[Utterance, ...] = ()
    talkers: int = 1

    @property
    def key(self) -> str:
        return digest("noise", self.snr, [each.fingerprint for each in self.recordings], self.talkers)

    def __call__(self, samples: np.ndarray, sample_rate: int, seed: int) -> np.ndarray:
        if self.recordings:
            noise = augment.babble(len(samples), _samples(self.recordings, sample_rate), seed, self.talkers)
        else:
            noise = augment.white_noise(len(samples), seed)
        return augment.mix(samples, noise, self.snr)

    def over(self, clean: Condition) -> Condition:
        kind = "white" if not self.recordings else "babble" if self.talkers > 1 else "noise"
        return Condition(f"{kind} {self.snr:g} dB", clean.utterances, self)


def babble(snr: float, speech: Sequence[Utterance]) -> Noise:
    return Noise(snr, tuple(sorted(speech, key=lambda each: digest(each.id))[:_BABBLE_RECORDINGS]), _TALKERS)
