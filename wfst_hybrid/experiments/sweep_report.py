"""What a diphone sweep found: its findings, plots and tables, and what each run recognised."""

import math
import platform
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from operator import attrgetter
from pathlib import Path
from typing import Any, Literal

from wfst_hybrid._base.files import write_text
from wfst_hybrid._base.resources import VERSION
from wfst_hybrid.experiments.coverage import DiphoneCounts, coverage_series
from wfst_hybrid.experiments.design import Experiment
from wfst_hybrid.experiments.plots import Plot, Series
from wfst_hybrid.experiments.report import (
    Cell,
    Column,
    Report,
    Table,
    error_cells,
    error_columns,
    file_name,
    show_p_value,
)
from wfst_hybrid.experiments.results import RepeatedResults, Repeats
from wfst_hybrid.experiments.runner import overlaps
from wfst_hybrid.experiments.statistics import SIGNIFICANCE, Differences, Interval, Runs, trend
from wfst_hybrid.experiments.sweep import MONOPHONES, THREE_STATE, Measured, Sweep, System, best, recommended

_MIN_TREND_POINTS = 3
_UPDATES_TOLERANCE = 0.01  # examples are cut at random offsets, which can add a batch to an epoch

_BLIND = "blind start"
_STYLES: dict[str, Literal["line", "points", "level"]] = {MONOPHONES: "level", THREE_STATE: "level", _BLIND: "points"}
_COVERAGE = "diphone coverage (%)"
_WER = "word error rate (%)"

_SETTING = Column("setting", "setting")


def _findings(
    measured: Measured, systems: Sequence[System], dev: str, differences: Mapping[str, Differences]
) -> list[str]:
    """`differences` has an entry for each test set."""
    tests = list(differences)
    return [
        *_choices(measured, dev),
        *_gains(measured, systems, tests),
        *_trends(measured, systems, tests),
        *(_which_differ(each, test) for test, each in differences.items() if each.pairs),
        _luck(measured, tests[0]),
        _updates(measured),
    ]


def _choices(measured: Measured, dev: str) -> list[str]:
    leader = measured[best(measured)]
    choice = measured[recommended(measured)]
    return [
        f"Best on {dev}: {best(measured)}, with {leader.dev.wer:.1f}% word errors.",
        f"Recommended: {recommended(measured)}, with {choice.units:.0f} units and {choice.dev.wer:.1f}%. "
        f"It is the smallest inventory that is not significantly worse than the best on {dev} (p ≥ {SIGNIFICANCE}).",
    ]


def _gains(measured: Measured, systems: Sequence[System], tests: Sequence[str]) -> list[str]:
    """The dev set chooses the systems, so these few p-values need no adjustment for the size of the sweep."""

    def best_of(*reaches: bool) -> str | None:
        names = [each.name for each in systems if each.coverage and each.cross_word in reaches and not each.blind]
        return best({name: measured[name] for name in names}) if names else None

    comparisons = [
        ("The best diphones against monophones", best_of(False, True), MONOPHONES),
        ("The best diphones against three-state units", best_of(False, True), THREE_STATE),
        ("The best cross-word diphones against the best word-internal ones", best_of(True), best_of(False)),
    ]
    sentences = []
    for label, first, second in comparisons:
        if first and second and second in measured:
            outcomes = (_gain(measured[first].tests[test], measured[second].tests[test], test) for test in tests)
            sentences.append(f"{label} ({first} and {second}): {'; '.join(outcomes)}.")
    return sentences


def _gain(ours: Runs, theirs: Runs, test: str) -> str:
    gain = ours.gain(theirs)
    p_value = ours.p_value(theirs)
    verdict = show_p_value(p_value) + (", not significant" if p_value >= SIGNIFICANCE else "")
    if gain is None:
        return f"{ours.wer:.1f}% word errors against none on {test}, {verdict}"
    sign = 1 if gain >= 0 else -1
    size = f"{abs(gain):.1f}% {'fewer' if gain >= 0 else 'more'} errors on {test}"
    if interval := ours.gain_interval(theirs):
        low, high = sorted(sign * each for each in interval)
        size += f" (95% interval {low:.1f} to {high:.1f})"
    return f"{size}, {verdict}"


