"""Time the n-gram tools, and compare their models with OpenGrm's if its programs are on PATH.

python tools/benchmark_lm.py $DATA/read-speech
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from itertools import islice
from pathlib import Path

from wfst_hybrid import lm
from wfst_hybrid._base.files import read_lines, write_text
from wfst_hybrid._base.resources import DICTATION_LM

COMMAND = [sys.executable, "-m", "wfst_hybrid", "lm"]
TRAINING_TARGET_SECONDS = 60


def run(folder: Path, *commands: list) -> str:
    """Run the commands in turn, and describe the time and memory that they took."""
    started, cpu, peak = time.perf_counter(), 0.0, 0
    for command in commands:
        process = subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            sys.exit(f"failed: {command}")
        cpu, peak = cpu + usage.ru_utime + usage.ru_stime, max(peak, usage.ru_maxrss)
    return f"{cpu:.1f} s CPU, {time.perf_counter() - started:.1f} s wall, {peak / 1024:.0f} MB"


def describe(path: Path, dev: list[list[str]]) -> str:
    started = time.process_time()
    model = lm.read_arpa(path)
    read = time.process_time()
    model.score([])  # builds the look-up tables
    ready = time.process_time()
    for words in dev:
        model.score(words)
    each = (time.process_time() - ready) / sum(len(words) + 1 for words in dev)
    result = lm.score_text(model, dev)
    return (
        f"{sum(model.counts):,} n-grams, perplexity {result.perplexity:.1f} ({result.unknown_words} unknown words); "
        f"read in {read - started:.1f} s CPU, indexed in {ready - read:.1f} s, {each * 1e6:.1f} µs a word"
    )


def compare_with_opengrm(folder: Path, text: Path, sentences: int, dev: list[list[str]]) -> None:
    write_text(folder / "part", "".join(line + "\n" for _, line in islice(read_lines(text), sentences)))
    size = 5 * sentences
    steps = {
        "ours.arpa": [[*COMMAND, "train", "part", "-o", "ours.arpa"]],
        "opengrm.arpa": [
            ["ngramsymbols", "part", "symbols"],
            ["farcompilestrings", "--fst_type=compact", "--symbols=symbols", "--keep_symbols", "part", "far"],
            ["ngramcount", "--order=3", "far", "counts"],
            ["ngrammake", "--method=kneser_ney", "--bins=3", "counts", "model"],
            ["ngramprint", "--ARPA", "model", "opengrm.arpa"],
        ],
        # Both prune OpenGrm's model, so that only the pruning differs.
        "ours-pruned.arpa": [[*COMMAND, "prune", "opengrm.arpa", f"--size={size}", "-o", "ours-pruned.arpa"]],
        "opengrm-pruned.arpa": [
            ["ngramshrink", "--method=relative_entropy", f"--target_number_of_ngrams={size}", "model", "small"],
            ["ngramprint", "--ARPA", "small", "opengrm-pruned.arpa"],
        ],
    }
    for name, commands in steps.items():
        print(f"{name}, {sentences:,} sentences: {run(folder, *commands)}\n  {describe(folder / name, dev)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the read-speech folder")
    parser.add_argument("--peer-sentences", type=int, default=30_000, help="how much text to compare on")
    parser.add_argument("--model", type=Path, action="append", default=[], help="a further model to measure")
    arguments = parser.parse_args()
    data = arguments.data.resolve()
    text = data / "lm-text.txt.xz"
    dev = [line.split()[1:] for _, line in read_lines(data / "dev-20k/text")]

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        cost = run(folder, [*COMMAND, "train", text, "-o", "trigram.arpa.gz"])
        print(f"lm train, trigram, all words: {cost} (target: under {TRAINING_TARGET_SECONDS} s)")
        if shutil.which("ngrammake"):
            compare_with_opengrm(folder, text, arguments.peer_sentences, dev)
        else:
            print("OpenGrm is not on PATH, so it is not compared; conda-forge has it as `ngram`")
    for path in data / "bigram-5k.arpa.gz", data / "trigram-20k.arpa.gz", DICTATION_LM, *arguments.model:
        print(f"{path.name}: {describe(path, dev)}")


if __name__ == "__main__":
    main()
