"""Choose an English model's acoustic scale, word penalty and light streams' share, on all dev sets at once.

python tools/tune_english_model.py $DATA [--model english-medium]

`wfst-hybrid tune` fits one task, and these are the defaults for all. Speech with words outside the vocabulary wants a
higher penalty than dev-5k does, since each such word is heard as several short ones.
"""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from measuring import LANGUAGE_MODELS
from threadpoolctl import threadpool_limits

from wfst_hybrid import Recognizer
from wfst_hybrid._base.parallel import available_cores, ordered_map
from wfst_hybrid.acoustic import Model, load_model, save_model
from wfst_hybrid.acoustic.named import DEFAULT_MODEL, NAMED_MODELS
from wfst_hybrid.corpus import Utterance, read_corpus
from wfst_hybrid.evaluation import ErrorCounts, count_errors

GRID = list(product((0.38, 0.43, 0.48, 0.54, 0.6), (0.0, 0.5, 1.0, 1.5, 2.0)))  # scales and penalties
LIGHT_SHARES = (0.2, 0.3, 0.4)


def dev_tasks(data: Path) -> Iterator[tuple[str, Path | None, Sequence[Utterance]]]:
    """A name, a language model or None for dictation's, and utterances.

    The held-out learners are left out: the dictation model has seen their prompts, and would get too much weight.
    """
    yield "dev-5k", data / "read-speech" / LANGUAGE_MODELS["5k"], read_corpus(data / "read-speech/dev-5k")
    yield "dev-20k", data / "read-speech" / LANGUAGE_MODELS["20k"], read_corpus(data / "read-speech/dev-20k")[::2]
    yield "crowd-dev", None, read_corpus(data / "everyday/crowd-dev")


def error_rates(model: Model, shares: Sequence[float], lm: Path | None, utterances: Sequence[Utterance]) -> np.ndarray:
    """For each share and each point of the grid, from lattices that are made at its middle."""
    scale, penalty = GRID[len(GRID) // 2]
    engine = Recognizer(lm=lm, model=model, acoustic_scale=scale, word_penalty=penalty, lattices=True).engine

    def errors(utterance: Utterance) -> list[ErrorCounts]:
        samples = utterance.read(model.sample_rate)
        own = replace(model, light=None).stream().feed(samples, True)
        light = model.light.stream().feed(samples, True) if model.light else own
        frames = min(len(own), len(light))
        counts = []
        for share in shares:
            lattice = engine.decode((1 - share) * own[:frames] + share * light[:frames]).lattice
            heard = [lattice.reweighted(*point).best().words if lattice else () for point in GRID]
            counts += [count_errors(utterance.words, words) for words in heard]
        return counts

    rows = list(ordered_map(errors, utterances, available_cores()))
    return np.array([sum(column, ErrorCounts()).wer for column in zip(*rows, strict=True)])


def tuned(model: Model, data: Path) -> Model:
    """With the settings under which no set is far from its own lowest error rate."""
    shares = LIGHT_SHARES if model.light else (0.0,)
    rates = {name: error_rates(model, shares, lm, utterances) for name, lm, utterances in dev_tasks(data)}
    points = list(product(shares, GRID))
    ranking = np.argsort(np.max([each / each.min() for each in rates.values()], axis=0))
    for number in ranking[:5]:
        share, (scale, penalty) = points[number]
        figures = ", ".join(f"{name} {each[number]:.2f}%" for name, each in rates.items())
        print(f"share {share}, scale {scale}, penalty {penalty}: {figures}", flush=True)
    share, (scale, penalty) = points[ranking[0]]
    return replace(model, light_share=share, acoustic_scale=scale, word_penalty=penalty)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder with read-speech and everyday")
    parser.add_argument("--model", choices=list(NAMED_MODELS), default=DEFAULT_MODEL)
    arguments = parser.parse_args()
    save_model(tuned(load_model(arguments.model), arguments.data), NAMED_MODELS[arguments.model].folder)


if __name__ == "__main__":
    with threadpool_limits(1, "blas"):
        main()
