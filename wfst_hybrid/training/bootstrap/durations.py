"""A first segmentation from average phone durations alone."""

import numpy as np

from wfst_hybrid.graph.units import SILENCE, PhoneAlignment
from wfst_hybrid.training.alignments import Alignments
from wfst_hybrid.training.data import TrainingData

_SHORTEST = 0.03  # seconds
_TYPICAL = 0.1  # seconds
_PRIOR_UTTERANCES = 20.0  # how strongly a phone is drawn to the typical duration


def average_durations(counts: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """Each phone's duration, by ridge regression of the utterances' lengths on `counts`, [utterances, phones]."""
    ridge = _PRIOR_UTTERANCES * np.eye(counts.shape[1])
    excess = np.linalg.solve(counts.T @ counts + ridge, counts.T @ (seconds - _TYPICAL * counts.sum(axis=1)))
    return np.maximum(_TYPICAL + excess, _SHORTEST)


def segment_by_durations(data: TrainingData) -> Alignments:
    """Each word's first pronunciation, between two pauses, stretched to fill the utterance."""
    numbers = {phone: number for number, phone in enumerate((SILENCE, *data.phones))}
    sentences = [
        [(SILENCE,), *(data.pronunciations[w][0].phones for w in words if w in data.pronunciations), (SILENCE,)]
        for words in data.transcripts
    ]
    strings = [[numbers[phone] for word in words for phone in word] for words in sentences]
    counts = np.array([np.bincount(string, minlength=len(numbers)) for string in strings], float)
    seconds = data.lengths[:, 0] * data.front_end.frame_shift
    durations = average_durations(counts[~data.held_out], seconds[~data.held_out])
    alignments = {}
    for utterance, (words, string) in enumerate(zip(sentences, strings, strict=True)):
        lengths = durations[string] * seconds[utterance] / durations[string].sum()
        bounds = (np.cumsum(lengths) - lengths)[:, None] + np.outer(lengths, np.linspace(0, 1, 4))
        begins_word = np.array([position == 0 for word in words for position in range(len(word))])
        phones = tuple(phone for word in words for phone in word)
        alignments[utterance] = PhoneAlignment(phones, begins_word, bounds.astype(np.float32))
    return alignments
