"""Bourlard and Morgan: networks on vector-quantised frames against a discrete HMM."""

import math
from dataclasses import replace

from wfst_hybrid.evaluation import ErrorCounts, paired_test
from wfst_hybrid.experiments.design import Setting, Variation
from wfst_hybrid.experiments.papers.claims import INTERVAL_COLUMNS, INTERVALS, Claim, accuracy_cells, findings
from wfst_hybrid.experiments.papers.retuning import Retrial, few_insertions, retune
from wfst_hybrid.experiments.papers.study import Study
from wfst_hybrid.experiments.report import Report
from wfst_hybrid.experiments.tables import Cell, Column, Table
from wfst_hybrid.training.stages import GmmStage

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
    Claim("Dividing by the priors helps", "MLP, 9 frames", "MLP/priors, 9 frames"),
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
    return listed


def binomial_test(first: ErrorCounts, second: ErrorCounts) -> float:
    """The paper's test: two-sided, by the normal approximation, with each word as an independent trial."""
    rates = [min(1, each.errors / each.words) for each in (first, second)]
    pooled = (rates[0] * first.words + rates[1] * second.words) / (first.words + second.words)
    variance = pooled * (1 - pooled) * (1 / first.words + 1 / second.words)
    return math.erfc(abs(rates[0] - rates[1]) / math.sqrt(2 * variance)) if variance else 1.0


def run(study: Study) -> Report:
    listed = settings(study)
    results = study.measure(listed)
    dev = study.tuning_part()
    trials = {n: Retrial(each.model_path, dev, study.test, few_insertions) for n, each in results.measured.items()}
    outcomes = retune(study, trials)
    counts = {name: each.counts for name, each in outcomes.items()}
    rows = []
    for name, (paper, baseline) in ((name, row) for name, row in _PAPER.items() if name in outcomes):
        measured = results.measured[name]
        total = sum(counts[name], ErrorCounts())
        row: dict[str, Cell] = {
            "system": name,
            "paper": paper,
            **accuracy_cells(counts[name]),
            "fewest_errors": 100 - measured.tests[study.test.name].wer,
            "frame_accuracy": measured.frame_accuracy,
            "scale": outcomes[name].acoustic_scale,
            "penalty": outcomes[name].word_penalty,
            "insertions": total.insertions,
            "deletions": total.deletions,
        }
        if baseline in counts:
            row["p"] = paired_test(counts[name], counts[baseline])
            row["p_binomial"] = binomial_test(total, sum(counts[baseline], ErrorCounts()))
        rows.append(row)
    columns = [
        Column("system", "system"),
        Column("paper", "paper", ".1f"),
        Column("accuracy", "here", ".1f"),
        *INTERVAL_COLUMNS,
        Column("p", "p", "p"),
        Column("p_binomial", "binomial p", "p"),
        Column("fewest_errors", "tuned for fewest errors", ".1f"),
        Column("frame_accuracy", "frames right", ".1f"),
        Column("scale", "scale", "g"),
        Column("penalty", "penalty", "g"),
        Column("insertions", "insertions", "d"),
        Column("deletions", "deletions", "d"),
    ]
    note = (
        "The word penalty is the least at which the dev set's insertions don't exceed its deletions. Each network is "
        f"tested against the HMM that was trained in the same way. {INTERVALS}"
    )
    table = Table("words", f"Word recognition rate on {study.test.name}, in per cent", columns, rows, note)
    return Report("Bourlard and Morgan", findings(_CLAIMS, counts), [table], (), results.failed, study.details(listed))
