"""Wake phrases and keywords: how many are found, and how many false alarms other speech gives."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from tools.benchmarks.harness import HYBRIDS, RATE, Bench, main, report
from wfst_hybrid import Aligner, KeywordSpotter, Result
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.grammar import grammar_from_phrases
from wfst_hybrid.lexicon import default_lexicon

OTHER_SPEECH = ("read-speech/{split}-5k", "read-speech/{split}-20k", "everyday/crowd-{split}")
MORE_PHRASES = """
computer, jarvis, snowboy, smart mirror, view glass, alexa, hey mycroft, okay nabu, hey google, hey siri, cortana,
porcupine, bumblebee, terminator, grasshopper, blueberry, americano, grapefruit, athena, marvin, sheila, hey robot,
hello kitchen, wake up, listen up, assistant, genesis, hey buddy, magic lamp, hey rhasspy
"""
LENGTHS = {"3 or 4 phones": range(3, 5), "5 or 6 phones": range(5, 7), "7 or more phones": range(7, 99)}
KEYWORDS_OF_EACH_LENGTH = 10
SENSITIVITIES = (0.5, 0.75)


def text_of(utterance: Utterance) -> str:
    return " ".join(utterance.words).lower()


def hits_in(spotter: KeywordSpotter, samples: np.ndarray) -> list[Result]:
    stream = spotter.stream(RATE)
    return stream.feed(samples) + stream.finish()


def report_false_alarms(bench: Bench, spotter: KeywordSpotter, phrases: Sequence[str], model: str) -> None:
    speech = {each.id: each for corpus in OTHER_SPEECH for each in bench.utterances(corpus)}
    stream = spotter.stream(RATE)
    alarms = 0
    hours = 0.0
    for utterance in speech.values():
        if not any(phrase in text_of(utterance) for phrase in phrases):
            samples = utterance.read(RATE)
            alarms += len(stream.feed(samples))
            hours += len(samples) / RATE / 3600
    what = f"false alarms for each phrase and hour ({alarms} in {hours:.2f} h), {model}"
    report(what, alarms / len(phrases) / hours, at_most=0.5)


def wake(bench: Bench) -> None:
    """Six wake phrases by many speakers, and their false alarms."""
    clips = bench.utterances("home/wake")
    phrases = sorted(set(map(text_of, clips)))
    for model in bench.models(*HYBRIDS):
        spotter = KeywordSpotter(grammar_from_phrases(phrases), model=model)
        missed = [text_of(clip) not in [hit.text for hit in hits_in(spotter, clip.read(RATE))] for clip in clips]
        report(f"of {len(clips)} wake phrases, missed, {model}", 100 * np.mean(missed), "%", at_most=10)
        report_false_alarms(bench, spotter, phrases, model)


def more_phrases(bench: Bench) -> None:
    """False alarms of 30 phrases. With --split dev, the default sensitivity gives about half the target."""
    phrases = [each.strip() for each in MORE_PHRASES.split(",")]
    for model in bench.models(*HYBRIDS):
        report_false_alarms(bench, KeywordSpotter(grammar_from_phrases(phrases), model=model), phrases, model)


def commonest_words(utterances: Sequence[Utterance]) -> dict[str, str]:
    """Some of each length, with the name of that length."""
    lexicon = default_lexicon()
    counts = Counter(word for each in utterances for word in each.words if lexicon.lookup(word))
    chosen = {}
    for name, lengths in LENGTHS.items():
        words = [word for word, _ in counts.most_common() if len(lexicon.lookup(word)[0].phones) in lengths]
        chosen |= dict.fromkeys(words[:KEYWORDS_OF_EACH_LENGTH], name)
    return chosen


def common_words(bench: Bench) -> None:
    """The commonest words of read speech, with english-small. Forced alignment says where they were spoken."""
    utterances = bench.utterances("read-speech/{split}-5k")
    lengths = commonest_words(utterances)
    recordings = [each.read(RATE) for each in utterances]
    hours = sum(map(len, recordings)) / RATE / 3600
    aligner = Aligner("english-small")
    truths = [[word for word in aligner.align(each).words if word.label in lengths] for each in utterances]
    spoken = Counter(lengths[word.label] for truth in truths for word in truth)
    for sensitivity in SENSITIVITIES:
        spotter = KeywordSpotter(grammar_from_phrases(list(lengths)), sensitivity, model="english-small")
        hits = Counter()
        for samples, truth in zip(recordings, truths, strict=True):
            for hit in hits_in(spotter, samples):
                middle = (hit.start + hit.end) / 2
                is_right = any(word.label == hit.text and word.start <= middle <= word.end for word in truth)
                hits[lengths[hit.text], is_right] += 1
        for name, keywords in Counter(lengths.values()).items():
            what = f"sensitivity {sensitivity}, {name}: of {spoken[name]}, found"
            report(what, 100 * hits[name, True] / spoken[name], "%")
            report("  false alarms for each keyword and hour", hits[name, False] / keywords / hours)


if __name__ == "__main__":
    main(__doc__, [wake, common_words], on_request=[more_phrases])
