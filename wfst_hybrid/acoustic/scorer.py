"""What the search needs from an acoustic model."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np


class ScorerStream(Protocol):
    """The state of a scorer for one recording."""

    def feed(self, samples: np.ndarray, final: bool = False) -> np.ndarray:
        """Take more mono float32 samples, and return the frames that they complete: [frames, units], maybe none.

        Scores are unscaled natural logs, finite, and higher for a better match. With `final`, no more samples follow.
        """


class Scorer(Protocol):
    """Gives each frame of audio a score for each unit.

    A scorer may also have the attributes `inventory`, `topology`, `lexicon`, `guesser`, `language`, `calibration`,
    `acoustic_scale`, `word_penalty` and `background_cost`, as a `Model` has, and a method `live()` that gives a scorer
    with less delay. With `speech_only`, it hears no music or long quiet. A unit named `<blank>` makes it a CTC model.
    """

    @property
    def units(self) -> Sequence[str]:
        """The name of each score column."""

    @property
    def sample_rate(self) -> int:
        """Of the samples that its streams take."""

    @property
    def frame_shift(self) -> float:
        """Seconds from one frame to the next."""

    @property
    def lookahead(self) -> float:
        """Seconds of audio that must follow a frame before it can be scored."""

    def stream(self) -> ScorerStream:
        """Start on a new recording. Several threads may each use a stream of their own at once."""
