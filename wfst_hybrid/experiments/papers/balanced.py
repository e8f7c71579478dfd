"""Balanced training: as many frames of each state, against all the frames, in quiet and in noise."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.acoustic import Model, load_model
from wfst_hybrid.acoustic.description import describe
from wfst_hybrid.acoustic.hybrid.network import Shape
from wfst_hybrid.decoding.graphs import GraphCache
from wfst_hybrid.evaluation import ErrorCounts
from wfst_hybrid.experiments.design import Condition, Setting
from wfst_hybrid.experiments.papers.claims import Claim, error_rate_cells, findings, method_note, rate_columns
from wfst_hybrid.experiments.papers.conditions import Noise, babble, without_edge_silence
from wfst_hybrid.experiments.papers.study import Study, System, Trial, run_trials, train, try_on_dev
from wfst_hybrid.experiments.plots import Plot, Series
from wfst_hybrid.experiments.report import Cell, Column, Report, Table
from wfst_hybrid.experiments.statistics import Runs
from wfst_hybrid.lexicon import pronounce
from wfst_hybrid.search.beam_search import force_align
from wfst_hybrid.training import Recipe
from wfst_hybrid.training.labels import mean_durations
from wfst_hybrid.training.stages import FramesStage, GmmStage, MixturesStage

Labels = dict[int, np.ndarray]  # by utterance: the state of each frame

Key = tuple[str, str, str]  # the setting, where its priors come from, and the condition
Rates = dict[str, dict[float, float]]  # for each set of frames: the dev set's word error rate at each learning rate

_SHARES = {"NB": None, "B1": 0.066, "B2": 0.132}  # the paper's sets of 16.4, 1.08 and 2.16 million frames
_BEST_CONTEXTS = {"NB": 5, "B1": 3, "B2": 3}  # in the paper
_CONTEXTS = (1, 3, 5, 7, 9)
_SNRS = (12, 9, 6, 3)
_HEADLINE_SNRS = (12, 6)
_NOISES = ("white", "babble")
_TYPICAL = ("clean", "white 6 dB", "babble 6 dB")
_PRIORS = ("none", "train", "dev", "test (oracle)")
_WHOLE = "NB, context 5"
_PART = "B2, context 3"
_LONGER = "B2, NB's updates"
_CHOSEN = (_WHOLE, "B1, context 3", _PART, _LONGER)
_BARE = tuple(f"{name}, context 1" for name in _SHARES)
_RATE_FACTOR = 3
_MAX_RATE_STEPS = 3
_PAPER_SPEED_UP = 18


def _reference_labels(study: Study, aligner: Model, condition: Condition) -> Labels:
    """By forced alignment. An utterance that can't be pronounced or aligned is absent."""
    graphs = GraphCache(describe(aligner))
    labels = {}
    words = [word for each in condition.utterances for word in each.words or ()]
    spoken = pronounce(words, graphs.lexicon, aligner.inventory.lexicon_phones)
    for number, (each, scores) in enumerate(zip(condition.utterances, study.scores(aligner, condition), strict=True)):
        with contextlib.suppress(InputError):
            graph = graphs.compiler.transcript_graph(each.words or (), spoken.entries)
            columns, _, times = force_align(graph, scores, aligner.acoustic_scale).units()
            labels[number] = np.repeat(columns, np.diff(times))
    if not labels:
        raise InputError("no utterance could be aligned with its transcript", condition.name)
    return labels


@dataclass(frozen=True)
class FrameFigures:
    errors: Sequence[ErrorCounts]  # for each utterance, with frames in the place of words
    entropies: np.ndarray  # in bits: the posteriors' mean entropy in each state; NaN for a state that never occurs


def _frame_figures(study: Study, model: Model, labels: Labels) -> FrameFigures:
    """On the test set."""
    posteriors = study.scores(replace(model, prior_scale=0.0), study.test)
    units = len(model.units)
    wrong = {number: int((posteriors[number].argmax(axis=1) != wanted).sum()) for number, wanted in labels.items()}
    rows = np.concatenate([posteriors[number] for number in labels])
    states = np.concatenate(list(labels.values()))
    bits = -(np.exp(rows) * rows).sum(axis=1) / np.log(2)
    frames = np.bincount(states, minlength=units)
    entropies = np.bincount(states, bits, units) / np.where(frames, frames, np.nan)
    return FrameFigures([ErrorCounts(len(labels[number]), count) for number, count in wrong.items()], entropies)


