"""Train the speech detector: python -m tools.models.build_speech_detector DATA

Speech and other sounds are turned into band powers once, and mixed anew for each batch. Which frames are speech is
model-labelled, by english-small on the clean recordings. Words said alone come from two of Piper's voices. It takes
about ten minutes on one core.
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch

from tools.benchmarks.synthetic_speech import VOICES, spoken
from tools.models import english_data
from wfst_hybrid._base.progress import progress
from wfst_hybrid._base.storage import load_arrays, save_arrays
from wfst_hybrid.acoustic import load_scorer, speech_detector
from wfst_hybrid.acoustic.speech_detector import BANDS, DILATIONS, HISTORY_FRAMES, LOOKAHEAD_FRAMES, band_powers
from wfst_hybrid.audio import augment, read_audio, resample
from wfst_hybrid.corpus import read_corpus
from wfst_hybrid.graph.units import SILENCE
from wfst_hybrid.recognizer.scoring import score_audio

RATE = 8000
WIDTH = 64
FRAMES = HISTORY_FRAMES + 250  # of an example
BATCH = 12
MARGIN_FRAMES = 20  # This near to speech, a frame's label is in doubt.
SOUND_SECONDS = 10
Random = np.random.Generator
Speech = tuple[np.ndarray, np.ndarray]  # band powers, and whether each frame is speech


def sentences(data: Path, random: Random) -> Iterator[np.ndarray]:
    for corpus, count in (
        (read_corpus(data / "read-speech/train"), 220),
        (read_corpus(data / "everyday/crowd-train"), 500),
        (english_data.learners(data, held_out=False), 300),
        (english_data.an4(data, held_out=False), 150),
        (read_corpus(data / "persian/train"), 200),
    ):
        yield from (corpus[number].read(16000) for number in random.permutation(len(corpus))[:count])


def lone_words(data: Path, random: Random) -> Iterator[np.ndarray]:
    words = [word.lower() for each in read_corpus(data / "everyday/crowd-train") for word in each.words]
    with tempfile.TemporaryDirectory() as work:
        for number, word in enumerate(random.choice(sorted({word for word in words if len(word) < 7}), 400)):
            yield spoken(word + random.choice([".", "?", ""]), VOICES[1 + number % 2], Path(work))


def labelled(recordings: Iterator[np.ndarray], rooms: list[np.ndarray], random: Random) -> Iterator[Speech]:
    """Each utterance as it is, and in a room at another pitch."""
    scorer = load_scorer("english-small")
    for samples in recordings:
        is_phone = score_audio(scorer, samples).argmax(axis=1) != scorer.units.index(SILENCE)
        is_phone = np.convolve(is_phone, np.ones(5) / 5, "same") > 0.3
        samples = resample(samples, scorer.sample_rate, RATE)
        speed = 2 ** random.uniform(-0.35, 0.45)
        changed = augment.reverberate(augment.change_speed(samples, speed), rooms[random.integers(len(rooms))])
        for version in (samples, changed):
            powers = band_powers(version, RATE)
            labels = is_phone[np.arange(len(powers)) * len(is_phone) // len(powers)]
            labels &= powers.sum(axis=1) > 1e-4 * powers.sum(axis=1).max()
            if labels.sum() > 6:
                yield powers / powers[labels].sum(axis=1).mean(), labels


def hum(length: int, random: Random) -> np.ndarray:
    """Mains, a motor or a siren: harmonics of a pitch that may waver."""
    time = np.arange(length) / RATE
    wavering = random.choice([0, 0, 0.01, 0.3]) * np.sin(2 * np.pi * 10 ** random.uniform(-1, 0.8) * time)
    pitch = random.choice([50, 60, 10 ** random.uniform(1.6, 3.1)])
    phase = 2 * np.pi * np.cumsum(pitch * (1 + wavering)) / RATE
    harmonics = np.arange(1, min(30, RATE / 2.6 / pitch) + 1)
    weights = random.random(len(harmonics)) / harmonics ** random.uniform(0, 2)
    return (weights @ np.sin(np.outer(harmonics, phase))).astype(np.float32)


def now_and_then(length: int, random: Random) -> np.ndarray:
    """Chimes, knocks and bursts of noise, with silence between."""
    total = np.zeros(length, np.float32)
    for _ in range(random.integers(2, 12)):
        size = round(RATE * random.uniform(0.1, 1.5))
        make = (augment.chime, augment.knock, lambda *_, size=size: augment.coloured_noise(size, 1, random) / 4)
        start = random.integers(length - size)
        total[start : start + size] += random.random() * make[random.integers(3)](size, RATE, random)
    return total


def other_sounds(data: Path, rooms: list[np.ndarray], random: Random) -> Iterator[np.ndarray]:
    length = SOUND_SECONDS * RATE
    music = [read_audio(path, RATE) for path in english_data.music(held_out=False)]
    noises = [read_audio(path, RATE) for path in english_data.noises(data)]

    def played(recordings: list[np.ndarray]) -> np.ndarray:
        speed = 2 ** random.uniform(-0.8, 1.6)
        stretch = augment.excerpt(recordings[random.integers(len(recordings))], round(length * speed) + 8, random)
        return augment.change_speed(stretch[:: random.choice([1, 1, -1])], speed)[:length]

    for make, count in (
        (lambda: played(music), 900),
        (lambda: played(noises), 300),
        (lambda: augment.tune(length, RATE, random), 300),
        (lambda: augment.coloured_noise(length, random.uniform(-1, 2.5), random), 150),
        (lambda: augment.clatter(length, RATE, random), 100),
        (lambda: hum(length, random), 150),
        (lambda: now_and_then(length, random), 200),
    ):
        for _ in range(count):
            sound = make()
            if random.random() < 0.3:
                sound = augment.reverberate(sound, rooms[random.integers(len(rooms))])
            powers = band_powers(sound, RATE)
            yield powers / powers.sum(axis=1).mean()


def decibels(random: Random, low: float, high: float) -> float:
    return 10 ** (random.uniform(low, high) / 10)


def coloured(powers: np.ndarray, random: Random) -> np.ndarray:
    """As by a microphone, and sometimes a telephone line."""
    orders = np.arange(1, 6)
    gains = np.exp(random.normal(0, 0.9 / orders**0.7) @ np.cos(np.pi * np.outer(orders, np.linspace(0, 1, BANDS))))
    if random.random() < 0.3:
        gains[: random.integers(1, 7)] *= decibels(random, -30, -5)
        gains[-random.integers(1, 6) :] *= decibels(random, -40, 0)
    return powers * (gains / gains.mean()).astype(np.float32)


def talk(speech: list[Speech], random: Random) -> Speech:
    """Sentences and scraps as short as one word, some drawn out or hurried, with pauses between."""
    powers = np.zeros((FRAMES, BANDS), np.float32)
    labels = np.zeros(FRAMES, bool)
    place = random.integers(FRAMES // 2)
    while place < FRAMES:
        own_powers, own_labels = speech[random.integers(len(speech))]
        frames = np.arange(len(own_labels))
        if random.random() < 0.5:
            frames = frames[max(0, random.choice(np.flatnonzero(own_labels)) - 4) :][: random.integers(12, 50)]
        pace = 2 ** random.uniform(-1.2, 0.5) if random.random() < 0.4 else 1
        frames = frames[np.arange(0, len(frames), pace).astype(int).clip(max=len(frames) - 1)][: FRAMES - place]
        powers[place : place + len(frames)] = coloured(own_powers[frames], random) * decibels(random, -8, 3)
        labels[place : place + len(frames)] = own_labels[frames]
        place += len(frames) + random.integers(150)
    return powers, labels


def one_word(speech: list[Speech], random: Random) -> Speech:
    """A short recording, or a syllable or two from between the quietest places of a longer one."""
    own_powers, own_labels = speech[random.integers(len(speech))]
    if own_labels.sum() > 50:
        levels = np.pad(own_powers.sum(axis=1), 20)
        middle = random.choice(np.flatnonzero(own_labels))
        first = max(0, middle - 20 + np.argmin(levels[middle : middle + 14]))
        last = middle + 7 + np.argmin(levels[middle + 26 : middle + 40])
        own_powers, own_labels = own_powers[first:last].copy(), own_labels[first:last]
        own_powers[-4:] *= np.float32([[0.4], [0.1], [0.02], [0.002]])
    frames = np.arange(0, len(own_labels) - 1, 2 ** random.uniform(-0.8, 0.2)).astype(int)[:150]
    before = random.integers(HISTORY_FRAMES, FRAMES - len(frames) - MARGIN_FRAMES)
    around = (before, FRAMES - before - len(frames))
    return np.pad(coloured(own_powers[frames], random), (around, (0, 0))), np.pad(own_labels[frames], around)


def varied(sound: np.ndarray, random: Random) -> np.ndarray:
    """A stretch at another pace and pitch. It may fade, or pass a filter that sweeps, as a synthesiser's does."""
    frames = (random.integers(len(sound)) + np.arange(FRAMES) * 2 ** random.uniform(-0.7, 0.7)).astype(int)
    bands = (np.arange(BANDS) + random.integers(-2, 4)).clip(0, BANDS - 1)
    sound = sound[frames % len(sound)][:, bands]
    if random.random() < 0.25:
        cycles = np.arange(FRAMES)[:, None] / random.uniform(8, 80)
        centre = random.uniform(8, 35) + random.uniform(2, 12) * np.sin(2 * np.pi * cycles)
        sound = sound * (0.05 + 3 * np.exp(-(((np.arange(BANDS) - centre) / random.uniform(3, 9)) ** 2)))
    if random.random() < 0.3:
        rise = ((np.arange(FRAMES) - random.integers(FRAMES)) / 2 ** random.uniform(2, 7.5)).clip(0, 1)
        sound = sound * rise[:: random.choice([1, 1, -1]), None] ** random.uniform(2, 6)
    return coloured(sound.astype(np.float32), random)


