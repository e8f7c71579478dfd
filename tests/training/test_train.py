"""The `train` command, from audio to a model that transcribes."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from wfst_hybrid.acoustic import load_model, save_model
from wfst_hybrid.training import read_recipe, train
from wfst_hybrid.training.recipe import RECIPES
from wfst_hybrid.training.stages import AlignStage, CountStage, FramesStage, GmmStage, Optimisation, ViterbiStage

RECIPE = """
streams = ["mfcc"]
network = {context = 3, hidden = [24, 16]}
data = {held_out = 0.1}
stages = [
    {method = "gmm", gaussians = 2, iterations = 6},
    {method = "frames", units = "diphones", epochs = 3, batch = 128, learning_rate = 0.01, dropout = 0.1, masks = 1},
    {method = "align"},
    {method = "mmi", updates = 6, batch = 512, parts = 2, optimiser = "muon", dropout = 0.1},
    {method = "best-path", epochs = 3},
]
"""

# Trains with a checkpoint after every update, and dies without any clean-up just before some updates.
KILLED = """
import itertools, os, signal, sys
from wfst_hybrid.cli import main
from wfst_hybrid.training.networks import descent

import torch._dynamo  # slow to import, so it is done once for all the runs

def run(fatal):
    descend, updates = descent._descend, itertools.count()
    def descend_or_die(*arguments):
        if next(updates) == fatal:
            os.kill(os.getpid(), signal.SIGKILL)
        descend(*arguments)
    descent._descend, descent._SECONDS_BETWEEN_CHECKPOINTS = descend_or_die, -1
    main(sys.argv[2:])

for fatal in map(int, sys.argv[1].split()):
    if not os.fork():
        run(fatal)
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""


def word_errors(cli, toy, model, folder):
    heard = cli("transcribe", toy.test, "--model", model, "--grammar", toy.grammar, "--threshold", 0)
    assert heard.status == 0, heard.err
    (folder / "heard").write_text(heard.out)
    return json.loads(cli("score", toy.test / "text", folder / "heard", "--json").out)["wer"]


@pytest.fixture
def recipe(tmp_path):
    (tmp_path / "recipe.toml").write_text(RECIPE)
    return tmp_path / "recipe.toml"


def test_from_audio_to_transcripts(cli, toy, recipe, tmp_path):
    outcome = cli("train", toy.train, "--recipe", recipe, "--balance", 0.7, "-o", tmp_path / "model", "-j", 1)
    assert (outcome.status, outcome.out) == (0, ""), outcome.err
    assert not (tmp_path / "model.work").exists()
    assert load_model(tmp_path / "model").origin["recipe"]["stages"][1]["balance"] == 0.7
    assert word_errors(cli, toy, tmp_path / "model", tmp_path) == 0


def test_the_number_of_cores_changes_nothing_while_each_has_its_part(toy, tmp_path):
    stage = FramesStage(updates=30, batch=64, parts=2, int8=True, optimiser="muon", dropout=0.1, time_masks=1)
    run = toy.run(stage, splices=(1,))
    one, two = (train(toy.sources, run.recipe, tmp_path / str(jobs), jobs) for jobs in (1, 2))
    assert one.int8
    for ours, theirs in zip(one.networks[0].weights, two.networks[0].weights, strict=True):
        np.testing.assert_array_equal(ours, theirs)


def shrunk(stage):
    if isinstance(stage, GmmStage):
        return replace(stage, gaussians=2, iterations=6)
    if isinstance(stage, ViterbiStage):
        return replace(stage, rounds=min(stage.rounds, 3))
    if isinstance(stage, Optimisation):
        return replace(stage, batch=128, updates=2 if stage.optimiser == "rprop" else 50, learning_rate=0.01)
    return stage


@pytest.mark.parametrize("name", sorted(path.stem for path in RECIPES.glob("*.toml")))
def test_every_ready_recipe_gives_a_model_that_transcribes(cli, toy, toy_encoder, tmp_path, name):
    full = read_recipe(name)
    network = replace(full.network, hidden=(32,) * len(full.network.hidden), splices=full.network.splices[:1])
    small = replace(full, stages=tuple(map(shrunk, full.stages)), network=network, data=replace(full.data, copies=0))
    sources = replace(toy.sources, start=toy.trained(epochs=6)[2]) if full.continues else toy.sources
    save_model(train(sources, small, toy.work), tmp_path / "model")
    assert word_errors(cli, toy, tmp_path / "model", tmp_path) < 20


@pytest.mark.skipif(sys.platform != "linux", reason="forks after importing torch")
def test_a_killed_run_resumes_to_the_same_model(cli, toy, recipe, tmp_path):
    arguments = ["train", str(toy.train), "--recipe", str(recipe), "-j", "1", "-o"]
    assert cli(*arguments, tmp_path / "whole").status == 0
    whole = load_model(tmp_path / "whole")
    frames = whole.origin["history"][0]["updates"]

    fatal = f"{frames - 10} {10 + 3} {3 + 2}"  # in the last epoch of frames, in MMI, and in RPROP
    command = [sys.executable, "-c", KILLED, fatal, *arguments, tmp_path / "resumed"]
    killed = subprocess.run(command, capture_output=True, text=True, check=True)
    assert killed.stdout.split() == ["-9"] * 3, killed.stderr
    assert f"resuming after {frames - 10} updates" in killed.stderr
    assert "resuming after 3 updates" in killed.stderr
    assert not (tmp_path / "resumed").exists()

    assert "resuming after 2 updates" in cli(*arguments, tmp_path / "resumed").err
    resumed = load_model(tmp_path / "resumed")
    assert resumed.topology == whole.topology
    np.testing.assert_equal(vars(resumed.networks[0]), vars(whole.networks[0]))


def test_embedded_training_keeps_its_best_round(toy):
    def accuracy(*stages):
        run = toy.run(CountStage(units="mono"), *stages, prototypes=12, context=1, hidden=())
        return run.execute().model().origin["history"][-1]["frame_accuracy"]

    rounds = [accuracy(*[AlignStage(), CountStage(units="mono")] * count) for count in range(3)]
    assert len(set(rounds)) > 1
    assert accuracy(ViterbiStage(2)) == max(rounds)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["--device", "abacus"], "cannot train on the device 'abacus'"),
        (["--balance", "13"], "balance is the share"),
        (["--recipe", "discrete-hmm", "--balance", "0.1"], 'only "frames" stages'),
        (["--recipe", "nope"], "no such ready recipe"),
        (["--recipe", "adapt"], "name one with --from"),
        (["--from", "english-small", "--recipe", "mmi"], "trains from nothing"),
        (["--from", "english-tiny"], "or one of english-small"),
        (["--letters", "--recipe", "mmi"], "--letters needs --recipe pretrained"),
        (["--letters", "--from", "english-small"], "takes no --letters"),
        (["--letters", "--lexicon", __file__], "takes no --lexicon"),
        (["--rooms", "."], "data.copies"),
    ],
)
def test_bad_options_fail_before_any_work(cli, toy, tmp_path, options, complaint):
    outcome = cli("train", toy.train, "-o", tmp_path / "model", *options)
    assert outcome.status == 2
    assert complaint in outcome.err
    assert not list(tmp_path.iterdir())
