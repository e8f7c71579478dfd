"""A toy language in which each phone is a tone, so that a whole sweep takes seconds."""

from dataclasses import replace

import numpy as np
import pytest
import soundfile

from wfst_hybrid.experiments.sweep import read_sweep

RATE = 8000
PITCHES = {"a": 300, "b": 700, "c": 1300, "d": 2300}
WORDS = {"ab": "a b", "cad": "c a d", "dab": "d a b", "bc": "b c"}
SWEEP = """
corpus = "train"
dev = "dev"
tests = ["test"]
lm = "words.arpa"
lexicon = "words.dict"
coverages = [0.6]
cross_word = [0.9]
blind = [0]
streams = ["plp", "mfcc"]
start_epochs = 3
network = { context = 3, hidden = [24] }
data = { sample_rate = 8000, held_out = 0.2 }
gmm = { gaussians = 1, iterations = 4 }
training = { epochs = 1, batch = 128, learning_rate = 0.01 }
search = { beam = 30, acoustic_scale = 0.5, tuning_utterances = 3 }
"""


def write_corpus(folder, utterances, random):
    folder.mkdir()
    lines = {"wav.scp": [], "text": [], "utt2spk": []}
    for number in range(utterances):
        name = f"{folder.name}{number:02}"
        words = random.choice(list(WORDS), 3)
        tones = [
            np.sin(2 * np.pi * PITCHES[phone] * np.arange(random.integers(600, 1000)) / RATE)
            for word in words
            for phone in WORDS[word].split()
        ]
        samples = 0.3 * np.pad(np.concatenate(tones), 800)
        soundfile.write(folder / f"{name}.wav", samples + random.normal(0, 0.01, len(samples)), RATE)
        for file, value in (("wav.scp", f"{name}.wav"), ("text", " ".join(words)), ("utt2spk", name)):
            lines[file].append(f"{name} {value}\n")
    for file, content in lines.items():
        (folder / file).write_text("".join(content))


@pytest.fixture(scope="session")
def toy(tmp_path_factory):
    """A folder with the corpora, the lexicon, the language model and `sweep.toml`."""
    for module in ("torch", "matplotlib"):
        pytest.importorskip(module)
    folder = tmp_path_factory.mktemp("toy")
    random = np.random.default_rng(0)
    for name, utterances in (("train", 20), ("dev", 4), ("test", 10)):
        write_corpus(folder / name, utterances, random)
    (folder / "words.dict").write_text("".join(f"{word} {phones}\n" for word, phones in WORDS.items()))
    unigrams = "".join(f"-0.7 {word}\n" for word in [*WORDS, "</s>"])
    (folder / "words.arpa").write_text(f"\\data\\\nngram 1=6\n\n\\1-grams:\n-99 <s>\n{unigrams}\n\\end\\\n")
    (folder / "sweep.toml").write_text(SWEEP)
    return folder


@pytest.fixture(scope="session")
def sweep(toy):
    return read_sweep(toy / "sweep.toml")


@pytest.fixture(scope="session")
def results(toy, sweep):
    """The sweep's settings, run here. Its stages are in `toy / "work"`."""
    from wfst_hybrid.experiments.runner import run_experiment

    return run_experiment(sweep.experiment(), toy / "work")


@pytest.fixture
def three_state(sweep):
    """The sweep's experiment with only that setting."""
    experiment = sweep.experiment()
    return replace(experiment, settings=experiment.settings[1:2])
