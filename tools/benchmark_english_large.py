"""english-large on the everyday test sets, beside its own best tokens.

python tools/benchmark_english_large.py $DATA --work WORK

Each set is scored once, and the scores are kept in WORK. A domain's language model is the dictation model mixed with
the transcripts of the matching training set. Errors are counted as `score --normalise` counts them.
"""

import time
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np
from measuring import COMMAND, report, run, run_parts
from stored_scores import RATE, best_tokens, of_utterances

from wfst_hybrid import Recognizer
from wfst_hybrid.acoustic.external import parakeet
from wfst_hybrid.corpus import read_corpus
from wfst_hybrid.evaluation import ErrorCounts
from wfst_hybrid.evaluation.scoring import normalised_errors

DOMAINS = {"crowd-train": ("crowd-test",), "learners-train": ("accented-test", "children-test")}
scorer = cache(parakeet.english_large)


def errors(corpus: Path, work: Path, hear: Callable[[np.ndarray], Sequence[str]]) -> ErrorCounts:
    utterances = read_corpus(corpus)
    scores = of_utterances(work / f"{corpus.name}.npz", scorer(), utterances)
    return sum((normalised_errors(each.words, hear(scores[each.id])) for each in utterances), ErrorCounts())


def compare(corpus: Path, work: Path, recognizer: Recognizer, title: str, at_most: float) -> None:
    engine = recognizer.engine
    own = errors(corpus, work, partial(best_tokens, scorer()))
    ours = errors(corpus, work, lambda scores: engine.result(engine.decode(scores)).text.split())
    report(f"{corpus.name}, the best tokens ({own.errors} errors)", own.wer, "% WER")
    report(f"  {title} ({ours.errors} errors)", ours.wer, "% WER")
    report("  its errors over those of the best tokens", ours.errors / own.errors, "times", at_most=at_most)


def dictation(data: Path, work: Path) -> None:
    recognizer = Recognizer(model=scorer())
    for name in (name for names in DOMAINS.values() for name in names):
        compare(data / "everyday" / name, work, recognizer, "dictation", 1)


def domains(data: Path, work: Path) -> None:
    for training_set, names in DOMAINS.items():
        model = work / f"{training_set}.lm"
        if not model.exists():
            text = model.with_suffix(".txt")
            sentences = [" ".join(each.words).lower() for each in read_corpus(data / "everyday" / training_set)]
            text.write_text("\n".join(sentences), encoding="utf-8")
            run([*COMMAND, "lm", "train", text, "--mix", "dictation", "--compile", "-o", model])
        recognizer = Recognizer(lm=model, model=scorer())
        for name in names:
            compare(data / "everyday" / name, work, recognizer, "the domain's model", 0.85)


def speed(data: Path, _: Path) -> None:
    clips = [each.read(RATE) for each in read_corpus(data / "everyday/crowd-dev")[::14]]
    seconds = sum(map(len, clips)) / RATE
    for title, each in ("files", scorer()), ("live audio", scorer().live()):
        started = time.process_time()
        for clip in clips:
            each.stream().feed(clip, True)
        report(f"scoring {title}, by processor time", seconds / (time.process_time() - started), "x RT")


if __name__ == "__main__":
    run_parts(__doc__, {part.__name__: part for part in (dictation, domains, speed)})
