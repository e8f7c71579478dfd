"""An endless supply of batches, from worker processes that distort each utterance anew at every visit."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from torch import Tensor
from torch.utils.data import IterableDataset, get_worker_info

from tools.models.hybrids.encoder import Spectra, grouped_spectra
from tools.models.hybrids.sums import CpuSums, GpuSums
from wfst_hybrid._base.arcs import SearchGraph
from wfst_hybrid._base.parallel import available_cores, ordered_map
from wfst_hybrid.acoustic import Model
from wfst_hybrid.acoustic.hybrid.network import Shape
from wfst_hybrid.acoustic.hybrid.whisper import SAMPLE_RATE
from wfst_hybrid.audio import read_audio
from wfst_hybrid.audio.augment import Augmenter, change_speed
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.graph.compiler import HclgCompiler
from wfst_hybrid.graph.units import SILENCE
from wfst_hybrid.lexicon import default_lexicon, pronounce
from wfst_hybrid.training.criteria.examples import perturb
from wfst_hybrid.training.criteria.sequences import phone_bigram
from wfst_hybrid.training.features import at_random_pace, random_pauses, samples_or_empty
from wfst_hybrid.training.stages import MmiStage
from wfst_hybrid.training.transcripts import without_punctuation, written_words

SECONDS = (0.2, 22)  # of an utterance. Slowed down and between pauses, it must still fit the encoder's 30 s.
FASTEST_TEMPO = 1.4
CLEAN_SHARE = 0.2  # of the visits, in which only the pace changes
PAUSE_SHARE = 0.1  # of the gaps between words, for the phone bigram
ROOM_SIZES = (0.7, 0.85, 1.0, 1.2, 1.4)  # a response that is played slower is that of a larger room
TALKERS = 200  # recordings for babble


@dataclass(frozen=True)
class Material:
    """An utterance that is listed twice is heard twice as often."""

    utterances: Sequence[Utterance]
    noises: Sequence[Path]
    music: Sequence[Path]
    rooms: Sequence[Path]


class Layout(NamedTuple):
    """How a network reads utterances that lie end to end: each with its own padding, as in recognition."""

    inputs: Tensor  # the rows of the features
    outputs: Tensor  # those to keep; the others straddle two utterances

    @classmethod
    def of(cls, shape: Shape, lengths: np.ndarray) -> Self:
        gap = sum(shape.padding) // shape.stride
        inputs = []
        outputs = []
        for number, (first, length) in enumerate(zip(lengths.cumsum() - lengths, lengths, strict=True)):
            rows = np.arange((length + gap) * shape.stride) - shape.padding[0]
            inputs.append(first * shape.stride + rows.clip(0, length * shape.stride - 1))
            outputs.append(first + number * gap + np.arange(length))
        inputs.append(np.zeros(shape.stride, int))
        return cls(torch.from_numpy(np.concatenate(inputs)), torch.from_numpy(np.concatenate(outputs)))


class Batch(NamedTuple):
    features: Tensor  # english-small's
    spectra: list[Spectra]
    layouts: list[Layout]  # for each of the two models
    owners: Tensor  # the utterance of each frame
    sums: CpuSums | GpuSums  # a job for each transcript, and then one for each utterance's rivals


class Batches(IterableDataset[Batch]):
    """Each worker keeps its own share of the speech in memory. `stage` has the batch's size, and the masks."""

    def __init__(self, material: Material, models: Sequence[Model], stage: MmiStage, on_gpu: bool, seed: int) -> None:
        self._material = material
        self._small = small = models[0]
        self._shapes = [model.shape for model in models]
        self._stage = stage
        self._sums = GpuSums.of if on_gpu else CpuSums
        self._seed = seed
        self._frame = round(small.frame_shift * SAMPLE_RATE)
        read = cache(partial(read_audio, sample_rate=SAMPLE_RATE))
        kinds = material.noises, material.music, material.rooms
        self._sounds = [list(ordered_map(read, paths, available_cores())) for paths in kinds]
        written = written_words(material.utterances, "en")
        words = sorted({word for transcript in written for word in transcript})
        spoken = pronounce(words, default_lexicon(), small.inventory.lexicon_phones, language="en")
        written, spoken = without_punctuation(written, spoken)
        self._pronunciations = spoken.entries
        pairs = zip(material.utterances, written, strict=True)
        self._transcripts = {each: words for each, words in pairs if all(word in spoken.entries for word in words)}
        random = np.random.default_rng(0)
        sentences = (self._phones(words, random) for words in self._transcripts.values())
        self._bigram = phone_bigram(sentences, small.inventory.lexicon_phones)
        self._compiler = HclgCompiler(small.inventory, small.topology)
        self._rivals = self._compiler.phone_graph(self._bigram)
        small.front_end(np.zeros(SAMPLE_RATE, np.float32))  # so that its kernels are compiled once for all workers

    def _phones(self, words: Sequence[str], random: np.random.Generator) -> list[str]:
        phones = [SILENCE]
        for number, word in enumerate(words, 1):
            phones += self._pronunciations[word][0].phones
            phones += [SILENCE] * (number == len(words) or random.random() < PAUSE_SHARE)
        return phones

    def __iter__(self) -> Iterator[Batch]:
        worker = get_worker_info()
        assert worker
        threadpool_limits(1)
        os.nice(10)  # the process that feeds the GPU must never wait for a core
        usable = [each for each in self._material.utterances if each in self._transcripts]
        utterances = usable[worker.id :: worker.num_workers]
        random = np.random.default_rng([self._seed, worker.id])
        read = cache(self._read)
        talkers = (utterances[number] for number in random.permutation(len(utterances))[:TALKERS])
        augmenter = self._augmenter([read(each)[0].astype(np.float32) for each in talkers if each.words], random)
        examples: list[tuple[np.ndarray, SearchGraph]] = []
        room = self._stage.batch
        while True:
            for number in random.permutation(len(utterances)):
                samples, graph = read(utterances[number])
                if SECONDS[0] <= len(samples) / SAMPLE_RATE <= SECONDS[1]:
                    examples.append((self._distorted(samples.astype(np.float32), augmenter, random), graph))
                    room -= len(examples[-1][0]) // self._frame
                if room <= 0:
                    yield self._batch(examples, random)
                    examples = []
                    room = self._stage.batch

    def _read(self, utterance: Utterance) -> tuple[np.ndarray, SearchGraph]:
        graph = self._compiler.transcript_graph(self._transcripts[utterance], self._pronunciations, self._bigram)
        return samples_or_empty(utterance, SAMPLE_RATE).astype(np.float16), graph

    def _augmenter(self, talkers: Sequence[np.ndarray], random: np.random.Generator) -> Augmenter:
        noises, music, rooms = self._sounds
        resized = [change_speed(room, 1 / size) for room in rooms for size in ROOM_SIZES]
        seed = int(random.integers(2**32))
        return Augmenter(SAMPLE_RATE, noises, talkers, music=music, rooms=resized, harsh=True, seed=seed)

    def _distorted(self, samples: np.ndarray, augmenter: Augmenter, random: np.random.Generator) -> np.ndarray:
        """In whole frames, so that both models give as many."""
        samples, _ = at_random_pace(samples, SAMPLE_RATE, FASTEST_TEMPO, random)
        if random.random() >= CLEAN_SHARE:
            pauses = random_pauses(SAMPLE_RATE, random)
            samples = augmenter(np.pad(samples, pauses), random, lead=int(pauses[0]))
        return samples[: len(samples) - len(samples) % self._frame]

    def _batch(self, examples: list[tuple[np.ndarray, SearchGraph]], random: np.random.Generator) -> Batch:
        recordings, graphs = zip(*sorted(examples, key=lambda example: len(example[0])), strict=True)
        lengths = np.array([len(samples) // self._frame for samples in recordings])
        front_end = self._small.front_end
        features = [perturb(front_end(samples)[None], front_end, self._stage, random)[0] for samples in recordings]
        return Batch(
            torch.from_numpy(np.concatenate(features)).half(),
            grouped_spectra(recordings),
            [Layout.of(shape, lengths) for shape in self._shapes],
            torch.from_numpy(np.repeat(np.arange(len(lengths)), lengths)),
            self._sums([*graphs, *[self._rivals] * len(graphs)], np.tile(lengths, 2)),
        )
