"""Both English models, with default settings, on other people, microphones and rooms.

python tools/benchmark_everyday.py $DATA
"""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import english_data
import numpy as np
from benchmark_accuracy import telephone
from measuring import LANGUAGE_MODELS, report, run_parts
from threadpoolctl import threadpool_limits

from wfst_hybrid import Aligner, Recognizer
from wfst_hybrid.audio import read_audio, sounds
from wfst_hybrid.audio.augment import excerpt, mix, reverberate
from wfst_hybrid.audio.everyday import from_direct_sound
from wfst_hybrid.corpus import Utterance, read_corpus
from wfst_hybrid.evaluation import ErrorCounts, bootstrap_interval, count_errors
from wfst_hybrid.evaluation.clips import Clip, read_clips
from wfst_hybrid.evaluation.commands import CommandReport, Trial
from wfst_hybrid.grammar import grammar_from_phrases, read_grammar
from wfst_hybrid.parallel import available_cores, ordered_map
from wfst_hybrid.text import normalise

RATE = 16000
MODELS = ("english-small", "english-medium")
DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
Distortion = Callable[[np.ndarray, np.random.Generator], np.ndarray]
Targets = tuple[float | None, float | None]  # for each model


def normalised_errors(utterance: Utterance, heard: str) -> ErrorCounts:
    """As `score --normalise` counts them."""
    return count_errors(normalise(" ".join(utterance.words)).split(), normalise(heard).split())


def word_errors(corpus: Path, lm: Path | None, targets: Targets) -> None:
    utterances = read_corpus(corpus)
    for model, target in zip(MODELS, targets, strict=True):
        results = ordered_map(Recognizer(lm=lm, model=model).transcribe, utterances, available_cores())
        pairs = [(each, result.text) for each, result in zip(utterances, results, strict=True)]
        counts = [count_errors(each.words, text.upper().split()) for each, text in pairs]
        low, high = bootstrap_interval(counts)
        what = f"{corpus.name}, {model} (95% interval {low:.1f} to {high:.1f})"
        report(what, sum(counts, ErrorCounts()).wer, "% WER", at_most=target)
        report("  normalised", sum((normalised_errors(*pair) for pair in pairs), ErrorCounts()).wer, "% WER")


def dictation(data: Path, _: Path) -> None:
    for name, targets in (("crowd-test", (38, 20)), ("accented-test", (40, 22)), ("children-test", (40, 23))):
        word_errors(data / "everyday" / name, None, targets)


def read_speech(data: Path, _: Path) -> None:
    for size, targets in (("5k", (11.5, 5.0)), ("20k", (16, 9.5))):
        word_errors(data / f"read-speech/test-{size}", data / "read-speech" / LANGUAGE_MODELS[size], targets)


def with_peak(samples: np.ndarray, peak: float) -> np.ndarray:
    """As 16-bit samples hold it."""
    return np.rint(samples * (32767 * peak / np.abs(samples).max())) / 32768


