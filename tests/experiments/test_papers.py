"""Each experiment from end to end on the toy corpus, and the rules that they tune and judge by."""

import json
from dataclasses import replace

import numpy as np
import pytest

from wfst_hybrid.corpus import read_corpus
from wfst_hybrid.evaluation import ErrorCounts
from wfst_hybrid.experiments.papers import Study, balanced, global_ml
from wfst_hybrid.experiments.papers.bourlard_morgan import binomial_test, few_insertions
from wfst_hybrid.experiments.papers.claims import Claim, findings
from wfst_hybrid.experiments.papers.conditions import Noise, babble, speech_span
from wfst_hybrid.experiments.papers.global_discriminative import phone_errors
from wfst_hybrid.experiments.statistics import Runs
from wfst_hybrid.training.stages import GmmStage, Optimisation, ViterbiStage
from wfst_hybrid.training.tuning import fewest_errors


def shrunk(stage):
    if isinstance(stage, GmmStage):
        return replace(stage, gaussians=1, iterations=4)
    if isinstance(stage, ViterbiStage):
        return replace(stage, rounds=1)
    if isinstance(stage, Optimisation):
        return replace(stage, epochs=2, batch=128, learning_rate=0.02)
    return stage


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    return tmp_path_factory.mktemp("papers")


@pytest.fixture
def experiment(cli, toy, work, tmp_path, monkeypatch):
    """Run one with small recipes, and give its report."""
    full = Study.recipe

    def small(study, name):
        recipe = full(study, name)
        return replace(recipe, stages=tuple(map(shrunk, recipe.stages)), data=replace(recipe.data, sample_rate=8000))

    monkeypatch.setattr(Study, "recipe", small)

    def run(name, corpus=toy / "train", test=toy / "dev", language=("--lm", toy / "words.arpa"), more=()):
        options = [*more, "--test", test, "--lexicon", toy / "words.dict", *language, "--hidden", 16, "--beam", 30]
        outcome = cli("experiment", name, corpus, *options, "--work", work, "-o", tmp_path / "out", "-j", 1)
        assert outcome.status == 0, outcome.err
        report = json.loads((tmp_path / "out/report.json").read_text())
        assert all(finding in outcome.out and "not measured" not in finding for finding in report["findings"])
        return report

    return run


def by_system(rows):
    return {row["system"]: row for row in rows}


def test_bourlard_morgan(experiment):
    report = experiment("bourlard-morgan")
    rows = by_system(report["tables"]["words"])
    recipes = report["details"]["recipes"]
    assert rows.keys() == recipes.keys()
    assert rows["MLP, 9 frames"]["frame_accuracy"] == rows["MLP/priors, 9 frames"]["frame_accuracy"]
    assert rows["HMM"]["accuracy"] > 70
    assert [each["method"] for each in recipes["HMM, from durations"]["stages"]] == ["segment", "count", "viterbi"]


def test_balanced(experiment, tmp_path, monkeypatch):
    monkeypatch.setattr(balanced, "_CONTEXTS", (1, 3, 5))
    monkeypatch.setattr(balanced, "_MAX_RATE_STEPS", 1)
    report = experiment("balanced")
    tables = report["tables"]
    recipes = report["details"]["recipes"]
    assert recipes["NB, context 5"]["streams"] == ["cmvn"]
    for frames in ("NB", "B2"):
        tried = {row["rate"]: row["dev_wer"] for row in tables["rates"] if row["set"] == frames}
        assert len(tried) == 3
        assert tried[recipes[f"{frames}, context 3"]["stages"][1]["learning_rate"]] == min(tried.values())
    sets = by_system(tables["sets"])
    assert sets["B2, context 3"]["updates"] < 0.15 * sets["NB, context 3"]["updates"]
    assert sets["NB, context 3"]["errors:clean"] < 30
    assert {row["priors"] for row in tables["priors"]} == {"none", "train", "dev", "test (oracle)"}
    assert sum(key.startswith("errors:") for key in tables["noise"][0]) == 9
    assert all(0 <= row.get("entropy:NB, context 1", 0) <= np.log2(13) + 1e-3 for row in tables["states"])
    assert {"frames", "durations", "entropy", "white"} <= {each.stem for each in tmp_path.glob("out/*.svg")}


