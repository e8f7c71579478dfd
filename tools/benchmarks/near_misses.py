"""What a grammar must refuse, beside what it must accept, at the default threshold. It needs piper-tts."""

from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path

import numpy as np

from tools.benchmarks import conditions
from tools.benchmarks.commands import COFFEE, clips_of
from tools.benchmarks.harness import RATE, ROOT, Bench, Usage, empty_caches, main, report, scorer, wfst_hybrid
from tools.benchmarks.homes import write_home
from tools.benchmarks.synthetic_speech import TEST_VOICES, spoken
from wfst_hybrid import Decoder, Result
from wfst_hybrid.evaluation.commands import Clip, Trial
from wfst_hybrid.grammar import grammar_from_phrases, grammar_from_text, interpret, parse
from wfst_hybrid.recognizer.scoring import frame_powers

MODELS = ("english-small", "english-medium", "english-large", "multilingual-large")
HOME = {
    "standing light": "light", "bed light": "light", "kitchen lights": "light", "front door": "lock",
    "garage door": "cover", "mood lighting": "scene", "party time": "script", "t v": "media_player",
    "ecobee": "climate", "outdoor humidity": "sensor", "new york": "weather", "shopping": "todo", "oven": "switch",
}  # fmt: skip

# What a grammar holds, and what is said instead.
NEAR_MISSES = {
    "lock the door": ("unlock the door", "who locked the door", "I think I forgot to lock the door"),
    "turn on the heater": ("turn off the heater", "turn on the speaker", "did you turn on the heater"),
    "set the light to fifty percent": ("set the light to fifteen percent", "set the light to sixty percent"),
    "open the garage": ("close the garage", "open the fridge", "why would he open the garage"),
    "turn off the bedroom fan": ("turn on the bedroom fan", "turn off the bathroom fan"),
    "call Maria": ("call Martin", "call Maria's doctor", "you should call Maria next week"),
    "start the music": ("stop the music", "when does the music start"),
    "transfer forty dollars": ("transfer fourteen dollars", "transfer forty thousand dollars"),
    "turn the volume up": ("turn the volume down", "who turned the volume up"),
    "set an alarm for seven": ("set an alarm for eleven", "cancel the alarm for seven"),
}
NEGATED = (
    "don't unlock the front door", "do not open the garage door", "never turn on the oven",
    "please don't turn off the bed light", "I don't want you to lock the front door", "no, don't cancel the timer",
    "do not turn on the standing light", "don't close the garage door",
)  # fmt: skip
# Real commands, and what stands for each in a grammar that lacks it.
OPPOSITES = {
    "lock the front door": "unlock the front door", "turn on standing light": "turn off standing light",
    "turn off lights in the office": "turn on lights in the office", "pause timer": "start timer",
    "is the garage door open": "is the garage door closed", "set kitchen lights to green": "set kitchen lights to red",
    "set a timer for five minutes": "set a timer for nine minutes", "what's the weather": "what's the time",
    "set a timer for thirty seconds": "set a timer for thirteen seconds", "cancel all timers": "pause all timers",
}  # fmt: skip
# For each built-in grammar: plain answers, and those with fillers and corrections. None is no value at all.
ANSWERS = {
    "$<builtin:currency>": (
        {"eighty dollars": "USD80.00", "twelve dollars and fifty cents": "USD12.50", "ten bucks": "USD10.00",
         "three hundred and five dollars": "USD305.00", "sixty five dollars": "USD65.00"},
        {"um, eighty dollars please": "USD80.00", "fifty, no, sixty dollars": "USD60.00",
         "yeah, twenty dollars": "USD20.00", "uh, nine dollars": "USD9.00", "I'm not sure how much": None},
    ),
    "$<builtin:digits?length=6>": (
        {"four seven two nine one five": "472915", "eight oh three, six six two": "803662",
         "double four, one nine, two eight": "441928", "nine five zero three one seven": "950317"},
        {"um, two six one, eight three four": "261834", "five one nine, uh, seven two three": "519723",
         "three eight one six two": None, "seven two five nine four one eight": None,
         "one two, no, one three five seven nine eight": "135798"},
    ),
    "$GARBAGE $<builtin:boolean> $GARBAGE": (
        {"yes": True, "no": False, "yes, that's right": True, "no thanks": False},
        {"um, yes please": True, "uh, no": False, "that's not correct": False, "yes, I mean no": False,
         "can I talk to somebody": None, "hold on a second": None},
    ),
}  # fmt: skip


def target(model: str, small: float | None, medium: float, multilingual: float) -> float | None:
    return {"english-small": small, "english-medium": medium, "multilingual-large": multilingual}.get(model)


def heard(bench: Bench, model: str, decoder: Decoder, samples: np.ndarray) -> Result:
    scores = bench.scores(model, samples)
    stream = decoder.stream()
    stream.search(scores, frame_powers(scorer(model), samples, len(scores)))
    return stream.finish()


def accepted(bench: Bench, model: str, decoder: Decoder, clips: Iterable[np.ndarray]) -> list[bool]:
    return [not heard(bench, model, decoder, samples).rejected for samples in clips]


def report_share(what: str, model: str, flags: Sequence[bool], **limits: float | None) -> None:
    report(f"{what}, {model} ({sum(flags)} of {len(flags)})", 100 * np.mean(flags), "%", **limits)


def voiced(bench: Bench, texts: Iterable[str]) -> list[np.ndarray]:
    return [spoken(f"{text}.", voice, bench.work) for text in texts for voice in TEST_VOICES]


@cache
def home_decoder(work: Path, model: str) -> Decoder:
    return Decoder(model=scorer(model), grammar=write_home(work / "near-miss-home.json", HOME))


