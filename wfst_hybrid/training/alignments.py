"""Aligning the training data, storing the result, and finding the transcripts that don't match their audio."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from wfst_hybrid._base.arcs import SearchGraph
from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.parallel import ordered_map
from wfst_hybrid._base.progress import progress
from wfst_hybrid._base.storage import load_arrays, save_arrays
from wfst_hybrid.acoustic import Model
from wfst_hybrid.graph.compiler import HclgCompiler
from wfst_hybrid.graph.units import SILENCE, Inventory, PhoneAlignment
from wfst_hybrid.search.beam_search import force_align
from wfst_hybrid.training.data import TrainingData

logger = logging.getLogger(__name__)

Alignments = Mapping[int, PhoneAlignment]  # by utterance; those that could not be aligned are absent
_VERSION = 1

_MIN_UTTERANCES = 5  # fewer don't show what is usual
_LEAST_USUAL = 0.1  # nats a frame. A model that knows its speech by heart has no misfit to compare with.

_MAX_DEVIATION = 1.0  # many mismatches must not widen the limit until they pass


def align_phones(
    graph: SearchGraph, scores: np.ndarray, inventory: Inventory, acoustic_scale: float, shift: float
) -> PhoneAlignment:
    columns, marks, frames = force_align(graph, scores, acoustic_scale).units()
    units = [inventory.units[column] for column in columns.tolist()]
    alignment = PhoneAlignment.from_units(inventory, units, marks.tolist(), (frames * shift).tolist(), shift)
    # Only a CTC path has frames before its first unit. They are blanks, and count towards its first phone.
    blank = inventory.units.index(inventory.blank) if inventory.blank else 0
    forced = np.repeat(np.append(blank, columns), np.diff(frames, prepend=0))
    totals = np.append(0, np.cumsum(scores.max(axis=1) - scores[np.arange(len(scores)), forced], dtype=float)) * shift
    at_ends = np.interp(alignment.bounds[:, 3] / shift, np.arange(len(totals)), totals)
    return replace(alignment, misfits=np.diff(at_ends, prepend=0).astype(np.float32))


def align_all(
    data: TrainingData, compiler: HclgCompiler, score: Callable[[int], np.ndarray], acoustic_scale: float,
    shift: float, jobs: int, known: Alignments | None = None,
) -> Alignments:  # fmt: skip
    """Align every utterance that is not `known`, with the scores that `score` gives for its number."""

    def align(utterance: int) -> PhoneAlignment | None:
        if known and utterance in known:
            return known[utterance]
        try:
            graph = compiler.transcript_graph(data.transcripts[utterance], data.pronunciations)
            return align_phones(graph, score(utterance), compiler.inventory, acoustic_scale, shift)
        except InputError as error:
            logger.warning("%s is left out: %s", data.ids[utterance], error)
            return None

    alignments = {}
    with progress("aligning", len(data.ids)) as advance:
        for utterance, alignment in enumerate(ordered_map(align, range(len(data.ids)), jobs)):
            if alignment:
                alignments[utterance] = alignment
            advance()
    if len(set(data.held_out[list(alignments)])) < 2:
        raise InputError("too few utterances could be aligned to both train and cross-validate")
    return alignments


def align_with_model(data: TrainingData, model: Model, jobs: int = 1, known: Alignments | None = None) -> Alignments:
    def score(utterance: int) -> np.ndarray:
        return model.score_features(data.original(utterance, model.front_end.kinds))

    compiler = HclgCompiler(model.inventory, model.topology)
    return align_all(data, compiler, score, model.acoustic_scale, model.frame_shift, jobs, known)


def save_alignments(alignments: Alignments, path: Path) -> None:
    phones = {utterance: each.phones for utterance, each in alignments.items()}
    has_misfits = all(each.misfits is not None for each in alignments.values())
    names = ["begins_word", "bounds", "misfits"] if has_misfits else ["begins_word", "bounds"]
    arrays = {name: np.concatenate([getattr(each, name) for each in alignments.values()]) for name in names}
    save_arrays(path, "alignments", _VERSION, phones, arrays)


def load_alignments(path: Path) -> Alignments:
    phones, arrays = load_arrays(path, "alignments", _VERSION)
    cuts = np.cumsum([len(each) for each in phones.values()])[:-1]
    parts = {name: np.split(array, cuts) for name, array in arrays.items()}
    return {
        int(utterance): PhoneAlignment(tuple(names), **{name: split[place] for name, split in parts.items()})
        for place, (utterance, names) in enumerate(phones.items())
    }


@dataclass(frozen=True)
class _Test:
    """A run's excess is its misfit, in units of the usual, less the `allowance` for each second or each phone."""

    by_phone: bool
    allowance: float
    least: float  # no smaller excess counts, however even the corpus is
    deviations: float  # above the corpus's median, of the excess's logarithm


# Sound that the transcript lacks stretches a few phones. Words that were never said are squeezed into no time.
_TESTS = (_Test(False, 1.5, 1.5, 2.5), _Test(True, 2.5, 20.0, 2.5))


@dataclass(frozen=True)
class _Run:
    excess: float
    phones: slice


def find_mismatches(alignments: Alignments, data: TrainingData) -> dict[int, str]:
    """What is wrong with each utterance that stands out. Those without words or without misfits are not judged.

    A phone's misfit is how far its scores fall below each frame's best. A wrong transcript shows as a run of phones
    that misfit far more than the corpus's usually do. That needs no threshold for each model, and no second search.
    """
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
