"""Both English models, with default settings, on read speech, on other people and microphones, and on music.

python tools/benchmark_everyday.py $DATA
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import english_data
import numpy as np
from benchmark_accuracy import telephone
from measuring import LANGUAGE_MODELS, MODELS, Targets, report, run_parts
from threadpoolctl import threadpool_limits

from wfst_hybrid import Aligner, Recognizer
from wfst_hybrid._base.parallel import available_cores, ordered_map
from wfst_hybrid.corpus import Utterance, read_corpus
from wfst_hybrid.evaluation import ErrorCounts, bootstrap_interval, count_errors
from wfst_hybrid.evaluation.scoring import normalised_errors
from wfst_hybrid.grammar import grammar_from_phrases

RATE = 16000
DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")


def word_errors(corpus: Path, lm: Path | None, targets: Targets) -> None:
    utterances = read_corpus(corpus)
    for model, target in zip(MODELS, targets, strict=True):
        results = ordered_map(Recognizer(lm=lm, model=model).transcribe, utterances, available_cores())
        pairs = [(each, result.text) for each, result in zip(utterances, results, strict=True)]
        counts = [count_errors(each.words, text.upper().split()) for each, text in pairs]
        low, high = bootstrap_interval(counts)
        what = f"{corpus.name}, {model} (95% interval {low:.1f} to {high:.1f})"
        report(what, sum(counts, ErrorCounts()).wer, "% WER", at_most=target)
        normalised = [normalised_errors(each.words, text.split()) for each, text in pairs]
        report("  normalised", sum(normalised, ErrorCounts()).wer, "% WER")


def dictation(data: Path, _: Path) -> None:
    for name, targets in (("crowd-test", (38, 20)), ("accented-test", (40, 22)), ("children-test", (40, 23))):
        word_errors(data / "everyday" / name, None, targets)


def read_speech(data: Path, _: Path) -> None:
    for size, targets in (("5k", (11.5, 5.0)), ("20k", (16, 9.5))):
        word_errors(data / f"read-speech/test-{size}", data / "read-speech" / LANGUAGE_MODELS[size], targets)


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
        run_parts(__doc__, {part.__name__: part for part in (dictation, read_speech, digits, music)})