def after_sound(make: Callable[[np.random.Generator], np.ndarray]) -> Distortion:
    """A sound near full scale, a short pause, and speech that peaks 20 dB lower."""
    return lambda samples, random: np.concatenate([0.9 * make(random), np.zeros(RATE // 10), with_peak(samples, 0.09)])


def conditions(data: Path) -> Iterator[tuple[str, Distortion, Targets]]:
    kitchen = read_audio(data / "noise/test/kitchen.opus", RATE)
    rooms = [from_direct_sound(read_audio(path, RATE), RATE) for path in english_data.rooms(data, held_out=True)]

    def in_kitchen(samples: np.ndarray, random: np.random.Generator) -> np.ndarray:
        return with_peak(mix(samples, excerpt(kitchen, len(samples), random), 6, "loudest-block"), 0.5)

    def chime_or_knock(random: np.random.Generator) -> np.ndarray:
        return (sounds.chime if random.random() < 0.5 else sounds.knock)(RATE // 2, RATE, random)

    yield "clean", lambda samples, _: samples, (96, 98)
    yield "kitchen noise at 6 dB", in_kitchen, (88, 94)
    yield "after a loud chime or knock", after_sound(chime_or_knock), (94, None)
    yield "peaking at -48 dB", lambda samples, _: with_peak(samples, 10 ** (-48 / 20)), (94, None)
    yield "in real rooms", lambda samples, random: reverberate(samples, rooms[random.integers(len(rooms))]), (90, 96)


def judged(recognizer: Recognizer, clips: Sequence[Clip], recordings: Sequence[np.ndarray]) -> CommandReport:
    results = ordered_map(lambda samples: recognizer.transcribe(samples, RATE), recordings, available_cores())
    pairs = zip(clips, results, strict=True)
    return CommandReport([Trial(clip, each.text, [(tag.tag, tag.text) for tag in each.tags]) for clip, each in pairs])


def coffee(data: Path, _: Path) -> None:
    grammar = data / "coffee/order.gram"
    clips = read_clips(data / "coffee", read_grammar(grammar))
    clean = [clip.utterance.read(RATE) for clip in clips]
    recognizers = [Recognizer(grammar, model=model) for model in MODELS]
    for name, distort, targets in conditions(data):
        random = np.random.default_rng(0)
        recordings = [distort(samples, random) for samples in clean]
        for model, recognizer, target in zip(MODELS, recognizers, targets, strict=True):
            tally = judged(recognizer, clips, recordings).commands
            report(f"orders right, {name}, {model} ({tally.rejected} rejected)", tally.accuracy, "%", at_least=target)


def commands(data: Path, _: Path) -> None:
    grammar = data / "commands/commands.gram"
    clips = read_clips(data / "commands", read_grammar(grammar))
    recordings = [clip.utterance.read(RATE) for clip in clips]
    for model, targets in zip(MODELS, ((85, 80, 95), (92, 95, 95)), strict=True):
        found = judged(Recognizer(grammar, model=model), clips, recordings)
        tallies = {
            "commands right": found.commands,
            "other words rejected": found.labels["unknown"],
            "silence rejected": found.labels["silence"],
        }
        for (what, tally), target in zip(tallies.items(), targets, strict=True):
            report(f"{what}, {model}", tally.accuracy, "%", at_least=target)


def single_digits(utterances: Sequence[Utterance]) -> Iterator[tuple[str, np.ndarray]]:
    """Cut out of longer utterances by forced alignment, with the recording's own silence around them."""
    aligner = Aligner()
    for utterance in utterances:
        samples = utterance.read(RATE)
        silence = samples[: RATE // 10]
        for word in aligner.align(samples, utterance.words, RATE).words:
            if word.label.lower() in DIGITS:
                spoken = samples[round(word.start * RATE) : round(word.end * RATE)]
                yield word.label.lower(), np.concatenate([silence, spoken, silence])


def digits(data: Path, _: Path) -> None:
    clips = [(word, telephone(samples)) for word, samples in single_digits(read_corpus(f"{data}/an4:test"))]
    for model, target in zip(MODELS, (85, 92), strict=True):
        recognizer = Recognizer(grammar_from_phrases(DIGITS), model=model)
        right = [recognizer.transcribe(samples, RATE).text == word for word, samples in clips]
        report(f"{len(clips)} single digits through a telephone, {model}", 100 * np.mean(right), "%", at_least=target)


def music(_: Path, __: Path) -> None:
    for model in MODELS:
        recognizer = Recognizer(model=model)
        words = sum(len(recognizer.transcribe(path).words) for path in english_data.music(held_out=True))
        report(f"words heard in two unseen pieces of music, {model}", words, at_most=0)


if __name__ == "__main__":
    with threadpool_limits(1, "blas"):
        run_parts(__doc__, {part.__name__: part for part in (dictation, read_speech, coffee, commands, digits, music)})