def _state_report(
    models: Mapping[str, Model], figures: Mapping[str, FrameFigures], durations: Mapping[str, float]
) -> tuple[Table, list[Plot]]:
    """States are ranked by their frames in the first model's training set."""
    first = next(iter(models.values()))
    order = np.argsort(-first.log_priors, kind="stable")
    units = [first.units[each] for each in order]
    ranks = range(1, len(order) + 1)
    shares = {name: 100 * np.exp(model.log_priors[order].astype(float)) for name, model in models.items()}
    entropies = {name: figures[name].entropies[order] for name in models}
    lengths = np.array([1000 * durations.get(unit, np.nan) for unit in units])
    cells = {
        Column("milliseconds", "mean ms", ".0f"): lengths,
        **{Column(f"share:{name}", f"{name}: % of frames", ".2f"): each for name, each in shares.items()},
        **{Column(f"entropy:{name}", f"{name}: bits", ".2f"): each for name, each in entropies.items()},
    }
    rows: list[dict[str, Cell]] = [
        {"rank": n + 1, "state": unit, **{c.key: float(row[n]) for c, row in cells.items() if not np.isnan(row[n])}}
        for n, unit in enumerate(units)
    ]
    columns = [Column("rank", "rank", "d"), Column("state", "state"), *cells]
    table = Table("states", "Training frames, durations and test-set entropy by state", columns, rows, appendix=True)

    def plot(name: str, title: str, y_label: str, values: Mapping[str, np.ndarray]) -> Plot:
        series = [Series(label, ranks, each.tolist(), "points") for label, each in values.items()]
        return Plot(name, title, "state, from the commonest to the rarest", y_label, series)

    return table, [
        plot("frames", "Training frames by state", "log₁₀ of % of frames", {n: np.log10(s) for n, s in shares.items()}),
        plot("durations", "Mean duration by state", "milliseconds", {"duration": lengths}),
        plot("entropy", "Mean entropy of the posteriors by state", "bits", entropies),
    ]


def _recipe(study: Study) -> tuple[Recipe, FramesStage]:
    """With the paper's features, whose mean and variance are normalised in each utterance."""
    recipe = study.recipe("balanced")
    aligning, own = recipe.stages
    assert isinstance(aligning, GmmStage) and isinstance(own, FramesStage)
    return replace(recipe, streams=("cmvn",), stages=(replace(aligning, features="cmvn"), own)), own


def _setting(study: Study, frames: str, context: int, rate: float) -> Setting:
    recipe, own = _recipe(study)
    stages = recipe.stages[0], replace(own, balance=_SHARES[frames], learning_rate=rate)
    network = replace(recipe.network, context=context)
    return Setting(f"{frames}, context {context}", replace(recipe, stages=stages, network=network))


def _best(rates: Mapping[float, float]) -> float:
    return min(rates, key=rates.__getitem__)


def _try_rates(study: Study, frames: str) -> dict[float, float]:
    """Walk from the recipe's learning rate until both neighbours make more errors on the dev set."""
    rates: dict[float, float] = {}
    here = _recipe(study)[1].learning_rate
    for _ in range(_MAX_RATE_STEPS):
        near = [float(f"{each:.3g}") for each in (here, here / _RATE_FACTOR, here * _RATE_FACTOR)]
        untried = {rate: _setting(study, frames, _BEST_CONTEXTS[frames], rate) for rate in near if rate not in rates}
        rates |= {rate: each.errors.wer for rate, each in try_on_dev(study, untried).items()}
        if not rates:
            raise InputError(f"training on the set {frames} failed at every learning rate")
        if _best(rates) == here:
            break
        here = _best(rates)
    return rates


def settings(study: Study, rates: Rates) -> list[Setting]:
    """All get the same epochs, so less data means fewer updates. One more setting shows what that alone costs."""
    listed = [
        _setting(study, frames, context, _best(rates[frames]))
        for frames in _SHARES
        for context in ([_BEST_CONTEXTS[frames]] if study.headline else _CONTEXTS)
    ]
    recipe = _setting(study, "B2", _BEST_CONTEXTS["B2"], _best(rates["NB"])).recipe
    aligning, own = recipe.stages
    assert isinstance(own, FramesStage) and own.balance
    return [
        *listed,
        Setting(_LONGER, replace(recipe, stages=(aligning, replace(own, epochs=own.epochs / own.balance)))),
    ]


