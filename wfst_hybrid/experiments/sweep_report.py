"""What a diphone sweep found, as a report."""

import platform
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from wfst_hybrid.experiments.coverage import DiphoneCounts, coverage_series
from wfst_hybrid.experiments.design import Experiment
from wfst_hybrid.experiments.measurements import SIGNIFICANCE, Measurement, Results
from wfst_hybrid.experiments.plots import Plot, Series
from wfst_hybrid.experiments.report import Report
from wfst_hybrid.experiments.sweep import Sweep, System
from wfst_hybrid.experiments.sweeping import best, recommended
from wfst_hybrid.experiments.tables import Cell, Column, Table, error_cells, error_columns, show_p_value
from wfst_hybrid.resources import VERSION

Measured = Mapping[str, Measurement]

_MONO = System("mono").name
_THREE_STATE = System("three-state").name
_STATISTICS = "WER is in per cent, with its 95% bootstrap interval; p is from a paired permutation test against"


def sweep_report(sweep: Sweep, experiment: Experiment, results: Results, streams: Results) -> Report:
    """`results` must have a measured setting."""
    measured = results.measured
    tests = [each.name for each in experiment.tests]
    systems = [each for each in sweep.systems if each.name in measured]
    tables = [_accuracy_table(measured, systems, tests), _cost_table(measured, tests[0])]
    if streams.measured:
        tables.append(_stream_table(streams.measured, best(measured), tests))
    plots = [plot(measured, systems, test) for test in tests for plot in (_coverage_plot, _speed_plot)]
    plots.insert(1, _curve_plot(experiment))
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
    findings = _findings(measured, systems, experiment.dev.name, tests)
    return Report("Diphone sweep", findings, tables, plots, {**results.failed, **streams.failed}, details)


def _findings(measured: Measured, systems: Sequence[System], dev: str, tests: Sequence[str]) -> list[str]:
    leader = measured[best(measured)]
    choice = measured[recommended(measured)]
    findings = [
        f"Best on {dev}: {best(measured)}, with {leader.dev.wer:.1f}% word errors.",
        f"Recommended: {recommended(measured)}, with {len(choice.inventory.units)} units and {choice.dev.wer:.1f}%. "
        f"It is the smallest inventory that is not significantly worse than the best on {dev} (p ≥ {SIGNIFICANCE}).",
    ]

    def best_of(*reaches: bool) -> str | None:
        names = [each.name for each in systems if each.coverage and each.cross_word in reaches and not each.blind]
        return best({name: measured[name] for name in names}) if names else None

    comparisons = [
        ("The best diphones against monophones", best_of(False, True), _MONO),
        ("The best cross-word diphones against the best word-internal ones", best_of(True), best_of(False)),
    ]
    for label, first, second in comparisons:
        if first and second and second in measured:
            outcomes = "; ".join(_compare(measured[first], measured[second], test) for test in tests)
            findings.append(f"{label} ({first} and {second}): {outcomes}.")
    low = min(each.updates for each in measured.values())
    high = max(each.updates for each in measured.values())
    if low == high:
        return [*findings, f"Every setting had {low:,} updates."]
    return [*findings, f"Caution: settings had {low:,} to {high:,} updates, as some could not align every utterance."]


def _compare(first: Measurement, second: Measurement, test: str) -> str:
    ours = first.tests[test]
    theirs = second.tests[test]
    change = ours.total.errors - theirs.total.errors
    size = f"{100 * abs(change) / theirs.total.errors:.1f}%" if theirs.total.errors else str(change)
    verdict = f"{size} {'fewer' if change < 0 else 'more'} errors" if change else "as many errors"
    return f"{verdict} on {test}, {show_p_value(ours.p_value(theirs))}"


def _accuracy_table(measured: Measured, systems: Sequence[System], tests: Sequence[str]) -> Table:
    columns = [
        Column("setting", "setting"),
        Column("diphones", "diphones", "d"),
        Column("units", "units", "d"),
        Column("parameters", "parameters", ",d"),
        Column("frame_accuracy", "frame acc.", ".1f"),
        *error_columns(tests),
    ]
    rows: list[dict[str, Cell]] = [
        {
            "setting": system.name,
            "diphones": len(each.inventory.diphones),
            "units": len(each.inventory.units),
            "parameters": each.parameters,
            "frame_accuracy": each.frame_accuracy,
            **error_cells(each, measured.get(_THREE_STATE)),
        }
        for system in systems
        for each in [measured[system.name]]
    ]
    note = (
        f"{_STATISTICS} the three-state system. Frame accuracy is over each system's own units, so it falls as they "
        "multiply. The recommended setting is in bold."
    )
    marked = [system.name for system in systems].index(recommended(measured))
    return Table("accuracy", "Word errors of each inventory", columns, rows, note, marked)


