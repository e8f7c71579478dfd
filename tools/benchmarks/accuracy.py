"""Word errors of the named models on sentences, with default settings, and the quality of their confidences."""

from collections.abc import Callable, Sequence

import numpy as np

from tools.benchmarks.conditions import through_telephone
from tools.benchmarks.harness import (
    HYBRIDS,
    RATE,
    Bench,
    are_right,
    main,
    normalised_errors,
    report,
    report_errors,
    wfst_hybrid,
    word_errors,
)
from wfst_hybrid import Decoder, Recognizer, Result
from wfst_hybrid._base.parallel import available_cores, ordered_map
from wfst_hybrid.acoustic.named import MODELS
from wfst_hybrid.corpus import Utterance

EVERYDAY = {"dev": ["crowd-dev"], "test": ["crowd-test", "accented-test", "children-test"]}
TARGETS = {
    "english-small": {"test-5k": 10, "test-20k": 14.5, "crowd-test": 31, "accented-test": 40, "children-test": 40},
    "english-medium": {"test-5k": 4.8, "test-20k": 9.5, "crowd-test": 14, "accented-test": 22, "children-test": 23},
}


def heard(recognizer: Recognizer, utterances: Sequence[Utterance], channel: Callable = np.asarray) -> list[Result]:
    def transcribe(utterance: Utterance) -> Result:
        return recognizer.transcribe(channel(utterance.read(RATE)), RATE)

    return list(ordered_map(transcribe, utterances, available_cores()))


def texts(results: Sequence[Result]) -> list[str]:
    return [result.text for result in results]


def report_confidences(utterances: Sequence[Utterance], results: Sequence[Result]) -> None:
    confidences = np.array([word.confidence for result in results for word in result.words])
    pairs = zip(utterances, texts(results), strict=True)
    right = np.array([is_right for each, text in pairs for is_right in are_right(each.words, text.split())])
    bins = np.minimum(confidences * 10, 9).astype(int)
    error = np.abs(np.bincount(bins, confidences - right)).sum() / len(confidences)
    report("  word confidence: calibration error, ten even bins", error, at_most=0.05)
    area = (np.sign(confidences[right][:, None] - confidences[~right]).mean() + 1) / 2
    report("  word confidence: area under the ROC curve", area, at_least=0.8)


def read_speech(bench: Bench) -> None:
    """Read sentences, with the 5k bigram and the 20k trigram."""
    for model in bench.models(*HYBRIDS):
        for size in ("5k", "20k"):
            name = f"{bench.split}-{size}"
            utterances = bench.utterances(f"read-speech/{name}")
            results = heard(Recognizer(model=model, lm=bench.read_speech_lm(size)), utterances)
            report_errors(f"{name}, {model}", word_errors(utterances, texts(results)), TARGETS[model].get(name))
            report_confidences(utterances, results)


def everyday(bench: Bench) -> None:
    """Dictation of volunteers on their own microphones, and of learners of English."""
    for model in bench.models(*MODELS):
        recognizer = Recognizer(model=model)
        for name in EVERYDAY[bench.split]:
            utterances = bench.utterances(f"everyday/{name}")
            errors = normalised_errors(utterances, texts(heard(recognizer, utterances)))
            report_errors(f"{name}, {model}", errors, TARGETS.get(model, {}).get(name))


def telephone(bench: Bench) -> None:
    """The 5k task through a telephone channel."""
    utterances = bench.utterances("read-speech/{split}-5k")
    for model in bench.models(*HYBRIDS):
        recognizer = Recognizer(model=model, lm=bench.read_speech_lm("5k"))
        totals = [
            report_errors(f"{name}, {model}", word_errors(utterances, texts(heard(recognizer, utterances, channel))))
            for name, channel in (("wideband", np.asarray), ("telephone", through_telephone))
        ]
        report("  its errors over the wideband ones", totals[1].errors / totals[0].errors, "times", at_most=1.4)


def rescoring(bench: Bench) -> None:
    """english-small's lattices of the 20k task, rescored with an unpruned 4-gram."""
    model = "english-small"
    trigram = bench.read_speech_lm("20k")
    first_pass = Decoder(model=model, lm=trigram)
    four_gram = bench.work / "4gram-20k.arpa.gz"
    if not four_gram.exists():
        vocabulary = bench.work / "20k.words"
        vocabulary.write_text("\n".join(first_pass.graph.words))
        text = bench.data / "read-speech/lm-text.txt.xz"
        wfst_hybrid("lm", "train", text, "--order", 4, "--vocabulary", vocabulary, "-o", four_gram)
    utterances = bench.utterances("read-speech/{split}-20k")
    rescored = Decoder(model=model, lm=trigram, rescore=four_gram)
    totals = []
    for name, decoder in (("the trigram", first_pass), ("rescored", rescored)):
        results = [decoder.decode(bench.scores(model, each)) for each in utterances]
        totals.append(report_errors(name, word_errors(utterances, texts(results))))
    report("  fewer errors", 100 * (1 - totals[1].errors / totals[0].errors), "%", at_least=5)


if __name__ == "__main__":
    main(__doc__, [read_speech, everyday, telephone, rescoring])
