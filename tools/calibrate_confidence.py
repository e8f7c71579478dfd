"""Fit the logistic models of word and utterance confidence for the built-in model, on dev speech.

python tools/calibrate_confidence.py $DATA
"""

import argparse
import json
from pathlib import Path

import numpy as np
from simulated_commands import RATE, tasks
from threadpoolctl import threadpool_limits

from wfst_hybrid import Recognizer
from wfst_hybrid.acoustic import Model, load_model
from wfst_hybrid.audio.augment import Augmenter
from wfst_hybrid.corpus import read_corpus
from wfst_hybrid.evaluation import align_words
from wfst_hybrid.grammar import grammar_from_phrases
from wfst_hybrid.recognizer.confidence import CALIBRATION

RIDGE = 0.01


def fit_logistic(rows: np.ndarray, right: np.ndarray) -> np.ndarray:
    """By Newton's method."""
    weights = np.zeros(rows.shape[1])
    for _ in range(30):
        guess = 0.5 + 0.5 * np.tanh(0.5 * rows @ weights)
        curvature = (rows.T * guess * (1 - guess)) @ rows + RIDGE * np.eye(len(weights))
        weights += np.linalg.solve(curvature, rows.T @ (right - guess) - RIDGE * weights)
    return weights


def word_examples(data: Path, model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Read speech with the 20k trigram, which lacks some of its words. Every fourth sentence is distorted."""
    engine = Recognizer(lm=data / "read-speech/trigram-20k.arpa.gz", model=model).engine
    distort, rows, right = Augmenter(RATE), [], []
    for number, utterance in enumerate(read_corpus(data / "read-speech/dev-20k")):
        samples = utterance.read(RATE)
        samples = samples if number % 4 else distort(samples, number)
        if evidence := engine.evidence(model.stream().feed(samples, True)):
            rows.append(evidence.word_rows)
            right += [said == heard for said, heard in align_words(utterance.words, evidence.words) if heard]
    return np.concatenate(rows), np.array(right)


def utterance_examples(data: Path, model: Model) -> tuple[np.ndarray, np.ndarray]:
    rows, right = [], []
    for phrases, clips in tasks(data, model):
        engine = Recognizer(grammar_from_phrases(phrases), model=model, posteriors=False).engine
        for clip in clips:
            evidence = engine.evidence(model.stream().feed(clip.samples, True))
            if evidence and " ".join(evidence.words) in phrases:  # anything else is rejected as incomplete
                rows.append(evidence.utterance_row)
                right.append(" ".join(evidence.words) == " ".join(clip.words))
    return np.array(rows), np.array(right)


def main() -> None:
    makers = {"utterance": utterance_examples, "word": word_examples}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="+", choices=list(makers), default=list(makers))
    arguments, model = parser.parse_args(), load_model()
    for name in arguments.only:
        rows, right = makers[name](arguments.data, model)
        weights = fit_logistic(rows, right)
        kept = rows @ weights >= 0
        print(f"{name}: at 0.5, {kept[right].mean():.1%} of {right.sum()} right ones are kept, ", end="")
        print(f"and {1 - kept[~right].mean():.1%} of {(~right).sum()} wrong ones rejected")
        fitted = json.loads(CALIBRATION.read_text()) | {name: weights.round(4).tolist()}
        CALIBRATION.write_text(json.dumps(fitted) + "\n")


if __name__ == "__main__":
    with threadpool_limits(1, "blas"):
        main()