def near_misses(bench: Bench) -> None:
    """Opposites, absent names and values, questions, and commands inside other words."""
    real = {" ".join(each.words).lower(): each.read(RATE) for each in bench.utterances("home/commands")}
    for model in bench.models(*MODELS):
        decoder = Decoder(model=scorer(model), grammar=grammar_from_phrases(list(NEAR_MISSES)))
        report_share("their commands accepted", model, accepted(bench, model, decoder, voiced(bench, NEAR_MISSES)))
        flags = accepted(bench, model, decoder, voiced(bench, sum(NEAR_MISSES.values(), ())))
        decoder.set_grammar(grammar_from_phrases(list(OPPOSITES.values())))
        flags += accepted(bench, model, decoder, (real[text] for text in OPPOSITES if text in real))
        report_share("near misses accepted", model, flags, at_most=target(model, 20, 10, 5))


def absent_sizes(bench: Bench) -> None:
    """Real coffee orders, when the grammar lacks their size."""
    lacking = ("sixteen ounce", "large")
    text = (bench.data / COFFEE).read_text().replace("large | ", "").replace("sixteen | ", "")
    clips = [samples for clip, samples in clips_of(bench, COFFEE) if dict(clip.slots).get("size") in lacking]
    for model in bench.models(*MODELS):
        flags = accepted(bench, model, Decoder(model=scorer(model), grammar=grammar_from_text(text)), clips)
        report_share("accepted", model, flags, at_most=target(model, 20, 10, 5))


def coffee(bench: Bench) -> None:
    """Coffee orders with every slot right. `commands --only coffee` has the same with threshold 0."""

    def is_right(clip: Clip, result: Result) -> bool:
        return Trial(clip, result.text, [(tag.tag, tag.text) for tag in result.tags]).right

    for model in bench.models(*MODELS):
        decoder = Decoder(model=scorer(model), grammar=bench.data / COFFEE)
        for condition, distort, targets in (
            ("clean", conditions.unchanged, (92, 96, 97)),
            ("kitchen at 6 dB", conditions.in_kitchen(bench.data, 6), (78, 92, 92)),
        ):
            clips = clips_of(bench, COFFEE, distort)
            flags = [is_right(clip, heard(bench, model, decoder, samples)) for clip, samples in clips]
            report_share(f"right, {condition}", model, flags, at_least=target(model, *targets))


def home(bench: Bench) -> None:
    """All of Home Assistant's English templates: real commands, negated ones, and unrelated sentences."""
    for model in bench.models(*MODELS):
        decoder = home_decoder(bench.work, model)
        grammar = decoder.graph.grammar
        right = 0
        for utterance in (commands := bench.utterances("home/commands")):
            words = [word.lower() for word in utterance.words]
            result = heard(bench, model, decoder, utterance.read(RATE))
            parsed = parse(grammar, words)
            is_meant = parsed and (result.rule, result.value) == (
                parsed.rule,
                interpret(grammar, parsed, words).sentence,
            )
            right += bool(is_meant) or result.text.lower().split() == words
        report(f"of {len(commands)} commands, right, {model}", right, at_least=target(model, 27, 29, 30))
        report_share("negated, accepted", model, accepted(bench, model, decoder, voiced(bench, NEGATED)), at_most=0)
        unrelated = (each.read(RATE) for each in bench.utterances("everyday/crowd-{split}"))
        flags = accepted(bench, model, decoder, unrelated)
        report_share("the crowd's sentences accepted", model, flags, at_most=target(model, 5, 5, 2))


def telephone(bench: Bench) -> None:
    """Amounts, digits, and yes or no, through a telephone. A rejection is no wrong value."""
    for model in bench.models(*MODELS):
        understood, wrong = [], []
        for body, (plain, messy) in ANSWERS.items():
            grammar = grammar_from_text(f"#ABNF 1.0;\nlanguage en-US; root $answer; $answer = {body};")
            decoder = Decoder(model=scorer(model), grammar=grammar)
            for text, value in (plain | messy).items():
                for samples in voiced(bench, [text]):
                    result = heard(bench, model, decoder, conditions.through_telephone(samples))
                    wrong.append(not result.rejected and result.value != value)
                    understood += [result.value == value] * (text in plain)
        report_share("wrong values", model, wrong, at_most=target(model, None, 5, 3))
        report_share("plain answers understood", model, understood, at_least=target(model, None, 80, 90))


def cost(bench: Bench) -> None:
    """A small grammar with english-small, as a ratio to the checkout that --baseline names."""
    if bench.baseline is None:
        raise SystemExit("this part needs --baseline")
    orders = bench.audio_folder([clip.utterance for clip, _ in clips_of(bench, COFFEE)])

    def usages(checkout: Path) -> list[Usage]:
        light = ("transcribe", ROOT / "tests/clips/light.flac", "--grammar", "lights")
        coffee = ("transcribe", orders, "--grammar", bench.data / COFFEE, "--jobs", 1)
        with empty_caches():
            return [wfst_hybrid(*command, checkout=checkout) for command in (light, light, coffee)]

    runs = ("the first run", "a later run", "the coffee orders")
    for what, own, other in zip(runs, usages(ROOT), usages(bench.baseline), strict=True):
        report(f"{what}: start to exit", own.seconds / other.seconds, "times", at_most=1.3)
        report("  processor time", own.cpu_seconds / other.cpu_seconds, "times", at_most=1.3)
        report("  peak memory", own.megabytes / other.megabytes, "times", at_most=1.3)


if __name__ == "__main__":
    main(__doc__, [near_misses, absent_sizes, coffee, home, telephone], on_request=[cost])
