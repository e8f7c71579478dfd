"""What a diphone sweep found, as a report."""

import platform
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from operator import attrgetter
from typing import Any

from wfst_hybrid._base.resources import VERSION
from wfst_hybrid.experiments.design import Experiment
from wfst_hybrid.experiments.differences import Differences
from wfst_hybrid.experiments.measurements import SIGNIFICANCE
from wfst_hybrid.experiments.report import Report
from wfst_hybrid.experiments.seeds import RepeatedResults, Repeats
from wfst_hybrid.experiments.sweep import THREE_STATE, Sweep
from wfst_hybrid.experiments.sweep_findings import findings
from wfst_hybrid.experiments.sweep_plots import sweep_plots
from wfst_hybrid.experiments.sweeping import Measured, best, recommended
from wfst_hybrid.experiments.tables import Cell, Column, Table, error_cells, error_columns

_SETTING = Column("setting", "setting")


def sweep_report(sweep: Sweep, experiment: Experiment, results: RepeatedResults, streams: RepeatedResults) -> Report:
    """`results` must have a measured setting."""
    measured = results.measured
    tests = [each.name for each in experiment.tests]
    systems = [each for each in sweep.systems if each.name in measured]
    differences = _differences(measured, tests)
    tables = [_accuracy_table(measured, differences), _cost_table(measured, tests[0])]
    if streams.measured:
        tables.append(_stream_table(streams.measured, best(measured), tests))
    tables += [_pair_table(differences), _run_table({**measured, **streams.measured}, tests)]
    details: dict[str, Any] = {
        "best": best(measured),
        "recommended": recommended(measured),
        "sets": {
            each.name: {"utterances": len(each.utterances), "words": sum(len(u.words or ()) for u in each.utterances)}
            for each in (experiment.dev, *experiment.tests)
        },
        "sweep": asdict(sweep),
        "software": f"wfst-hybrid {VERSION}, Python {platform.python_version()}",
    }
    sentences = findings(measured, systems, experiment.dev.name, differences)
    plots = sweep_plots(measured, systems, experiment)
    return Report("Diphone sweep", sentences, tables, plots, {**results.failed, **streams.failed}, details)


def _differences(measured: Measured, tests: Sequence[str]) -> dict[str, Differences]:
    return {test: Differences({name: each.tests[test] for name, each in measured.items()}) for test in tests}


def _seeds(measured: Measured) -> int:
    return max(len(each.by_seed) for each in measured.values())


def _error_columns(measured: Measured, tests: Sequence[str]) -> list[Column]:
    dev, *_ = error_columns([])
    columns = [dev]
    for test in tests:
        _, wer, *others = error_columns([test])
        spread = [Column(f"sd:{test}", "s.d.", ".1f")] if _seeds(measured) > 1 else []
        columns += [wer, *spread, *others, Column(f"group:{test}", "group")]
    return columns


def _error_cells(
    name: str, measured: Measured, reference: str, differences: Mapping[str, Differences]
) -> dict[str, Cell]:
    cells = error_cells(measured[name], measured.get(reference))
    for test, each in differences.items():
        cells |= {f"sd:{test}": measured[name].tests[test].spread, f"group:{test}": each.letters[name]}
    return cells


def _error_note(measured: Measured, reference: str) -> str:
    if (seeds := _seeds(measured)) > 1:
        method = (
            f"WER is the mean over {seeds} seeds, in per cent, with its standard deviation. Its 95% interval, and p "
            f"against {reference}, allow for both the seeds and the sample of utterances."
        )
    else:
        method = (
            "WER is in per cent, with its 95% bootstrap interval; "
            f"p is from a paired permutation test against {reference}."
        )
    return (
        f"{method} Rows that share no letter in their group differ at the {SIGNIFICANCE:.0%} level, after Holm's "
        "correction for all pairs."
    )


def _whole(repeats: Repeats, figure: str) -> int:
    return round(repeats.mean(attrgetter(figure)))


