"""The pretrained encoder, against transformers; and getting its weights from a stand-in for the hub."""

import os
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest

from wfst_hybrid.acoustic import pretrained
from wfst_hybrid.acoustic.hybrid.encoder import Encoder, log_mel
from wfst_hybrid.acoustic.hybrid.model import MergedStream
from wfst_hybrid.audio import read_audio

NAME = "openai/whisper-base"
CLIP = Path(__file__).parents[2] / "clips/sentence.flac"


def test_the_encoder_agrees_with_transformers(whisper_folder):
    torch = pytest.importorskip("torch")
    transformers = pytest.importorskip("transformers")
    from transformers.models.whisper.modeling_whisper import WhisperEncoder

    samples = read_audio(CLIP, 16000)[: 3 * 16000]
    weights = pretrained.encoder_weights(pretrained.EncoderChoice(NAME, (6,), whisper_folder))
    sizes = {"d_model": 512, "encoder_layers": 6, "encoder_attention_heads": 8, "encoder_ffn_dim": 2048}
    theirs = WhisperEncoder(transformers.WhisperConfig(**sizes, max_source_positions=150)).eval()
    shortened = weights | {"embed_positions.weight": weights["embed_positions.weight"][:150]}
    theirs.load_state_dict({name: torch.tensor(array) for name, array in shortened.items()})
    theirs.layer_norm = torch.nn.LayerNorm(512, elementwise_affine=False)
    spectrum = transformers.WhisperFeatureExtractor(chunk_length=3)(samples, sampling_rate=16000).input_features
    np.testing.assert_allclose(log_mel(samples, 80).T, spectrum[0], atol=1e-3)
    with torch.no_grad():
        expected = theirs(torch.tensor(np.array(spectrum))).last_hidden_state[0].numpy()

    np.testing.assert_allclose(WhisperEncoder(weights, [6], int8=False)(samples), expected, atol=0.01)
    rounding_error = WhisperEncoder(weights, [6])(samples) - expected
    assert rounding_error.std() < 0.15 * expected.std()


def test_long_audio_gives_the_same_frames_however_it_is_chunked(whisper_folder):
    encoder = Encoder(pretrained.EncoderChoice(NAME, (1,), whisper_folder))
    samples = np.resize(read_audio(CLIP, 16000), 33 * 16000)
    whole = encoder.stream().feed(samples, True)
    stream = encoder.stream()
    pieces = [stream.feed(chunk) for chunk in np.array_split(samples, 41)]
    assert whole.shape == (1100, 512)
    assert sum(map(len, pieces)) == 900
    np.testing.assert_array_equal(np.concatenate([*pieces, stream.feed(samples[:0], True)]), whole)


class Counting:
    """Gives `factor` times the frame's number, `delay` frames late."""

    def __init__(self, factor, delay):
        self.factor = factor
        self.delay = delay
        self.fed = self.given = 0

    def feed(self, samples, final=False):
        self.fed += len(samples)
        numbers = np.arange(self.given, self.fed - (0 if final else self.delay))
        self.given += len(numbers)
        return self.factor * numbers[:, None].astype(np.float32)


def test_merged_streams_pair_the_same_frames():
    merged = MergedStream(Counting(1, 7), Counting(5, 1), 0.25, units=1)
    scores = np.concatenate([merged.feed(np.zeros(3), final=number == 4) for number in range(5)])
    np.testing.assert_allclose(scores[:, 0], 2 * np.arange(15))


class Hub(ThreadingHTTPServer):
    """Serves one file as the hub does. If `cut`, it hangs up early."""

    def __init__(self, path):
        super().__init__(("127.0.0.1", 0), HubHandler)
        self.path = path
        self.cut = False


class HubHandler(BaseHTTPRequestHandler):
    def do_HEAD(self):
        self.send_response(200)
        self.send_header("X-Repo-Commit", "1" * 40)
        self.send_header("ETag", '"' + "2" * 64 + '"')
        self.send_header("Content-Length", str(self.server.path.stat().st_size))
        self.end_headers()

    def do_GET(self):
        if self.server.cut and "Range" in self.headers:
            self.send_error(404)
            return
        self.do_HEAD()
        with self.server.path.open("rb") as file:
            self.wfile.write(file.read(1000 if self.server.cut else -1))

    def log_message(self, *_):
        pass


def command(*arguments, home, port):
    """In a process of its own, since the hub's client reads its settings when it is imported."""
    environment = {name: value for name, value in os.environ.items() if not name.upper().endswith("_PROXY")}
    environment |= {"HF_HUB_CACHE": str(home), "HF_ENDPOINT": f"http://127.0.0.1:{port}", "HF_HUB_OFFLINE": "0"}
    environment |= {"HF_HOME": str(home), "HF_HUB_DISABLE_PROGRESS_BARS": "1"}
    line = [sys.executable, "-m", "wfst_hybrid", *map(str, arguments)]
    return subprocess.run(line, env=environment, capture_output=True, text=True)


def one_error(outcome):
    fetching = f"fetching {NAME} (290 MB) from the Hugging Face hub"
    (line,) = [each for each in outcome.stderr.splitlines() if each != fetching]
    assert outcome.returncode == 2
    assert "models download english-medium" in line
    return line


def test_each_failure_is_one_line_and_download_mends_it(whisper_folder, tmp_path):
    hub = Hub(whisper_folder / "model.safetensors")
    threading.Thread(target=hub.serve_forever, daemon=True).start()
    where = {"home": tmp_path, "port": hub.server_port}
    transcribe = ("transcribe", CLIP, CLIP.with_name("light.flac"), "--grammar", "lights", "--model", "english-medium")
    try:
        assert "not downloaded" in command("models", "list", **where).stdout
        hub.cut = True
        assert "cannot fetch" in one_error(command(*transcribe, **where))
        hub.cut = False
        stored = Path(command("models", "download", "english-medium", **where).stdout.strip(), "model.safetensors")
        with stored.open("r+b") as file:
            file.seek(-1000, os.SEEK_END)
            file.write(bytes(100))
        assert "damaged" in one_error(command(*transcribe, **where))
        assert command("models", "download", "english-medium", **where).returncode == 0
    finally:
        hub.shutdown()
        hub.server_close()
    assert "light turn on the kitchen light" in command(*transcribe, **where).stdout
    assert "cannot fetch" in one_error(command(*transcribe, home=tmp_path / "empty", port=hub.server_port))


def test_a_folder_without_the_weights_is_named(cli, tmp_path):
    pytest.importorskip("onnxruntime")
    outcome = cli("transcribe", CLIP, "--model", f"english-medium:{tmp_path}")
    assert outcome.status == 2
    assert f"{tmp_path}/model.safetensors" in outcome.err
