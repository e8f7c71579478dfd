"""What the papers do to their speech: adding noise, and cutting off the silence around each utterance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.parallel import ordered_map
from wfst_hybrid._base.progress import waiting
from wfst_hybrid.audio import augment
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.experiments.design import Condition
from wfst_hybrid.experiments.papers.study import Study
from wfst_hybrid.training.data import subset
from wfst_hybrid.training.workspace import digest

_BABBLE_RECORDINGS = 40
_TALKERS = 8

_SAMPLE_RATE = 16000
_FRAME = 0.01  # seconds
_MEDIAN_FRAMES = 7  # a click is shorter than half of this
_MAX_RANGE = 50.0  # dB from the peak down to the floor; digital silence has no level
_THRESHOLD = 0.3  # of the way from the floor to the peak, in dB
_MARGIN = 0.08  # seconds, for weak consonants


@lru_cache(maxsize=2)
def _samples(recordings: tuple[Utterance, ...], sample_rate: int) -> list[np.ndarray]:
    return [each.read(sample_rate) for each in recordings]


@dataclass(frozen=True)
class Noise:
    """White noise or, given `recordings`, a sum of random stretches of `talkers` of them."""

    snr: float  # in dB, between the mean powers over the whole utterance
    recordings: tuple[Utterance, ...] = ()
    talkers: int = 1

    @property
    def key(self) -> str:
        return digest("noise", self.snr, [each.fingerprint for each in self.recordings], self.talkers)

    def __call__(self, samples: np.ndarray, sample_rate: int, seed: int) -> np.ndarray:
        if self.recordings:
            noise = augment.babble(len(samples), _samples(self.recordings, sample_rate), seed, self.talkers)
        else:
            noise = augment.white_noise(len(samples), seed)
        return augment.mix(samples, noise, self.snr)

    def over(self, clean: Condition) -> Condition:
        kind = "white" if not self.recordings else "babble" if self.talkers > 1 else "noise"
        return Condition(f"{kind} {self.snr:g} dB", clean.utterances, self)


def babble(snr: float, speech: Sequence[Utterance]) -> Noise:
    return Noise(snr, tuple(sorted(speech, key=lambda each: digest(each.id))[:_BABBLE_RECORDINGS]), _TALKERS)


def speech_span(samples: np.ndarray, sample_rate: int) -> tuple[float, float]:
    """The seconds at which speech starts and ends; all of them if none stands out."""
    duration = len(samples) / sample_rate
    size = round(_FRAME * sample_rate)
    frames = samples[: len(samples) // size * size].reshape(-1, size)
    if len(frames) < _MEDIAN_FRAMES:
        return 0.0, duration
    raw = 10 * np.log10(frames.var(axis=1) + 1e-12)
    levels = np.median(sliding_window_view(np.pad(raw, _MEDIAN_FRAMES // 2, "reflect"), _MEDIAN_FRAMES), axis=1)
    floor = max(np.percentile(levels, 5), levels.max() - _MAX_RANGE)
    loud = np.flatnonzero(levels >= floor + _THRESHOLD * (levels.max() - floor))
    return max(0.0, loud[0] * _FRAME - _MARGIN), min(duration, (loud[-1] + 1) * _FRAME + _MARGIN)


def _bounds(utterance: Utterance) -> tuple[float, float | None]:
    try:
        samples = utterance.read(_SAMPLE_RATE)
    except InputError:
        samples = np.zeros(0)  # Whatever reads it next will say why.
    if not len(samples):
        return utterance.start, utterance.end
    start, end = speech_span(samples, _SAMPLE_RATE)
    return utterance.start + start, utterance.start + end


def without_edge_silence(study: Study) -> Study:
    """The study with its training, dev and test utterances trimmed. `hours` counts the speech before that."""

    def trimmed(utterances: Sequence[Utterance]) -> list[Utterance]:
        inputs = [each.fingerprint for each in utterances]
        bounds = study.remembered("trimmed", inputs, lambda: list(ordered_map(_bounds, utterances, study.jobs)))
        return [replace(each, start=start, end=end) for each, (start, end) in zip(utterances, bounds, strict=True)]

    training = [each for each in study.sources.utterances if each.words is not None]
    if study.hours is not None:
        training = subset(training, 3600 * study.hours)
    with waiting("trimming silence"):
        return replace(
            study,
            sources=replace(study.sources, utterances=trimmed(training)),
            dev=replace(study.dev, utterances=trimmed(study.dev.utterances)),
            test=replace(study.test, utterances=trimmed(study.test.utterances)),
        )
