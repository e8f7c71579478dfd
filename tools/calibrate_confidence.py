"""Choose a model's background cost and fit its confidences on dev speech, and save both in the model.

python tools/calibrate_confidence.py $DATA [--model FOLDER]
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from simulated_commands import RATE, tasks
from threadpoolctl import threadpool_limits

from wfst_hybrid import Recognizer
from wfst_hybrid.acoustic import Calibration, Model, load_model, save_model
from wfst_hybrid.acoustic.stored import BUILT_IN_MODEL
from wfst_hybrid.audio.augment import Augmenter
from wfst_hybrid.corpus import read_corpus
from wfst_hybrid.evaluation import align_words
from wfst_hybrid.grammar import grammar_from_phrases
from wfst_hybrid.graph import Graph
from wfst_hybrid.recognizer.levels import Levels

RIDGE = 0.01
BACKGROUND_COSTS = (None, 200.0, 140.0, 100.0, 70.0, 50.0)
Heard = tuple[np.ndarray, np.ndarray]  # each frame's scores and power
ScoredTask = tuple[list[str], Graph, list[tuple[tuple[str, ...], Heard]]]  # the phrases, and each clip's words


def fit_logistic(rows: np.ndarray, right: np.ndarray) -> np.ndarray:
    """By Newton's method."""
    weights = np.zeros(rows.shape[1])
    for _ in range(30):
        guess = 0.5 + 0.5 * np.tanh(0.5 * rows @ weights)
        curvature = (rows.T * guess * (1 - guess)) @ rows + RIDGE * np.eye(len(weights))
        weights += np.linalg.solve(curvature, rows.T @ (right - guess) - RIDGE * weights)
    return weights


def heard(model: Model, samples: np.ndarray) -> Heard:
    scores, levels = model.stream().feed(samples, True), Levels(model)
    levels.feed(samples)
    return scores, levels.take(len(scores))


def word_examples(data: Path, model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Read speech with the 20k trigram, which lacks some of its words. Every fourth sentence is distorted."""
    engine = Recognizer(lm=data / "read-speech/trigram-20k.arpa.gz", model=model).engine
    distort, rows, right = Augmenter(RATE), [], []
    for number, utterance in enumerate(read_corpus(data / "read-speech/dev-20k")):
        samples = utterance.read(RATE)
        samples = samples if number % 4 else distort(samples, number)
        if evidence := engine.evidence(*heard(model, samples)):
            rows.append(evidence.word_rows)
            right += [said == got for said, got in align_words(utterance.words, evidence.words) if got]
    return np.concatenate(rows), np.array(right)


def utterance_examples(scored: list[ScoredTask], model: Model) -> tuple[np.ndarray, np.ndarray]:
    rows, right = [], []
    for phrases, graph, clips in scored:
        engine = Recognizer(graph=graph, model=model, posteriors=False).engine
        for words, sound in clips:
            evidence = engine.evidence(*sound)
            if evidence and " ".join(evidence.words) in phrases:  # anything else is rejected as incomplete
                rows.append(evidence.utterance_row)
                right.append(" ".join(evidence.words) == " ".join(words))
    return np.array(rows), np.array(right)


def fitted(name: str, rows: np.ndarray, right: np.ndarray) -> tuple[int, tuple[float, ...]]:
    """The right results that are kept less the wrong ones, and the weights."""
    weights = fit_logistic(rows, right)
    kept = rows @ weights >= 0
    print(f"{name}: at 0.5, {kept[right].sum()} of {right.sum()} right ones are kept, ", end="")
    print(f"and {kept[~right].sum()} of {(~right).sum()} wrong ones", flush=True)
    return int(kept[right].sum() - kept[~right].sum()), tuple(weights.round(4).tolist())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--model", type=Path, default=BUILT_IN_MODEL)
    arguments = parser.parse_args()
    data = arguments.data
    model = load_model(arguments.model)
    scored = [
        (
            phrases,
            Recognizer(grammar_from_phrases(phrases), model=model).graph,
            [(clip.words, heard(model, clip.samples)) for clip in clips],
        )
        for phrases, clips in tasks(data, model)
    ]
    trials = {
        cost: fitted(f"background cost {cost}", *utterance_examples(scored, replace(model, background_cost=cost)))
        for cost in BACKGROUND_COSTS
    }
    best = max(trials, key=lambda cost: trials[cost][0])
    calibration = Calibration(word=fitted("words", *word_examples(data, model))[1], utterance=trials[best][1])
    save_model(replace(model, background_cost=best, calibration=calibration), arguments.model)


if __name__ == "__main__":
    with threadpool_limits(1, "blas"):
        main()
