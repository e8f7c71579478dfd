"""How loud each frame is, which tells the speaker from the background."""

import numpy as np

from wfst_hybrid.acoustic import Scorer


class Levels:
    """Holds each frame's power until its scores have come."""

    def __init__(self, scorer: Scorer) -> None:
        self._size = max(1, round(scorer.frame_shift * scorer.sample_rate))
        self._samples: np.ndarray = np.zeros(0, np.float32)
        self._powers: np.ndarray = np.zeros(0, np.float32)

    def feed(self, samples: np.ndarray) -> None:
        samples = np.concatenate([self._samples, samples])
        whole = len(samples) // self._size * self._size
        self._samples = samples[whole:].copy()
        if whole:
            self._powers = np.append(self._powers, samples[:whole].reshape(-1, self._size).var(axis=1))

    def take(self, frames: int) -> np.ndarray:
        """The next frames' powers. Those past the end of the audio are silent."""
        taken = self._powers[:frames]
        self._powers = self._powers[frames:]
        return np.append(taken, np.zeros(frames - len(taken), np.float32))


def frame_powers(scorer: Scorer, samples: np.ndarray, frames: int) -> np.ndarray:
    """Of a whole utterance that has `frames` frames of scores."""
    levels = Levels(scorer)
    levels.feed(samples)
    return levels.take(frames)
