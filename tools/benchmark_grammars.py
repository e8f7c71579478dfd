"""Task grammars with both English models and default settings, beside PocketSphinx if it is installed.

python tools/benchmark_grammars.py $DATA
"""

import importlib.util
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import zip_longest
from pathlib import Path
from random import Random

import english_data
import numpy as np
from measuring import COMMAND, MODELS, Targets, report, run, run_parts, timed
from threadpoolctl import threadpool_limits

from wfst_hybrid import Recognizer
from wfst_hybrid.audio import read_audio, sounds
from wfst_hybrid.audio.augment import excerpt, mix, reverberate
from wfst_hybrid.audio.everyday import from_direct_sound
from wfst_hybrid.corpus import read_corpus
from wfst_hybrid.evaluation.commands import Clip, CommandReport, Trial, read_clips
from wfst_hybrid.grammar import grammar_from_text, parse, read_grammar
from wfst_hybrid.lexicon import default_lexicon

RATE = 16000
Judge = Callable[[Clip, np.ndarray], Trial]
Distortion = Callable[[np.ndarray, np.random.Generator], np.ndarray]


def judges(grammar: Path, bestpath: bool = False) -> Iterator[tuple[str, Judge]]:
    """PocketSphinx's `bestpath` helps it to reject single words, but cuts sentences short and takes thrice the time."""

    def ours(recognizer: Recognizer, clip: Clip, samples: np.ndarray) -> Trial:
        result = recognizer.transcribe(samples, RATE)
        return Trial(clip, result.text, [(tag.tag, tag.text) for tag in result.tags])

    for model in MODELS:
        yield model, partial(ours, Recognizer(grammar, model=model))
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


def with_peak(samples: np.ndarray, peak: float) -> np.ndarray:
    """As 16-bit samples hold it."""
    return np.rint(samples * (32767 * peak / np.abs(samples).max())) / 32768


def after_sound(make: Callable[[np.random.Generator], np.ndarray]) -> Distortion:
    """A sound near full scale, a short pause, and speech that peaks 20 dB lower."""
    return lambda samples, random: np.concatenate([0.9 * make(random), np.zeros(RATE // 10), with_peak(samples, 0.09)])


def conditions(data: Path) -> Iterator[tuple[str, Distortion, Targets]]:
    kitchen = read_audio(data / "noise/test/kitchen.opus", RATE)
    rooms = [from_direct_sound(read_audio(path, RATE), RATE) for path in english_data.rooms(data, held_out=True)]

    def in_kitchen(snr: float, samples: np.ndarray, random: np.random.Generator) -> np.ndarray:
        return with_peak(mix(samples, excerpt(kitchen, len(samples), random), snr, "loudest-block"), 0.5)

    def chime_or_knock(random: np.random.Generator) -> np.ndarray:
        return (sounds.chime if random.random() < 0.5 else sounds.knock)(RATE // 2, RATE, random)

    yield "clean", lambda samples, _: samples, (96, 98)
    yield "kitchen noise at 12 dB", partial(in_kitchen, 12), (93, None)
    yield "kitchen noise at 6 dB", partial(in_kitchen, 6), (88, 94)
    yield "after a loud chime or knock", after_sound(chime_or_knock), (94, None)
    yield "peaking at -48 dB", lambda samples, _: with_peak(samples, 10 ** (-48 / 20)), (94, None)
    yield "in real rooms", lambda samples, random: reverberate(samples, rooms[random.integers(len(rooms))]), (90, 96)


def judged(judge: Judge, clips: Iterable[tuple[Clip, np.ndarray]]) -> CommandReport:
    return CommandReport([judge(*pair) for pair in clips])


def coffee(data: Path, _: Path) -> None:
    clean = orders(data)
    systems = dict(judges(data / "coffee/order.gram"))
    for condition, distort, targets in conditions(data):
        noise = np.random.default_rng(0)
        clips = [(clip, distort(samples, noise)) for clip, samples in clean]
        for (name, judge), target in zip_longest(systems.items(), targets):
            tally = judged(judge, clips).commands
            what = f"orders right, {condition}, {name} ({tally.rejected} rejected)"
            report(what, tally.accuracy, "%", at_least=target)


def commands(data: Path, _: Path) -> None:
    grammar = data / "commands/commands.gram"
    clips = [(clip, clip.utterance.read(RATE)) for clip in read_clips(data / "commands", read_grammar(grammar))]
    for (name, judge), targets in zip_longest(judges(grammar, bestpath=True), [(85, 80, 95), (92, 95, 95)]):
        found = judged(judge, clips)
        tallies = {
            "commands right": found.commands,
            "other words rejected": found.labels["unknown"],
            "silence rejected": found.labels["silence"],
        }
        for (what, tally), target in zip_longest(tallies.items(), targets or ()):
            report(f"{what}, {name}", tally.accuracy, "%", at_least=target)


def rejection(data: Path, _: Path) -> None:
    clips = [(Clip(each), each.read(RATE)) for each in read_corpus(data / "read-speech/test-5k")]
    for (name, judge), target in zip_longest(judges(data / "coffee/order.gram"), [98]):
        what = f"read sentences rejected by the coffee grammar, {name}"
        report(what, judged(judge, clips).outside.accuracy, "%", at_least=target)


def compiling(data: Path, work: Path) -> None:
    used = run([*COMMAND, "compile", "--grammar", data / "coffee/order.gram", "-o", work / "coffee.graph"])
    report("compiling the coffee grammar, start to exit", used.seconds, "s", at_most=1)
    phone = grammar_from_text("#JSGF V1.0; grammar p; public <s> = (call | text) <name> [now] | stop; <name> = mary;")
    recognizer = Recognizer(phone, slots={"name": ["john"]})
    draw = Random(0)
    words = [word for word in default_lexicon().words if word.isalpha() and len(word) > 3]
    for size, target, runs in ((1000, 0.2, 5), (50_000, 10, 1)):
        # Each name is two words of CMUdict, drawn from a tenth as many first names as there are names.
        firsts = draw.sample(words, size // 10)
        lists = [[f"{draw.choice(firsts)} {last}" for last in draw.sample(words, size)] for _ in range(runs)]
        seconds = np.median([timed(partial(recognizer.set_slot, "name", names)) for names in lists])
        report(f"replacing a slot of {size:,} names", seconds, "s", at_most=target)


def speed(data: Path, _: Path) -> None:
    clips = orders(data)[::4]
    for (name, judge), target in zip_longest(judges(data / "coffee/order.gram"), [100]):
        judge(*clips[0])
        seconds = sum(timed(partial(judge, *pair)) for pair in clips)
        times = sum(len(samples) for _, samples in clips) / RATE / seconds
        report(f"coffee, samples to text on one core, {name}", times, "x real", at_least=target)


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