def example(
    sentences: list[Speech], words: list[Speech], others: list[np.ndarray], random: Random
) -> tuple[np.ndarray, np.ndarray]:
    kind = random.random()
    is_one_word = kind < 0.3
    if is_one_word:
        powers, labels = one_word(words if kind < 0.13 else sentences, random)
    elif kind < 0.6:
        powers, labels = talk(sentences, random)
    else:
        powers, labels = np.zeros((FRAMES, BANDS), np.float32), np.zeros(FRAMES, bool)
    loudest = -5 if is_one_word else 3  # in decibels against the speech
    for _ in range(random.choice([0, 1, 1, 1, 2, 2, 3] if labels.any() else [1, 1, 1, 2])):
        sound = varied(others[random.integers(len(others))], random)
        if random.random() < 0.25:  # It begins or ends abruptly, and is loud where nobody speaks.
            edge = random.integers(FRAMES)
            part = slice(edge, None) if random.random() < 0.5 else slice(edge)
            powers[part] += sound[part] * decibels(random, -30, loudest - 3 if labels[part].any() else 15)
        else:
            powers += sound * (decibels(random, -15, loudest) if random.random() < 0.5 else decibels(random, -50, -15))
    powers *= decibels(random, -85, -20)
    if random.random() < 0.6:  # the rounding of 16-bit samples
        powers += random.gamma(2, 2e-13, powers.shape).astype(np.float32)
    if random.random() < 0.2:  # the start of a recording
        start = random.integers(HISTORY_FRAMES, FRAMES - 50)
        powers[:start] = 0
        labels[:start] = False
    return speech_detector.features(powers), labels[HISTORY_FRAMES - LOOKAHEAD_FRAMES : -LOOKAHEAD_FRAMES]


