"""A corpus made ready for training: transcripts, pronunciations, and cached features."""

import logging
import zlib
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from wfst_hybrid.acceptor import GARBAGE
from wfst_hybrid.audio import audio_duration, read_audio
from wfst_hybrid.audio.augment import Augmenter, change_speed
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.errors import InputError
from wfst_hybrid.features import FRAME_SHIFT, FrontEnd
from wfst_hybrid.files import StrPath, file_digest
from wfst_hybrid.graph.pronunciations import Pronunciations
from wfst_hybrid.lexicon import Lexicon, default_lexicon, pronounce
from wfst_hybrid.parallel import ordered_map
from wfst_hybrid.progress import progress
from wfst_hybrid.storage import load_arrays, save_arrays
from wfst_hybrid.training.recipe import DataSettings, Recipe
from wfst_hybrid.training.whole_words import whole_word_lexicon
from wfst_hybrid.training.workspace import Workspace, digest
from wfst_hybrid.units import SILENCE

logger = logging.getLogger(__name__)

_VERSION = 2
_SHARD = 100  # utterances in one cache file
_SAMPLED = 200  # utterances for the feature statistics, and for babble
_SPEEDS = (0.87, 1.13)
_MAX_ADDED_PAUSE = 1.5  # seconds, at each end of some copies: recordings in the wild aren't trimmed


@dataclass(frozen=True)
class Sources:
    """What a training run reads."""

    utterances: Sequence[Utterance]
    lexicon: Lexicon | None = None  # None for CMUdict
    dev: Sequence[Utterance] = ()  # for cross-validation; by default, some of the training speakers
    noises: Sequence[StrPath] = ()  # recordings for the distorted copies


@dataclass(frozen=True, eq=False)
class TrainingData:
    """Utterance `u`, version `v` is `lengths[u, v]` rows of `features` from `starts[u, v]`. Version 0 is the original.

    Second `t` of a version is second `(t − leads[u, v]) × speeds[u, v]` of the original.
    """

    key: str
    ids: list[str]
    transcripts: list[tuple[str, ...]]  # a word that can't be pronounced is GARBAGE
    held_out: np.ndarray  # bool
    lexicon: Lexicon | None
    pronunciations: Pronunciations
    phones: tuple[str, ...]
    front_end: FrontEnd
    features: np.ndarray  # float16
    starts: np.ndarray
    lengths: np.ndarray
    speeds: np.ndarray
    leads: np.ndarray

    def training_rows(self) -> np.ndarray:
        """For each row of `features`: whether it is trained on, rather than held out."""
        return np.repeat(~self.held_out, self.lengths.sum(axis=1))

    def original(self, utterance: int, kinds: Sequence[str]) -> np.ndarray:
        rows = self.features[self.starts[utterance, 0] :][: self.lengths[utterance, 0]]
        return rows.take(self.front_end.columns(kinds), axis=1).astype(np.float32)


def prepare(sources: Sources, recipe: Recipe, workspace: Workspace, jobs: int = 1) -> TrainingData:
    """Extract, or load, all that the recipe's stages read. An utterance that can't be read is left out."""
    settings = recipe.data
    utterances, held_out = _split(sources, settings)
    lexicon = default_lexicon() if sources.lexicon is None else sources.lexicon
    words = sorted({word for each in utterances for word in each.words or ()})
    spoken = pronounce(words, lexicon)
    if spoken.guessed or spoken.missing:
        counts = len(spoken.guessed), len(spoken.missing)
        logger.info("words that the lexicon lacks: %d guessed, %d left to a garbage model", *counts)
    if len(spoken.missing) > len(spoken.entries):
        spoken.require_all()
    if recipe.whole_words:
        lexicon = whole_word_lexicon(words, spoken.entries)
        spoken = replace(spoken, entries={word: lexicon.lookup(word) for word in spoken.entries})
    phones = {phone for variants in spoken.entries.values() for each in variants for phone in each.phones}

    audio = [(each.id, each.fingerprint, held) for each, held in zip(utterances, held_out, strict=True)]
    noises = [file_digest(path) for path in sources.noises] if settings.copies else []
    audio_key = digest(_VERSION, audio, noises, recipe.kinds, asdict(settings), recipe.seed)
    front_end, shards = _extract(utterances, held_out, sources.noises, recipe, workspace, audio_key, jobs)
    versions = np.concatenate([shard["versions"] for shard in shards])
    lengths = versions[..., 0].astype(np.int64)
    starts = (np.cumsum(lengths) - lengths.ravel()).reshape(lengths.shape)
    if len(unread := np.flatnonzero(lengths[:, 0] == 0)):
        logger.warning(
            "left out, as empty or unreadable: %d utterances, such as %s", len(unread), utterances[unread[0]].id
        )
    kept = np.flatnonzero(lengths[:, 0])
    transcripts = [
        tuple(word if word in spoken.entries else GARBAGE for word in utterances[u].words or ()) for u in kept
    ]
    entries = {
        word: [(each.phones, each.probability) for each in variants] for word, variants in spoken.entries.items()
    }
    logger.info("%d utterances, %.1f hours", len(kept), lengths[:, 0].sum() * FRAME_SHIFT / 3600)
    return TrainingData(
        digest(audio_key, transcripts, entries, lexicon.digest),
        [utterances[u].id for u in kept],
        transcripts,
        np.array(held_out)[kept],
        lexicon if recipe.whole_words else sources.lexicon,
        spoken.entries,
        tuple(sorted(phones - {SILENCE})),
        front_end,
        np.concatenate([shard["features"] for shard in shards]),
        starts[kept],
        lengths[kept],
        versions[kept, :, 1],
        versions[kept, :, 2],
    )


