"""Finding the utterances whose transcript doesn't match their audio.

A phone's misfit is how far its scores fall below each frame's best. A wrong transcript shows as a run of phones that
misfit far more than the corpus's usually do. That needs no threshold for each kind of model, and no second search.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from wfst_hybrid.graph.units import SILENCE, PhoneAlignment
from wfst_hybrid.training.alignments import Alignments
from wfst_hybrid.training.data import TrainingData

logger = logging.getLogger(__name__)

_MIN_UTTERANCES = 5  # fewer don't show what is usual
_LEAST_USUAL = 0.1  # nats a frame. A model that knows its speech by heart has no misfit to compare with.


@dataclass(frozen=True)
class _Test:
    """A run's excess is its misfit, in units of the usual, less the `allowance` for each second or each phone."""

    by_phone: bool
    allowance: float
    least: float  # no smaller excess counts, however even the corpus is
    deviations: float  # above the corpus's median, of the excess's logarithm


# Sound that the transcript lacks stretches a few phones. Words that were never said are squeezed into no time.
_TESTS = (_Test(False, 1.5, 1.5, 2.5), _Test(True, 2.5, 20.0, 2.5))
_MAX_DEVIATION = 1.0  # many mismatches must not widen the limit until they pass


@dataclass(frozen=True)
class _Run:
    excess: float
    phones: slice


def find_mismatches(alignments: Alignments, data: TrainingData) -> dict[int, str]:
    """What is wrong with each utterance that stands out. Those without words or without misfits are not judged."""
    judged = {
        number: each for number, each in alignments.items() if each.misfits is not None and data.transcripts[number]
    }
    rates = [rate for each in judged.values() if (rate := _speech_rate(each)) is not None]
    if len(rates) < _MIN_UTTERANCES:
        return {}
    usual = max(float(np.median(rates)), _LEAST_USUAL)
    reasons: dict[int, str] = {}
    for test in _TESTS:
        runs = {number: _worst_run(each, usual, test) for number, each in judged.items()}
        limit = _limit([run.excess for run in runs.values()], test)
        for number, run in runs.items():
            if run.excess > limit:
                reasons.setdefault(number, _reason(judged[number], run.phones, test))
    # Training needs one utterance to cross-validate on, even a poor one.
    validating = [number for number in alignments if data.held_out[number]]
    if validating and reasons.keys() >= set(validating):
        del reasons[validating[0]]
    return dict(sorted(reasons.items()))


def _durations(alignment: PhoneAlignment) -> np.ndarray:
    return np.maximum(alignment.bounds[:, 3] - alignment.bounds[:, 0], 1e-3)


def _speech_rate(alignment: PhoneAlignment) -> float | None:
    """The misfit of a second outside pauses."""
    is_speech = np.array(alignment.phones) != SILENCE
    if alignment.misfits is None or not is_speech.any():
        return None
    return float(alignment.misfits[is_speech].sum() / _durations(alignment)[is_speech].sum())


def _worst_run(alignment: PhoneAlignment, usual: float, test: _Test) -> _Run:
    durations = _durations(alignment)
    excesses = alignment.misfits / durations / usual - test.allowance
    totals = np.append(0, np.cumsum(excesses if test.by_phone else excesses * durations))
    rises = totals - np.minimum.accumulate(totals)
    end = int(rises.argmax())
    return _Run(float(rises[end]), slice(int(totals[: end + 1].argmin()), end))


def _limit(excesses: Sequence[float], test: _Test) -> float:
    logs = np.log(np.maximum(excesses, test.least / 100))
    lower, median, upper = np.percentile(logs, [25, 50, 75])
    deviation = min((upper - lower) / 1.349, _MAX_DEVIATION)  # as for a normal distribution
    return max(test.least, float(np.exp(median + test.deviations * deviation)))


def _reason(alignment: PhoneAlignment, run: slice, test: _Test) -> str:
    is_speech = np.array(alignment.phones) != SILENCE
    if is_speech[run].sum() > 0.7 * is_speech.sum():
        return "the transcript doesn't fit the audio"
    start = alignment.bounds[run.start, 0]
    end = alignment.bounds[run.stop - 1, 3]
    cause = "words that don't seem to be said" if test.by_phone else "sound that the transcript doesn't account for"
    return f"{cause}, from {start:.1f} to {end:.1f} s"


def report_mismatches(reasons: Mapping[str, str], total: int) -> None:
    """`reasons` is by utterance ID."""
    if not reasons:
        return
    lines = [f"  {name}: {reason}" for name, reason in reasons.items()]
    message = "left out %d of %d utterances, whose transcripts don't match their audio (--keep-mismatches keeps them):"
    logger.warning(message + "\n%s", len(reasons), total, "\n".join(lines))
