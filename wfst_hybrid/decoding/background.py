"""Telling the speaker from voices in the background, by loudness.

Such voices fit a pause so badly that a grammar's optional words are heard in them, or the command is rejected. So
where the sound is much quieter than the speaker, a pause is made cheap. That level is known only at the end.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wfst_hybrid.acoustic.description import ModelDescription
from wfst_hybrid.graph.units import SILENCE

_REACH_SECONDS = 0.15  # a frame is as loud as the loudest this near, so that weak consonants stay with their vowels
_SPEAKER_PERCENTILE = 95
_SPEECH_MARGIN = 4.0  # by which a pause must fit worse than speech, or a loud chime could be taken for the speaker


def pause_floor(model: ModelDescription) -> float | None:
    """The background cost as a frame's score, so that it doesn't move with a user's acoustic scale."""
    if model.background_cost is None or SILENCE not in model.units:
        return None
    return -model.background_cost * model.frame_shift / model.acoustic_scale


def with_cheap_pauses(scores: np.ndarray, powers: np.ndarray, silence: int, floor: float, shift: float) -> np.ndarray:
    """Raise the column `silence` to `floor` × the frame's amplitude over the speaker's. Each frame's best is 0."""
    reach = round(_REACH_SECONDS / shift)
    is_speech = scores[:, silence] < -_SPEECH_MARGIN
    amplitudes = np.sqrt(sliding_window_view(np.pad(powers, reach), 2 * reach + 1).max(axis=1))
    if is_speech.any() and (speaker := np.percentile(amplitudes[is_speech], _SPEAKER_PERCENTILE)):
        scores = scores.copy()
        scores[:, silence] = np.maximum(scores[:, silence], floor * amplitudes / speaker)
    return scores
