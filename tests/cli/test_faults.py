"""Whole processes that are killed, race each other, or run out of room."""

import os
import resource
import subprocess
import sys
import time
from pathlib import Path

from tests.killing import killed_runs

CLIP = Path(__file__).parents[1] / "clips/light.flac"
COMMAND = [sys.executable, "-m", "wfst_hybrid"]


def test_a_killed_compile_leaves_the_earlier_graph_or_the_new_one(cli, tmp_path):
    graph = tmp_path / "graph"
    started = time.monotonic()
    assert cli("compile", "--grammar", "lights", "-o", graph).status == 0
    seconds, new = time.monotonic() - started, graph.read_bytes()
    assert cli("compile", "--grammar", "digits", "-o", graph).status == 0
    earlier, kills = graph.read_bytes(), 0
    for killed in killed_runs(["compile", "--grammar", "lights", "-o", graph], 10, seconds, "wfst_hybrid.recognizer"):
        assert graph.read_bytes() in ((earlier, new) if killed else (new,))
        kills += killed
        graph.write_bytes(earlier)
    assert kills


def test_processes_that_start_together_share_an_empty_cache(tmp_path):
    command, environment = [*COMMAND, "transcribe", CLIP, "--grammar", "lights"], {"WFST_HYBRID_CACHE": str(tmp_path)}
    racers = [subprocess.Popen(command, env=os.environ | environment, stdout=subprocess.PIPE) for _ in range(3)]
    assert [each.communicate()[0] for each in racers] == [b"light turn on the kitchen light\n"] * 3
    assert len(list(tmp_path.rglob("*.graph"))) == 1


def cramped(arguments, cache):
    """Run where no file may grow past a kilobyte. The operating system refuses the write, as on a full disk."""
    return subprocess.run(
        [*COMMAND, *arguments],
        env=os.environ | {"WFST_HYBRID_CACHE": str(cache), "PYTHONDONTWRITEBYTECODE": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1024, 1024)),
        capture_output=True,
        text=True,
    )


def test_no_room_for_the_output_is_a_clear_error(tmp_path):
    (graph := tmp_path / "out/graph").parent.mkdir()
    graph.write_text("earlier")
    outcome = cramped(["compile", "--grammar", "lights", "-o", graph], tmp_path / "cache")
    assert outcome.returncode == 2
    assert f"{graph}: cannot write" in outcome.stderr
    assert "Traceback" not in outcome.stderr
    assert {each.name: each.read_text() for each in graph.parent.iterdir()} == {"graph": "earlier"}


def test_no_room_for_the_caches_does_not_stop_a_transcription(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    outcome = cramped(["transcribe", CLIP, "--grammar", "lights"], tmp_path / "cache")
    assert outcome.stdout == "light turn on the kitchen light\n", outcome.stderr