def _trends(measured: Measured, systems: Sequence[System], tests: Sequence[str]) -> list[str]:
    sentences = []
    for reach, cross_word in (("word-internal", False), ("cross-word", True)):
        members = [each for each in systems if each.coverage and each.cross_word == cross_word and not each.blind]
        if len(members) >= _MIN_TREND_POINTS:
            coverages = [100 * each.coverage for each in members]
            outcomes = (
                _trend(coverages, [measured[each.name].tests[test] for each in members], test) for test in tests
            )
            span = f"From {min(coverages):g}% to {max(coverages):g}% of {reach} coverage"
            sentences.append(f"{span}, a straight line through the word error rates {'; '.join(outcomes)}.")
    return sentences


def _trend(coverages: Sequence[float], systems: Sequence[Runs], test: str) -> str:
    slope, p_value = trend(coverages, systems)
    change = slope * (max(coverages) - min(coverages))
    verdict = show_p_value(p_value) + (", not significant" if p_value >= SIGNIFICANCE else "")
    return f"{'rises' if change > 0 else 'falls'} by {abs(change):.1f} points on {test}, {verdict}"


def _which_differ(differences: Differences, test: str) -> str:
    leader = differences.ranking[0]
    differing = sum(pair.differs for pair in differences.pairs)
    tally = (
        f"Pairs of settings that differ on {test}, allowing for their number: {differing} of {len(differences.pairs)}."
    )
    if not differing:
        return tally
    level = [pair.worse for pair in differences.pairs if pair.better == leader and not pair.differs]
    if not level:
        return f"{tally} The setting with the fewest errors there, {leader}, is significantly better than every other."
    return f"{tally} Not significantly worse than {leader}, which has the fewest errors there: {'; '.join(level)}."


def _luck(measured: Measured, test: str) -> str:
    spreads = [spread for each in measured.values() if (spread := each.tests[test].spread) is not None]
    if not spreads:
        return (
            "Caution: each setting was trained once, so no interval or p allows for the luck of training. Use --seeds."
        )
    counts = [len(each.by_seed) for each in measured.values()]
    seeds = str(max(counts)) if min(counts) == max(counts) else f"{min(counts)} to {max(counts)}"
    return (
        f"Figures are means over {seeds} seeds. A setting's word error rate on {test} has a standard deviation of "
        f"{min(spreads):.1f} to {max(spreads):.1f} points between seeds."
    )


def _updates(measured: Measured) -> str:
    updates = [run.updates for each in measured.values() for run in each.by_seed.values()]
    if min(updates) == max(updates):
        return f"Every setting had {updates[0]:,} updates."
    span = f"{min(updates):,} to {max(updates):,} updates"
    if max(updates) - min(updates) <= _UPDATES_TOLERANCE * max(updates):
        return f"Every setting had {span}."
    return f"Caution: settings had {span}, as some could not align every utterance."


def _sweep_plots(measured: Measured, systems: Sequence[System], experiment: Experiment) -> list[Plot]:
    families = _families(systems)
    plots = []
    for test in (each.name for each in experiment.tests):
        plots.append(_error_plot(measured, families, test))
        if THREE_STATE in measured and measured[THREE_STATE].tests[test].wer:
            plots.append(_gain_plot(measured, families, test))
        plots.append(_speed_plot(measured, families, test))
    return [*plots, _curve_plot(experiment)]


def _families(systems: Sequence[System]) -> dict[str, list[System]]:
    ordered = sorted(systems, key=lambda each: each.coverage)
    diphones = [each for each in ordered if each.coverage and not each.blind]
    families = {
        "word-internal": [each for each in diphones if not each.cross_word],
        "cross-word": [each for each in diphones if each.cross_word],
        _BLIND: [each for each in ordered if each.blind],
        THREE_STATE: [each for each in ordered if each.name == THREE_STATE],
        MONOPHONES: [each for each in ordered if each.name == MONOPHONES],
    }
    return {label: members for label, members in families.items() if members}


def _over_coverage(label: str, members: Sequence[System], y: Sequence[float], bars: Sequence[Interval]) -> Series:
    return Series(label, [100 * each.coverage for each in members], y, _STYLES.get(label, "line"), bars)


