"""Adapting to a real speaker, on 100 of her sentences.

DATA/kathleen is a checkout of the public repository rhasspy/dataset-voice-kathleen (CC0).
"""

import random
from collections.abc import Sequence

from tools.benchmarks.harness import HYBRIDS, Bench, main, normalised_errors, report, report_errors, scorer
from wfst_hybrid import Recognizer, Scorer
from wfst_hybrid._base.parallel import available_cores
from wfst_hybrid.acoustic import load_model, save_model
from wfst_hybrid.corpus import Utterance, read_corpus
from wfst_hybrid.evaluation import ErrorCounts
from wfst_hybrid.training import Sources, read_recipe, train

PARTS = {"train": slice(100), "dev": slice(100, 250), "test": slice(250, 550)}
TARGETS = {"english-small": 0.8, "english-medium": 0.85}


def sentences(bench: Bench, part: str) -> list[Utterance]:
    """The last take of each prompt, so that no sentence is in two parts."""
    takes = sorted(read_corpus(bench.data / "kathleen/data"), key=lambda each: each.recording.name)
    last = list({each.recording.name.split("_")[1]: each for each in takes}.values())
    random.Random(0).shuffle(last)
    return last[PARTS[part]]


def adapted(bench: Bench, name: str) -> Scorer:
    folder = bench.work / f"{name}-adapted"
    if not folder.exists():
        sources = Sources(sentences(bench, "train"), start=load_model(name))
        save_model(train(sources, read_recipe("adapt"), bench.work / "adapting", available_cores()), folder)
    return load_model(folder)


def dictation_errors(what: str, model: Scorer, utterances: Sequence[Utterance]) -> ErrorCounts:
    recognizer = Recognizer(model=model, posteriors=False)
    return report_errors(what, normalised_errors(utterances, [recognizer.transcribe(each).text for each in utterances]))


def compare(bench: Bench, name: str, utterances: Sequence[Utterance], at_most: float | None = None) -> None:
    before = dictation_errors(name, scorer(name), utterances)
    after = dictation_errors("  adapted", adapted(bench, name), utterances)
    report("  its errors over those before", after.errors / before.errors, "times", at_most=at_most)


def speaker(bench: Bench) -> None:
    """Dictation of her other sentences."""
    for name in bench.models(*HYBRIDS):
        compare(bench, name, bench.subset(sentences(bench, bench.split)), TARGETS[name])


def strangers(bench: Bench) -> None:
    """What the adapted models forget of other voices."""
    for name in bench.models(*HYBRIDS):
        compare(bench, name, bench.utterances("everyday/crowd-{split}"))


if __name__ == "__main__":
    main(__doc__, [speaker, strangers])
