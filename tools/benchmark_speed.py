"""Time and memory of whole processes, with the built-in model. Run it on an idle machine.

python tools/benchmark_speed.py $DATA
"""

import statistics
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
from measuring import COMMAND, LANGUAGE_MODELS, report, run, run_parts, timed

from wfst_hybrid.audio import audio_duration
from wfst_hybrid.corpus import read_corpus
from wfst_hybrid.graph.stored import load_graph

RATE = 16000
CLIP = Path(__file__).parents[1] / "tests/clips/light.flac"


def compile_command(data: Path, work: Path, size: str) -> list[object]:
    return [*COMMAND, "compile", "--lm", data / "read-speech" / LANGUAGE_MODELS[size], "-o", work / f"{size}.graph"]


def graph(data: Path, work: Path, size: str) -> Path:
    if not (work / f"{size}.graph").exists():
        run(compile_command(data, work, size))
    return work / f"{size}.graph"


def compiling(data: Path, work: Path) -> None:
    for size, seconds, megabytes in (("5k", 40, 1500), ("20k", 120, 3000)):
        used = run(compile_command(data, work, size))
        report(f"compiling the {size} model", used.seconds, "s", at_most=seconds)
        report("  peak memory", used.megabytes, "MB", at_most=megabytes)
    report("loading the 20k graph", timed(partial(load_graph, work / "20k.graph")), "s", at_most=0.3)


def startup(_: Path, __: Path) -> None:
    runs = [run([*COMMAND, "transcribe", CLIP, "--grammar", "lights"]) for _ in range(6)][1:]
    report(
        "a three-second clip, cached grammar, start to exit", statistics.median(r.seconds for r in runs), "s", at_most=1
    )
    report("  peak memory", max(each.megabytes for each in runs), "MB", at_most=250)


def transcribing(data: Path, work: Path) -> None:
    for size, target in (("5k", 20), ("20k", 25)):
        corpus = data / f"read-speech/test-{size}"
        command = [*COMMAND, "transcribe", corpus, "--graph", graph(data, work, size)]
        audio = sum(audio_duration(each.recording) for each in read_corpus(corpus))
        one = run(command)
        report(f"test-{size}, audio files to text on one core", audio / one.seconds, "x real", at_least=target)
    report("two jobs against one, test-20k", one.seconds / run([*command, "--jobs", 2]).seconds, "times", at_least=1.8)


def long_recording(data: Path, work: Path) -> None:
    six_minutes = np.concatenate([each.read(RATE) for each in read_corpus(data / "read-speech/test-20k")[::5]])[
        : 360 * RATE
    ]
    used = []
    for repeats in (1, 10):
        soundfile.write(work / "long.wav", np.tile(six_minutes, repeats), RATE)
        used.append(run([*COMMAND, "transcribe", work / "long.wav", "--graph", graph(data, work, "20k")]))
    report("one hour, 20k trigram: peak memory", used[1].megabytes, "MB", at_most=1000)
    report("  its time over that of six minutes", used[1].seconds / used[0].seconds, "times", at_most=12)


def inventory(data: Path, _: Path) -> None:
    used = run([*COMMAND, "diphones", "inventory", data / "read-speech/train", "--coverage", 0.8, "--json"])
    report("diphone inventory of the training set", used.seconds, "s", at_most=5)


if __name__ == "__main__":
    run_parts(__doc__, {part.__name__: part for part in (compiling, startup, transcribing, long_recording, inventory)})
