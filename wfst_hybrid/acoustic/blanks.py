"""Most frames of a CTC model are all but certainly blank, and one of them says as much as a whole run."""

import numpy as np

_MARGIN = 9.0  # nats by which the blank must beat every other unit


def without_idle_frames(scores: np.ndarray, blank: int) -> np.ndarray:
    """Keep only the first frame of each run of near-certain blanks. It still parts equal tokens; times are lost."""
    is_sure = (scores > scores[:, blank, None] - _MARGIN).sum(axis=1) == 1
    is_sure[1:] &= is_sure[:-1].copy()
    is_sure[:1] = False
    return scores[~is_sure]
