"""The rows of many arrays as one table, so that features stay in their files and a corpus may outgrow memory."""

from collections.abc import Sequence

import numpy as np


class Rows:
    def __init__(self, arrays: Sequence[np.ndarray]) -> None:
        self._arrays = arrays
        self._firsts = np.cumsum([0, *map(len, arrays)])

    def __len__(self) -> int:
        return int(self._firsts[-1])

    def take(self, numbers: np.ndarray) -> np.ndarray:
        """The row for each of an array of numbers."""
        owners = np.searchsorted(self._firsts, numbers, "right") - 1
        places = numbers - self._firsts[owners]
        taken = np.empty((*numbers.shape, self._arrays[0].shape[1]), self._arrays[0].dtype)
        for owner in np.unique(owners):
            is_owned = owners == owner
            taken[is_owned] = self._arrays[owner].take(places[is_owned], axis=0)
        return taken
