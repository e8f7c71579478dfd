"""The pretrained encoder, against transformers."""

from pathlib import Path

import numpy as np
import pytest

from wfst_hybrid.acoustic.hybrid import whisper
from wfst_hybrid.acoustic.hybrid.encoder import Encoder
from wfst_hybrid.acoustic.hybrid.model import MergedStream
from wfst_hybrid.audio import read_audio

NAME = "openai/whisper-base"
CLIP = Path(__file__).parents[2] / "clips/sentence.flac"


def test_the_encoder_agrees_with_transformers(whisper_folder):
    torch = pytest.importorskip("torch")
    transformers = pytest.importorskip("transformers")
    from transformers.models.whisper.modeling_whisper import WhisperEncoder

    samples = read_audio(CLIP, 16000)[: 3 * 16000]
    weights = whisper.encoder_weights(whisper.EncoderChoice(NAME, (6,), whisper_folder))
    sizes = {"d_model": 512, "encoder_layers": 6, "encoder_attention_heads": 8, "encoder_ffn_dim": 2048}
    theirs = WhisperEncoder(transformers.WhisperConfig(**sizes, max_source_positions=150)).eval()
    shortened = weights | {"embed_positions.weight": weights["embed_positions.weight"][:150]}
    theirs.load_state_dict({name: torch.tensor(array) for name, array in shortened.items()})
    theirs.layer_norm = torch.nn.LayerNorm(512, elementwise_affine=False)
    spectrum = transformers.WhisperFeatureExtractor(chunk_length=3)(samples, sampling_rate=16000).input_features
    np.testing.assert_allclose(whisper.log_mel(samples, 80).T, spectrum[0], atol=1e-3)
    with torch.no_grad():
        expected = theirs(torch.tensor(np.array(spectrum))).last_hidden_state[0].numpy()

    np.testing.assert_allclose(whisper.WhisperEncoder(weights, [6], int8=False)(samples), expected, atol=0.01)
    rounding_error = whisper.WhisperEncoder(weights, [6])(samples) - expected
    assert rounding_error.std() < 0.15 * expected.std()


def test_long_audio_gives_the_same_frames_however_it_is_chunked(whisper_folder):
    encoder = Encoder(whisper.EncoderChoice(NAME, (1,), whisper_folder))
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


def test_a_folder_without_the_weights_is_named(cli, tmp_path):
    pytest.importorskip("onnxruntime")
    outcome = cli("transcribe", CLIP, "--model", f"english-medium:{tmp_path}")
    assert outcome.status == 2
    assert f"{tmp_path}/model.safetensors" in outcome.err
