"""Choose english-large's acoustic scale and word penalty, and fit its confidences, on dev speech.

python tools/tune_english_large.py $DATA WORK

Scores are kept in WORK. The result is written to the model's settings.json.
"""

import argparse
import json
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

import english_data
import numpy as np
from calibrate_confidence import fitted, utterance_examples
from simulated_commands import tasks
from stored_scores import best_tokens, of_utterances, stored

from wfst_hybrid import Recognizer
from wfst_hybrid.acoustic import FunctionScorer, load_model
from wfst_hybrid.acoustic.external import parakeet
from wfst_hybrid.corpus import read_corpus
from wfst_hybrid.decoding.engine import Engine
from wfst_hybrid.decoding.readout import chosen_evidence
from wfst_hybrid.evaluation import align_words, count_errors
from wfst_hybrid.grammar import grammar_from_phrases

GRID = list(product((1.5, 2.0, 2.5), (0.0, 0.75, 1.5)))  # scales and penalties
EVERY_NTH_TASK = 6  # about 230 clips
Sentences = Sequence[tuple[list[str], np.ndarray]]  # the words and the scores of each


def dev_sets(data: Path, work: Path, scorer: FunctionScorer) -> list[Sentences]:
    corpora = {
        "crowd-dev": read_corpus(data / "everyday/crowd-dev"),
        "learners-dev": english_data.learners(data, held_out=True),
        "dev-20k": read_corpus(data / "read-speech/dev-20k")[::5],
    }
    sets = []
    for name, utterances in corpora.items():
        scores = of_utterances(work / f"{name}.npz", scorer, utterances)
        sets.append([([word.lower() for word in each.words], scores[each.id]) for each in utterances])
    return sets


def best_weights(engine: Engine, scorer: FunctionScorer, sets: Sequence[Sentences]) -> tuple[float, float]:
    """Those that save the largest share of the model's own errors, on average over the sets."""

    def errors(hear) -> np.ndarray:
        return np.array([sum(count_errors(words, hear(scores)).errors for words, scores in each) for each in sets])

    own = errors(lambda scores: best_tokens(scorer, scores))
    print(f"errors of the best tokens: {own}")
    shares = {}
    for weights in GRID:
        weighted = engine.reweighted(*weights)
        counts = errors(lambda scores, weighted=weighted: weighted.decode(scores).spoken)
        shares[weights] = np.mean(counts / own)
        print(f"scale and penalty {weights}: {counts}", flush=True)
    return min(shares, key=shares.__getitem__)


def word_weights(engine: Engine, sets: Sequence[Sentences]) -> tuple[float, ...]:
    rows = []
    right = []
    for words, scores in (sentence for sentences in sets for sentence in sentences):
        if evidence := chosen_evidence(engine, engine.decode(scores)):
            rows += list(evidence.word_rows)
            right += [said == heard for said, heard in align_words(words, evidence.words) if heard]
    return fitted("words", np.array(rows), np.array(right))[1]


def utterance_weights(data: Path, work: Path, scorer: FunctionScorer) -> tuple[float, ...]:
    scored = []
    for number, (phrases, clips) in list(enumerate(tasks(data, load_model())))[::EVERY_NTH_TASK]:
        recordings = {str(place): clip.samples for place, clip in enumerate(clips)}
        scores = stored(work / f"commands-{number}.npz", scorer, recordings.items())
        graph = Recognizer(grammar_from_phrases(phrases), model=scorer).graph
        scored.append((phrases, graph, [(clip.words, (scores[str(place)], None)) for place, clip in enumerate(clips)]))
    return fitted("sentences", *utterance_examples(scored, scorer))[1]


def tune(data: Path, work: Path) -> dict[str, object]:
    scorer = parakeet.english_large()
    sets = dev_sets(data, work, scorer)
    engine = Recognizer(model=scorer).engine
    scale, penalty = best_weights(engine, scorer, sets)
    calibration = {
        "word": word_weights(engine.reweighted(scale, penalty), sets),
        "utterance": utterance_weights(data, work, replace(scorer, acoustic_scale=scale, word_penalty=penalty)),
    }
    return {"acoustic_scale": scale, "word_penalty": penalty, "calibration": calibration}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("work", type=Path)
    arguments = parser.parse_args()
    arguments.work.mkdir(parents=True, exist_ok=True)
    parakeet.SETTINGS.write_text(json.dumps(tune(arguments.data, arguments.work)) + "\n")
