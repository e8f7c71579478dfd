"""Balanced training: as many frames of each state, against all the frames, in quiet and in noise."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from wfst_hybrid.acoustic import load_model
from wfst_hybrid.acoustic.network import Shape
from wfst_hybrid.evaluation import bootstrap_interval
from wfst_hybrid.experiments.design import Setting
from wfst_hybrid.experiments.measurements import Results
from wfst_hybrid.experiments.papers.claims import INTERVALS, Claim, Counts, error_rate, findings
from wfst_hybrid.experiments.papers.noise import Noise, babble
from wfst_hybrid.experiments.papers.retuning import Retrial, retune
from wfst_hybrid.experiments.papers.states import FrameFigures, Labels, frame_figures, reference_labels, state_report
from wfst_hybrid.experiments.papers.study import Study
from wfst_hybrid.experiments.plots import Plot, Series
from wfst_hybrid.experiments.report import Report
from wfst_hybrid.experiments.tables import Cell, Column, Table
from wfst_hybrid.training.labels import mean_durations
from wfst_hybrid.training.stages import FramesStage, MixturesStage

Key = tuple[str, str, str]  # the setting, where its priors come from, and the condition

_SHARES = {"NB": None, "B1": 0.066, "B2": 0.132}  # the paper's sets of 16.4, 1.08 and 2.16 million frames
_CONTEXTS = (1, 3, 5, 7, 9)
_SNRS = (12, 9, 6, 3)
_NOISES = ("white", "babble")
_TYPICAL = ("clean", "white 6 dB", "babble 6 dB")
_ALL = ("clean", *(f"{kind} {snr} dB" for kind in _NOISES for snr in _SNRS))
_PRIORS = ("none", "train", "dev", "test (oracle)")
_WHOLE = "NB, context 5"
_PART = "B2, context 3"
_LONGER = "B2, context 3, NB's updates"
_CHOSEN = (_WHOLE, "B1, context 3", _PART, _LONGER)  # the paper's best context for each set
_BARE = tuple(f"{name}, context 1" for name in _SHARES)


def settings(study: Study) -> list[Setting]:
    """All get the same epochs, so less data means fewer updates. One more setting shows what that alone costs."""
    recipe = study.recipe("balanced")
    own = next(each for each in recipe.stages if isinstance(each, FramesStage))

    def setting(name: str, context: int, stage: FramesStage) -> Setting:
        network = replace(recipe.network, context=context)
        return Setting(name, replace(recipe, stages=(recipe.stages[0], stage), network=network))

    listed = [
        setting(f"{name}, context {context}", context, replace(own, balance=share))
        for name, share in _SHARES.items()
        for context in _CONTEXTS
    ]
    return [*listed, setting(_LONGER, 3, replace(own, epochs=own.epochs / (own.balance or 1)))]


def _word_errors(study: Study, results: Results, dev_labels: Labels, test_labels: Labels) -> dict[Key, Counts]:
    """One factor at a time: the context, the priors, and the noise. The word penalty is tuned for each."""
    from wfst_hybrid.training.frames import floored_log_priors

    units = len(next(iter(results.measured.values())).inventory.units)
    counted = [np.bincount(np.concatenate([*each.values()]), minlength=units) for each in (dev_labels, test_labels)]
    even, dev, test = (floored_log_priors(each).tolist() for each in (np.ones(units), *counted))
    priors = dict(zip(_PRIORS, (even, None, dev, test), strict=True))
    conditions = {"clean": (study.tuning_part(), study.test)}
    for noise in (each for snr in _SNRS for each in (Noise(snr), babble(snr, study.sources.utterances))):
        conditions[noise.over(study.test).name] = noise.over(study.tuning_part()), noise.over(study.test)
    keys = [
        *((name, "train", condition) for name in results.measured for condition in _TYPICAL),
        *((name, source, condition) for name in _BARE for source in _PRIORS for condition in _TYPICAL),
        *((name, "train", condition) for name in _CHOSEN for condition in _ALL),
    ]
    trials = {
        (name, source, where): Retrial(results.measured[name].model_path, *conditions[where], log_priors=priors[source])
        for name, source, where in keys
        if name in results.measured
    }
    return {key: outcomes.counts for key, outcomes in retune(study, trials).items()}


def _cells(counts: Mapping[str, Counts]) -> dict[str, Cell]:
    cells: dict[str, Cell] = {}
    for name, each in counts.items():
        low, high = bootstrap_interval(each)
        cells |= {f"errors:{name}": error_rate(each), f"low:{name}": low, f"high:{name}": high}
    return cells


def _columns(*names: str) -> list[Column]:
    parts = {"errors": None, "low": "from", "high": "to"}
    return [Column(f"{key}:{name}", heading or name, ".1f") for name in names for key, heading in parts.items()]


def _typical_cells(errors: Mapping[Key, Counts], name: str, source: str = "train") -> dict[str, Cell]:
    return _cells({where: errors[name, source, where] for where in _TYPICAL})


def _sets_table(results: Results, figures: Mapping[str, FrameFigures], errors: Mapping[Key, Counts]) -> Table:
    columns = [
        Column("system", "system"),
        Column("seconds", "training seconds", ".1f"),
        Column("updates", "updates", "d"),
        *_columns("frames", *_TYPICAL),
    ]
    rows: list[dict[str, Cell]] = [
        {
            "system": name,
            "seconds": measured.training_seconds,
            "updates": measured.updates,
            **_cells({"frames": figures[name].errors}),
            **_typical_cells(errors, name),
        }
        for name, measured in results.measured.items()
    ]
    note = f"NB has all frames, B1 6.6% and B2 13.2%. The word penalty is tuned for each condition. {INTERVALS}"
    return Table("sets", "Frame and word errors, in per cent", columns, rows, note)


def _priors_table(results: Results, errors: Mapping[Key, Counts]) -> Table:
    columns = [Column("system", "system"), Column("priors", "priors"), *_columns(*_TYPICAL)]
    rows = [
        {"system": name, "priors": source, **_typical_cells(errors, name, source)}
        for name in _BARE
        if name in results.measured
        for source in _PRIORS
    ]
    note = "Train is the frames that were trained on. The test set's priors are an oracle: no real system has them."
    return Table("priors", "Word errors by the source of the priors", columns, rows, note)


def _noise_table(results: Results, errors: Mapping[Key, Counts]) -> Table:
    chosen = [name for name in _CHOSEN if name in results.measured]
    rows = [{"condition": where, **_cells({name: errors[name, "train", where] for name in chosen})} for where in _ALL]
    return Table("noise", "Word errors in noise", [Column("condition", "condition"), *_columns(*chosen)], rows)


def _curve(label: str, points: Mapping[int, Key], errors: Mapping[Key, Counts]) -> Series:
    found = {x: errors[key] for x, key in points.items() if key in errors}
    rates = [*map(error_rate, found.values())]
    intervals = [*map(bootstrap_interval, found.values())]
    return Series(label, list(found), rates, intervals=intervals)


def _plots(errors: Mapping[Key, Counts]) -> list[Plot]:
    plots = []
    y_label = "word error rate (%)"
    for where in _TYPICAL:
        series = [_curve(n, {c: (f"{n}, context {c}", "train", where) for c in _CONTEXTS}, errors) for n in _SHARES]
        plots.append(Plot(f"context {where}", f"Context: {where}", "frames of context", y_label, series))
    for kind in _NOISES:
        series = [_curve(n, {snr: (n, "train", f"{kind} {snr} dB") for snr in _SNRS}, errors) for n in _CHOSEN]
        plots.append(Plot(kind, f"In {kind} noise", "signal-to-noise ratio (dB)", y_label, series))
    return plots


def _findings(results: Results, errors: Mapping[Key, Counts]) -> list[str]:
    counts = {f"{name} {where}": each for (name, source, where), each in errors.items() if source == "train"}
    claims = [Claim(f"{_PART} beats {_WHOLE}, {at}", f"{_WHOLE} {at}", f"{_PART} {at}") for at in _TYPICAL]
    if not {_WHOLE, _PART} <= results.measured.keys():
        return findings(claims, counts)
    speed = results.measured[_WHOLE].training_seconds / results.measured[_PART].training_seconds
    return [f"{_PART} trains {speed:.1f} times as fast as {_WHOLE}; the paper has 18.", *findings(claims, counts)]


def run(study: Study) -> Report:
    listed = settings(study)
    results = study.measure(listed)
    recipe = listed[0].recipe
    # A GMM labels the dev and test frames, so that the labels favour none of the networks.
    mixtures = Shape(1, (), gaussians=8)
    training = study.training(replace(recipe, stages=(recipe.stages[0], MixturesStage(iterations=0)), network=mixtures))
    aligner = training.finished_model()
    dev_labels, test_labels = (reference_labels(study, aligner, each) for each in (study.dev, study.test))
    errors = _word_errors(study, results, dev_labels, test_labels)
    models = {name: load_model(each.model_path) for name, each in results.measured.items()}
    figures = {name: frame_figures(study, model, test_labels) for name, model in models.items()}

    tables = [_sets_table(results, figures, errors), _priors_table(results, errors), _noise_table(results, errors)]
    plots = _plots(errors)
    if bare := {name: models[name] for name in _BARE if name in models}:
        durations = mean_durations(training.execute().alignments(), aligner.inventory)
        states, state_plots = state_report(bare, figures, durations)
        tables.append(states)
        plots += state_plots
    return Report("Balanced training", _findings(results, errors), tables, plots, results.failed, study.details(listed))
