"""A real scheduler and worker processes, on the loopback interface."""

import os
import signal
import socket
from dataclasses import replace

import pytest

from wfst_hybrid import Recognizer
from wfst_hybrid._base import cluster
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.acoustic import load_model
from wfst_hybrid.cli.remote import transcribe_on_cluster
from wfst_hybrid.experiments.design import Condition
from wfst_hybrid.experiments.runner import run_experiment

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def address():
    settings = {"distributed.scheduler.allowed-failures": 1, "distributed.scheduler.dashboard.enabled": False}
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with dask.config.set(settings), distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as local:
        yield local.scheduler_address


def test_results_are_those_of_a_local_run_though_a_worker_is_killed(address, sweep, results, tmp_path):
    marker = tmp_path / "killed"
    parent = os.getpid()

    class KillOnce:
        """Kills the first worker that uses it, in the middle of a stage whose lock it holds."""

        key = "unchanged"

        def __call__(self, samples, sample_rate, seed):
            if not marker.exists() and os.getpid() != parent:
                marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return samples

    experiment = sweep.experiment()
    tests = [Condition("test", experiment.tests[0].utterances, KillOnce())]
    experiment = replace(experiment, settings=experiment.settings[2:4], tests=tests)
    remote = run_experiment(experiment, tmp_path / "work", scheduler=address)
    assert marker.exists()
    assert (len(remote.measured), remote.failed) == (2, {})

    def essentials(each):
        weights = [array.tobytes() for network in load_model(each.model_path).networks for array in network.weights]
        heard = each.dev.hypotheses, each.tests["test"].hypotheses
        return weights, each.graph_arcs, each.acoustic_scale, each.word_penalty, heard

    for name, each in remote.measured.items():
        assert essentials(each) == essentials(results.measured[name])


def test_corpus_decoding_keeps_the_order_and_goes_past_a_bad_file(address, toy, results, three_state):
    utterances = list(three_state.tests[0].utterances)
    utterances[3] = replace(utterances[3], recording=toy / "absent.wav")
    lm = toy / "words.arpa"
    model = results.measured["three-state"].model_path

    def make():
        return Recognizer(lm=lm, model=model).transcribe

    outcomes = list(transcribe_on_cluster(address, make, utterances))
    assert "absent.wav" in str(outcomes.pop(3))
    assert outcomes == list(map(make(), utterances[:3] + utterances[4:]))


def test_transcribe_prints_the_same_on_a_cluster(address, cli, toy, results, monkeypatch, tmp_path):
    monkeypatch.chdir(toy)  # which is not the workers' folder
    model = results.measured["three-state"].model_path.relative_to(toy)
    command = "transcribe", "test", "absent.wav", "--lm", "words.arpa", "--model", model, "--nbest", 2, "--lattices"
    local = cli(*command, tmp_path / "local")
    remote = cli(*command, tmp_path / "remote", "--scheduler", address)
    assert (remote.status, remote.out) == (local.status, local.out)
    assert (remote.status, len(remote.out.splitlines())) == (1, 10)
    assert "absent.wav" in remote.err
    assert (tmp_path / "remote").read_text() == (tmp_path / "local").read_text()


def test_an_item_that_kills_every_worker_loses_no_other(address):
    outcomes = list(cluster.cluster_map(address, lambda number: 10 * number or os._exit(1), [1, 0, 2, 3]))
    assert "died" in str(outcomes.pop(1))
    assert outcomes == [10, 20, 30]


def test_an_absent_scheduler_is_bad_input(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:  # holds a port, and doesn't listen
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="cannot reach"):
            list(cluster.cluster_map(f"tcp://127.0.0.1:{deaf.getsockname()[1]}", abs, [1]))
