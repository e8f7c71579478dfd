"""A corpus made ready for training: transcripts, pronunciations, and cached features."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from wfst_hybrid._base.acceptor import GARBAGE
from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath, file_digest
from wfst_hybrid.acoustic.hybrid.encoder import ENCODER
from wfst_hybrid.acoustic.hybrid.model import AnyFrontEnd, Model
from wfst_hybrid.audio import audio_duration
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.graph.spelling import SpellingLexicon
from wfst_hybrid.graph.transducers import Pronunciations
from wfst_hybrid.graph.units import SILENCE, Inventory
from wfst_hybrid.lexicon import Lexicon, default_lexicon, pronounce
from wfst_hybrid.training.excerpts import excerpts
from wfst_hybrid.training.features import VERSION, Extraction, Rows, samples_or_empty
from wfst_hybrid.training.recipe import DataSettings, Recipe
from wfst_hybrid.training.silences import silent_utterances
from wfst_hybrid.training.stages import key_settings
from wfst_hybrid.training.transcripts import (
    letter_inventory,
    own_guesser,
    whole_word_lexicon,
    without_punctuation,
    written_words,
)
from wfst_hybrid.training.workspace import Workspace, array_digest, digest

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Sources:
    """What a training run reads."""

    utterances: Sequence[Utterance]
    lexicon: Lexicon | None = None  # None for CMUdict
    dev: Sequence[Utterance] = ()  # for cross-validation; by default, some of the training speakers
    noises: Sequence[StrPath] = ()  # recordings for the distorted copies
    music: Sequence[StrPath] = ()  # the same
    rooms: Sequence[StrPath] = ()  # the same: impulse responses
    start: Model | None = None  # what a recipe that `continues` goes on from
    language: str | None = None  # a BCP 47 tag; by default, the corpus's or the starting model's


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
    front_end: AnyFrontEnd
    features: Rows  # float16
    starts: np.ndarray
    lengths: np.ndarray
    speeds: np.ndarray
    leads: np.ndarray
    letters: Inventory | None = None  # the units, if the words are spelled and not pronounced
    language: str | None = None
    guesser: StrPath | None = None

    def training_rows(self) -> np.ndarray:
        """For each row of `features`: whether it is trained on, rather than held out."""
        return np.repeat(~self.held_out, self.lengths.sum(axis=1))

    def hours(self) -> float:
        """Of the originals that are trained on."""
        return float(self.lengths[~self.held_out, 0].sum() * self.front_end.frame_shift / 3600)

    def shortest(self, hours: float) -> np.ndarray:
        """So many hours of the shortest training utterances, in which a flat start is least wrong."""
        by_length = np.flatnonzero(~self.held_out)[np.argsort(self.lengths[~self.held_out, 0], kind="stable")]
        frames = hours * 3600 / self.front_end.frame_shift
        return by_length[: 1 + np.searchsorted(np.cumsum(self.lengths[by_length, 0]), frames)]

    def original(self, utterance: int, kinds: Sequence[str]) -> np.ndarray:
        rows = self.features.take(self.starts[utterance, 0] + np.arange(self.lengths[utterance, 0]))
        is_all = tuple(kinds) == self.front_end.kinds
        return (rows if is_all else rows.take(self.front_end.columns(kinds), axis=1)).astype(np.float32)


def joined(corpora: Sequence[Sequence[Utterance]]) -> list[Utterance]:
    """Where corpora use the same IDs, as folders of `001.wav` do, those get the number of their corpus before them."""
    uses = Counter(each.id for corpus in corpora for each in corpus)
    clashes = Counter((each.id, each.recording.resolve()) for corpus in corpora for each in corpus if uses[each.id] > 1)
    if repeated := [name for (name, _), count in clashes.items() if count > 1]:
        raise InputError(f"the utterance {repeated[0]} is in more than one of the corpora")
    return [
        replace(each, id=f"{number}/{each.id}") if uses[each.id] > 1 else each
        for number, corpus in enumerate(corpora, 1)
        for each in corpus
    ]


def prepare(sources: Sources, recipe: Recipe, workspace: Workspace, jobs: int = 1) -> TrainingData:
    """Extract, or load, all that the recipe's stages read. An utterance that can't be read is left out."""
    settings = recipe.data
    utterances, held_out = _split(sources, settings)
    trained_on = [each for each, held in zip(utterances, held_out, strict=True) if not held]
    added = silent_utterances(trained_on, settings.silences, settings.sample_rate, workspace)
    if sources.start:
        added += excerpts(trained_on, sources.start, recipe, workspace, jobs)
    utterances = [*utterances, *added]
    held_out += [False] * len(added)
    language = sources.language
    written = written_words(utterances, language)
    words = sorted({word for transcript in written for word in transcript})
    inventory = sources.start.inventory if sources.start else None
    if recipe.letters and inventory is None:
        inventory = letter_inventory(words, language)
    letters = inventory if recipe.letters else None
    lexicon = default_lexicon() if sources.lexicon is None else sources.lexicon
    if letters:
        lexicon = SpellingLexicon(letters, sources.lexicon)
    guesser = sources.start.guesser if sources.start else None
    if language and not (guesser or letters):
        guesser = own_guesser(sources.lexicon, language, workspace)
    spoken = pronounce(words, lexicon, inventory.lexicon_phones if inventory else None, guesser or True, language)
    written, spoken = without_punctuation(written, spoken)
    if spoken.guessed or spoken.missing:
        message = "words that the lexicon lacks: %d guessed, %d left to a garbage model"
        logger.info(message, len(spoken.guessed), len(spoken.missing))
    if len(spoken.missing) > len(spoken.entries):
        spoken.require_all()
    if recipe.whole_words:
        lexicon = whole_word_lexicon(words, spoken.entries)
        spoken = replace(spoken, entries={word: lexicon.lookup(word) for word in spoken.entries})
    phones = {phone for variants in spoken.entries.values() for each in variants for phone in each.phones}

    audio = [(each.id, each.fingerprint, held) for each, held in zip(utterances, held_out, strict=True)]
    sounds = [*sources.noises, *sources.music, *sources.rooms] if settings.copies else []
    given = sources.start.front_end if sources.start else None
    kinds: Sequence[object] = [*given.kinds, array_digest(given.mean, given.deviation)] if given else recipe.kinds
    if ENCODER in recipe.kinds:
        kinds = [*kinds, asdict(recipe.encoder)]
    audio_key = digest(VERSION, audio, list(map(file_digest, sounds)), kinds, key_settings(settings), recipe.seed)
    extraction = Extraction(
        utterances, held_out, sources.noises, sources.music, sources.rooms, recipe, workspace, audio_key
    )
    front_end = given or extraction.fitted_front_end()
    features, versions = extraction.features(front_end, jobs)
    lengths = versions[..., 0].astype(np.int64)
    starts = (np.cumsum(lengths) - lengths.ravel()).reshape(lengths.shape)
    if len(unread := np.flatnonzero(lengths[:, 0] == 0)):
        complaint = f"{len(unread)} of {len(utterances)} utterances, such as {utterances[unread[0]].id}"
        if 2 * len(unread) > len(utterances):
            raise InputError(f"most of the corpus is empty or unreadable: {complaint}")
        logger.warning("left out, as empty or unreadable: %s", complaint)
    kept = np.flatnonzero(lengths[:, 0])
    transcripts = [tuple(word if word in spoken.entries else GARBAGE for word in written[u]) for u in kept]
    entries = {
        word: [(each.phones, each.probability) for each in variants] for word, variants in spoken.entries.items()
    }
    logger.info("%d utterances, %.1f hours", len(kept), lengths[:, 0].sum() * front_end.frame_shift / 3600)
    return TrainingData(
        digest(audio_key, transcripts, entries, lexicon.digest),
        [utterances[u].id for u in kept],
        transcripts,
        np.array(held_out)[kept],
        lexicon if recipe.whole_words else sources.lexicon,
        spoken.entries,
        tuple(sorted(phones - {SILENCE})),
        front_end,
        features,
        starts[kept],
        lengths[kept],
        versions[kept, :, 1],
        versions[kept, :, 2],
        letters,
        language,
        None if recipe.whole_words else guesser,
    )


def _split(sources: Sources, settings: DataSettings) -> tuple[list[Utterance], list[bool]]:
    """The utterances to use, and which of them are held out. Whole speakers are, where there are enough."""
    train, dev = ([each for each in part if each.words is not None] for part in (sources.utterances, sources.dev))
    if skipped := len(sources.utterances) + len(sources.dev) - len(train) - len(dev):
        logger.warning("left out, for want of a transcript: %d utterances", skipped)
    if settings.hours is not None:
        train = subset(train, settings.hours * 3600)
    if len(train) < (1 if dev else 2):
        raise InputError("training needs at least two utterances with transcripts")
    if dev:
        return train + dev, [False] * len(train) + [True] * len(dev)
    by_speaker = len({each.speaker for each in train}) * settings.held_out >= 1
    groups = [each.speaker if by_speaker else each.id for each in train]
    sizes = Counter(groups)
    # In a crowd's recordings, one keen speaker may have read half of all the sentences.
    ordered = sorted(sizes, key=lambda group: (sizes[group] > 2 * settings.held_out * len(train), digest(group)))
    # And others so few that their share of the speakers would be too little to judge by.
    enough = 1 + np.searchsorted(np.cumsum([sizes[group] for group in ordered]), settings.held_out * len(train) / 2)
    chosen = set(ordered[: max(int(enough), round(settings.held_out * len(ordered)))])
    return train, [group in chosen for group in groups]


def subset(utterances: list[Utterance], seconds: float) -> list[Utterance]:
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
        return len(samples_or_empty(utterance, 8000)) / 8000
    try:
        return (utterance.end or audio_duration(utterance.recording)) - utterance.start
    except InputError:
        return 0.0  # reported when it is read
