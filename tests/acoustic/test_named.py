"""The default model, and downloads from a stand-in for the hub."""

import hashlib
import os
import pickle
import subprocess
import sys
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from wfst_hybrid.acoustic.named import MULTILINGUAL_LARGE, Published, default_model

CLIP = Path(__file__).parents[1] / "clips" / "yes.flac"
REVISION = "1" * 40
# In a process of its own, since the hub's client reads its settings when it is imported.
COMMAND = """
import pickle, sys, time
from wfst_hybrid.acoustic.named import MODELS
from wfst_hybrid.cli import main
MODELS["multilingual-large"] = pickle.load(sys.stdin.buffer)
time.sleep = lambda seconds: None  # between the client's retries
sys.modules["torch"] = sys.modules["transformers"] = None
main(sys.argv[1:])
"""


@pytest.mark.parametrize(
    ("is_dictation", "language", "expected"),
    [
        (True, None, "multilingual-large"),
        (True, "en-GB", "multilingual-large"),
        (False, None, "english-small"),
        (False, "en-GB", "english-small"),
        (False, "pt_BR", "multilingual-large"),
        (False, "fa", "english-small"),
    ],
)
def test_the_default_model(is_dictation, language, expected):
    assert default_model(is_dictation, language) == expected


class Hub(ThreadingHTTPServer):
    """Serves `files` at one commit, and no other. If `is_cut`, it hangs up early."""

    def __init__(self, files):
        super().__init__(("127.0.0.1", 0), HubHandler)
        self.files = files
        self.is_cut = False
        self.requests = 0


class HubHandler(BaseHTTPRequestHandler):
    def do_HEAD(self):
        self.server.requests += 1
        data = self.server.files.get(self.path.partition(f"/resolve/{REVISION}/")[2])
        if data is None or (self.server.is_cut and "Range" in self.headers):
            self.send_error(404)
            return b""
        self.send_response(200)
        self.send_header("X-Repo-Commit", REVISION)
        self.send_header("ETag", f'"{hashlib.sha256(data).hexdigest()}"')
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        return data

    def do_GET(self):
        self.wfile.write(self.do_HEAD()[: 1000 if self.server.is_cut else None])

    def log_message(self, *_):
        pass


@pytest.fixture
def hub(tiny_parakeet):
    folder = tiny_parakeet("TDT")[1]
    with Hub({name: (folder / name).read_bytes() for name in MULTILINGUAL_LARGE.published.digests}) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def command(hub, tmp_path):
    digests = {name: hashlib.sha256(data).hexdigest() for name, data in hub.files.items()}
    model = replace(MULTILINGUAL_LARGE, published=Published("maker/tiny", REVISION, 2509, digests))
    environment = {name: value for name, value in os.environ.items() if not name.upper().endswith("_PROXY")}
    environment |= {"HF_HOME": str(tmp_path), "HF_HUB_CACHE": str(tmp_path / "hub"), "HF_HUB_OFFLINE": "0"}
    environment |= {"HF_ENDPOINT": f"http://127.0.0.1:{hub.server_port}", "WFST_HYBRID_CACHE": str(tmp_path)}
    environment |= {"HF_HUB_DISABLE_PROGRESS_BARS": "1"}

    def run(*arguments):
        line = [sys.executable, "-c", COMMAND, *map(str, arguments)]
        done = subprocess.run(line, env=environment, input=pickle.dumps(model), capture_output=True)
        return done.returncode, done.stderr.decode().splitlines()

    return run


@pytest.fixture
def score(command, tmp_path):
    return lambda: command("scores", CLIP, "--model", "multilingual-large", "-o", tmp_path / "scores.ark")


def test_a_broken_download_is_one_line_and_the_next_run_mends_it(hub, score, tmp_path):
    hub.is_cut = True
    status, (notice, error) = score()
    assert status == 2
    assert notice.startswith("downloading multilingual-large")
    assert all(part in notice for part in ("2,509 MB", "english-small (built in)", "english-medium"))
    assert "cannot fetch maker/tiny" in error
    hub.is_cut = False
    assert score()[0] == 0

    # Neither a later commit on the hub nor the loss of the converted copy needs the network.
    (tmp_path / "hub/models--maker--tiny/refs").mkdir(exist_ok=True)
    (tmp_path / "hub/models--maker--tiny/refs/main").write_text("2" * 40)
    next(tmp_path.glob("models/*/weights.bin")).unlink()
    hub.requests = 0
    assert score()[0] == 0
    assert hub.requests == 0


def test_other_weights_are_refused_until_the_right_ones_come(hub, score):
    right = hub.files["model.safetensors"]
    hub.files["model.safetensors"] = right[:-4] + bytes(4)
    status, lines = score()
    assert status == 2
    assert "the download is not the maker/tiny" in lines[-1]
    hub.files["model.safetensors"] = right
    assert score()[0] == 0


def test_no_network_is_one_line(hub, score):
    hub.shutdown()
    hub.server_close()
    status, (_, error) = score()
    assert status == 2
    assert "models download multilingual-large" in error
