"""Choose a model's background cost and fit its confidences on dev speech, and save both in the model.

python tools/calibrate_confidence.py $DATA [--model english-medium] [--only tags keywords]
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import english_data
import numpy as np
from simulated_commands import RATE, Phrase, dev_sentences, tasks
from simulated_keywords import keyword_limits
from simulated_slots import slot_tasks
from threadpoolctl import threadpool_limits
from wfst_hybrid.recognizer.levels import frame_powers

from wfst_hybrid import Recognizer
from wfst_hybrid._base.parallel import available_cores, ordered_map
from wfst_hybrid.acoustic import Model, Scorer, load_model, save_model
from wfst_hybrid.acoustic.description import describe
from wfst_hybrid.acoustic.named import ENGLISH_SMALL, MODELS
from wfst_hybrid.audio.augment import Augmenter
from wfst_hybrid.corpus import Utterance, read_corpus
from wfst_hybrid.decoding.confidence import Rivals
from wfst_hybrid.decoding.readout import chosen_evidence
from wfst_hybrid.evaluation import align_words
from wfst_hybrid.grammar import grammar_from_phrases, interpret, parse
from wfst_hybrid.graph.stored import Graph
from wfst_hybrid.training.calibrating import fit_logistic

RIDGE = 0.01
BACKGROUND_COSTS = (None, 200.0, 140.0, 100.0, 70.0)
Heard = tuple[np.ndarray, np.ndarray]  # each frame's scores and power
ScoredTask = tuple[list[str], Graph, list[tuple[tuple[str, ...], Heard]]]  # the phrases, and each clip's words


def heard(model: Scorer, samples: np.ndarray) -> Heard:
    scores = model.stream().feed(samples, True)
    return scores, frame_powers(model, samples, len(scores))


def word_examples(utterances: Sequence[Utterance], model: Model) -> tuple[np.ndarray, np.ndarray]:
    """From dictation. Every fourth sentence is distorted."""
    engine = Recognizer(model=model).engine
    distort = Augmenter(RATE)

    def examples(number: int) -> list[tuple[np.ndarray, bool]]:
        samples = utterances[number].read(RATE)
        evidence = engine.evidence(*heard(model, samples if number % 4 else distort(samples, number)))
        if not evidence:
            return []
        pairs = align_words([word.lower() for word in utterances[number].words], evidence.words)
        return list(zip(evidence.word_rows, [said == got.lower() for said, got in pairs if got], strict=True))

    found = [each for listed in ordered_map(examples, range(len(utterances)), available_cores()) for each in listed]
    return np.array([row for row, _ in found]), np.array([right for _, right in found])


def utterance_examples(scored: list[ScoredTask], model: Model) -> tuple[np.ndarray, np.ndarray]:
    rows = []
    right = []
    for phrases, graph, clips in scored:
        engine = Recognizer(graph=graph, model=model, posteriors=False).engine
        for words, sound in clips:
            evidence = engine.evidence(*sound)
            if evidence and " ".join(evidence.words) in phrases:  # anything else is rejected as incomplete
                rows.append(evidence.utterance_row)
                right.append(" ".join(evidence.words) == " ".join(words))
    return np.array(rows), np.array(right)


def tag_examples(sentences: Sequence[Phrase], scorer: Scorer) -> tuple[np.ndarray, np.ndarray]:
    """Each sentence is decoded with two grammars."""
    sounds = [heard(scorer, each.samples) for each in sentences]
    rows = []
    right = []
    for task in (task for seed in (0, 1) for task in slot_tasks([each.words for each in sentences], seed)):
        engine = Recognizer(task.grammar, model=scorer).engine
        for place, said in task.said.items():
            found = engine.decode(*sounds[place])
            sentence = chosen_evidence(engine, found)
            if sentence and sentence.words and (parsed := parse(task.grammar, sentence.words)):
                rows += list(Rivals(task.grammar, found, scorer.frame_shift).evidence(parsed, sentence))
                values = interpret(task.grammar, parsed, sentence.words).tags
                for tag, value in zip(parsed.tags, values, strict=True):
                    right.append(said.get(tag.tag) in (value, " ".join(sentence.words[tag.start : tag.end])))
    return np.array(rows), np.array(right)


def fitted(name: str, rows: np.ndarray, right: np.ndarray) -> tuple[int, tuple[float, ...]]:
    """The right results that are kept less the wrong ones, and the weights."""
    weights = fit_logistic(rows, right, RIDGE)
    kept = rows @ weights >= 0
    print(f"{name}: at 0.5, {kept[right].sum()} of {right.sum()} right ones are kept, ", end="")
    print(f"and {kept[~right].sum()} of {(~right).sum()} wrong ones", flush=True)
    return int(kept[right].sum() - kept[~right].sum()), tuple(weights.round(4).tolist())


def with_sentences_and_words(model: Model, data: Path) -> Model:
    def score(task: tuple[list[str], list[Phrase]]) -> ScoredTask:
        phrases, clips = task
        graph = Recognizer(grammar_from_phrases(phrases), model=model).graph
        return phrases, graph, [(clip.words, heard(model, clip.samples)) for clip in clips]

    scored = list(ordered_map(score, tasks(data, model), available_cores()))
    trials = {
        cost: fitted(f"background cost {cost}", *utterance_examples(scored, replace(model, background_cost=cost)))
        for cost in BACKGROUND_COSTS
    }
    best = max(trials, key=lambda cost: trials[cost][0])
    dictated = [
        *read_corpus(data / "read-speech/dev-20k")[::3],
        *read_corpus(data / "everyday/crowd-dev"),
        *english_data.learners(data, held_out=True)[::2],
    ]
    word = fitted("words", *word_examples(dictated, model))[1]
    calibration = replace(describe(model).calibration, word=word, utterance=trials[best][1])
    return replace(model, background_cost=best, calibration=calibration)


def with_tags(model: Model, data: Path) -> Model:
    weights = fitted("tags", *tag_examples(list(dev_sentences(data)), model))[1]
    return replace(model, calibration=replace(describe(model).calibration, tag=weights))


def with_keywords(model: Model, data: Path) -> Model:
    corpora = ("read-speech/dev-5k", "everyday/crowd-dev", "read-speech/dev-20k")
    utterances = [each for corpus in corpora for each in read_corpus(data / corpus)]
    weights = keyword_limits(utterances, (heard(model, each.read(RATE))[0] for each in utterances), model)
    return replace(model, calibration=replace(describe(model).calibration, keyword=weights))


PARTS = {"sentences": with_sentences_and_words, "tags": with_tags, "keywords": with_keywords}


def calibrated(model: Model, data: Path, parts: Sequence[str] = tuple(PARTS)) -> Model:
    for part in parts:
        model = PARTS[part](model, data)
    return model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument(
        "--model", choices=[name for name in MODELS if MODELS[name].is_hybrid], default=ENGLISH_SMALL.name
    )
    parser.add_argument("--only", nargs="+", choices=list(PARTS), default=list(PARTS))
    arguments = parser.parse_args()
    save_model(calibrated(load_model(arguments.model), arguments.data, arguments.only), MODELS[arguments.model].folder)


if __name__ == "__main__":
    with threadpool_limits(1, "blas"):
        main()
