"""The built-in model through a telephone, the quality of its confidences, and rescoring; and AN4 from scratch.

python tools/benchmark_accuracy.py $DATA
"""

import json
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
from measuring import COMMAND, LANGUAGE_MODELS, report, run, run_parts

from wfst_hybrid import Recognizer, Result
from wfst_hybrid._base.parallel import available_cores, ordered_map
from wfst_hybrid.audio import resample
from wfst_hybrid.audio.augment import telephone_band
from wfst_hybrid.corpus import read_corpus
from wfst_hybrid.evaluation import ErrorCounts, align_words, bootstrap_interval, count_errors

RATE = 16000
Heard = list[tuple[tuple[str, ...], Result]]


def telephone(samples: np.ndarray) -> np.ndarray:
    """300 to 3,400 Hz, 8 kHz, and 8-bit mu-law."""
    narrow = resample(telephone_band(samples, RATE), RATE, 8000).clip(-1, 1)
    codes = np.round(127 * np.log1p(255 * np.abs(narrow)) / np.log(256))
    return resample((np.sign(narrow) * np.expm1(codes / 127 * np.log(256)) / 255).astype(np.float32), 8000, RATE)


@cache
def heard(data: Path, size: str, channel: Callable = np.asarray, rescore: Path | None = None) -> Heard:
    recognizer = Recognizer(lm=data / "read-speech" / LANGUAGE_MODELS[size], rescore=rescore)
    utterances = read_corpus(data / f"read-speech/test-{size}")
    results = ordered_map(
        lambda each: recognizer.transcribe(channel(each.read(RATE)), RATE), utterances, available_cores()
    )
    return [(utterance.words, result) for utterance, result in zip(utterances, results, strict=True)]


def report_errors(what: str, results: Heard) -> ErrorCounts:
    counts = [count_errors(words, result.text.split()) for words, result in results]
    total = sum(counts[1:], counts[0])
    low, high = bootstrap_interval(counts)
    report(f"{what} (95% interval {low:.1f} to {high:.1f})", total.wer, "% WER")
    return total


def bigram(data: Path, _: Path) -> None:
    wide = report_errors("test-5k", heard(data, "5k"))
    narrow = report_errors("test-5k through a telephone", heard(data, "5k", telephone))
    report("  its errors over the wideband ones", narrow.errors / wide.errors, "times", at_most=1.4)


def trigram(data: Path, _: Path) -> None:
    report_errors("test-20k", results := heard(data, "20k"))
    trusts = np.array([word.confidence for _, result in results for word in result.words])
    pairs = [pair for words, result in results for pair in align_words(words, result.text.split())]
    right = np.array([said == got for said, got in pairs if got])
    bins = np.minimum(trusts * 10, 9).astype(int)
    error = np.abs(np.bincount(bins, trusts - right)).sum() / len(trusts)
    report("word confidence: calibration error, ten even bins", error, at_most=0.05)
    area = (np.sign(trusts[right][:, None] - trusts[~right]).mean() + 1) / 2
    report("word confidence: area under the ROC curve", area, at_least=0.8)


def rescoring(data: Path, work: Path) -> None:
    if not (large := work / "4gram.arpa.gz").exists():
        (work / "vocabulary.txt").write_text(
            "\n".join(Recognizer(lm=data / "read-speech" / LANGUAGE_MODELS["20k"]).graph.words)
        )
        options = ["--order", 4, "--vocabulary", work / "vocabulary.txt", "-o", large]
        run([*COMMAND, "lm", "train", data / "read-speech/lm-text.txt.xz", *options])
    before = report_errors("test-20k", heard(data, "20k"))
    after = report_errors("test-20k rescored with the 4-gram", heard(data, "20k", rescore=large))
    report("  fewer errors", 100 * (1 - after.errors / before.errors), "%", at_least=5)


def an4(data: Path, work: Path) -> None:
    report(
        "training on AN4",
        run([*COMMAND, "train", f"{data}/an4:train", "-o", work / "an4"]).seconds / 60,
        "min",
        at_most=15,
    )
    test = f"{data}/an4:test"
    (work / "an4.txt").write_text(
        run([*COMMAND, "transcribe", test, "--model", work / "an4", "--lm", data / "an4/etc/an4.lm"]).output
    )
    report(
        "AN4, untuned",
        json.loads(run([*COMMAND, "score", test, work / "an4.txt", "--json"]).output)["wer"],
        "% WER",
        at_most=10,
    )


if __name__ == "__main__":
    run_parts(__doc__, {part.__name__: part for part in (bigram, trigram, rescoring, an4)})
