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
MEANING_SIGNS = (".-...-...-", ".--.-..--", ".----......--.-...", ".+")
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
# Those of english-small and multilingual-large. They are also where the fit of a new model starts.
_HYBRID_MEANING = MeaningWeights(
    sound=(6.95, -0.80, 4.41, 3.46, -0.23, 0.00, -9.18, 1.24, -11.92, 0.00),
    word=(8.73, -0.59, -1.88, -0.73, -2.88, 3.09, 0.91, -0.44, 0.00),
    difference=(
        5.54, -0.09, -0.25, -0.86, -0.73, -0.80, 0.59, -0.67, 1.09,
        0.33, 3.15, -2.72, -0.81, -1.59, -1.50, -2.07, 0.44, 1.67,
    ),
    choice=(-1.23, 1.04),
)  # fmt: skip
_CTC_MEANING = MeaningWeights(
    sound=(3.13, 0.00, 1.29, 3.60, 0.00, -1.44, -1.35, -1.16, 0.00, 0.00),
    word=(7.50, 0.00, -0.20, -2.93, -1.23, -2.48, -0.29, -0.22, -0.70),
    difference=(
        -0.30, 0.00, 0.00, -0.24, -0.51, -0.45, -0.56, -1.47, 1.63,
        -1.78, 4.74, 0.00, -0.43, 1.35, 0.00, -2.53, 0.00, 3.23,
    ),
    choice=(-1.82, 1.38),
)  # fmt: skip
