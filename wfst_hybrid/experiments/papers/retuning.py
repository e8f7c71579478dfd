"""Testing a measured model again with its word penalty tuned anew: in noise, with other priors, or by another rule."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from wfst_hybrid.acoustic import load_model
from wfst_hybrid.evaluation import ErrorCounts, count_errors
from wfst_hybrid.experiments.design import Condition
from wfst_hybrid.experiments.papers.study import Outcomes, Study
from wfst_hybrid.progress import waiting
from wfst_hybrid.recognizer.acoustics import Acoustics
from wfst_hybrid.recognizer.graphs import GraphSource
from wfst_hybrid.search import SearchSettings
from wfst_hybrid.training.tuning import decode_all

ErrorsAt = Callable[[float], ErrorCounts]

_REACH = 32  # how far from its start a penalty may move


def fewest_errors(errors_at: ErrorsAt, start: float) -> float:
    """Long steps come first, since noise moves the best penalty far, and small error counts are bumpy."""
    here = start
    for step in (4, 2, 1):
        before = None
        while here != before:
            before = here
            near = [each for each in (here, here + step, here - step) if abs(each - start) <= _REACH]
            here = min(near, key=lambda penalty: errors_at(penalty).errors)
    return here


def few_insertions(errors_at: ErrorsAt, start: float) -> float:
    """Bourlard and Morgan's rule: the least penalty, to a half, at which insertions don't exceed deletions."""
    low = start - _REACH / 2
    high = start + _REACH / 2
    while high - low > 0.5:
        middle = (low + high) / 2
        errors = errors_at(middle)
        low, high = (low, middle) if errors.insertions <= errors.deletions else (middle, high)
    return high


@dataclass(frozen=True)
class Retrial:
    model_path: Path  # a measurement's, whose name stands for the model and the graph
    dev: Condition
    test: Condition
    rule: Callable[[ErrorsAt, float], float] = fewest_errors
    log_priors: Sequence[float] | None = None  # in place of the model's


def retune(study: Study, trials: Mapping[Any, Retrial]) -> dict[Any, Outcomes]:
    with waiting(f"tuning the word penalty for {len(trials)} conditions"):
        return study.map(partial(_remembered, study), trials)


def _remembered(study: Study, trial: Retrial) -> Outcomes:
    inputs = [trial.model_path.name, trial.dev.key, trial.test.key, trial.rule.__name__, trial.log_priors]
    stored = study.remembered("retrial", [inputs, asdict(study.search)], lambda: _run(study, trial).to_json())
    return Outcomes.from_json(stored)


def _run(study: Study, trial: Retrial) -> Outcomes:
    model = load_model(trial.model_path)
    if trial.log_priors is not None:
        model = replace(model, log_priors=np.array(trial.log_priors, np.float32))
    graphs = GraphSource(Acoustics(model))
    graph = graphs.for_lm(study.lm) if study.lm else graphs.for_grammar(str(study.grammar))

    def errors(condition: Condition, scores: list[np.ndarray], penalty: float) -> list[ErrorCounts]:
        # A penalty as large as the beam would prune every word at its start.
        beam = study.search.beam + max(0, penalty - model.word_penalty)
        settings = SearchSettings(beam, study.search.max_active, model.acoustic_scale, penalty)
        pairs = zip(condition.utterances, decode_all(graph, scores, settings, study.jobs), strict=True)
        return [count_errors(each.words or (), words) for each, words in pairs]

    scores = study.scores(model, trial.dev)
    penalty = trial.rule(cache(lambda each: sum(errors(trial.dev, scores, each), ErrorCounts())), model.word_penalty)
    return Outcomes(errors(trial.test, study.scores(model, trial.test), penalty), model.acoustic_scale, penalty)
