"""Read sentences joined into one recording and aligned: whether each word lands in its own sentence."""

import json

import soundfile

from tools.benchmarks.harness import RATE, Bench, main, report, report_usage, wfst_hybrid

TOLERANCE = 0.1  # seconds


def align(bench: Bench, leave_out_every: int | None = None) -> None:
    audio = bench.work / "joined.wav"
    words = []
    homes = []
    with soundfile.SoundFile(audio, "w", RATE, 1) as file:
        for number, utterance in enumerate(bench.utterances("read-speech/{split}-20k")):
            start = file.frames / RATE
            file.write(utterance.read(RATE))
            end = file.frames / RATE
            if not leave_out_every or number % leave_out_every:
                words += utterance.words
                homes += [(start - TOLERANCE, end + TOLERANCE)] * len(utterance.words)
    audio.with_suffix(".txt").write_text(" ".join(words))
    used = wfst_hybrid("align", audio, "--model", "english-small", "--format", "json")
    pairs = zip(json.loads(used.output)["words"], homes, strict=True)
    astray = sum(not first <= word["start"] <= word["end"] <= last for word, (first, last) in pairs)
    report(f"of {len(words):,} words, outside their sentence", astray)
    report_usage(f"{end / 60:.0f} minutes", used, end)


def whole(bench: Bench) -> None:
    """With the whole transcript."""
    align(bench)


def with_gaps(bench: Bench) -> None:
    """With every fifth sentence left out of the transcript."""
    align(bench, leave_out_every=5)


if __name__ == "__main__":
    main(__doc__, [whole, with_gaps])
