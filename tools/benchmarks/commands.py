"""Task grammars with the hybrid models. Add `--models PocketSphinx` for that peer, which needs its package."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tools.benchmarks import conditions
from tools.benchmarks.harness import HYBRIDS, RATE, SURE, Bench, main, report, timed
from tools.benchmarks.synthetic_speech import TEST_VOICES, VOICES, spelt_codes, spoken
from wfst_hybrid import Aligner, Recognizer
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.evaluation.commands import Clip, CommandReport, Trial, read_clips
from wfst_hybrid.grammar import Grammar, grammar_from_phrases, grammar_from_text, parse, read_grammar

PEER = "PocketSphinx"
COFFEE = "coffee/order.gram"
DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
Judge = Callable[[Clip, np.ndarray], Trial]


def each_model(*targets: float | None) -> dict[str, float | None]:
    return dict(zip(HYBRIDS, targets, strict=True))


def our_trial(recognizer: Recognizer, clip: Clip, samples: np.ndarray) -> Trial:
    result = recognizer.transcribe(samples, RATE)
    return Trial(clip, result.text, [(tag.tag, tag.text) for tag in result.tags])


def pocketsphinx_judge(grammar: Path, bestpath: bool) -> Judge:
    """It has no tags, so its words get them from our parser."""
    from pocketsphinx import Decoder

    decoder = Decoder(jsgf=str(grammar), bestpath=bestpath, loglevel="FATAL")
    rules = read_grammar(grammar)

    def judge(clip: Clip, samples: np.ndarray) -> Trial:
        decoder.start_utt()
        decoder.process_raw((samples.clip(-1, 1) * 32767).astype("<i2").tobytes(), full_utt=True)
        decoder.end_utt()
        words = decoder.hyp().hypstr.split() if decoder.hyp() else []
        tags = parsed.tags if (parsed := parse(rules, words)) else ()
        return Trial(clip, " ".join(words), [(tag.tag, " ".join(words[tag.start : tag.end])) for tag in tags])

    return judge


def judges(bench: Bench, grammar: str, bestpath: bool = False, **options: Any) -> Iterator[tuple[str, Judge]]:
    """PocketSphinx's `bestpath` helps it to reject single words, but cuts sentences short and takes thrice the time."""
    for model in bench.models(*HYBRIDS):
        yield model, partial(our_trial, Recognizer(bench.data / grammar, model=model, **options))
    if PEER in (bench.only_models or ()):
        yield PEER, pocketsphinx_judge(bench.data / grammar, bestpath)


def clips_of(
    bench: Bench, grammar: str, distort: conditions.Distortion = conditions.unchanged
) -> list[tuple[Clip, np.ndarray]]:
    """The clips in the grammar's folder, with their samples."""
    path = bench.data / grammar
    random = np.random.default_rng(0)
    clips = bench.subset(read_clips(path.parent, read_grammar(path)))
    return [(clip, distort(clip.utterance.read(RATE), random)) for clip in clips]


def judged(judge: Judge, clips: Iterable[tuple[Clip, np.ndarray]]) -> CommandReport:
    return CommandReport([judge(*pair) for pair in clips])


def coffee(bench: Bench) -> None:
    """Coffee orders with every slot right, in six conditions, with threshold 0 so that only the hearing counts."""
    systems = dict(judges(bench, COFFEE, threshold=0))
    for condition, distort, targets in (
        ("clean", conditions.unchanged, each_model(96, 98)),
        ("kitchen noise at 12 dB", conditions.in_kitchen(bench.data, 12), each_model(93, None)),
        ("kitchen noise at 6 dB", conditions.in_kitchen(bench.data, 6), each_model(90, 98)),
        ("after a loud chime or knock", conditions.after_chime_or_knock, each_model(94, None)),
        ("peaking at -48 dB", conditions.faint, each_model(94, None)),
        ("in real rooms", conditions.in_rooms(bench.data), each_model(82, 94)),
    ):
        clips = clips_of(bench, COFFEE, distort)
        for name, judge in systems.items():
            report(f"{condition}, {name}", judged(judge, clips).commands.accuracy, "%", at_least=targets.get(name))


def one_word(bench: Bench) -> None:
    """Ten one-word commands, other words, and silence."""
    grammar = "commands/commands.gram"
    clips = clips_of(bench, grammar)
    for name, judge in judges(bench, grammar, bestpath=True):
        found = judged(judge, clips)
        for what, tally, targets in (
            ("commands right", found.commands, each_model(89, 94)),
            ("other words rejected", found.labels["unknown"], each_model(80, 95)),
            ("silence rejected", found.labels["silence"], each_model(95, 95)),
        ):
            report(f"{what}, {name}", tally.accuracy, "%", at_least=targets.get(name))


def sentences(bench: Bench) -> None:
    """Read sentences, which the coffee grammar must reject."""
    clips = [(Clip(each), each.read(RATE)) for each in bench.utterances("read-speech/{split}-5k")]
    for name, judge in judges(bench, COFFEE):
        report(f"rejected, {name}", judged(judge, clips).outside.accuracy, "%", at_least=each_model(98, None).get(name))


