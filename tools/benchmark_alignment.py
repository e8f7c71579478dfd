"""Align a corpus's utterances as one long recording: time, memory, and whether every word lands in its own utterance.

python tools/benchmark_alignment.py $DATA/read-speech/dev-20k --minutes 60
"""

import argparse
import itertools
import json
import tempfile
from pathlib import Path

import soundfile
from measuring import COMMAND, run

from wfst_hybrid.corpus import read_corpus

RATE = 16000
TOLERANCE = 0.1  # seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus")
    parser.add_argument("--minutes", type=float, default=60, help="the corpus is repeated if it is shorter")
    parser.add_argument("--untranscribed", type=int, default=0, help="leave every n-th utterance out of the text")
    arguments, for_align = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as folder:
        audio = Path(folder, "long.wav")
        words = []
        homes = []
        with soundfile.SoundFile(audio, "w", RATE, 1) as file:
            for number, utterance in enumerate(itertools.cycle(read_corpus(arguments.corpus))):
                start = file.frames / RATE
                if start >= 60 * arguments.minutes:
                    break
                file.write(utterance.read(RATE))
                if not arguments.untranscribed or number % arguments.untranscribed:
                    words += utterance.words
                    homes += [(start - TOLERANCE, file.frames / RATE + TOLERANCE)] * len(utterance.words)
        audio.with_suffix(".txt").write_text(" ".join(words))
        used = run([*COMMAND, "align", audio, "--format", "json", *for_align])
    timed = json.loads(used.output)["words"]
    astray = sum(
        not first <= word["start"] <= word["end"] <= last for word, (first, last) in zip(timed, homes, strict=True)
    )
    print(f"{start / 60:.1f} minutes, {len(words):,} words, {astray:,} outside their utterance")
    print(f"{used.cpu_seconds:.1f} s of CPU, {used.megabytes:.0f} MB at the peak")


if __name__ == "__main__":
    main()
