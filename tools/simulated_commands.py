"""Command tasks made from dev speech, to calibrate rejection without touching any test clip.

A task is a clip and a small grammar that does, or does not, hold what it says.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from wfst_hybrid import Aligner
from wfst_hybrid.acoustic import Model
from wfst_hybrid.audio import read_audio
from wfst_hybrid.audio.augment import Augmenter
from wfst_hybrid.corpus import read_corpus
from wfst_hybrid.lexicon import default_lexicon

RATE = 16000
PAUSE_SECONDS = 0.12
GROUP = 20  # clips that share one grammar


@dataclass(frozen=True)
class Phrase:
    words: tuple[str, ...]
    samples: np.ndarray


def read_phrases(data: Path, model: Model) -> tuple[list[Phrase], list[Phrase], list[np.ndarray]]:
    """Single words, longer phrases, and stretches of silence.

    From read speech come the phrases between pauses, and the last word of each, which is drawn out as a command is.
    From AN4's training speakers, whom the built-in model has not heard, come whole utterances in another room.
    """
    aligner, singles, phrases, silences = Aligner(model), [], [], []
    for utterance in read_corpus(data / "read-speech/dev-5k"):
        samples = utterance.read(RATE)
        words = aligner.align(samples, utterance.words, RATE).words
        room = samples[: round(max(words[0].start - 0.08, 0.02) * RATE)]
        silences.append(np.resize(np.concatenate([room, room[::-1]]), RATE))
        cuts = [n for n in range(1, len(words)) if words[n].start - words[n - 1].end >= PAUSE_SECONDS]
        for first, end in pairwise([0, *cuts, len(words)]):
            for kept, run in ((singles, words[end - 1 : end]), (phrases, words[first:end])):
                if (len(run) > 1 or kept is singles) and run[-1].end - run[0].start >= 0.3:
                    speech = samples[round(run[0].start * RATE) : round((run[-1].end + 0.08) * RATE)]
                    padded = np.concatenate([silences[-1][: RATE // 4], speech, silences[-1][: RATE // 4]])
                    kept.append(Phrase(tuple(word.label.lower() for word in run), padded))
    an4 = read_corpus(f"{data}/an4:train")
    for number, utterance in enumerate(an4):
        words = tuple(word.lower() for word in utterance.words)
        if all(map(default_lexicon().lookup, words)) and (len(words) == 1 or number % 6 == 0):
            (singles if len(words) == 1 else phrases).append(Phrase(words, utterance.read(RATE)))
    return singles, phrases, silences


def _reworded(words: tuple[str, ...], vocabulary: Sequence[str], share: float, random: np.random.Generator) -> str:
    """With other words in place of a share of them, the longest first."""
    changed = np.argsort([-len(word) for word in words], kind="stable")[: int(np.ceil(share * len(words)))]
    return " ".join(random.choice(vocabulary) if n in changed else word for n, word in enumerate(words))


def _roughened(samples: np.ndarray, distort: Augmenter, random: np.random.Generator) -> np.ndarray:
    """As it is, distorted as in training, or distorted twice, since users' rooms are worse than what the model knows.

    Pauses are added first: the noise in them fits the grammar badly too.
    """
    if times := random.integers(3):
        samples = np.pad(samples, (random.uniform(-1.5, 1.5, 2).clip(0) * RATE).astype(int))
    for _ in range(times):
        samples = distort(samples, random)
    return samples


def tasks(data: Path, model: Model, seed: int = 0) -> Iterator[tuple[list[str], list[Phrase]]]:
    """A grammar's phrases, and clips to try on it. Half the clips are in the grammar."""
    random = np.random.default_rng(seed)
    singles, phrases, silences = read_phrases(data, model)
    noises = [read_audio(path, RATE) for path in sorted((data / "noise/train").iterdir())]
    distort, vocabulary = Augmenter(RATE, noises), sorted({each.words[0] for each in singles})
    for pool in (singles, singles, phrases):
        order = random.permutation(len(pool))
        for start in range(0, len(pool) - GROUP + 1, GROUP):
            clips = [pool[number] for number in order[start : start + GROUP]]
            grammar = {" ".join(each.words) for each in clips[: GROUP // 2]}
            if pool is phrases:  # some of the others are near misses
                grammar |= {_reworded(each.words, vocabulary, 0.4, random) for each in clips[-GROUP // 5 :]}
            noise = noises[random.integers(len(noises))]
            clips += [Phrase((), silences[random.integers(len(silences))])]
            clips += [Phrase((), noise[random.integers(len(noise) - RATE) :][:RATE] * random.uniform(0.1, 1))]
            yield sorted(grammar), [Phrase(each.words, _roughened(each.samples, distort, random)) for each in clips]
