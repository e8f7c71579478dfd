import json
import re
import shutil
from itertools import product
from pathlib import Path
from statistics import mean

import pytest

from tests.test_docs import texts
from wfst_hybrid import Recognizer
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.evaluation import ErrorCounts
from wfst_hybrid.experiments.design import hold_out_dev
from wfst_hybrid.experiments.results import Decoded, Measurement, RepeatedResults, Repeats, Results
from wfst_hybrid.experiments.runner import run_with_seeds
from wfst_hybrid.experiments.statistics import Runs
from wfst_hybrid.experiments.sweep import Sweep, System, best, read_sweep, recommended
from wfst_hybrid.experiments.sweep_report import sweep_report
from wfst_hybrid.graph.units import Inventory

NAMES = ["monophones", "three-state", "60% word-internal", "90% cross-word", "three-state, blind"]


def test_every_setting_learns_the_language(results):
    assert (list(results.measured), results.failed) == (NAMES, {})
    assert all(
        each.tests["test"].total.words == 30 and each.tests["test"].wer < 20 for each in results.measured.values()
    )
    mono, split, internal, across, _ = (each.inventory for each in results.measured.values())
    assert (len(mono.units), len(split.units)) == (5, 13)
    assert {"a_b"} <= set(internal.units) - set(split.units) <= {"a_b", "c_a", "a_d", "d_a", "b_c"}
    assert across.cross_word
    assert len(across.diphones) > 5


def test_settings_branch_from_one_checkpoint_and_get_the_same_updates(results):
    histories = [each.history for each in results.measured.values()]
    assert len({tuple(stage["updates"] for stage in history) for history in histories}) == 1
    assert all(history[0] == histories[0][0] for history in histories[:4])
    assert histories[4][0]["loss"] != histories[0][0]["loss"]


def test_the_blind_start_knows_only_whole_phones():
    stages = Sweep().recipe(System("diphones", 0.8, blind=True)).stages
    assert [getattr(stage, "units", "align") for stage in stages] == ["mono", "mono", *["align", "diphones"] * 2]


def test_a_coverage_listed_twice_is_run_once():
    systems = Sweep(coverages=(0.5, 0.0, 0.5), cross_word=(0.0,), blind=()).systems
    assert [each.name for each in systems] == ["monophones", "three-state", "50% word-internal"]


def test_the_command_writes_the_report_and_a_model_that_works(cli, toy, results, tmp_path):
    shutil.copytree(toy / "work", tmp_path / "work")
    outcome = cli("diphones", "sweep", "--config", toy / "sweep.toml", "--blind", "none", "-o", tmp_path, "-j", 1)
    assert outcome.status == 0, outcome.err
    report = json.loads((tmp_path / "report.json").read_text())
    assert [row["setting"] for row in report["tables"]["accuracy"]] == NAMES[:4]
    assert [row["wer:test"] for row in report["tables"]["accuracy"]] == [
        results.measured[name].tests["test"].wer for name in NAMES[:4]
    ]
    streams = {row["setting"]: row["parameters"] for row in report["tables"]["streams"]}
    assert list(streams) == ["merged: mean-log", "merged: mean", "merged: inverse-entropy", "plp alone", "mfcc alone"]
    assert streams["plp alone"] + streams["mfcc alone"] == streams["merged: mean"]
    plots = (tmp_path / "report.html").read_text().count("<img")
    assert [len(list(tmp_path.glob(f"*.{format}"))) for format in ("svg", "pdf", "png")] == [plots] * 3
    assert plots >= 3
    choice = report["details"]["recommended"]
    assert f"Recommended: {choice}" in outcome.out
    heard = Recognizer(lm=toy / "words.arpa", model=tmp_path / "model", beam=30).transcribe(toy / "test/test00.wav")
    assert heard.text == results.measured[choice].tests["test"].hypotheses["test00"]


def test_the_guides_sweep_runs(cli, toy, tmp_path):
    (toy / "guide.toml").write_text(*texts("diphone-sweeps.md", "toml"))
    outcome = cli(
        "diphones", "sweep", "--config", toy / "guide.toml", "--lexicon", toy / "words.dict", "-o", tmp_path, "-j", 1
    )
    assert outcome.status == 0, outcome.err
    rows = json.loads((tmp_path / "report.json").read_text())["tables"]["accuracy"]
    assert [row["setting"] for row in rows][2:] == ["50% word-internal", "80% word-internal", "95% cross-word"]


