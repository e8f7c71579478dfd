"""The weights that turn what a search found into confidences. They depend on the acoustic model."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

Weights = tuple[float, ...]


class MeaningWeights(NamedTuple):
    """Logistic regressions for the things that can each give a grammar's sentence the wrong meaning."""

    sound: Weights  # the utterance is noise, or other speech
    word: Weights  # one word was not said
    difference: Weights  # the open rival is right where it heard other words
    choice: Weights  # another sentence of the grammar was said


# For each piece of evidence in `decoding.meaning`, whether it can only count for a result, or only against it.
MEANING_SIGNS = (".-...-...-", ".--.-..--.", ".----......--.-.....-", ".+")
MEANING_SIZES = tuple(map(len, MEANING_SIGNS))
_SIZES = {"word": 5, "utterance": 7, "keyword": 4}


@dataclass(frozen=True)
class Calibration:
    """Logistic regressions for a word being right, and for an utterance fitting its grammar's sentence at all.

    `keyword` is a linear regression for how badly a keyword may fit. Without it, spotting takes no second look.
    Without `meaning`, the default for the kind of model applies.
    """

    word: Weights
    utterance: Weights
    keyword: Weights | None = None
    meaning: MeaningWeights | None = None

    def __post_init__(self) -> None:
        parts = [(name, getattr(self, name), size) for name, size in _SIZES.items()]
        parts += [("meaning", *pair) for pair in zip(self.meaning or (), MEANING_SIZES, strict=False)]
        for name, weights, size in parts:
            if weights is not None and not (len(weights) == size and all(map(math.isfinite, weights))):
                raise ValueError(f"a calibration has {size} finite weights under {name!r}")

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Calibration":
        """Older ones have weights for tags, which `meaning` has replaced."""
        parts: dict[str, Any] = {name: tuple(map(float, stored[name])) for name in _SIZES if stored.get(name)}
        if stored.get("meaning"):
            parts["meaning"] = MeaningWeights(*(tuple(map(float, weights)) for weights in stored["meaning"]))
        return cls(**parts)

    def meaning_for(self, is_ctc: bool) -> MeaningWeights:
        return self.meaning or (_CTC_MEANING if is_ctc else _HYBRID_MEANING)


# For scorers that bring none, which includes every model of format 1. Changing it would change their results.
DEFAULT_CALIBRATION = Calibration(
    word=(-0.9505, -0.0032, -0.0482, -0.3252, 0.6414),
    utterance=(-1.6024, -0.6584, -0.6795, 3.1773, -0.0894, -0.5714, -0.0915),
)
# From fits of english-small and multilingual-large. They are also where the fit of a new model starts.
_HYBRID_MEANING = MeaningWeights(
    sound=(9.88, -0.82, 6.74, 4.07, -0.22, -0.02, -11.03, 0.97, -15.95, 0.00),
    word=(11.90, -0.72, -1.87, 0.12, -3.19, 1.70, 0.37, -0.34, -0.72, 1.62),
    difference=(
        5.41, -0.07, -0.07, -1.00, -0.82, -0.71, 0.70, -0.72, 1.02, 0.73,
        4.09, -3.90, -0.95, -1.85, -1.12, -1.15, 0.42, 1.02, 0.50, -0.19, -4.0,
    ),
    choice=(-1.16, 1.04),
)  # fmt: skip
_CTC_MEANING = MeaningWeights(
    sound=(3.35, 0.00, 1.47, 3.86, 0.00, -1.74, -1.32, -1.15, -0.03, 0.00),
    word=(8.21, 0.00, -0.83, -1.68, -1.56, -2.63, -0.86, -0.32, -1.32, 2.02),
    difference=(
        -0.63, 0.00, 0.00, -0.23, -0.28, -0.49, -0.63, -1.51, 2.32, -1.90,
        5.52, 0.00, -0.59, 1.14, 0.00, -1.94, 0.66, 3.25, 0.63, -0.28, 0.00,
    ),
    choice=(-2.26, 1.52),
)  # fmt: skip
