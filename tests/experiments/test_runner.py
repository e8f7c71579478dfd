"""What is computed again after each kind of change, and what is not."""

import json
import re
import shutil
from collections import Counter
from dataclasses import dataclass, replace

import pytest

from tests.killing import killed_runs
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.experiments import runner
from wfst_hybrid.experiments.design import Condition, Setting, Variation
from wfst_hybrid.experiments.runner import run_experiment
from wfst_hybrid.graph.units import Topology
from wfst_hybrid.lexicon import Lexicon
from wfst_hybrid.training.workspace import Workspace

FROM_MODEL_ON = {"system": 1, "tuning": 1, "tuned-model": 1, "decoding": 2}


@pytest.fixture
def run(toy, results, tmp_path):
    """Run in a copy of the finished sweep's workspace. Return the results, and how many stages of each kind are new."""
    work = shutil.copytree(toy / "work", tmp_path / "work")

    def run(experiment):
        before = set(work.iterdir())
        outcome = run_experiment(experiment, work)
        return outcome, Counter(re.sub(r"-[0-9a-f]{20}.*", "", path.name) for path in set(work.iterdir()) - before)

    return run


def test_a_finished_sweep_computes_nothing(run, sweep, results):
    again, new = run(sweep.experiment())
    assert not new
    assert [each.tests for each in again.measured.values()] == [each.tests for each in results.measured.values()]


def test_a_new_coverage_computes_only_its_own_stages(run, sweep):
    _, new = run(replace(sweep, coverages=(0.6, 1.0)).experiment())
    assert new == {"model": 2, "alignments": 1, "graph": 1, **FROM_MODEL_ON}


@pytest.mark.parametrize(
    ("variation", "more"), [(Variation(prior_scale=0.5), {}), (Variation(topology=Topology(2)), {"graph": 1})]
)
def test_a_variation_is_not_trained(run, three_state, variation, more):
    _, new = run(replace(three_state, settings=[replace(three_state.settings[0], variation=variation)]))
    assert new == FROM_MODEL_ON | more


def test_a_changed_lexicon_keeps_only_the_features(run, three_state):
    lexicon = three_state.sources.lexicon.extended(Lexicon({"bc": ["b c", "b d"]}))
    _, new = run(replace(three_state, sources=replace(three_state.sources, lexicon=lexicon)))
    assert new == {"model": 3, "alignments": 3, "graph": 1, **FROM_MODEL_ON}


def test_a_changed_training_transcript_trains_again(run, three_state):
    first, *others = three_state.sources.utterances
    sources = replace(three_state.sources, utterances=[replace(first, words=first.words[:2]), *others])
    assert run(replace(three_state, sources=sources))[1] == {"model": 3, "alignments": 3, **FROM_MODEL_ON}


def test_another_seed_shares_the_features_the_gmm_and_the_graph(run, three_state, results):
    outcome, new = run(replace(three_state, settings=[replace(three_state.settings[0], repeat=1)]))
    assert new == {"model": 3, "alignments": 2, **FROM_MODEL_ON}
    assert outcome.measured["three-state"].history[0]["loss"] != results.measured["three-state"].history[0]["loss"]


def test_a_language_model_is_known_by_its_content(run, three_state, tmp_path):
    copy = shutil.copyfile(three_state.lm, tmp_path / "copy.arpa")
    assert not run(replace(three_state, lm=copy))[1]
    copy.write_text(copy.read_text().replace("-0.7 ab", "-0.9 ab"))
    assert run(replace(three_state, lm=copy))[1] == {"graph": 1, "tuning": 1, "tuned-model": 1, "decoding": 2}


@dataclass(frozen=True)
class Gain:
    factor: float

    @property
    def key(self):
        return f"gain {self.factor}"

    def __call__(self, samples, sample_rate, seed):
        return samples * self.factor