def test_seeds_give_means_and_hypotheses_that_score_as_reported(cli, toy, results, tmp_path):
    shutil.copytree(toy / "work", tmp_path / "work")
    options = ["--blind", "none", "--coverages", "none", "--cross-word", "none", "--dev", toy / "test", "--seeds", 2]
    outcome = cli(
        "diphones", "sweep", "--config", toy / "sweep.toml", *options, "--no-streams", "-o", tmp_path, "-j", 1
    )
    assert outcome.status == 0, outcome.err
    tables = json.loads((tmp_path / "report.json").read_text())["tables"]
    assert [(row["setting"], row["seed"]) for row in tables["runs"]] == list(product(NAMES[:2], (0, 1)))
    assert tables["accuracy"][0]["wer:test"] == pytest.approx(mean(row["wer:test"] for row in tables["runs"][:2]))
    folder = tmp_path / "hypotheses/test-2"  # The dev set has the same name.
    for row in tables["runs"]:
        scored = cli("score", folder / "reference.txt", folder / f"{row['setting']}-seed-{row['seed']}.txt", "--json")
        assert (json.loads(scored.out)["wer"], json.loads(scored.out)["words"]) == (
            pytest.approx(row["wer:test"], abs=0.01),
            30,
        )


@pytest.mark.parametrize(
    ("options", "complaint"),
    [(["--seeds", 0], "seeds must be from 1 to 100"), (["--config", "pretrained", "--blind", 0], "no blind start")],
)
def test_a_sweep_that_makes_no_sense_is_refused(cli, tmp_path, options, complaint):
    pytest.importorskip("matplotlib")
    outcome = cli("diphones", "sweep", *options, "-o", tmp_path)
    assert outcome.status == 2
    assert complaint in outcome.err


def test_over_an_encoder_all_settings_share_a_flat_start():
    sweep = read_sweep("pretrained")
    (start,) = {sweep.recipe(system).stages[:3] for system in sweep.systems}
    assert [stage.method for stage in start] == ["flat-start", "frames", "align"]


def measurement(phones, dev_errors, test_errors=0, updates=10):
    def decoded(errors):
        return Decoded({}, [ErrorCounts(5, int(number < errors)) for number in range(40)], 1, 1, 1)

    history = [{"updates": updates, "seconds": 1, "frame_accuracy": 0.5}]
    inventory = Inventory(tuple("abcd"[:phones]))
    return Measurement(Path(), inventory, 1, history, 1, 1, 1, 0, decoded(dev_errors), {"test": decoded(test_errors)})


def repeats(*measurements):
    return Repeats(dict(enumerate(measurements)))


def report_of(sweep, measured, failed=()):
    return sweep_report(sweep, sweep.experiment(), RepeatedResults(measured, dict(failed)), RepeatedResults({}, {}))


def test_choices_are_made_on_the_dev_set():
    # Five more errors in five utterances have p = 2/32, and six have 2/64.
    runs = {"tiny": measurement(1, 16), "small": measurement(2, 15, 30), "large": measurement(3, 10, 40)}
    measured = {name: repeats(each) for name, each in runs.items()}
    assert (best(measured), recommended(measured)) == ("large", "small")


def test_a_failed_seed_loses_no_other(three_state):
    def run(experiment):
        first, second, third = (each.name for each in experiment.settings)
        return Results({first: measurement(1, 1), third: measurement(1, 3)}, {second: "why"})

    outcome = run_with_seeds(three_state, 3, run)
    assert list(outcome.measured["three-state"].by_seed) == [0, 2]
    assert outcome.failed == {"three-state, seed 1": "why"}


def test_the_report_tells_of_losses_failures_and_unequal_training(sweep):
    runs = {"monophones": measurement(1, 9, 10), "60% word-internal": measurement(2, 2, 12, updates=9)}
    report = report_of(sweep, {name: repeats(each) for name, each in runs.items()}, {"three-state": "why"})
    assert re.search(r"20.0% more errors on test \(.*\), p = 0.500, not significant", report.to_text())
    assert "Caution: settings had 9 to 10 updates" in report.to_text()
    assert "trained once" in report.to_text()
    assert report.failed == {"three-state": "why"}
    assert [row["p:test"] for row in report.tables[0].rows] == [None, None]


def test_a_gain_that_comes_from_one_lucky_seed_is_not_significant(sweep):
    errors = {"monophones": (39, 40, 38), "three-state": (20, 21, 19), "60% word-internal": (2, 20, 20)}
    measured = {name: repeats(*(measurement(1, each, each) for each in seeds)) for name, seeds in errors.items()}
    report = report_of(sweep, measured)
    assert re.search(r"against three-state units .* 30.0% fewer errors .* not significant", report.to_text())
    lucky, usual = (Runs(measured[name].dev.counts[:1]) for name in ("60% word-internal", "three-state"))
    assert lucky.p_value(usual) < 0.001
    assert [row["sd:test"] for row in report.tables[0].rows][:2] == pytest.approx([0.5, 0.5])
    assert [row["group:test"] for row in report.tables[0].rows][:2] == ["b", "a"]


@pytest.mark.parametrize(("speakers", "held"), [(2, 1), (30, 3)])
def test_a_dev_set_is_made_of_whole_speakers(speakers, held):
    train, dev = hold_out_dev([Utterance(f"u{n}", f"s{n % speakers}", ("a",), Path("x")) for n in range(60)])
    dev_speakers = {each.speaker for each in dev.utterances}
    assert (len(dev_speakers), len(train) + len(dev.utterances)) == (held, 60)
    assert dev_speakers.isdisjoint(each.speaker for each in train)
