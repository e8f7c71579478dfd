"""Fitting a product of logistic regressions, when only the product's outcome is known. One factor is the plain kind."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfst_hybrid.acoustic.calibration import Weights

_STEPS = 100
# Transcripts have slips. If the fit had to explain them, no evidence could ever be damning.
_WRONG_LABELS = 0.01
_SIGNS = {"-": -1, ".": 0, "+": 1}


class Example(NamedTuple):
    """It is right only if each of its rows is. `rows` has a matrix for each kind of factor, perhaps with no rows."""

    rows: Sequence[np.ndarray]
    is_right: bool
    weight: float = 1.0


class _Design:
    """All the examples' rows in one matrix, with each kind of factor in columns of its own."""

    def __init__(self, examples: Sequence[Example], sizes: Sequence[int]) -> None:
        self.edges = np.cumsum([0, *sizes])
        blocks = [(number, *part) for number, each in enumerate(examples) for part in enumerate(each.rows)]
        self._owners = np.repeat([number for number, _, _ in blocks], [len(rows) for _, _, rows in blocks]).astype(int)
        self._rows = np.zeros((len(self._owners), self.edges[-1]), order="F")
        self._count = len(examples)
        first = 0
        for _, kind, rows in blocks:
            self._rows[first : first + len(rows), self.edges[kind] : self.edges[kind + 1]] = rows
            first += len(rows)

    def probabilities(self, weights: np.ndarray) -> np.ndarray:
        return np.exp(-np.bincount(self._owners, np.logaddexp(0, -self._rows @ weights), self._count))

    def slopes(self, weights: np.ndarray) -> np.ndarray:
        """Of each example's log probability."""
        doubts = 0.5 - 0.5 * np.tanh(0.5 * self._rows @ weights)
        return np.column_stack([np.bincount(self._owners, doubts * column, self._count) for column in self._rows.T])


def _labelled_right(probabilities: np.ndarray) -> np.ndarray:
    return _WRONG_LABELS + (1 - 2 * _WRONG_LABELS) * probabilities


def probabilities(examples: Sequence[Example], weights: Sequence[Weights]) -> np.ndarray:
    return _Design(examples, list(map(len, weights))).probabilities(np.concatenate(weights))


def fit_product(
    examples: Sequence[Example], prior: Sequence[Weights], ridge: float, signs: Sequence[str] = ()
) -> list[Weights]:
    """By Fisher scoring. The `ridge` draws the weights to the `prior`.

    `signs` has a "+", "-" or "." for each weight. Evidence against a result must never count for it, whatever the data.
    """
    design = _Design(examples, list(map(len, prior)))
    right = np.array([each.is_right for each in examples], bool)
    counts = np.array([each.weight for each in examples])
    centre = np.concatenate(prior).astype(float)
    allowed = np.array([_SIGNS[sign] for sign in "".join(signs)]) if signs else np.zeros(len(centre))

    def loss(weights: np.ndarray) -> float:
        labelled = _labelled_right(design.probabilities(weights))
        return ridge / 2 * np.square(weights - centre).sum() - counts @ np.log(np.where(right, labelled, 1 - labelled))

    weights = centre
    for _ in range(_STEPS):
        labelled = _labelled_right(design.probabilities(weights))
        slopes = design.slopes(weights) * (labelled - _WRONG_LABELS)[:, None]
        precisions = counts / (labelled * (1 - labelled))
        ascent = slopes.T @ (precisions * (right - labelled)) - ridge * (weights - centre)
        information = (slopes.T * precisions) @ slopes + ridge * np.eye(len(centre))
        free = (weights != 0) | (ascent * allowed >= 0)
        step = np.zeros(len(centre))
        step[free] = np.linalg.solve(information[np.ix_(free, free)], ascent[free])
        tries = (weights + step / 2**halvings for halvings in range(20))
        bounded = (np.where(each * allowed < 0, 0, each) for each in tries)
        limit = loss(weights) - 1e-3
        if (better := next((each for each in bounded if loss(each) < limit), None)) is None:
            break
        weights = better
    return [tuple(part.round(4).tolist()) for part in np.split(weights, design.edges[1:-1])]
