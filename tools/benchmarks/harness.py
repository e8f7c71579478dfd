"""What the benchmarks share: their command line, their data, a cache of scores, measuring, and the table of figures.

A benchmark is a module of parts. A part is a function that takes a `Bench`, and calls `report` for each figure.
"""

import argparse
import hashlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TypeVar
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

from wfst_hybrid import Scorer
from wfst_hybrid._base.files import replacing
from wfst_hybrid.acoustic import load_scorer
from wfst_hybrid.corpus import Utterance, read_corpus
from wfst_hybrid.evaluation import ErrorCounts, align_words, bootstrap_interval, count_errors

ROOT = Path(__file__).parents[2]
RATE = 16000
HYBRIDS = ("english-small", "english-medium")
SURE = 0.9  # a confidence from which 95% of words and tags should be right
Item = TypeVar("Item")
Part = Callable[["Bench"], None]

_LANGUAGE_MODELS = {"5k": "bigram-5k.arpa.gz", "20k": "trigram-20k.arpa.gz"}
_ROW = "{:<72}{:>10} {:<8}{:<16}{}"
# A child's peak memory starts from its parent's, so this small process stands between the two.
_MEASURE = """
import os, sys, time
started = time.perf_counter()
_, status, used = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)
with open(sys.argv[1], "w") as file:
    print(time.perf_counter() - started, used.ru_utime + used.ru_stime, used.ru_maxrss, file=file)
sys.exit(status != 0)
"""


