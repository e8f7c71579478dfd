"""Workers with several threads, in this process."""

import os
import threading
import time

import pytest

from wfst_hybrid._base.cluster import cluster_map

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def address():
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=2, processes=False, **options) as local:
        yield local.scheduler_address


def test_every_thread_of_every_worker_takes_an_item(address, monkeypatch):
    monkeypatch.setattr(distributed, "all_four", threading.Barrier(4), raising=False)
    assert sorted(cluster_map(address, lambda _: distributed.all_four.wait(30), range(4))) == [0, 1, 2, 3]


def test_items_that_need_a_process_each_still_run_at_once(address, tmp_path):
    def meet(number):
        (tmp_path / str(number)).touch()
        deadline = time.monotonic() + 60
        while len(list(tmp_path.iterdir())) < 3:
            assert time.monotonic() < deadline, "the items ran one by one"
            time.sleep(0.05)
        return os.getpid()

    assert len(set(cluster_map(address, meet, range(3), own_process=True))) == 3


def test_a_child_process_reports_its_error_and_its_death():
    from wfst_hybrid._base.cluster import call_alone

    def in_child(function, item):
        return call_alone(lambda _: call_alone(function, item), None)

    with pytest.raises(ValueError, match="seven"):
        in_child(int, "seven")
    assert "died with status 3" in str(in_child(os._exit, 3))
