"""Long recordings with subtitles, made into utterances that are short enough to train on."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import soundfile

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.corpus.cutting import MAX_SECONDS, STEP, cut_cues
from wfst_hybrid.corpus.subtitles import read_subtitles
from wfst_hybrid.training.workspace import Workspace, digest

logger = logging.getLogger(__name__)


def cut_at_cues(utterances: Sequence[Utterance], workspace: Workspace, sample_rate: int) -> list[Utterance]:
    """The utterances, with each long one that has subtitles replaced by its pieces."""
    pieces = []
    for each in utterances:
        try:
            pieces += _pieces(each, each.subtitles, workspace, sample_rate) if each.subtitles else [each]
        except InputError as error:
            logger.warning("%s is left out: %s", each.id, error)
    return pieces


def _pieces(whole: Utterance, subtitles: Path, workspace: Workspace, sample_rate: int) -> list[Utterance]:
    """Each is named by the time at which it starts, so that a message about it shows where to listen."""
    cues = read_subtitles(subtitles).cues
    if not cues:
        raise InputError("nothing is said in these subtitles", subtitles)
    # MP3 files and films are decoded from their start for each piece, so the pieces are read from a copy.
    copy = workspace.result("audio", digest(whole.fingerprint, sample_rate), partial(_copy, whole, sample_rate))
    levels = _levels(copy, sample_rate)
    if len(levels) * STEP <= MAX_SECONDS:
        return [whole]
    if late := sum(cue.start >= len(levels) * STEP for cue in cues):
        logger.warning("%s: %d of its %d cues start after the recording ends", subtitles, late, len(cues))
    pieces = [
        replace(
            whole,
            id=f"{whole.id}@{int(cue.start // 60)}:{cue.start % 60:05.2f}",
            words=tuple(cue.text.split()),
            recording=copy,
            start=cue.start,
            end=cue.end,
            subtitles=None,
        )
        for cue in cut_cues(cues, levels)
    ]
    logger.info("%s: %d cues make %d utterances", subtitles, len(cues), len(pieces))
    return list({each.id: each for each in pieces}.values())


def _copy(whole: Utterance, sample_rate: int, path: Path) -> None:
    with path.open("wb") as file, soundfile.SoundFile(file, "w", sample_rate, 1, "PCM_16", format="W64") as sound:
        for block in whole.blocks(sample_rate):
            sound.write(block)


def _levels(path: Path, sample_rate: int) -> np.ndarray:
    """In decibels, of the differences between samples, which hum and rumble hardly reach."""
    step = round(STEP * sample_rate)
    powers = [np.zeros(0, np.float32)]
    for block in soundfile.blocks(path, 1000 * step, dtype="float32"):
        frames = block[: len(block) // step * step].reshape(-1, step)
        powers.append(np.square(np.diff(frames)).mean(axis=1))
    return 10 * np.log10(np.concatenate(powers) + 1e-9)