def test_conditions_and_references_are_part_of_a_decoding(run, three_state):
    (test,) = three_state.tests
    longer = [replace(each, words=(*each.words, "ab")) for each in test.utterances]
    tests = [test, Condition("silent", test.utterances, Gain(0)), Condition("longer", longer)]
    outcome, new = run(replace(three_state, tests=tests))
    decoded = outcome.measured["three-state"].tests
    assert new == {"decoding": 2, "set-features": 2}
    assert decoded["silent"].wer > 60 > decoded["test"].wer
    assert decoded["longer"].total.words == 40


def test_a_grammar_in_place_of_a_language_model(run, three_state, tmp_path):
    (tmp_path / "one.gram").write_text("#JSGF V1.0;\ngrammar one;\npublic <s> = (ab | cad | dab | bc)+;\n")
    outcome, new = run(replace(three_state, lm=None, grammar=tmp_path / "one.gram"))
    assert new["graph"] == 1
    assert outcome.measured["three-state"].tests["test"].wer < 20


def test_a_failed_setting_loses_no_other_and_is_tried_again(run, three_state, monkeypatch):
    (good,) = three_state.settings
    unknown = Setting("unknown", good.recipe, Variation(streams=("msg",)))
    hungry = Setting("hungry", good.recipe, Variation(merge="mean"))
    experiment = replace(three_state, settings=[unknown, hungry, good])

    def run_out_of_memory(*arguments):
        raise MemoryError("none left")

    with monkeypatch.context() as patch:
        patch.setattr(runner, "tune_scores", run_out_of_memory)
        outcome, _ = run(experiment)
    assert list(outcome.measured) == ["three-state"]
    assert "streams are plp, mfcc" in outcome.failed["unknown"]
    assert outcome.failed["hungry"] == "MemoryError: none left"
    outcome, new = run(experiment)
    assert list(outcome.failed) == ["unknown"]
    assert new == {"tuning": 1, "tuned-model": 1, "decoding": 2}


def test_bad_inputs_are_found_before_training(three_state, tmp_path):
    (tmp_path / "bad.arpa").write_text("no n-grams\n")
    absent = Condition("test", [replace(three_state.dev.utterances[0], recording=tmp_path / "absent.wav")])
    for changes, name in (({"lm": tmp_path / "bad.arpa"}, "bad.arpa"), ({"tests": [absent]}, "absent.wav")):
        with pytest.raises(InputError, match=name):
            run_experiment(replace(three_state, **changes), tmp_path / "work")
    assert not (tmp_path / "work").exists()


def test_sets_that_overlap_are_pointed_out(run, three_state, caplog):
    run(replace(three_state, tests=[Condition("seen", three_state.sources.utterances[:2])]))
    assert "seen shares 2 utterances with the training set" in caplog.text


def test_what_a_killed_stage_left_is_removed(tmp_path):
    (tmp_path / ".0123456789ab.graph-key").write_text("half")
    (tmp_path / ".0123456789ab.graph-other").write_text("in progress")
    Workspace(tmp_path).result("graph", "key", lambda path: path.write_text("whole"))
    assert sorted(path.name for path in tmp_path.iterdir()) == [".0123456789ab.graph-other", "graph-key", "locks"]


def test_a_sweep_that_is_killed_at_random_moments_ends_with_the_same_results(cli, toy, results, tmp_path):
    command = ["diphones", "sweep", "--config", toy / "sweep.toml", "-o", tmp_path, "-j", 1]
    command += ["--blind", "none", "--cross-word", "none"]
    assert any(list(killed_runs(command, 8, 1.5, "torch._dynamo wfst_hybrid.experiments.sweep_report")))
    assert cli(*command).status == 0
    rows = json.loads((tmp_path / "report.json").read_text())["tables"]["accuracy"]
    assert len(rows) == 3
    for row in rows:
        unbroken = results.measured[row["setting"]]
        assert (row["wer:test"], row["frame_accuracy"]) == (unbroken.tests["test"].wer, unbroken.frame_accuracy)
