"""What compiling and changing graphs costs with english-small, from a small grammar to 100 million n-grams."""

import os
import sys
import tempfile
from functools import partial
from pathlib import Path
from random import Random

import numpy as np

from tools.benchmarks.harness import (
    ROOT,
    Bench,
    Usage,
    main,
    report,
    report_errors,
    run,
    timed,
    wfst_hybrid,
    word_errors,
)
from wfst_hybrid import Decoder, lm
from wfst_hybrid.evaluation import ErrorCounts
from wfst_hybrid.grammar import grammar_from_text
from wfst_hybrid.graph.stored import load_graph
from wfst_hybrid.lexicon import default_lexicon
from wfst_hybrid.lm.model import END, START, Vocabulary
from wfst_hybrid.lm.trie import Trie

MODEL = "english-small"
CLIP = ROOT / "tests/clips/sentence.flac"
WORDS = 60_000
HUGE_COUNTS = (10_000_000, 40_000_000, 50_000_000)  # bigrams, trigrams and 4-grams


def uncached(*arguments: object, python_path: str = "") -> Usage:
    """Run a command that finds no graph in the cache."""
    with tempfile.TemporaryDirectory() as cache:
        settings = [f"WFST_HYBRID_CACHE={cache}", f"PYTHONPATH={python_path}"]
        return run("env", *settings, sys.executable, "-m", "wfst_hybrid", *arguments, "--model", MODEL, folder=ROOT)


def report_cost(what: str, used: Usage, seconds: float | None = None, megabytes: float | None = None) -> None:
    report(f"{what} ({used.cpu_seconds:.1f} s of processor time)", used.seconds, "s", at_most=seconds)
    report("  peak memory", used.megabytes, "MB", at_most=megabytes)


def compiling(bench: Bench) -> None:
    """The coffee grammar, the 5k bigram and the 20k trigram, start to exit."""
    graph = bench.work / "compiled.graph"
    used = uncached("compile", "--grammar", bench.data / "coffee/order.gram", "-o", graph)
    report_cost("the coffee grammar", used, seconds=1)
    for size, seconds, megabytes in (("5k", 40, 1500), ("20k", 120, 3000)):
        used = uncached("compile", "--lm", bench.read_speech_lm(size), "-o", graph)
        report_cost(f"the {size} model", used, seconds, megabytes)
    report("loading the 20k graph", timed(partial(load_graph, graph)), "s", at_most=0.3)


def slots(_: Bench) -> None:
    """Replacing a slot. Each name is two words of CMUdict, with a tenth as many first names as names."""
    phone = grammar_from_text("#JSGF V1.0; grammar p; public <s> = (call | text) <name> [now] | stop; <name> = mary;")
    decoder = Decoder(model=MODEL, grammar=phone, slots={"name": ["john"]})
    draw = Random(0)
    words = [word for word in default_lexicon().words if word.isalpha() and len(word) > 3]
    for size, target, runs in ((1000, 0.2, 5), (50_000, 10, 1)):
        firsts = draw.sample(words, size // 10)
        lists = [[f"{draw.choice(firsts)} {last}" for last in draw.sample(words, size)] for _ in range(runs)]
        seconds = np.median([timed(partial(decoder.set_slot, "name", names)) for names in lists])
        report(f"{size:,} names", seconds, "s", at_most=target)


def bindings(bench: Bench) -> None:
    """Whether graphs from kaldifst and from pynini give the same words. Both must be installed."""
    run(sys.executable, "-c", "import pynini")  # Otherwise kaldifst would be compared with itself.
    graph = bench.work / "compiled.graph"
    for name, source, corpus in (
        ("coffee", ["--grammar", bench.data / "coffee/order.gram"], "coffee"),
        ("5k", ["--lm", bench.read_speech_lm("5k")], "read-speech/{split}-5k"),
    ):
        scores = [bench.scores(MODEL, each) for each in bench.utterances(corpus)]
        heard = []
        for binding, path in (("pynini", ""), ("kaldifst", os.fspath(ROOT / "tests/without_pynini"))):
            report_cost(f"{name}, {binding}", uncached("compile", *source, "-o", graph, python_path=path))
            decoder = Decoder(model=MODEL, graph=graph)
            heard.append([decoder.best_path(each).words for each in scores])
        same = [first == second for first, second in zip(*heard, strict=True)]
        report(f"  of {len(same)} utterances, with the same words", 100 * np.mean(same), "%", at_least=99)


def report_starts(model: Path | str, seconds: float | None, megabytes: float) -> None:
    command = ["transcribe", CLIP, "--lm", model]
    report_cost("the first run", uncached(*command), seconds, megabytes)
    wfst_hybrid(*command, "--model", MODEL)
    report("a later run, with one sentence", wfst_hybrid(*command, "--model", MODEL).seconds, "s", at_most=2)


def dictation(_: Bench) -> None:
    """The built-in language model, composed on the fly."""
    report_starts("dictation", 30, 1024)


def transcribed(bench: Bench, name: str, model: Path) -> tuple[ErrorCounts, Usage]:
    utterances = bench.utterances("read-speech/{split}-20k")
    wfst_hybrid("transcribe", CLIP, "--lm", model, "--model", MODEL)  # fills the cache
    used = wfst_hybrid("transcribe", bench.audio_folder(utterances), "--lm", model, "--model", MODEL, "--jobs", 1)
    return report_errors(name, word_errors(utterances, used.texts())), used


def four_gram(bench: Bench) -> None:
    """An unpruned 4-gram of 60,000 words, composed on the fly, beside the 20k trigram."""
    model = bench.work / "4gram.lm"
    if not model.exists():
        words = bench.work / "cmudict.words"
        words.write_text("\n".join(word.upper() for word in default_lexicon().words))
        options = ["--order", 4, "--vocabulary", words, "--vocabulary-size", WORDS, "--compile"]
        wfst_hybrid("lm", "train", bench.data / "read-speech/lm-text.txt.xz", *options, "-o", model)
    report("n-grams", sum(lm.read_model(model).counts))
    report_starts(model, 60, 2048)
    small_errors, small = transcribed(bench, "the 20k trigram", bench.read_speech_lm("20k"))
    errors, large = transcribed(bench, "the 4-gram", model)
    report("  its errors over the trigram's", errors.errors / small_errors.errors, "times", at_most=0.87)
    report("  its processor time over the trigram's", large.cpu_seconds / small.cpu_seconds, "times", at_most=1.5)
    report("  its memory", large.megabytes, "MB", at_most=2048)


def made_up_model(counts: list[int]) -> lm.NgramModel:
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


def huge(bench: Bench) -> None:
    """100 million random n-grams. It takes about ten minutes and 6 GB."""
    arpa = bench.work / "huge.arpa"
    model = bench.work / "huge.lm"
    lm.write_arpa(made_up_model([bench.most or count for count in HUGE_COUNTS]), arpa)
    report_cost("lm compile", wfst_hybrid("lm", "compile", arpa, "-o", model), megabytes=8192)
    report_cost("the first run", uncached("transcribe", CLIP, "--lm", model), megabytes=8192)


if __name__ == "__main__":
    main(__doc__, [compiling, slots, bindings, dictation, four_gram], on_request=[huge])