def _snrs(study: Study) -> Sequence[int]:
    return _HEADLINE_SNRS if study.headline else _SNRS


def _conditions(study: Study) -> dict[str, tuple[Condition, Condition]]:
    """The dev and test sets, clean and in each noise."""
    noises = [*(Noise(snr) for snr in _snrs(study)), *(babble(snr, study.sources.utterances) for snr in _snrs(study))]
    noisy = {each.over(study.test).name: (each.over(study.tuning_part()), each.over(study.test)) for each in noises}
    return {"clean": (study.tuning_part(), study.test), **noisy}


def _word_errors(
    study: Study, systems: Mapping[str, System], keys: Sequence[Key], priors: Mapping[str, Sequence[float]]
) -> dict[Key, Runs]:
    """The word penalty is tuned for each, as in the paper."""
    conditions = _conditions(study)
    trials = {
        (name, source, where): Trial(systems[name], dev, [test], log_priors=priors.get(source))
        for name, source, where in keys
        if name in systems
        for dev, test in [conditions[where]]
    }
    return {key: each.tests[0] for key, each in run_trials(study, trials).items()}


def _columns(names: Sequence[str]) -> list[Column]:
    return [column for name in names for column in rate_columns(f"errors:{name}", name, interval=False)]


def _cells(errors: Mapping[Key, Runs], name: str, conditions: Sequence[str], source: str = "train") -> dict[str, Cell]:
    cells: dict[str, Cell] = {}
    for where in conditions:
        cells |= error_rate_cells(f"errors:{where}", errors[name, source, where])
    return cells


def _cost_cells(name: str, system: System) -> dict[str, Cell]:
    return {"system": name, "seconds": system.mean("seconds"), "updates": system.mean("updates")}


def _curve(label: str, points: Mapping[int, Key], errors: Mapping[Key, Runs]) -> Series:
    found = {x: errors[key] for x, key in points.items() if key in errors}
    rates = [each.wer for each in found.values()]
    return Series(label, list(found), rates, intervals=[each.interval for each in found.values()])


def _headline(study: Study, systems: Mapping[str, System], rates: Rates) -> tuple[list[str], list[Table], list[Plot]]:
    """Each set of frames at the paper's best context for it."""
    conditions = list(_conditions(study))
    errors = _word_errors(study, systems, [(name, "train", where) for name in _CHOSEN for where in conditions], {})
    chosen = {name: systems[name] for name in _CHOSEN if name in systems}
    rows: list[dict[str, Cell]] = [
        _cost_cells(name, each) | _cells(errors, name, conditions) for name, each in chosen.items()
    ]
    columns = [
        Column("system", "system"),
        Column("seconds", "training seconds", ".1f"),
        Column("updates", "updates", ".0f"),
        *_columns(conditions),
    ]
    data = study.training(_recipe(study)[0]).data
    note = (
        f"NB has all frames of {data.hours():.1f} hours of trimmed speech, B1 6.6% and B2 13.2%. The word penalty is "
        f"tuned for each condition. {method_note(study.seeds)}"
    )
    tried: list[dict[str, Cell]] = [
        {"set": frames, "rate": rate, "dev_wer": each[rate], "chosen": "yes" if rate == _best(each) else ""}
        for frames, each in rates.items()
        for rate in sorted(each)
    ]
    headings = [Column("set", "set"), Column("rate", "learning rate", "g"), Column("dev_wer", "dev WER", ".1f")]
    tables = [
        Table("noise", f"Word errors on {study.test.name}, in per cent", columns, rows, note),
        Table("rates", "Learning rates, tried with the first seed", [*headings, Column("chosen", "chosen")], tried),
    ]
    plots = []
    for kind in _NOISES:
        series = [_curve(n, {snr: (n, "train", f"{kind} {snr} dB") for snr in _snrs(study)}, errors) for n in chosen]
        plots.append(Plot(kind, f"In {kind} noise", "signal-to-noise ratio (dB)", "word error rate (%)", series))
    return _findings(chosen, errors, conditions), tables, plots


