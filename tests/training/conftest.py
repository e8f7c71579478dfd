"""A toy language whose phones are chords, so that training needs no recordings and the true alignment is known."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import soundfile

from wfst_hybrid.acoustic.hybrid.encoder import Encoder
from wfst_hybrid.acoustic.hybrid.network import Shape
from wfst_hybrid.acoustic.hybrid.whisper import log_mel
from wfst_hybrid.corpus import read_corpus
from wfst_hybrid.lexicon import read_lexicon
from wfst_hybrid.training import Recipe, Sources
from wfst_hybrid.training.data import prepare
from wfst_hybrid.training.pipeline import Run
from wfst_hybrid.training.recipe import DataSettings
from wfst_hybrid.training.stages import FramesStage, GmmStage
from wfst_hybrid.training.workspace import Workspace

RATE = 16000
PHONES = {"a": (700, 1300, 0.16), "i": (300, 2500, 0.10), "o": (450, 900, 0.13), "s": (4200, 6000, 0.07)}  # Hz, Hz, s
WORDS = {"sa": "s a", "io": "i o", "asi": "a s i", "oa": "o a"}


def say(words, random):
    """The samples, and the phones with their start times."""
    phones = ["sil", *(phone for word in words for phone in (*WORDS[word].split(), "sil"))]
    pieces = []
    for phone in phones:
        *pitches, seconds = PHONES.get(phone, (0, 0, 0.12))
        time = np.arange(int(seconds * random.uniform(0.8, 1.2) * RATE)) / RATE
        pieces.append(sum(0.2 * np.sin(2 * np.pi * pitch * random.uniform(0.95, 1.05) * time) for pitch in pitches))
    samples = np.concatenate(pieces)
    starts = np.cumsum([0, *map(len, pieces[:-1])]) / RATE
    return samples + random.normal(0, 0.003, len(samples)), list(zip(phones, starts, strict=True))


def write_corpus(folder, utterances, random):
    folder.mkdir()
    truth, files = {}, {"wav.scp": "", "text": "", "utt2spk": ""}
    for number in range(utterances):
        name, words = f"{folder.name}{number:02}", random.choice(list(WORDS), random.integers(1, 4)).tolist()
        samples, truth[name] = say(words, random)
        soundfile.write(folder / f"{name}.wav", samples, RATE)
        for file, value in zip(files, (f"{name}.wav", " ".join(words), f"speaker{number % 10}"), strict=True):
            files[file] += f"{name} {value}\n"
    files["lexicon.txt"] = "".join(f"{word} {phones}\n" for word, phones in WORDS.items())
    for file, text in files.items():
        (folder / file).write_text(text)
    return truth


@dataclass
class Toy:
    train: Path
    test: Path
    grammar: Path
    work: Path
    truth: dict

    @property
    def sources(self):
        return Sources(read_corpus(self.train), read_lexicon(self.train / "lexicon.txt"))

    def run(self, *stages, streams=("mfcc",), copies=0, **shape):
        """A GMM's alignment followed by `stages`. All tests share one work folder."""
        network = Shape(**{"context": 3, "hidden": (16,)} | shape)
        stages = (GmmStage(gaussians=2, iterations=6), *stages)
        recipe = Recipe(stages, streams, network, DataSettings(held_out=0.1, copies=copies))
        workspace = Workspace(self.work)
        return Run(prepare(self.sources, recipe, workspace), recipe, workspace)

    def trained(self, units="mono", epochs=2, **settings):
        """The data, the alignments and a frame-trained model."""
        run = self.run(FramesStage(units=units, epochs=epochs, batch=128, learning_rate=0.01), **settings)
        state = run.execute()
        return run.data, state.alignments(), state.model()


@pytest.fixture(scope="session")
def toy(tmp_path_factory):
    pytest.importorskip("torch")
    folder, random = tmp_path_factory.mktemp("toy"), np.random.default_rng(0)
    truth = write_corpus(folder / "train", 40, random)
    write_corpus(folder / "test", 6, random)
    (folder / "toy.gram").write_text(f"#JSGF V1.0;\ngrammar toy;\npublic <s> = ({' | '.join(WORDS)})+;\n")
    return Toy(folder / "train", folder / "test", folder / "toy.gram", folder / "work", truth)


@pytest.fixture
def toy_encoder(monkeypatch):
    """Whisper's input in place of its output, so that nothing is fetched or slow."""

    def load(encoder):
        return lambda samples: np.tile(log_mel(samples, 32)[::2], encoder.choice.width // 32)

    monkeypatch.setattr(Encoder, "load", load)