def log_odds(layers: torch.nn.ModuleDict, features: torch.Tensor) -> torch.Tensor:
    hidden = layers["input"](features).relu()
    for layer, step in enumerate(DILATIONS):
        taps = torch.cat([hidden[:, : -2 * step], hidden[:, step:-step], hidden[:, 2 * step :]], dim=2)
        hidden = hidden[:, 2 * step :] + layers[f"{layer}"](taps).relu()
    return layers["output"](hidden)[..., 0]


def loss_of(odds: torch.Tensor, labels: torch.Tensor) -> torch.Tensor:
    """Each frame counts, and so do the surest ones of an example, since those decide whether it holds speech."""
    softplus = torch.nn.functional.softplus
    is_near = torch.nn.functional.max_pool1d(labels[:, None], 2 * MARGIN_FRAMES + 1, 1, MARGIN_FRAMES)[:, 0] > 0
    false_alarm = odds.masked_fill(is_near, -30).topk(4).values.mean(dim=1)
    surest = odds.masked_fill(labels == 0, -30).topk(4).values.mean(dim=1)
    missed = softplus(4 - surest) * (labels.sum(dim=1) > 6)
    framewise = torch.nn.functional.binary_cross_entropy_with_logits(odds, labels)
    return framewise + 0.1 * (softplus(false_alarm).mean() + missed.mean())