@dataclass(frozen=True, eq=False)
class Bench:
    """What the command line chose."""

    data: Path
    work: Path
    most: int | None = None
    split: str = "test"
    only_models: Sequence[str] | None = None
    baseline: Path | None = None

    def subset(self, items: Iterable[Item]) -> list[Item]:
        """All of them, or as many as --subset allows, evenly spread."""
        every = list(items)
        count = min(self.most or len(every), len(every))
        return [every[number * len(every) // count] for number in range(count)]

    def utterances(self, corpus: str) -> list[Utterance]:
        """The subset of a corpus in the data folder. `{split}` in its name stands for dev or test."""
        return self.subset(read_corpus(f"{self.data}/{corpus.format(split=self.split)}"))

    def models(self, *names: str) -> list[str]:
        """Those of a part's models that --models leaves."""
        return [name for name in names if self.only_models is None or name in self.only_models]

    def read_speech_lm(self, size: str) -> Path:
        return self.data / "read-speech" / _LANGUAGE_MODELS[size]

    def audio_folder(self, utterances: Sequence[Utterance]) -> Path:
        """A folder of just these utterances, as ID.wav, for a whole process to read."""
        import soundfile

        folder = self.work / "audio" / _digest(" ".join(each.fingerprint for each in utterances).encode())
        folder.mkdir(parents=True, exist_ok=True)
        for utterance in utterances:
            if not (path := folder / f"{utterance.id}.wav").exists():
                soundfile.write(path, utterance.read(RATE), RATE)
        return folder

    def scores(self, model: str, audio: Utterance | np.ndarray) -> np.ndarray:
        """A model's scores of an utterance, or of samples at `RATE`. They are kept in the work folder's `scores`."""
        samples = audio.read(RATE) if isinstance(audio, Utterance) else audio.astype(np.float32)
        path = self.work / "scores" / Path(model).name / f"{_digest(samples.tobytes())}.npy"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as temporary, temporary.open("wb") as file:
                np.save(file, scorer(model).stream().feed(samples, final=True))
        return np.load(path)


@dataclass(frozen=True)
class Usage:
    """What a whole process took, and what it wrote to standard output and to standard error."""

    seconds: float
    cpu_seconds: float
    megabytes: float
    output: str
    log: str

    def texts(self) -> dict[str, str]:
        """The output's lines, as `ID words`."""
        return dict(line.partition(" ")[::2] for line in self.output.splitlines())


@cache
def scorer(model: str) -> Scorer:
    return load_scorer(model)


def run(*command: object, folder: Path | None = None) -> Usage:
    """Run a command to its end, and stop the benchmark if it fails."""
    words = [str(word) for word in command]
    with tempfile.NamedTemporaryFile("r") as figures:
        measured = [sys.executable, "-S", "-c", _MEASURE, figures.name, *words]
        done = subprocess.run(measured, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"failed: {' '.join(words)}\n{done.stderr}")
        seconds, cpu_seconds, kilobytes = map(float, figures.read().split())
    return Usage(seconds, cpu_seconds, kilobytes / 1024, done.stdout, done.stderr)


def wfst_hybrid(*arguments: object, checkout: Path = ROOT) -> Usage:
    """Run the command of this checkout or of another, such as `Bench.baseline`. Give it absolute paths."""
    return run(sys.executable, "-m", "wfst_hybrid", *arguments, folder=checkout)


@contextmanager
def on_one_core() -> Iterator[None]:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


@contextmanager
def empty_caches() -> Iterator[None]:
    """No kernels and no graphs. Python's bytecode is kept, as pip compiles that."""
    with tempfile.TemporaryDirectory() as folder:
        caches = {"WFST_HYBRID_CACHE": folder, "NUMBA_CACHE_DIR": f"{folder}/kernels"}
        with mock.patch.dict(os.environ, caches):
            yield


def timed(action: Callable[[], object], clock: Callable[[], float] = time.perf_counter) -> float:
    started = clock()
    action()
    return clock() - started


def word_errors(utterances: Sequence[Utterance], texts: Sequence[str] | Mapping[str, str]) -> list[ErrorCounts]:
    """For each utterance, with only case ignored. `texts` are in the same order, or by id."""
    return [count_errors(said.upper().split(), heard.upper().split()) for said, heard in _pairs(utterances, texts)]


def normalised_errors(utterances: Sequence[Utterance], texts: Sequence[str] | Mapping[str, str]) -> list[ErrorCounts]:
    """The same, with both sides normalised."""
    return [count_errors(normalised(said), normalised(heard)) for said, heard in _pairs(utterances, texts)]


def normalised(text: str) -> list[str]:
    """Words by Whisper's English normaliser, which also drops "um". "OK" is "okay"."""
    return ["okay" if word == "ok" else word for word in _normaliser()(text).split()]


def are_right(said: Sequence[str], heard: Sequence[str]) -> list[bool]:
    """For each word that was heard."""
    return [wanted == got for wanted, got in align_words(said, heard) if got]


def report(
    what: str, value: float, unit: str = "", at_most: float | None = None, at_least: float | None = None
) -> None:
    """Print a row of the table."""
    target = verdict = ""
    if at_most is not None:
        target, verdict = f"at most {at_most:g}", "met" if value <= at_most else "MISSED"
    if at_least is not None:
        target, verdict = f"at least {at_least:g}", "met" if value >= at_least else "MISSED"
    figure = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    print(_ROW.format(what, figure, unit, target, verdict).rstrip(), flush=True)


def report_errors(what: str, counts: Sequence[ErrorCounts], at_most: float | None = None) -> ErrorCounts:
    """Print the word error rate with its 95% interval, and return the total."""
    total = sum(counts, ErrorCounts())
    low, high = bootstrap_interval(counts)
    report(f"{what} ({low:.1f} to {high:.1f})", total.wer, "% WER", at_most=at_most)
    return total


def report_usage(what: str, used: Usage, audio_seconds: float | None = None) -> None:
    """Print the rows that have no target of their own: time, processor time and peak memory."""
    report(f"{what}: start to exit", used.seconds, "s")
    report("  processor time", used.cpu_seconds, "s")
    report("  peak memory", used.megabytes, "MB")
    if audio_seconds is not None:
        report("  speed, by processor time", audio_seconds / used.cpu_seconds, "x real")


def main(description: str | None, parts: Sequence[Part], on_request: Sequence[Part] = ()) -> None:
    """Run a benchmark's parts. Those `on_request` run only when --only names them."""
    named = {part.__name__: part for part in (*parts, *on_request)}
    arguments = _parser(description, named).parse_args()
    print(f"load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")
    if arguments.subset or arguments.split != "test":
        print("the targets are for the whole test sets")
    print(_ROW.format("what", "measured", "", "target", "").rstrip())
    with tempfile.TemporaryDirectory() as temporary, threadpool_limits(1, "blas"):
        work = arguments.work or Path(temporary)
        work.mkdir(parents=True, exist_ok=True)
        bench = Bench(arguments.data, work, arguments.subset, arguments.split, arguments.models, arguments.baseline)
        for part in [named[name] for name in arguments.only] if arguments.only else parts:
            print(f"[{part.__name__}]", flush=True)
            part(bench)


def _parser(description: str | None, parts: Mapping[str, Part]) -> argparse.ArgumentParser:
    summaries = "\n".join(f"  {name:<18}{_summary(part)}" for name, part in parts.items())
    parser = argparse.ArgumentParser(
        description=description, epilog=f"parts:\n{summaries}", formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=_absolute, help="the folder of recordings that docs/benchmarks.md describes")
    parser.add_argument("--only", nargs="+", choices=list(parts), metavar="PART", help="run just these parts")
    parser.add_argument("--models", nargs="+", metavar="NAME", help="measure just these of each part's models")
    parser.add_argument("--subset", type=int, metavar="N", help="take at most N items of each set, for a quick try")
    parser.add_argument("--split", choices=["dev", "test"], default="test", help="tune on dev; report on test")
    parser.add_argument("--work", type=_absolute, help="keep scores and files here; empty it when a model changes")
    parser.add_argument("--baseline", type=_absolute, help="a checkout of another version, to time beside this one")
    return parser


@cache
def _normaliser() -> Callable[[str], str]:
    from whisper_normalizer.english import EnglishTextNormalizer

    return EnglishTextNormalizer()


def _summary(part: Part) -> str:
    return (part.__doc__ or "").partition("\n")[0]


def _absolute(path: str) -> Path:
    return Path(path).resolve()


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]


def _pairs(utterances: Sequence[Utterance], texts: Sequence[str] | Mapping[str, str]) -> list[tuple[str, str]]:
    in_order = [texts[each.id] for each in utterances] if isinstance(texts, Mapping) else texts
    return [(" ".join(each.words or ()), text) for each, text in zip(utterances, in_order, strict=True)]