def tags(bench: Bench) -> None:
    """How often a confident tag is right, in coffee orders at 6 dB."""
    clips = clips_of(bench, COFFEE, conditions.in_kitchen(bench.data, 6))
    for model in bench.models(*HYBRIDS):
        recognizer = Recognizer(bench.data / COFFEE, model=model)
        right = [
            (tag.tag, tag.text) in clip.slots
            for clip, samples in clips
            for tag in recognizer.transcribe(samples, RATE).tags
            if tag.confidence >= SURE
        ]
        report(f"of {len(right)} tags at {SURE} or more, right, {model}", 100 * np.mean(right), "%", at_least=95)


def single_digits(utterances: Sequence[Utterance]) -> Iterator[tuple[str, np.ndarray]]:
    """Cut out of longer utterances by forced alignment, with the recording's own silence around them."""
    aligner = Aligner("english-small")
    for utterance in utterances:
        samples = utterance.read(RATE)
        silence = samples[: RATE // 10]
        for word in aligner.align(samples, utterance.words, RATE).words:
            if word.label.lower() in DIGITS:
                digit = samples[round(word.start * RATE) : round(word.end * RATE)]
                yield word.label.lower(), np.concatenate([silence, digit, silence])


def digits(bench: Bench) -> None:
    """AN4's digits, one at a time, through a telephone."""
    clips = [(word, conditions.through_telephone(each)) for word, each in single_digits(bench.utterances("an4:test"))]
    for model in bench.models(*HYBRIDS):
        recognizer = Recognizer(grammar_from_phrases(DIGITS), model=model)
        right = [recognizer.transcribe(samples, RATE).text == word for word, samples in clips]
        report(f"of {len(clips)} digits, right, {model}", 100 * np.mean(right), "%", at_least=each_model(85, 92)[model])


def code_grammar(uri: str) -> Grammar:
    return grammar_from_text(f"#ABNF 1.0;\nlanguage en-US; root $code; $code = $<builtin:{uri}>;")


def codes(bench: Bench) -> None:
    """Codes of six letters and digits, spelt by four of Piper's voices. It needs piper-tts."""
    clips = list(spelt_codes(seed=0, for_each_voice=max(1, (bench.most or 100) // len(VOICES)), work=bench.work))
    for model in bench.models(*HYBRIDS):
        for name, uri in (("length given", "spelling?length=6"), ("any length", "spelling")):
            recognizer = Recognizer(code_grammar(uri), model=model)
            results = [recognizer.transcribe(samples, RATE) for _, _, samples in clips]
            right = [result.value == code for result, (_, code, _) in zip(results, clips, strict=True)]
            report(f"codes right, {name}, {model}", 100 * np.mean(right), "%", at_least=each_model(72, 85)[model])
            report("  rejected", 100 * np.mean([result.rejected for result in results]), "%")


def lengths(bench: Bench) -> None:
    """Five, six and seven digits by telephone where six are wanted, in the voices that calibration has not heard."""
    random = np.random.default_rng(0)
    recognizers = {model: Recognizer(code_grammar("digits?length=6"), model=model) for model in bench.models(*HYBRIDS)}
    for length in (5, 6, 7):
        texts = [(" ".join(random.choice(DIGITS, length)), voice) for voice in bench.subset(TEST_VOICES * 15)]
        clips = [conditions.through_telephone(spoken(f"{text}.", voice, bench.work)) for text, voice in texts]
        for model, recognizer in recognizers.items():
            accepted = [not recognizer.transcribe(samples, RATE).rejected for samples in clips]
            report(f"of {len(clips)} codes of {length} digits, accepted, {model}", 100 * np.mean(accepted), "%")


def speed(bench: Bench) -> None:
    """Coffee orders from samples to text, on one core."""
    clips = clips_of(bench, COFFEE)[::4]
    audio_seconds = sum(len(samples) for _, samples in clips) / RATE
    for name, judge in judges(bench, COFFEE):
        judge(*clips[0])
        seconds = timed(partial(judged, judge, clips))
        report(name, audio_seconds / seconds, "x real", at_least=each_model(100, None).get(name))


def delay(bench: Bench) -> None:
    """The time that a live stream takes to give its result, once an order has ended."""
    orders = [np.pad(samples, (0, RATE)) for _, samples in clips_of(bench, COFFEE)[:41]]
    for model in bench.models(*HYBRIDS):
        stream = Recognizer(bench.data / COFFEE, model=model).stream(RATE, endpoint=0.5)
        delays = []
        for order in orders:
            for first in range(0, len(order), RATE // 10):
                started = time.perf_counter()
                if stream.feed(order[first : first + RATE // 10]):
                    delays.append(time.perf_counter() - started)
        slow = 1000 * np.percentile(delays[1:], 95)  # The first loads the kernels.
        report(f"end-point to result, 95th percentile, {model}", slow, "ms", at_most=each_model(100, 300)[model])


if __name__ == "__main__":
    main(__doc__, [coffee, one_word, sentences, tags, digits, codes, lengths, speed, delay])
