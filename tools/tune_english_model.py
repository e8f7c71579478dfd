"""Choose the built-in model's acoustic scale and word penalty on both dev sets at once.

python tools/tune_english_model.py $DATA

`wfst-hybrid tune` fits one task, and these are the defaults for all. Speech with words outside the vocabulary, as in
dev-20k, wants a higher penalty than dev-5k does, since each such word is heard as several short ones.
"""

import argparse
from dataclasses import replace
from itertools import product
from pathlib import Path

from measuring import LANGUAGE_MODELS
from threadpoolctl import threadpool_limits

from wfst_hybrid import Recognizer
from wfst_hybrid.acoustic import Model, load_model, save_model
from wfst_hybrid.acoustic.stored import BUILT_IN_MODEL
from wfst_hybrid.corpus import read_corpus
from wfst_hybrid.evaluation import ErrorCounts, count_errors
from wfst_hybrid.parallel import available_cores, ordered_map

GRID = list(product((0.48, 0.54, 0.6, 0.68, 0.76), (0.0, 0.5, 1.0, 1.5, 2.0)))  # scales and penalties


def errors_on_grid(data: Path, size: str, model: Model) -> list[ErrorCounts]:
    """From lattices that are made at the middle of the grid."""
    scale, penalty = GRID[len(GRID) // 2]
    lm, utterances = data / "read-speech" / LANGUAGE_MODELS[size], read_corpus(data / f"read-speech/dev-{size}")
    recognizer = Recognizer(lm=lm, model=model, acoustic_scale=scale, word_penalty=penalty, lattices=True)
    rate = model.sample_rate
    results = ordered_map(lambda each: recognizer.transcribe(each.read(rate), rate), utterances, available_cores())
    counts = [
        [count_errors(utterance.words, result.lattice.reweighted(*point).best().words) for point in GRID]
        for utterance, result in zip(utterances, results, strict=True)
    ]
    return [sum(column, ErrorCounts()) for column in zip(*counts, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder with read-speech")
    data, model = parser.parse_args().data, load_model()
    sets = [errors_on_grid(data, size, model) for size in LANGUAGE_MODELS]
    trials = dict(zip(GRID, zip(*sets, strict=True), strict=True))
    for (scale, penalty), counts in trials.items():
        print(f"scale {scale}, penalty {penalty}:", " and ".join(f"{each.wer:.2f}%" for each in counts))
    scale, penalty = min(trials, key=lambda point: sum(each.errors for each in trials[point]))
    print(f"chosen: scale {scale}, penalty {penalty}")
    save_model(replace(model, acoustic_scale=scale, word_penalty=penalty), BUILT_IN_MODEL)


if __name__ == "__main__":
    with threadpool_limits(1, "blas"):
        main()
