"""Aligning the training data, and storing the result."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from wfst_hybrid._base.arcs import SearchGraph
from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.parallel import ordered_map
from wfst_hybrid._base.progress import progress
from wfst_hybrid._base.storage import load_arrays, save_arrays
from wfst_hybrid.acoustic import Model
from wfst_hybrid.graph.compiler import GraphCompiler
from wfst_hybrid.graph.units import Inventory, PhoneAlignment
from wfst_hybrid.search.beam_search import force_align
from wfst_hybrid.training.data import TrainingData

logger = logging.getLogger(__name__)

Alignments = Mapping[int, PhoneAlignment]  # by utterance; those that could not be aligned are absent
_VERSION = 1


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
    data: TrainingData, compiler: GraphCompiler, score: Callable[[int], np.ndarray], acoustic_scale: float,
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

    compiler = GraphCompiler(model.inventory, model.topology)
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