def test_global_ml(experiment, monkeypatch):
    monkeypatch.setattr(global_ml, "_STEPS", (1e-5, 0.1))
    report = experiment("global-ml")
    rows = by_system(report["tables"]["words"])
    assert rows["GMM-HMM"]["words"] > 70
    assert rows["GMM-HMM"]["summed_outputs"] == pytest.approx(1, abs=1e-3)
    start, short, long = report["tables"]["steps"]
    assert start["summed_outputs"] < short["summed_outputs"] < long["summed_outputs"] / 2
    ascent = report["details"]["recipes"]["amplitudes by unit"]["stages"][-1]
    assert (ascent["optimiser"], ascent["output_penalty"], ascent["learning_rate"]) == ("sgd", 0, 1e-5)


def test_seeds_give_spreads_and_share_their_features(experiment, work):
    one = experiment("mmi", more=["--headline"])
    shared = {*work.glob("features-*"), *work.glob("statistics-*")}
    models = len(list(work.glob("system-*")))
    two = experiment("mmi", more=["--headline", "--seeds", 2])
    assert {*work.glob("features-*"), *work.glob("statistics-*")} == shared
    assert len(list(work.glob("system-*"))) == models + 2
    assert two["details"]["seeds"] == [0, 1]
    for first, both in zip(one["tables"]["words"], two["tables"]["words"], strict=True):
        assert first["sd:wer"] is None
        assert both["sd:wer"] == pytest.approx(2**0.5 * abs(both["wer"] - first["wer"]))


def test_mmi_has_as_many_updates_as_its_rival(experiment):
    rows = by_system(experiment("mmi")["tables"]["words"])
    assert rows["start"]["updates"] < rows["MMI"]["updates"] == rows["more frame training"]["updates"]


def test_global_discriminative_counts_phones_and_needs_no_language_model(experiment, toy):
    rows = experiment("global-discriminative", language=())["tables"]["phones"]
    letters = sum(len(word) for each in read_corpus(toy / "dev") for word in each.words)
    assert [row["phones"] for row in rows] == [letters] * 3
    assert all(row["correct"] >= row["accuracy"] > 60 for row in rows)


def test_timit_phone_transcripts_are_folded(experiment, toy, tmp_path):
    labels = {"a": "ax-h", "b": "ah", "c": "q", "d": "zh"}
    for part in ("train", "dev"):
        (tmp_path / part).mkdir()
        utterances = read_corpus(toy / part)
        (tmp_path / part / "wav.scp").write_text("".join(f"{each.id} {each.recording}\n" for each in utterances))
        lines = [f"{each.id} h# {' '.join(map(labels.get, ''.join(each.words)))} h#\n" for each in utterances]
        (tmp_path / part / "text").write_text("".join(lines))
    rows = experiment("global-discriminative", tmp_path / "train", tmp_path / "dev", ())["tables"]["phones"]
    assert rows[0]["phones"] == sum(len(line.split()) - 1 - line.count(" q") for line in lines)
    assert phone_errors(["h#", "ax", "q", "zh"], ["pau", "sil", "ah", "sh"], is_timit=True) == ErrorCounts(3)
    assert phone_errors(["ax", "zh"], ["sil", "ah", "zh"], is_timit=False) == ErrorCounts(2, substitutions=1)


