"""Speech that is no part of a command: voices in the background, and fillers such as "um" and "please".

It fits a pause so badly that a grammar's optional words are heard in it, or the command is rejected. So a pause is made
cheap there, and the utterance is searched again. Only at its end is it known where: the speaker's level tells the
background, and the open rival the fillers.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wfst_hybrid._base.acceptor import GARBAGE
from wfst_hybrid.acoustic.description import ModelDescription
from wfst_hybrid.decoding.confidence import cost_until
from wfst_hybrid.decoding.rival import Reading
from wfst_hybrid.decoding.wording import LIKE_UN, Wording, folded
from wfst_hybrid.grammar import Grammar, parse
from wfst_hybrid.graph.units import SILENCE
from wfst_hybrid.search.path import Span

_REACH_SECONDS = 0.15  # a frame is as loud as the loudest this near, so that weak consonants stay with their vowels
_SPEAKER_PERCENTILE = 95
_SPEECH_MARGIN = 4.0  # by which a pause must fit worse than speech, or a loud chime could be taken for the speaker
_LONGEST_PREFIX_SECONDS = 0.25  # An "um" takes longer, with its pause, than the start of "unlock" does.
_FILLER_COST = 1.0  # beyond its sounds', so that a word of the grammar that fits as well is not passed over


def pause_floor(model: ModelDescription) -> float | None:
    """The background cost as a frame's score, so that it doesn't move with a user's acoustic scale."""
    if model.background_cost is None or SILENCE not in model.units:
        return None
    return -model.background_cost * model.frame_shift / model.acoustic_scale


def _percentile(values: np.ndarray, percent: float) -> float:
    """NumPy's own would import its masked arrays, which a short run notices."""
    return float(np.interp(percent / 100 * (len(values) - 1), np.arange(len(values)), np.sort(values)))


def with_cheap_pauses(scores: np.ndarray, powers: np.ndarray, silence: int, floor: float, shift: float) -> np.ndarray:
    """Raise the column `silence` to `floor` × the frame's amplitude over the speaker's. Each frame's best is 0."""
    reach = round(_REACH_SECONDS / shift)
    is_speech = scores[:, silence] < -_SPEECH_MARGIN
    amplitudes = np.sqrt(sliding_window_view(np.pad(powers, reach), 2 * reach + 1).max(axis=1))
    if is_speech.any() and (speaker := _percentile(amplitudes[is_speech], _SPEAKER_PERCENTILE)):
        scores = scores.copy()
        scores[:, silence] = np.maximum(scores[:, silence], floor * amplitudes / speaker)
    return scores


def with_fillers(reading: Reading, grammar: Grammar, wording: Wording, shift: float) -> Reading:
    """They are those of the language, and the words that Home Assistant's templates skip."""
    heard = list(map(folded, reading.words))
    places = {place for place, is_filler in enumerate(wording.fillers(heard)) if is_filler}
    for place, ((start, _), (following, _)) in enumerate(pairwise(reading.spans)):
        if heard[place] in LIKE_UN and (following - start) * shift < _LONGEST_PREFIX_SECONDS:
            places.discard(place)
    if grammar.has_intents and (parsed := parse(grammar, heard)):
        places.update(parsed.skipped)
    return replace(reading, fillers=frozenset(places))


def skipped_fillers(reading: Reading, words: Sequence[str], spans: Sequence[Span], grammar: Grammar) -> list[Span]:
    """Where the rival heard a filler, unless the grammar's `words` have that word there, or take any.

    Templates have skip words only at their ends, so the search may have bent the sentence to reach one.
    """

    def is_wanted(filler: str, start: float, end: float) -> bool:
        overlapping = (word for word, span in zip(words, spans, strict=True) if span[0] < end and start < span[1])
        wanted = () if grammar.has_intents else (folded(filler),)
        return any(word == GARBAGE or folded(word) in wanted for word in overlapping)

    fillers = ((reading.words[place], reading.spans[place]) for place in sorted(reading.fillers))
    return [span for word, span in fillers if not is_wanted(word, *span)]


def with_pauses_for(
    fillers: Sequence[Span], reading: Reading, scores: np.ndarray, pause: int, acoustic_scale: float
) -> np.ndarray:
    """Raise the column `pause`, so that over each filler it costs little more than the filler's own sounds."""
    scores = scores.copy()
    for span in fillers:
        frames = scores[int(span[0]) : int(np.ceil(span[1])), pause]
        cost = np.diff(cost_until(reading.path, np.array(span)))[0] + _FILLER_COST
        np.maximum(frames, -cost / acoustic_scale / max(len(frames), 1), out=frames)
    return scores
