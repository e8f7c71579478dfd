"""Single words and spelt codes, made from the words of the training speech. Sentences alone teach a model neither."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import soundfile

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import read_text, write_text
from wfst_hybrid._base.parallel import ordered_map
from wfst_hybrid.acoustic import Model
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.recognizer.aligner import Aligner
from wfst_hybrid.training.recipe import Recipe
from wfst_hybrid.training.workspace import Workspace, digest, model_digest

_MARGIN = 0.1  # seconds of a pause that are cut out with a word
_FADE = 0.005  # seconds; a bare cut would click
_SHORTEST_WORD = 0.25  # seconds; a shorter one is too slurred to stand alone
_CODE_LENGTHS = (3, 9)
_PAUSES = (0.1, 0.5)  # seconds, around a word and between those of a code
_PAUSE_LEVEL = 0.002  # of the speech's
DIGITS = ("zero", "oh", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")


@dataclass(frozen=True, eq=False)
class _Word:
    text: str
    speaker: str
    samples: np.ndarray


def excerpts(
    utterances: Sequence[Utterance], model: Model, recipe: Recipe, workspace: Workspace, jobs: int
) -> list[Utterance]:
    """As many as the recipe's `single_words` and `codes` ask for, or as the speech allows. `model` finds the words."""
    counts = [round(share * len(utterances)) for share in (recipe.data.single_words, recipe.data.codes)]
    if not any(counts):
        return []

    def write(folder: Path) -> None:
        random = np.random.default_rng(recipe.seed)
        words_of = partial(_words_of, Aligner(model), model.sample_rate)
        sentences = [utterances[number] for number in random.permutation(len(utterances))[: counts[0]]]
        spellings = [each for each in utterances if _is_spelling(each)][: counts[1]]
        runs = [
            *_single_words(ordered_map(words_of, sentences, jobs), model.sample_rate, random),
            *_codes(ordered_map(words_of, spellings, jobs), counts[1], random),
        ]
        folder.mkdir()
        for number, run in enumerate(runs):
            soundfile.write(folder / f"{number}.wav", _with_pauses(run, model.sample_rate, random), model.sample_rate)
        write_text(folder / "index.json", json.dumps([(run[0].speaker, [word.text for word in run]) for run in runs]))

    key = digest([(each.fingerprint, each.words) for each in utterances], counts, recipe.seed, model_digest(model))
    folder = workspace.result("excerpts", key, write)
    index = enumerate(json.loads(read_text(folder / "index.json")))
    # The IDs hold the key, since a teacher gives its alignments by ID.
    return [Utterance(f"<{key} {n}>", speaker, tuple(words), folder / f"{n}.wav") for n, (speaker, words) in index]


def is_symbol(word: str) -> bool:
    return (len(word) == 1 and word.isalnum()) or word.lower() in DIGITS


def _is_spelling(utterance: Utterance) -> bool:
    """Elsewhere "a" is an article, and sounds like no letter."""
    words = utterance.words or ()
    return len(words) > 1 and all(map(is_symbol, words))


def _words_of(aligner: Aligner, rate: int, utterance: Utterance) -> list[_Word]:
    """None of an utterance that can't be read or aligned, which training itself reports."""
    if not utterance.words:
        return []
    try:
        samples = utterance.read(rate)
        alignment = aligner.align(samples, utterance.words, rate)
    except InputError:
        return []
    if alignment.unpronounced or alignment.uncovered:
        return []
    earliest = [0.0, *(word.end for word in alignment.words[:-1])]
    latest = [*(word.start for word in alignment.words[1:]), alignment.end]
    words = []
    for word, before, after in zip(alignment.words, earliest, latest, strict=True):
        start = round(max(word.start - _MARGIN, before) * rate)
        end = round(min(word.end + _MARGIN, after) * rate)
        words.append(_Word(word.label, utterance.speaker, samples[start:end].copy()))
    return [word for word in words if len(word.samples)]


def _single_words(sentences: Iterator[list[_Word]], rate: int, random: np.random.Generator) -> Iterator[list[_Word]]:
    """One of each sentence. Those that are slow for their spelling are most like a word that is said alone."""
    for sentence in sentences:
        words = [word for word in sentence if len(word.samples) >= _SHORTEST_WORD * rate]
        slowest = sorted(words, key=lambda word: -len(word.samples) / (2 + len(word.text)))[:3]
        if slowest:
            yield [slowest[random.integers(len(slowest))]]


def _codes(spellings: Iterator[list[_Word]], count: int, random: np.random.Generator) -> Iterator[list[_Word]]:
    """One speaker's letters and digits in a new order."""
    by_speaker = defaultdict(list)
    for spelling in spellings:
        for word in spelling:
            by_speaker[word.speaker].append(word)
    pools = list(by_speaker.values())
    for number in range(count if pools else 0):
        pool = pools[number % len(pools)]
        yield [pool[place] for place in random.integers(len(pool), size=random.integers(*_CODE_LENGTHS))]


def _with_pauses(words: Sequence[_Word], rate: int, random: np.random.Generator) -> np.ndarray:
    """The pauses hold faint noise, since no microphone gives digital silence."""

    def pause() -> np.ndarray:
        return np.zeros(round(random.uniform(*_PAUSES) * rate))

    pieces = [pause()]
    for word in words:
        steps = np.arange(len(word.samples))
        fades = np.minimum(np.minimum(steps, steps[::-1]) / (_FADE * rate), 1)
        pieces += [word.samples * fades, pause()]
    samples = np.concatenate(pieces)
    return samples + random.normal(0, _PAUSE_LEVEL * words[0].samples.std(), len(samples))