def _cost_table(measured: Measured, test: str) -> Table:
    columns = [
        Column("setting", "setting"),
        Column("graph_states", "graph states", ",d"),
        Column("graph_arcs", "graph arcs", ",d"),
        Column("updates", "updates", ",d"),
        Column("training_seconds", "training (s)", ",.0f"),
        Column("speed", "speed (× real time)", ",.0f"),
        Column("acoustic_scale", "acoustic scale", ".3f"),
        Column("word_penalty", "word penalty", ".1f"),
    ]
    attributes = [column.key for column in columns if column.key not in ("setting", "speed")]
    rows = [
        {"setting": name, **{key: getattr(each, key) for key in attributes}, "speed": each.tests[test].speed}
        for name, each in measured.items()
    ]
    note = (
        "Times are processor times. Training is that of the networks, the shared checkpoint included. "
        f"Speed is for features, networks and search on {test}, at one beam: a lower acoustic scale makes it slower."
    )
    return Table("cost", "Size and speed of each inventory", columns, rows, note)


def _stream_table(measured: Measured, system: str, tests: Sequence[str]) -> Table:
    columns = [Column("setting", "streams"), Column("parameters", "parameters", ",d"), *error_columns(tests)]
    reference = next(iter(measured))
    rows: list[dict[str, Cell]] = [
        {"setting": name, "parameters": each.parameters, **error_cells(each, measured[reference])}
        for name, each in measured.items()
    ]
    note = f"{_STATISTICS} the first row. The networks are the same in every row, and each row is tuned."
    return Table("streams", f"Streams and merge rules for {system}", columns, rows, note)


def _families(systems: Sequence[System]) -> dict[str, list[System]]:
    """The three-state systems are the word-internal ones at no coverage."""
    split = sorted((each for each in systems if each.units != "mono"), key=lambda each: each.coverage)
    families = {
        "word-internal": [each for each in split if not (each.cross_word or each.blind)],
        "cross-word": [each for each in split if each.cross_word],
        "blind start": [each for each in split if each.blind],
        _MONO: [each for each in systems if each.units == "mono"],
    }
    return {label: members for label, members in families.items() if members}


def _coverage_plot(measured: Measured, systems: Sequence[System], test: str) -> Plot:
    series = []
    for label, members in _families(systems).items():
        results = [measured[each.name].tests[test] for each in members]
        x = [100 * each.coverage for each in members]
        y = [each.wer for each in results]
        style: Any = {_MONO: "level", "blind start": "points"}.get(label, "line")
        series.append(Series(label, x, y, style, [each.interval for each in results]))
    title = f"Word errors on {test} against coverage, with 95% intervals"
    return Plot(f"wer-coverage-{test}", title, "diphone coverage (%); 0 is three-state", "word error rate (%)", series)


def _speed_plot(measured: Measured, systems: Sequence[System], test: str) -> Plot:
    series = []
    for label, members in _families(systems).items():
        results = [measured[each.name].tests[test] for each in members]
        texts = [f"{100 * each.coverage:g}%" for each in members if each.units != "mono"]
        series.append(Series(label, [r.speed for r in results], [r.wer for r in results], "points", texts=texts))
    title = f"Word errors on {test} against speed; labels are coverages"
    return Plot(f"wer-speed-{test}", title, "speed on one core (× real time)", "word error rate (%)", series)


def _curve_plot(experiment: Experiment) -> Plot:
    sources = experiment.sources
    counts = [DiphoneCounts.of_transcripts(sources.utterances, sources.lexicon, reach) for reach in (False, True)]
    title = "Coverage of the training transcripts against the number of diphones"
    return Plot("coverage", title, "diphones", "coverage (%)", [coverage_series(each) for each in counts])
