"""What a user waits for before any speech is recognised: whole processes on one short clip.

With --baseline, each is run in turn with that checkout's, and the ratio has a target. Run it on an idle machine.
"""

import os
import statistics
from collections.abc import Sequence
from pathlib import Path

from tools.benchmarks.harness import ROOT, Bench, Usage, empty_caches, main, on_one_core, report, wfst_hybrid

GRAMMAR = ("transcribe", ROOT / "tests/clips/light.flac", "--grammar", "lights")
DICTATION = ("transcribe", ROOT / "tests/clips/sentence.flac", "--model", "english-small")
WARM_RUNS = 9


def checkouts(bench: Bench) -> list[Path]:
    return [ROOT, bench.baseline] if bench.baseline else [ROOT]


def report_times(what: str, runs: Sequence[Sequence[Usage]], target: float | None = None) -> None:
    """The medians of each checkout's runs, and their ratio."""
    seconds = [statistics.median(used.seconds for used in own) for own in runs]
    processor = [statistics.median(used.cpu_seconds for used in own) for own in runs]
    for name, own, wall, cpu in zip((what, "  the baseline"), runs, seconds, processor, strict=False):
        report(f"{name} ({cpu:.2f} s of processor time, {own[0].megabytes:.0f} MB)", wall, "s")
    if len(runs) > 1:
        what = f"  against the baseline ({processor[0] / processor[1]:.2f} by processor time)"
        report(what, seconds[0] / seconds[1], "times", at_most=target)


def report_first_runs(bench: Bench, what: str, command: Sequence[object], target: float | None = None) -> None:
    runs = []
    for checkout in checkouts(bench):
        wfst_hybrid("--help", checkout=checkout)  # which writes bytecode
        with empty_caches():
            runs.append([wfst_hybrid(*command, checkout=checkout)])
    report_times(what, runs, target)


def warm(bench: Bench) -> None:
    """A short clip with a cached grammar, from start to exit, on one core."""
    for checkout in checkouts(bench):
        wfst_hybrid(*GRAMMAR, checkout=checkout)
    with on_one_core():
        turns = [[wfst_hybrid(*GRAMMAR, checkout=each) for each in checkouts(bench)] for _ in range(WARM_RUNS)]
    report_times("a cached grammar", list(zip(*turns, strict=True)), 0.6)


def first_run(bench: Bench) -> None:
    """The same with empty caches, on every core."""
    report_first_runs(bench, "a grammar's first run", GRAMMAR, 0.5)


def first_run_one_core(bench: Bench) -> None:
    """That on one core."""
    with on_one_core():
        report_first_runs(bench, "a grammar's first run, on one core", GRAMMAR, 0.5)


def first_dictation(bench: Bench) -> None:
    """Dictation with english-small and empty caches, which compiles its graph too."""
    report_first_runs(bench, "dictation's first run", DICTATION)


if __name__ == "__main__":
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    main(__doc__, [warm, first_run, first_run_one_core, first_dictation])
