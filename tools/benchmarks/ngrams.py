"""The n-gram tools: their time and memory, and their models beside OpenGrm's."""

import time
from collections.abc import Sequence
from functools import partial
from itertools import islice
from pathlib import Path

from tools.benchmarks.harness import Bench, Usage, main, report, run, timed, wfst_hybrid
from wfst_hybrid import lm
from wfst_hybrid._base.files import read_lines, write_text
from wfst_hybrid._base.resources import DICTATION_LM

TEXT = "read-speech/lm-text.txt.xz"
PEER_SENTENCES = 30_000


def dev_sentences(bench: Bench) -> list[Sequence[str]]:
    return [each.words for each in bench.utterances("read-speech/dev-20k")]


def first_sentences(bench: Bench, count: int) -> Path:
    path = bench.work / "sentences.txt"
    write_text(path, "".join(line + "\n" for _, line in islice(read_lines(bench.data / TEXT), count)))
    return path


def training(bench: Bench) -> None:
    """A trigram of eight million words."""
    text = first_sentences(bench, bench.most) if bench.most else bench.data / TEXT
    used = wfst_hybrid("lm", "train", text, "-o", bench.work / "trigram.arpa.gz")
    report("lm train", used.seconds, "s", at_most=60)
    report("  peak memory", used.megabytes, "MB")


def report_model(bench: Bench, name: str, steps: Sequence[Usage]) -> None:
    model = lm.read_model(bench.work / name)
    report(f"{name} ({sum(model.counts):,} n-grams): perplexity", lm.score_text(model, dev_sentences(bench)).perplexity)
    report("  processor time", sum(step.cpu_seconds for step in steps), "s")
    report("  peak memory", max(step.megabytes for step in steps), "MB")


def opengrm(bench: Bench) -> None:
    """Kneser-Ney estimation and pruning beside OpenGrm (conda-forge's `ngram`), which must be on PATH."""
    count = bench.most or PEER_SENTENCES
    text = first_sentences(bench, count)
    size = 5 * count
    theirs = partial(run, folder=bench.work)
    report_model(bench, "ours.arpa", [wfst_hybrid("lm", "train", text, "-o", bench.work / "ours.arpa")])
    estimating = [
        theirs("ngramsymbols", text, "symbols"),
        theirs("farcompilestrings", "--fst_type=compact", "--symbols=symbols", "--keep_symbols", text, "far"),
        theirs("ngramcount", "--order=3", "far", "counts"),
        theirs("ngrammake", "--method=kneser_ney", "--bins=3", "counts", "model"),
        theirs("ngramprint", "--ARPA", "model", "opengrm.arpa"),
    ]
    report_model(bench, "opengrm.arpa", estimating)
    # Both prune OpenGrm's model, so that only the pruning differs.
    ours = wfst_hybrid(
        "lm", "prune", bench.work / "opengrm.arpa", "--size", size, "-o", bench.work / "ours-pruned.arpa"
    )
    report_model(bench, "ours-pruned.arpa", [ours])
    pruning = [
        theirs("ngramshrink", "--method=relative_entropy", f"--target_number_of_ngrams={size}", "model", "small"),
        theirs("ngramprint", "--ARPA", "small", "opengrm-pruned.arpa"),
    ]
    report_model(bench, "opengrm-pruned.arpa", pruning)


def scoring(bench: Bench) -> None:
    """Reading a model, and scoring sentences with it in Python, by processor time."""
    sentences = dev_sentences(bench)
    words = sum(len(each) + 1 for each in sentences)
    for path in bench.read_speech_lm("5k"), bench.read_speech_lm("20k"), DICTATION_LM:
        started = time.process_time()
        model = lm.read_model(path)
        model.score([])  # builds the look-up tables
        report(f"{path.name} ({sum(model.counts):,} n-grams): reading", time.process_time() - started, "s")
        seconds = timed(partial(list, map(model.score, sentences)), time.process_time)
        report("  scoring a word", 1e6 * seconds / words, "µs")


if __name__ == "__main__":
    main(__doc__, [training, opengrm, scoring])
