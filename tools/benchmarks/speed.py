"""Time and memory of whole `transcribe` processes with the hybrid models. Run it on an idle machine."""

from pathlib import Path

import numpy as np
import soundfile

from tools.benchmarks.harness import HYBRIDS, RATE, ROOT, Bench, Usage, main, report, wfst_hybrid
from wfst_hybrid.audio import audio_duration

CLIP = ROOT / "tests/clips/sentence.flac"


def transcribe(audio: Path, *options: object, jobs: int = 1) -> Usage:
    wfst_hybrid("transcribe", CLIP, *options)  # fills the caches
    return wfst_hybrid("transcribe", audio, *options, "--jobs", jobs)


def seconds_in(folder: Path) -> float:
    return sum(map(audio_duration, folder.iterdir()))


def read_speech(bench: Bench) -> None:
    """english-small with compiled graphs, from files to text."""
    for size, target in (("5k", 20), ("20k", 25)):
        folder = bench.audio_folder(bench.utterances(f"read-speech/{{split}}-{size}"))
        options = ["--model", "english-small", "--lm", bench.read_speech_lm(size)]
        one = transcribe(folder, *options)
        report(f"{size}, one job", seconds_in(folder) / one.seconds, "x real", at_least=target)
    report(
        "20k, two jobs against one", one.seconds / transcribe(folder, *options, jobs=2).seconds, "times", at_least=1.8
    )


def dictation(bench: Bench) -> None:
    """The crowd's sentences, loading included."""
    folder = bench.audio_folder(bench.utterances("everyday/crowd-{split}"))
    for model in bench.models(*HYBRIDS):
        speed = seconds_in(folder) / transcribe(folder, "--model", model).seconds
        report(model, speed, "x real", at_least=80 if model == "english-small" else None)


def an_hour(bench: Bench) -> None:
    """Dictation of one long recording, which is six minutes ten times over."""
    speech = np.concatenate([each.read(RATE) for each in bench.utterances("everyday/crowd-{split}")])[: 360 * RATE]
    short = bench.work / "short.wav"
    long = bench.work / "long.wav"
    soundfile.write(short, speech, RATE)
    soundfile.write(long, np.tile(speech, 10), RATE)
    for model in bench.models(*HYBRIDS):
        used = transcribe(long, "--model", model)
        report(f"{model}: peak memory", used.megabytes, "MB", at_most=1000 if model == "english-small" else 1500)
        ratio = used.seconds / transcribe(short, "--model", model).seconds
        report("  its time over that of a tenth", ratio, "times", at_most=12)


if __name__ == "__main__":
    main(__doc__, [read_speech, dictation, an_hour])
