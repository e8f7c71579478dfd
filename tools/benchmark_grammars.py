"""Task grammars with the built-in model and default settings, beside PocketSphinx if it is installed.

python tools/benchmark_grammars.py $DATA
"""

import importlib.util
import random
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from measuring import COMMAND, report, run, run_parts, timed
from threadpoolctl import threadpool_limits

from wfst_hybrid import Recognizer
from wfst_hybrid.audio import read_audio
from wfst_hybrid.audio.augment import mix
from wfst_hybrid.corpus import read_corpus
from wfst_hybrid.evaluation.clips import Clip, read_clips
from wfst_hybrid.evaluation.commands import CommandReport, Trial
from wfst_hybrid.grammar import grammar_from_text, parse, read_grammar
from wfst_hybrid.lexicon import default_lexicon

RATE = 16000
Judge = Callable[[Clip, np.ndarray], Trial]


def judges(grammar: Path, bestpath: bool = False) -> Iterator[tuple[str, Judge]]:
    """PocketSphinx's `bestpath` helps it to reject single words, but cuts sentences short and takes thrice the time."""
    recognizer = Recognizer(grammar)

    def ours(clip: Clip, samples: np.ndarray) -> Trial:
        result = recognizer.transcribe(samples, RATE)
        return Trial(clip, result.text, [(tag.tag, tag.text) for tag in result.tags])

    yield "ours", ours
    if not importlib.util.find_spec("pocketsphinx"):
        return
    from pocketsphinx import Decoder

    decoder = Decoder(jsgf=str(grammar), bestpath=bestpath, loglevel="FATAL")
    rules = read_grammar(grammar)

    def theirs(clip: Clip, samples: np.ndarray) -> Trial:
        """PocketSphinx has no tags, so its words get them from our parser."""
        words = pocketsphinx_words(decoder, samples)
        tags = parsed.tags if (parsed := parse(rules, words)) else ()
        return Trial(clip, " ".join(words), [(tag.tag, " ".join(words[tag.start : tag.end])) for tag in tags])

    yield "PocketSphinx", theirs


def pocketsphinx_words(decoder, samples: np.ndarray) -> list[str]:
    decoder.start_utt()
    decoder.process_raw((samples.clip(-1, 1) * 32767).astype("<i2").tobytes(), full_utt=True)
    decoder.end_utt()
    return decoder.hyp().hypstr.split() if decoder.hyp() else []


def orders(data: Path) -> list[tuple[Clip, np.ndarray]]:
    clips = read_clips(data / "coffee", read_grammar(data / "coffee/order.gram"))
    return [(clip, clip.utterance.read(RATE)) for clip in clips]


def coffee(data: Path, _: Path) -> None:
    clean = orders(data)
    kitchen = read_audio(data / "noise/test/kitchen.opus", RATE)
    for snr, target in ((None, 96), (12, 93), (6, 88)):
        starts = np.random.default_rng(0)
        clips = []
        for clip, samples in clean:
            if snr is not None:
                noise = kitchen[starts.integers(len(kitchen) - len(samples)) :][: len(samples)]
                samples = mix(samples, noise, snr, measure="loudest-block")
                samples = samples * (0.5 / np.abs(samples).max())
            clips.append((clip, samples))
        for name, judge in judges(data / "coffee/order.gram"):
            tally = CommandReport([judge(*pair) for pair in clips]).commands
            what = f"coffee orders right, {f'{snr} dB' if snr else 'clean'}, {name} ({tally.rejected} rejected)"
            report(what, tally.accuracy, "%", at_least=target if name == "ours" else None)


def commands(data: Path, _: Path) -> None:
    grammar = data / "commands/commands.gram"
    clips = read_clips(data / "commands", read_grammar(grammar))
    for name, judge in judges(grammar, bestpath=True):
        found = CommandReport([judge(clip, clip.utterance.read(RATE)) for clip in clips])
        rows = ("commands right", found.commands, 85), ("other words rejected", found.labels["unknown"], 80)
        for what, tally, target in (*rows, ("silence rejected", found.labels["silence"], 95)):
            report(f"{what}, {name}", tally.accuracy, "%", at_least=target if name == "ours" else None)


def rejection(data: Path, _: Path) -> None:
    clips = [Clip(each) for each in read_corpus(data / "read-speech/test-5k")]
    for name, judge in judges(data / "coffee/order.gram"):
        tally = CommandReport([judge(clip, clip.utterance.read(RATE)) for clip in clips]).outside
        what = f"read sentences rejected by the coffee grammar, {name}"
        report(what, tally.accuracy, "%", at_least=98 if name == "ours" else None)


def compiling(data: Path, work: Path) -> None:
    used = run([*COMMAND, "compile", "--grammar", data / "coffee/order.gram", "-o", work / "coffee.graph"])
    report("compiling the coffee grammar, start to exit", used.seconds, "s", at_most=1)
    phone = grammar_from_text("#JSGF V1.0; grammar p; public <s> = (call | text) <name> [now] | stop; <name> = mary;")
    recognizer = Recognizer(phone, slots={"name": ["john"]})
    draw = random.Random(0)
    words = [word for word in default_lexicon().words if word.isalpha() and len(word) > 3]
    for size, target, runs in ((1000, 0.2, 5), (50_000, 10, 1)):
        # Each name is two words of CMUdict, drawn from a tenth as many first names as there are names.
        firsts = draw.sample(words, size // 10)
        lists = [[f"{draw.choice(firsts)} {last}" for last in draw.sample(words, size)] for _ in range(runs)]
        seconds = np.median([timed(partial(recognizer.set_slot, "name", names)) for names in lists])
        report(f"replacing a slot of {size:,} names", seconds, "s", at_most=target)


def speed(data: Path, _: Path) -> None:
    clips = orders(data)[::4]
    for name, judge in judges(data / "coffee/order.gram"):
        judge(*clips[0])
        seconds = sum(timed(partial(judge, *pair)) for pair in clips)
        times = sum(len(samples) for _, samples in clips) / RATE / seconds
        report(
            f"coffee, samples to text on one core, {name}", times, "x real", at_least=100 if name == "ours" else None
        )


def streaming(data: Path, _: Path) -> None:
    recognizer = Recognizer(data / "coffee/order.gram")
    recordings = [samples for _, samples in orders(data)[:120]]
    chunk = RATE // 10

    def live(samples: np.ndarray) -> float:
        """Feed in tenths of a second, and return the seconds from the last sample to the result."""
        stream = recognizer.stream(RATE)
        for start in range(0, len(samples), chunk):
            fed = time.perf_counter()
            stream.feed(samples[start : start + chunk])
        stream.finish()
        return time.perf_counter() - fed

    delays = [live(samples) for samples in recordings[:61]][1:]
    report("last sample to final result, 95th percentile", 1000 * np.percentile(delays, 95), "ms", at_most=100)
    talks = [np.concatenate(recordings[first::40]) for first in range(40)]
    with ThreadPoolExecutor(40) as pool:
        started = time.perf_counter()
        ends = list(pool.map(lambda samples: (live(samples), time.perf_counter() - started)[1], talks))
    slowest = min(len(samples) / RATE / end for samples, end in zip(talks, ends, strict=True))
    report("the slowest of 40 streams at once", slowest, "x real", at_least=1)


if __name__ == "__main__":
    with threadpool_limits(1, "blas"):
        run_parts(__doc__, {part.__name__: part for part in (coffee, commands, rejection, compiling, speed, streaming)})
