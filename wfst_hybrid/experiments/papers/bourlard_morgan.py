"""Bourlard and Morgan: networks on vector-quantised frames against a discrete HMM."""

import math
from dataclasses import replace

from wfst_hybrid.evaluation import ErrorCounts
from wfst_hybrid.experiments.design import Setting, Variation
from wfst_hybrid.experiments.papers.claims import Claim, accuracy_cells, findings, method_note, rate_columns
from wfst_hybrid.experiments.papers.study import Study, Trial, run_trials, train
from wfst_hybrid.experiments.report import Cell, Column, Report, Table
from wfst_hybrid.training.stages import GmmStage
from wfst_hybrid.training.tuning import PENALTY_REACH, ErrorsAt

_HIDDEN = 20
_FIRST = GmmStage(gaussians=8, iterations=12)
# Each system, its word recognition rate in the paper's tables 1 to 3 (speaker m003), and its rival HMM.
_PAPER = {
    "MLP, 1 frame": (27.3, "HMM"),
    "MLP/priors, 1 frame": (49.7, "HMM"),
    "MLP, 9 frames": (40.9, "HMM"),
    "MLP/priors, 9 frames": (51.9, "HMM"),
    "linear/priors, 1 frame": (None, "HMM"),
    "linear/priors, 9 frames": (53.3, "HMM"),
    "HMM": (52.6, None),
    "linear/priors, embedded": (65.3, "HMM, embedded"),
    "HMM, embedded": (56.9, None),
    "linear/priors, from durations": (59.7, "HMM, from durations"),
    "HMM, from durations": (54.4, None),
}
_CLAIMS = (
    Claim("With one frame, dividing by the priors helps", "MLP, 1 frame", "MLP/priors, 1 frame"),
    Claim("With nine frames, dividing by the priors helps", "MLP, 9 frames", "MLP/priors, 9 frames"),
    Claim("Context helps", "MLP/priors, 1 frame", "MLP/priors, 9 frames"),
    Claim("With embedded training the network beats the discrete HMM", "HMM, embedded", "linear/priors, embedded"),
    Claim("It does so from average durations too", "HMM, from durations", "linear/priors, from durations"),
)


def settings(study: Study) -> list[Setting]:
    """A GMM's alignment stands in for the paper's first segmentation, which a knowledge-based program made."""
    linear = study.recipe("bourlard-morgan")
    hmm = study.recipe("discrete-hmm")
    aligned = replace(linear, stages=(_FIRST, linear.stages[1]))
    listed = []
    for context, frames in ((1, "1 frame"), (9, "9 frames")):
        shallow = replace(aligned, network=replace(linear.network, context=context))
        deep = replace(
            shallow, network=replace(shallow.network, hidden=(study.hidden or _HIDDEN,), activation="sigmoid")
        )
        listed += [
            Setting(f"MLP, {frames}", deep, Variation(prior_scale=0.0)),
            Setting(f"MLP/priors, {frames}", deep),
            Setting(f"linear/priors, {frames}", shallow),
        ]
    listed.append(Setting("HMM", replace(hmm, stages=(_FIRST, hmm.stages[1]))))
    for name, recipe in (("linear/priors", linear), ("HMM", hmm)):
        listed += [
            Setting(f"{name}, embedded", replace(recipe, stages=(_FIRST, *recipe.stages[1:]))),
            Setting(f"{name}, from durations", recipe),
        ]
    claimed = {name for each in _CLAIMS for name in (each.worse, each.better)}
    return [each for each in listed if each.name in claimed or not study.headline]


def few_insertions(errors_at: ErrorsAt, start: float) -> float:
    """Bourlard and Morgan's rule: the least penalty, to a half, at which insertions don't exceed deletions."""

    def is_enough(penalty: float) -> bool:
        errors = errors_at(penalty)
        return errors.insertions <= errors.deletions

    here = start
    while is_enough(here - 0.5) and here > start - PENALTY_REACH:
        here -= 0.5
    while not is_enough(here) and here < start + PENALTY_REACH:
        here += 0.5
    return here


def binomial_test(first: ErrorCounts, second: ErrorCounts) -> float:
    """The paper's test: two-sided, by the normal approximation, with each word as an independent trial."""
    rates = [min(1, each.errors / each.words) for each in (first, second)]
    pooled = (rates[0] * first.words + rates[1] * second.words) / (first.words + second.words)
    variance = pooled * (1 - pooled) * (1 / first.words + 1 / second.words)
    return math.erfc(abs(rates[0] - rates[1]) / math.sqrt(2 * variance)) if variance else 1.0


def run(study: Study) -> Report:
    study.check_inputs()
    listed = settings(study)
    systems, failed = train(study, listed)
    trials = {name: Trial(each, study.tuning_part(), [study.test], few_insertions) for name, each in systems.items()}
    tested = run_trials(study, trials)
    runs = {name: each.tests[0] for name, each in tested.items()}
    rows = []
    for name, (paper, rival) in ((name, row) for name, row in _PAPER.items() if name in runs):
        row: dict[str, Cell] = {
            "system": name,
            "paper": paper,
            **accuracy_cells("accuracy", runs[name]),
            "frame_accuracy": systems[name].frame_accuracy,
            "scale": tested[name].acoustic_scale,
            "penalty": tested[name].word_penalty,
        }
        if rival in runs:
            row["p"] = runs[name].p_value(runs[rival])
            row["p_binomial"] = binomial_test(*(sum(runs[each].counts[0], ErrorCounts()) for each in (name, rival)))
        rows.append(row)
    columns = [
        Column("system", "system"),
        Column("paper", "paper", ".1f"),
        *rate_columns("accuracy", "here"),
        Column("p", "p", "p"),
        Column("p_binomial", "binomial p", "p"),
        Column("frame_accuracy", "frames right", ".1f"),
        Column("scale", "scale", "g"),
        Column("penalty", "penalty", ".1f"),
    ]
    note = (
        "The word penalty is the least at which the dev set's insertions don't exceed its deletions. Each network is "
        "tested against the HMM that was trained in the same way; the paper's binomial test has the first seed alone. "
        f"{method_note(study.seeds)}"
    )
    table = Table("words", f"Word recognition rate on {study.test.name}, in per cent", columns, rows, note)
    return Report("Bourlard and Morgan", findings(_CLAIMS, runs), [table], (), failed, study.details(listed))