def _findings(systems: Mapping[str, System], errors: Mapping[Key, Runs], conditions: Sequence[str]) -> list[str]:
    runs = {f"{name} {where}": each for (name, _, where), each in errors.items()}
    clean, *noisy = conditions
    claims = [
        Claim("B2 is as good as NB on clean speech", f"{_WHOLE} {clean}", f"{_PART} {clean}", or_equal=True),
        *(Claim(f"B2 beats NB, {where}", f"{_WHOLE} {where}", f"{_PART} {where}") for where in noisy),
        Claim("With NB's updates, B2 is as good on clean speech", f"{_WHOLE} {clean}", f"{_LONGER} {clean}", True),
    ]
    if not {_WHOLE, _PART} <= systems.keys():
        return findings(claims, runs)
    speed = systems[_WHOLE].mean("seconds") / systems[_PART].mean("seconds")
    return [f"B2 trains {speed:.1f} times as fast as NB; the paper has {_PAPER_SPEED_UP}.", *findings(claims, runs)]


def _other_priors(units: int, dev: Labels, test: Labels) -> dict[str, list[float]]:
    from wfst_hybrid.training.criteria.frames import floored_log_priors

    counted = [np.bincount(np.concatenate([*each.values()]), minlength=units) for each in (dev, test)]
    sources = [each for each in _PRIORS if each != "train"]
    return {
        name: floored_log_priors(each).tolist() for name, each in zip(sources, (np.ones(units), *counted), strict=True)
    }


def _other_figures(study: Study, systems: Mapping[str, System]) -> tuple[list[Table], list[Plot]]:
    """The rest of the paper: frame errors, the context, the priors, and the states."""
    recipe = _recipe(study)[0]
    # A GMM labels the dev and test frames, so that the labels favour none of the networks.
    mixtures = Shape(1, (), gaussians=8)
    training = study.training(replace(recipe, stages=(recipe.stages[0], MixturesStage(iterations=0)), network=mixtures))
    aligner = training.finished_model()
    dev_labels, test_labels = (_reference_labels(study, aligner, each) for each in (study.dev, study.test))
    bare = [name for name in _BARE if name in systems]
    keys = [
        *((name, "train", where) for name in systems for where in _TYPICAL),
        *((name, source, where) for name in bare for source in _PRIORS for where in _TYPICAL),
    ]
    errors = _word_errors(study, systems, keys, _other_priors(len(aligner.units), dev_labels, test_labels))
    figures = {
        name: [_frame_figures(study, load_model(path), test_labels) for path in system.paths]
        for name, system in systems.items()
    }
    by_set: list[dict[str, Cell]] = [
        _cost_cells(name, system)
        | error_rate_cells("errors:frames", Runs([each.errors for each in figures[name]]))
        | _cells(errors, name, _TYPICAL)
        for name, system in systems.items()
    ]
    by_priors: list[dict[str, Cell]] = [
        {"system": name, "priors": source, **_cells(errors, name, _TYPICAL, source)}
        for name in bare
        for source in _PRIORS
    ]
    system = Column("system", "system")
    note = "Train is the frames that were trained on. The test set's priors are an oracle: no real system has them."
    priors_columns = [system, Column("priors", "priors"), *_columns(_TYPICAL)]
    tables = [
        Table("sets", "Frame and word errors at each context", [system, *_columns(["frames", *_TYPICAL])], by_set),
        Table("priors", "Word errors by the source of the priors", priors_columns, by_priors, note),
    ]
    plots = []
    for where in _TYPICAL:
        series = [_curve(n, {c: (f"{n}, context {c}", "train", where) for c in _CONTEXTS}, errors) for n in _SHARES]
        plots.append(Plot(f"context {where}", f"Context: {where}", "frames of context", "word error rate (%)", series))
    if bare:
        models = {name: load_model(systems[name].paths[0]) for name in bare}
        durations = mean_durations(training.execute().alignments(), aligner.inventory)
        states, state_plots = _state_report(models, {name: figures[name][0] for name in bare}, durations)
        tables.append(states)
        plots += state_plots
    return tables, plots


def run(study: Study) -> Report:
    study.check_inputs()
    study = without_edge_silence(study)
    rates = {frames: _try_rates(study, frames) for frames in _SHARES}
    listed = settings(study, rates)
    systems, failed = train(study, listed)
    verdicts, tables, plots = _headline(study, systems, rates)
    if not study.headline:
        more_tables, more_plots = _other_figures(study, systems)
        tables += more_tables
        plots += more_plots
    return Report("Balanced training", verdicts, tables, plots, failed, study.details(listed))
