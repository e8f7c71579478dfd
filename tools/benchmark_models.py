"""The English models' errors, speed, delay and memory, beside faster-whisper. Run it on an idle machine.

python tools/benchmark_models.py $DATA --work WORK

It needs faster-whisper and transformers, and draws WORK/models.svg.
"""

import sys
import time
from pathlib import Path

import numpy as np
import soundfile
from benchmark_everyday import RATE
from measuring import COMMAND, MODELS, report, run, run_parts
from threadpoolctl import threadpool_limits

from wfst_hybrid import Recognizer
from wfst_hybrid.corpus import read_corpus
from wfst_hybrid.evaluation import ErrorCounts
from wfst_hybrid.evaluation.scoring import normalised_errors

WHISPERS = ("tiny.en", "base")
# With faster-whisper's default beam, in int8 on one thread.
WHISPER_PROGRAM = """
import sys
from pathlib import Path
import soundfile
from faster_whisper import WhisperModel
model = WhisperModel(sys.argv[1], device="cpu", compute_type="int8", cpu_threads=1)
for path in sorted(Path(sys.argv[2]).iterdir()):
    segments, _ = model.transcribe(soundfile.read(path, dtype="float32")[0], language="en")
    print(path.stem, *(segment.text.strip() for segment in segments))
"""


def converted(size: str, work: Path) -> Path:
    """From the publisher's weights."""
    from ctranslate2.converters import TransformersConverter

    folder = work / f"whisper-{size}"
    if not folder.exists():
        TransformersConverter(f"openai/whisper-{size}", copy_files=["tokenizer.json"]).convert(folder, None, "int8")
    return folder


def draw(points: dict[str, tuple[float, float]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.6, 3.4), layout="constrained")
    axes = figure.subplots()
    for name, point in points.items():
        axes.plot(*point, "o" if name in MODELS else "s", color="C0" if name in MODELS else "0.4")
        axes.annotate(name, point, xytext=(0, 7), textcoords="offset points", ha="center")
    axes.set(xscale="log", xlim=(1.5, 250), ylim=(0, 1.2 * max(errors for _, errors in points.values())))
    axes.set_xticks([2, 5, 10, 20, 50, 100, 200], labels=[2, 5, 10, 20, 50, 100, 200])
    axes.set(xlabel="times real time on one core, loading included", ylabel="word errors on crowd-test, %")
    axes.grid(alpha=0.3)
    figure.savefig(path, metadata={"Date": None})


def against_whisper(data: Path, work: Path) -> None:
    """Whole processes, on the same WAV files of crowd-test."""
    utterances = read_corpus(data / "everyday/crowd-test")
    clips = work / "clips"
    clips.mkdir(exist_ok=True)
    seconds = 0.0
    for utterance in utterances:
        samples = utterance.read(RATE)
        soundfile.write(clips / f"{utterance.id}.wav", samples, RATE)
        seconds += len(samples) / RATE
    commands = {model: [*COMMAND, "transcribe", clips, "--model", model] for model in MODELS}
    for model in MODELS:  # fills the caches
        run([*COMMAND, "transcribe", clips / f"{utterances[0].id}.wav", "--model", model])
    for size in WHISPERS:
        commands[f"Whisper {size}"] = [sys.executable, "-c", WHISPER_PROGRAM, converted(size, work), clips]
    points = {}
    for name, command in commands.items():
        used = run(command)
        heard = dict(line.partition(" ")[::2] for line in used.output.splitlines())
        errors = sum((normalised_errors(each.words, heard[each.id].split()) for each in utterances), ErrorCounts())
        points[name] = (seconds / used.seconds, errors.wer)
        report(f"{name}: speed", points[name][0], "x real", at_least=80 if name == "english-small" else None)
        report("  word errors, normalised", errors.wer, "% WER")
    ratio = points["english-medium"][0] / points["Whisper tiny.en"][0]
    report("english-medium's speed over that of Whisper tiny.en", ratio, "times", at_least=2)
    draw(points, work / "models.svg")


def live(data: Path, _: Path) -> None:
    """The time that `feed` takes when it finds that a command has ended."""
    orders = [each.read(RATE) for each in read_corpus(data / "coffee")[:41]]
    for model, target in zip(MODELS, (None, 300), strict=True):
        stream = Recognizer(data / "coffee/order.gram", model=model).stream(RATE, endpoint=0.5)
        delays = []
        for order in orders:
            padded = np.pad(order, (0, RATE))
            for first in range(0, len(padded), RATE // 10):
                started = time.perf_counter()
                if stream.feed(padded[first : first + RATE // 10]):
                    delays.append(time.perf_counter() - started)
        slow = 1000 * np.percentile(delays[1:], 95)
        report(f"end-point to result, 95th percentile, {model}", slow, "ms", at_most=target)


def memory(data: Path, work: Path) -> None:
    speech = np.concatenate([each.read(RATE) for each in read_corpus(data / "everyday/crowd-test")])
    soundfile.write(work / "hour.wav", np.resize(speech, 3600 * RATE), RATE)
    for model, target in zip(MODELS, (1000, 1500), strict=True):
        used = run([*COMMAND, "transcribe", work / "hour.wav", "--model", model])
        report(f"an hour of dictation: peak memory, {model}", used.megabytes, "MB", at_most=target)


if __name__ == "__main__":
    with threadpool_limits(1, "blas"):
        run_parts(__doc__, {part.__name__: part for part in (against_whisper, live, memory)})
