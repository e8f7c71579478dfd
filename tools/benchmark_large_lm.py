"""Large language models in one pass: errors, time and memory, beside those of the 20k trigram.

python tools/benchmark_large_lm.py $DATA --work WORK
"""

import json
import os
from pathlib import Path

import numpy as np
from measuring import COMMAND, LANGUAGE_MODELS, Usage, report, run, run_parts

from wfst_hybrid import lm
from wfst_hybrid.corpus import read_corpus
from wfst_hybrid.lexicon import default_lexicon
from wfst_hybrid.lm.model import END, START, Vocabulary
from wfst_hybrid.lm.trie import Trie

CLIP = Path(__file__).parents[1] / "tests/clips/sentence.flac"
WORDS = 60_000
HUGE_COUNTS = (10_000_000, 40_000_000, 50_000_000)  # bigrams, trigrams and 4-grams


def with_empty_cache(folder: Path, *options: object) -> Usage:
    """Transcribe one clip, and so fill the cache for the runs that follow."""
    for graph in folder.glob("cache/graphs/*"):
        graph.unlink()
    os.environ["WFST_HYBRID_CACHE"] = str(folder / "cache")
    return run([*COMMAND, "transcribe", CLIP, *options])


def errors_and_usage(corpus: Path, work: Path, *options: object) -> tuple[float, Usage]:
    usage = run([*COMMAND, "transcribe", corpus, *options, "-o", work / "heard.txt"])
    return json.loads(run([*COMMAND, "score", corpus, work / "heard.txt", "--json"]).output)["wer"], usage


def report_starts(work: Path, first_at_most: float, megabytes_at_most: float, *options: object) -> None:
    first = with_empty_cache(work, *options)
    report("  first run", first.seconds, "s", at_most=first_at_most)
    report("  its memory", first.megabytes, "MB", at_most=megabytes_at_most)
    report("  a later start, with one sentence", run([*COMMAND, "transcribe", CLIP, *options]).seconds, "s", at_most=2)


def four_gram(data: Path, work: Path) -> None:
    data /= "read-speech"
    model = work / "4gram.lm"
    if not model.exists():
        (work / "words").write_text("\n".join(word.upper() for word in default_lexicon().words))
        vocabulary = ["--vocabulary", work / "words", "--vocabulary-size", WORDS]
        run([*COMMAND, "lm", "train", data / "lm-text.txt.xz", "--order", 4, *vocabulary, "--compile", "-o", model])
    trigram = data / LANGUAGE_MODELS["20k"]
    with_empty_cache(work, "--lm", trigram)
    small_errors, small = errors_and_usage(data / "test-20k", work, "--lm", trigram)
    report("test-20k, the 20k trigram", small_errors, "% WER")

    print(lm.read_model(model))
    report_starts(work, 60, 2048, "--lm", model)
    errors, large = errors_and_usage(data / "test-20k", work, "--lm", model)
    report("  test-20k", errors, "% WER")
    report("  its errors over the trigram's", errors / small_errors, "times", at_most=0.87)
    report("  its processor time over the trigram's", large.cpu_seconds / small.cpu_seconds, "times", at_most=1.5)
    report("  its memory", large.megabytes, "MB", at_most=2048)


def dictation(data: Path, work: Path) -> None:
    print("the dictation model")
    report_starts(work, 30, 1024)
    corpus = data / "everyday/crowd-test"
    errors, usage = errors_and_usage(corpus, work)
    seconds = sum(len(each.read(16000)) for each in read_corpus(corpus)) / 16000
    report("  crowd-test", errors, "% WER")
    report("  its speed, loading included", seconds / usage.seconds, "x RT", at_least=80)
    report("  its memory", usage.megabytes, "MB", at_most=1024)


def made_up_model(counts: tuple[int, ...]) -> lm.NgramModel:
    """Random n-grams over real words. It has at least 99% of `counts`, as repeats are dropped."""
    random = np.random.default_rng(0)
    words = [word for word in default_lexicon().words if word.isalpha()]
    vocabulary = Vocabulary([START, END, *random.choice(words, WORDS, replace=False).tolist()])
    width = len(vocabulary.tokens)
    keys = [np.arange(width)]
    first = 1
    for count in counts:
        histories = first + np.flatnonzero(keys[-1] % width != vocabulary.end)
        first += len(keys[-1])
        level = np.sort(random.choice(histories, count) * width + random.integers(1, width, count))
        keys.append(level[np.diff(level, prepend=-1) > 0])
    log_probs = [random.uniform(-6, -2, len(level)).round(4) for level in keys]
    backoffs = [np.full(len(level), -0.3 * (level is not keys[-1])) for level in keys]
    return lm.NgramModel(vocabulary, Trie.from_levels(keys, log_probs, backoffs))


def huge(_: Path, work: Path, counts: tuple[int, ...] = HUGE_COUNTS) -> None:
    lm.write_arpa(made_up_model(counts), work / "huge.arpa")
    compiling = run([*COMMAND, "lm", "compile", work / "huge.arpa", "-o", work / "huge.lm"])
    print(lm.read_model(work / "huge.lm"))
    report("  lm compile", compiling.seconds, "s")
    report("  its memory", compiling.megabytes, "MB", at_most=8192)
    report("  the memory of its first run", with_empty_cache(work, "--lm", work / "huge.lm").megabytes, "MB", 8192)


if __name__ == "__main__":
    run_parts(__doc__, {"four-gram": four_gram, "dictation": dictation, "huge": huge})
