"""Recordings without speech. An encoder hears all audio at one level, so it must learn that noise alone is no word."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import soundfile

from wfst_hybrid.audio.augment import clatter, coloured_noise
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.training.features import samples_or_empty
from wfst_hybrid.training.workspace import Workspace, digest

_SECONDS = (0.5, 4.0)
_ROOM_TONE_SECONDS = 0.25


def silence(speech: np.ndarray, sample_rate: int, random: np.random.Generator) -> np.ndarray:
    """The quietest stretch of `speech` in a loop, or synthetic noise."""
    length = round(random.uniform(*_SECONDS) * sample_rate)
    size = round(_ROOM_TONE_SECONDS * sample_rate)
    stretches = speech[: len(speech) // size * size].reshape(-1, size)
    levels = stretches.std(axis=1)
    has_pause = len(levels) > 0 and levels.min() <= 0.05 * levels.max()
    if has_pause and random.random() < 0.6:
        quietest = stretches[levels.argmin()]
        return np.resize(np.concatenate([quietest, quietest[::-1]]), length)
    is_steady = random.random() < 0.6
    noise = coloured_noise(length, random.uniform(0, 2), random) if is_steady else clatter(length, sample_rate, random)
    return (noise * 10 ** random.uniform(-4, -1.5)).astype(np.float32)


def silent_utterances(
    utterances: Sequence[Utterance], share: float, sample_rate: int, workspace: Workspace
) -> list[Utterance]:
    """One for each of a `share` of the utterances, with an empty transcript."""
    places = np.linspace(0, len(utterances), round(share * len(utterances)), endpoint=False).astype(int)
    sources = [utterances[place] for place in places]
    if not sources:
        return []

    def write(folder: Path) -> None:
        folder.mkdir()
        for number, source in enumerate(sources):
            samples = silence(samples_or_empty(source, sample_rate), sample_rate, np.random.default_rng(number))
            soundfile.write(folder / f"{number}.wav", samples, sample_rate, "FLOAT")

    folder = workspace.result("silences", digest([each.fingerprint for each in sources], sample_rate), write)
    return [Utterance(f"<silence {n}>", each.speaker, (), folder / f"{n}.wav") for n, each in enumerate(sources)]
