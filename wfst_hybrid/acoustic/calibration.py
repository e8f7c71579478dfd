"""The weights that turn what a search found into confidences. They depend on the acoustic model."""

import math
from dataclasses import dataclass
from typing import Any

WORD_FEATURES = 5
UTTERANCE_FEATURES = 7


@dataclass(frozen=True)
class Calibration:
    """Two logistic regressions: one for a word being right, and one for a grammar's whole sentence."""

    word: tuple[float, ...]
    utterance: tuple[float, ...]

    def __post_init__(self) -> None:
        if (len(self.word), len(self.utterance)) != (WORD_FEATURES, UTTERANCE_FEATURES):
            raise ValueError(
                f"a calibration has {WORD_FEATURES} weights for words, {UTTERANCE_FEATURES} for utterances"
            )
        if not all(math.isfinite(weight) for weight in (*self.word, *self.utterance)):
            raise ValueError("the weights of a calibration must be finite")

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Calibration":
        return cls(tuple(map(float, stored["word"])), tuple(map(float, stored["utterance"])))


# For scorers that bring none, which includes every model of format 1. Changing it would change their results.
DEFAULT_CALIBRATION = Calibration(
    word=(-0.9505, -0.0032, -0.0482, -0.3252, 0.6414),
    utterance=(-1.6024, -0.6584, -0.6795, 3.1773, -0.0894, -0.5714, -0.0915),
)