@pytest.mark.parametrize(
    ("name", "options", "complaint"),
    [
        ("trentin", [], "choose from bourlard-morgan, balanced"),
        ("mmi", [], "give one of --lm and --grammar"),
        ("mmi", ["--seeds", "0"], "seeds must be from 1"),
        ("balanced", ["--lm", "absent.arpa"], "absent.arpa"),
        ("global-ml", ["--grammar", "yesno", "--noise", "absent.wav"], "absent.wav"),
        ("global-discriminative", ["--hours", "0"], "hours must be positive"),
    ],
)
def test_bad_input_fails_before_any_work(cli, toy, tmp_path, name, options, complaint):
    outcome = cli("experiment", name, toy / "train", "--test", toy / "test", "-o", tmp_path / "out", *options)
    assert outcome.status == 2
    assert complaint in outcome.err
    assert not (tmp_path / "out").exists()


def errors_at(penalty):
    return ErrorCounts(500, 20, deletions=round(10 * 1.2**penalty), insertions=round(90 * 1.2**-penalty))


def test_the_penalty_rules():
    grid = np.arange(-16, 16, 0.5)
    assert few_insertions(errors_at, 0.0) == min(p for p in grid if errors_at(p).insertions <= errors_at(p).deletions)
    assert errors_at(fewest_errors(errors_at, -9.0)).errors == min(errors_at(p).errors for p in grid)
    assert fewest_errors(lambda penalty: ErrorCounts(500, insertions=round(100 - penalty)), 0.0) == 32


def test_the_binomial_test_is_the_chi_squared_test_of_two_proportions():
    stats = pytest.importorskip("scipy.stats")
    expected = stats.chi2_contingency([[347, 653], [431, 569]], correction=False).pvalue
    assert binomial_test(ErrorCounts(1000, 347), ErrorCounts(1000, 431)) == pytest.approx(expected)
    assert binomial_test(ErrorCounts(10), ErrorCounts(10)) == 1


def test_a_claim_is_judged_as_the_counts_fall():
    counts = {"bad": Runs([[ErrorCounts(10, 2)] * 12]), "good": Runs([[ErrorCounts(10, 1)] * 12])}
    pairs = [("bad", "good"), ("good", "bad"), ("good", "good"), ("good", "failed")]
    assert [each.split(". ")[0] for each in findings([Claim("It", *pair) for pair in pairs], counts)] == [
        "It: holds", "It: reversed", "It: no significant difference", "It: not measured.",
    ]  # fmt: skip


def test_a_gain_that_depends_on_the_seed_does_not_hold():
    def runs(*errors):
        return Runs([[ErrorCounts(10, count + number % 2) for number in range(40)] for count in errors])

    claim = Claim("It", "worse", "better")
    assert claim.verdict(runs(4, 4, 4), runs(3, 3, 3)).startswith("It: holds")
    assert claim.verdict(runs(4, 4, 4), runs(0, 4, 5)).startswith("It: no significant difference")
    assert replace(claim, or_equal=True).verdict(runs(3, 3, 3), runs(4, 4, 4)).startswith("It: does not hold")


@pytest.mark.parametrize("floor", [0, 0.003])
def test_trimming_keeps_the_speech_and_its_inner_pause_and_ignores_a_click(floor):
    levels = np.full(3 * 8000, floor, float)
    levels[2000:2080] = levels[8000:11000] = levels[15000:18000] = 0.2
    samples = levels * np.random.default_rng(0).normal(size=len(levels))
    assert speech_span(samples, 8000) == pytest.approx((1 - 0.08, 2.25 + 0.08), abs=0.011)
    assert speech_span(np.zeros(8000), 8000) == (0, 1)
    assert speech_span(samples[:100], 8000) == (0, 100 / 8000)


def test_noise_is_seeded_and_has_its_ratio(toy):
    speech = read_corpus(toy / "train")
    clean = 0.1 * speech[0].read(8000)
    for noise in (Noise(6), babble(6, speech)):
        added = noise(clean, 8000, 1) - clean
        assert 10 * np.log10(np.mean(clean**2) / np.mean(added**2)) == pytest.approx(6, abs=0.01)
        np.testing.assert_array_equal(noise(clean, 8000, 1) - clean, added)
    assert len({Noise(6).key, Noise(3).key, babble(6, speech).key, babble(6, speech[1:]).key}) == 4