def train(
    sentences: list[Speech], words: list[Speech], others: list[np.ndarray], steps: int, start: Path | None
) -> dict[str, np.ndarray]:
    random = np.random.default_rng(steps)
    torch.manual_seed(0)
    sizes = {"input": (BANDS + 1, WIDTH), "output": (WIDTH, 1)}
    sizes |= {f"{layer}": (3 * WIDTH, WIDTH) for layer in range(len(DILATIONS))}
    layers = torch.nn.ModuleDict({name: torch.nn.Linear(*size) for name, size in sizes.items()})
    if start:
        _, earlier = load_arrays(start, "speech detector", 1)
        for name, tensor in layers.state_dict().items():
            tensor.copy_(torch.tensor(earlier[name.removesuffix(".weight")].T))
    optimiser = torch.optim.AdamW(layers.parameters(), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 1e-3 if start else 3e-3, total_steps=steps, pct_start=0.1)
    with progress("training", steps) as advance:
        for _ in range(steps):
            batch = [example(sentences, words, others, random) for _ in range(BATCH)]
            features, labels = (torch.tensor(np.array(part, np.float32)) for part in zip(*batch, strict=True))
            with torch.autocast("cpu", torch.bfloat16):
                odds = log_odds(layers, features)
            loss = loss_of(odds.float(), labels)
            optimiser.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(layers.parameters(), 1)
            optimiser.step()
            schedule.step()
            advance()
    tensors = {name.removesuffix(".weight"): each for name, each in layers.state_dict().items()}
    return {name: tensor.numpy().T.astype(np.float16) for name, tensor in tensors.items()}


def material(data: Path, random: Random) -> tuple[list[Speech], list[Speech], list[np.ndarray]]:
    responses = [read_audio(path, RATE) for path in english_data.rooms(data, held_out=False)]
    rooms = [augment.from_direct_sound(each, RATE)[: RATE // 2] for each in responses]
    spoken_sentences = list(labelled(sentences(data, random), rooms, random))
    others = list(other_sounds(data, rooms, random))
    return spoken_sentences, list(labelled(lone_words(data, random), rooms, random)), others


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--steps", type=int, default=12000)
    parser.add_argument("--start", type=Path, help="weights to go on from; those that ship had 4,000 more steps")
    parser.add_argument("--output", type=Path, default=speech_detector.WEIGHTS)
    arguments = parser.parse_args()
    weights = train(*material(arguments.data, np.random.default_rng(0)), arguments.steps, arguments.start)
    save_arrays(arguments.output, "speech detector", 1, None, weights)


if __name__ == "__main__":
    main()