def _error_plot(measured: Measured, families: dict[str, list[System]], test: str) -> Plot:
    seeds = max(len(each.by_seed) for each in measured.values())

    def bar(runs: Runs) -> Interval:
        return (min(runs.wers), max(runs.wers)) if seeds > 1 else runs.interval

    series = []
    for label, members in families.items():
        results = [measured[each.name].tests[test] for each in members]
        series.append(_over_coverage(label, members, [each.wer for each in results], list(map(bar, results))))
    bars = f": the mean and range of {seeds} seeds" if seeds > 1 else ", with 95% intervals"
    return Plot(f"wer-coverage-{test}", f"Word errors on {test} against coverage{bars}", _COVERAGE, _WER, series)


def _gain_plot(measured: Measured, families: dict[str, list[System]], test: str) -> Plot:
    """These intervals are paired, so one that misses the line at 0 shows a difference."""
    baseline = measured[THREE_STATE].tests[test]
    series = []
    for label, members in families.items():
        results = [measured[each.name].tests[test] for each in members]
        gains = [each.gain(baseline) or 0.0 for each in results]
        bars = [each.gain_interval(baseline) or (math.nan, math.nan) for each in results if each is not baseline]
        series.append(_over_coverage(label, members, gains, bars))
    title = f"The gain over three-state units on {test}, with 95% intervals"
    return Plot(f"gain-coverage-{test}", title, _COVERAGE, "fewer errors than three-state (%)", series)


def _speed_plot(measured: Measured, families: dict[str, list[System]], test: str) -> Plot:
    series = []
    for label, members in families.items():
        speeds = [measured[each.name].mean(lambda run: run.tests[test].speed) for each in members]
        wers = [measured[each.name].tests[test].wer for each in members]
        texts = [f"{100 * each.coverage:g}" for each in members if _STYLES.get(label) != "level"]
        series.append(Series(label, speeds, wers, "points", texts=texts))
    title = f"Word errors on {test} against speed; labels are coverages in per cent"
    return Plot(f"wer-speed-{test}", title, "speed on one core (× real time)", _WER, series)


def _curve_plot(experiment: Experiment) -> Plot:
    sources = experiment.sources
    counts = [DiphoneCounts.of_transcripts(sources.utterances, sources.lexicon, reach) for reach in (False, True)]
    title = "Coverage of the training transcripts against the number of diphones"
    return Plot("coverage", title, "diphones", "coverage (%)", [coverage_series(each) for each in counts])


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
    sentences = overlaps(experiment.sources, (experiment.dev, *experiment.tests))
    sentences += _findings(measured, systems, experiment.dev.name, differences)
    plots = _sweep_plots(measured, systems, experiment)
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


def write_hypotheses(experiment: Experiment, measured: Mapping[str, Repeats], folder: Path) -> None:
    """Write `hypotheses/SET/SETTING-seed-N.txt`, and `reference.txt` beside them. A line is an ID and its words."""
    conditions = [experiment.dev, *experiment.tests]
    places = [folder / "hypotheses" / name for name in _distinct_file_names(each.name for each in conditions)]
    for condition, place in zip(conditions, places, strict=True):
        _write(place / "reference.txt", {each.id: " ".join(each.words or ()) for each in condition.utterances})
    for name, repeats in zip(_distinct_file_names(measured), measured.values(), strict=True):
        for seed, run in repeats.by_seed.items():
            sets = [run.dev, *(run.tests[each.name] for each in experiment.tests)]
            for decoded, place in zip(sets, places, strict=True):
                _write(place / f"{name}-seed-{seed}.txt", decoded.hypotheses)


def _distinct_file_names(names: Iterable[str]) -> Sequence[str]:
    """The dev set may be named as a test set is, and some file systems ignore case."""
    taken: list[str] = []
    for name in names:
        candidate = file_name(name) or "set"
        while candidate.casefold() in map(str.casefold, taken):
            candidate += "-2"
        taken.append(candidate)
    return taken


def _write(path: Path, transcripts: Mapping[str, str]) -> None:
    write_text(path, "".join(f"{name} {words}".rstrip() + "\n" for name, words in transcripts.items()))