def _accuracy_table(measured: Measured, differences: Mapping[str, Differences]) -> Table:
    columns = [
        _SETTING,
        Column("diphones", "diphones", "d"),
        Column("units", "units", "d"),
        Column("parameters", "parameters", ",d"),
        Column("frame_accuracy", "frame acc.", ".1f"),
        *_error_columns(measured, list(differences)),
    ]
    rows: list[dict[str, Cell]] = [
        {
            "setting": name,
            "diphones": round(each.mean(lambda run: len(run.inventory.diphones))),
            "units": round(each.units),
            "parameters": _whole(each, "parameters"),
            "frame_accuracy": each.mean(attrgetter("frame_accuracy")),
            **_error_cells(name, measured, THREE_STATE, differences),
        }
        for name, each in measured.items()
    ]
    note = (
        f"{_error_note(measured, 'the three-state system')} Frame accuracy is over each system's own units, so it "
        "falls as they multiply. The recommended setting is in bold."
    )
    marked = list(measured).index(recommended(measured))
    return Table("accuracy", "Word errors of each inventory", columns, rows, note, marked)


def _cost_table(measured: Measured, test: str) -> Table:
    columns = [
        _SETTING,
        Column("graph_states", "graph states", ",d"),
        Column("graph_arcs", "graph arcs", ",d"),
        Column("updates", "updates", ",d"),
        Column("training_seconds", "training (s)", ",.0f"),
        Column("speed", "speed (× real time)", ",.0f"),
        Column("acoustic_scale", "acoustic scale", ".3f"),
        Column("word_penalty", "word penalty", ".1f"),
    ]
    rows: list[dict[str, Cell]] = [
        {
            "setting": name,
            **{key: _whole(each, key) for key in ("graph_states", "graph_arcs", "updates")},
            **{key: each.mean(attrgetter(key)) for key in ("training_seconds", "acoustic_scale", "word_penalty")},
            "speed": each.mean(lambda run: run.tests[test].speed),
        }
        for name, each in measured.items()
    ]
    note = (
        "Times are processor times. Training is that of the networks, the shared checkpoint included. "
        f"Speed is for features, networks and search on {test}, at one beam: a lower acoustic scale makes it slower."
    )
    note += " Each figure is the mean over the seeds." if _seeds(measured) > 1 else ""
    return Table("cost", "Size and speed of each inventory", columns, rows, note)


def _stream_table(measured: Measured, system: str, tests: Sequence[str]) -> Table:
    columns = [Column("setting", "streams"), Column("parameters", "parameters", ",d"), *_error_columns(measured, tests)]
    reference = next(iter(measured))
    differences = _differences(measured, tests)
    rows: list[dict[str, Cell]] = [
        {
            "setting": name,
            "parameters": _whole(each, "parameters"),
            **_error_cells(name, measured, reference, differences),
        }
        for name, each in measured.items()
    ]
    note = f"{_error_note(measured, 'the first row')} The networks are the same in every row, and each row is tuned."
    return Table("streams", f"Streams and merge rules for {system}", columns, rows, note)


def _pair_table(differences: Mapping[str, Differences]) -> Table:
    columns = [
        Column("test", "test set"),
        _SETTING,
        Column("against", "against"),
        Column("gain", "fewer errors (%)", ".1f"),
        Column("low", "from", ".1f"),
        Column("high", "to", ".1f"),
        Column("p", "p", "p"),
        Column("adjusted_p", "adjusted p", "p"),
    ]
    rows = []
    for test, each in differences.items():
        for pair in each.pairs:
            better = each.systems[pair.better]
            worse = each.systems[pair.worse]
            low, high = better.gain_interval(worse) or (None, None)
            cells = test, pair.better, pair.worse, better.gain(worse), low, high, pair.p_value, pair.adjusted
            rows.append(dict(zip((column.key for column in columns), cells, strict=True)))
    note = "The 95% interval and p are for one pair alone. The adjusted p allows for all of its set's pairs (Holm)."
    return Table("pairs", "Every pair of inventories", columns, rows, note, appendix=True)


def _run_table(measured: Measured, tests: Sequence[str]) -> Table:
    columns = [
        _SETTING,
        Column("seed", "seed", "d"),
        Column("acoustic_scale", "acoustic scale", ".3f"),
        Column("word_penalty", "word penalty", ".1f"),
        Column("dev_wer", "dev WER", ".1f"),
        *(Column(f"wer:{test}", f"{test} WER", ".1f") for test in tests),
    ]
    rows: list[dict[str, Cell]] = [
        {
            "setting": name,
            "seed": seed,
            "acoustic_scale": run.acoustic_scale,
            "word_penalty": run.word_penalty,
            "dev_wer": run.dev.wer,
            **{f"wer:{test}": run.tests[test].wer for test in tests},
        }
        for name, each in measured.items()
        for seed, run in each.by_seed.items()
    ]
    return Table("runs", "Every run", columns, rows, appendix=True)