def _split(sources: Sources, settings: DataSettings) -> tuple[list[Utterance], list[bool]]:
    """The utterances to use, and which of them are held out. Whole speakers are, where there are enough."""
    train, dev = ([each for each in part if each.words is not None] for part in (sources.utterances, sources.dev))
    if skipped := len(sources.utterances) + len(sources.dev) - len(train) - len(dev):
        logger.warning("left out, for want of a transcript: %d utterances", skipped)
    if settings.hours is not None:
        train = _subset(train, settings.hours * 3600)
    if len(train) < (1 if dev else 2):
        raise InputError("training needs at least two utterances with transcripts")
    if dev:
        return train + dev, [False] * len(train) + [True] * len(dev)
    by_speaker = len({each.speaker for each in train}) * settings.held_out >= 1
    groups = [each.speaker if by_speaker else each.id for each in train]
    ordered = sorted(set(groups), key=digest)
    chosen = set(ordered[: max(1, round(settings.held_out * len(ordered)))])
    return train, [group in chosen for group in groups]


def _subset(utterances: list[Utterance], seconds: float) -> list[Utterance]:
    """A fixed subset that takes an utterance from each speaker in turn."""
    turns: dict[str, int] = {}
    ranked = []
    for each in sorted(utterances, key=lambda each: digest(each.id)):
        turns[each.speaker] = turns.get(each.speaker, 0) + 1
        ranked.append((turns[each.speaker], each))
    chosen = set()
    for _, each in sorted(ranked, key=lambda pair: pair[0]):
        if seconds <= 0:
            break
        chosen.add(each.id)
        seconds -= _duration(each)
    return [each for each in utterances if each.id in chosen]


def _duration(utterance: Utterance) -> float:
    if utterance.command is not None:
        return len(_samples(utterance, 8000)) / 8000
    try:
        return (utterance.end or audio_duration(utterance.recording)) - utterance.start
    except InputError:
        return 0.0  # reported when it is read


def _samples(utterance: Utterance, sample_rate: int) -> np.ndarray:
    try:
        return utterance.read(sample_rate)
    except InputError as error:
        logger.warning("%s", error)
        return np.zeros(0, np.float32)


def _extract(
    utterances: list[Utterance], held_out: list[bool], noises: Sequence[StrPath], recipe: Recipe,
    workspace: Workspace, key: str, jobs: int,
) -> tuple[FrontEnd, list[dict[str, np.ndarray]]]:  # fmt: skip
    rate, train = recipe.data.sample_rate, [each for each, held in zip(utterances, held_out, strict=True) if not held]

    @cache
    def sample() -> list[np.ndarray]:
        recordings = (_samples(each, rate) for each in train[:: -(-len(train) // _SAMPLED)])
        return [samples for samples in recordings if samples.any()]

    @cache
    def augmenter() -> Augmenter:
        return Augmenter(rate, [read_audio(path, rate) for path in noises], sample())

    def fit(path: Path) -> None:
        fitted = FrontEnd.fit(rate, recipe.kinds, sample())
        save_arrays(path, "features", _VERSION, None, {"mean": fitted.mean, "deviation": fitted.deviation})

    _, statistics = load_arrays(workspace.result("statistics", key, fit), "features", _VERSION)
    front_end = FrontEnd(rate, recipe.kinds, statistics["mean"], statistics["deviation"])

    def write_shard(first: int, path: Path) -> None:
        made = [
            _version(samples, front_end, augmenter, [recipe.seed, zlib.crc32(each.id.encode()), version], held)
            for each, held in zip(utterances[first : first + _SHARD], held_out[first:], strict=False)
            for samples in [_samples(each, rate)]
            for version in range(1 + recipe.data.copies)
        ]
        versions = np.array([(len(rows), speed, lead) for rows, speed, lead in made])
        features = np.concatenate([rows for rows, _, _ in made])
        arrays = {"features": features, "versions": versions.reshape(-1, 1 + recipe.data.copies, 3)}
        save_arrays(path, "features", _VERSION, None, arrays)

    def shard(first: int) -> dict[str, np.ndarray]:
        path = workspace.result("features", f"{key}-{first // _SHARD}", partial(write_shard, first))
        return load_arrays(path, "features", _VERSION)[1]

    firsts, shards = range(0, len(utterances), _SHARD), []
    with progress("features", len(firsts)) as advance:
        for arrays in ordered_map(shard, firsts, jobs):
            shards.append(arrays)
            advance()
    return front_end, shards


def _version(
    samples: np.ndarray, front_end: FrontEnd, augmenter: Callable[[], Augmenter], seed: list[int], held_out: bool
) -> tuple[np.ndarray, float, float]:
    """The features, speed and lead of the version that the seed's last number names."""
    speed, lead = 1.0, 0.0
    if seed[-1] and held_out:
        samples = samples[:0]
    elif seed[-1] and len(samples):
        random = np.random.default_rng(seed)
        speed = round(random.uniform(*_SPEEDS), 2)
        pauses = random.uniform(-_MAX_ADDED_PAUSE, _MAX_ADDED_PAUSE, 2).clip(0) * front_end.sample_rate
        lead = int(pauses[0]) / front_end.sample_rate
        samples = augmenter()(np.pad(change_speed(samples, speed), pauses.astype(int)), int(random.integers(1 << 62)))
    return front_end(samples).astype(np.float16), speed, lead
