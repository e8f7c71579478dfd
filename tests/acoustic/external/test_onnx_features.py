"""Small models in the layouts that NeMo and icefall export, against the features and readings of other libraries."""

from itertools import groupby
from pathlib import Path

import numpy as np
import pytest

from wfst_hybrid import InputError
from wfst_hybrid.acoustic import load_scorer
from wfst_hybrid.acoustic.external.onnx import nemo_features
from wfst_hybrid.audio import read_audio

onnx = pytest.importorskip("onnx")
pytest.importorskip("onnxruntime")
pytest.importorskip("kaldi_native_fbank")

SPEECH = read_audio(Path(__file__).parents[2] / "clips/sentence.flac", 16000)
PIECES = [f"▁{letter}" for letter in "ABCDEFG"]
NEMO = """
    nemo (float[n, 80, t] audio_signal, int64[n] length) => (float[n, u, 8] logprobs) {
        kept = Slice(audio_signal, zero, length, two)
        hidden = Conv<strides = [4]>(kept, weights)
        logits = Transpose<perm = [0, 2, 1]>(hidden)
        logprobs = LogSoftmax(logits)
    }"""
ICEFALL = """
    icefall (float[n, t, 80] x, int64[n] x_lens) => (float[n, u, 8] log_probs, int64[n] log_probs_len) {
        channels = Transpose<perm = [0, 2, 1]>(x)
        kept = Slice(channels, zero, x_lens, two)
        hidden = Conv<strides = [4]>(kept, weights)
        logits = Transpose<perm = [0, 2, 1]>(hidden)
        log_probs = LogSoftmax(logits)
        log_probs_len = Shape<start = 1, end = 2>(log_probs)
    }"""
WEIGHTS = np.random.default_rng(0).normal(0, 0.1, (8, 80, 4)).astype(np.float32)
WEIGHTS -= WEIGHTS.mean(axis=2, keepdims=True)  # so that the best token follows the changes in the sound


def export(folder, graph, tokens=(*PIECES, "<blk>"), **metadata):
    model = onnx.parser.parse_model('<ir_version: 8, opset_import: ["" : 15]>' + graph)
    constants = {"weights": WEIGHTS, "zero": np.array([0]), "two": np.array([2])}
    model.graph.initializer.extend(onnx.numpy_helper.from_array(value, name) for name, value in constants.items())
    onnx.helper.set_model_props(model, metadata)
    onnx.save(model, folder / "model.onnx")
    lines = [f"{token} {column}\n" for column, token in enumerate(tokens)]
    (folder / "tokens.txt").write_text("".join(lines), encoding="utf-8")
    return folder / "model.onnx"


def scores_of(name):
    return load_scorer(name).stream().feed(SPEECH, True)


def by_hand(features):
    logits = np.einsum("tkb,ubk->tu", features[: len(features) // 4 * 4].reshape(-1, 4, 80), WEIGHTS)
    return logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)


@pytest.mark.parametrize(("bands", "window"), [(64, 320), (80, 400), (128, 400)])
@pytest.mark.parametrize("length", [16000, 16159])
def test_nemos_features_equal_those_of_transformers(bands, window, length):
    extractor = pytest.importorskip("transformers").ParakeetFeatureExtractor(feature_size=bands, win_length=window)
    expected = extractor(SPEECH[:length], sampling_rate=16000, return_tensors="np")
    heard = expected["input_features"][expected["attention_mask"].astype(bool)]
    np.testing.assert_allclose(nemo_features(SPEECH[:length], 16000, bands, "per_feature"), heard, atol=2e-3)


def test_a_bare_nemo_export_gets_its_blank_and_normalised_features(tmp_path):
    scorer = load_scorer(export(tmp_path, NEMO, PIECES))
    assert scorer.units == (*PIECES, "<blank>")
    assert scorer.frame_shift == 0.04
    expected = by_hand(nemo_features(SPEECH, 16000, 80, "per_feature"))
    np.testing.assert_allclose(scorer.stream().feed(SPEECH, True), expected, atol=1e-4)
    assert np.isfinite(scorer.stream().feed(np.zeros(1, np.float32), True)).all()


def test_nemos_normalisation_comes_from_the_metadata_or_the_name(tmp_path):
    plain = nemo_features(SPEECH, 16000, 80, None)
    path = export(tmp_path, NEMO, normalize_type="")
    np.testing.assert_allclose(scores_of(path), by_hand(plain), atol=1e-3)
    expected = by_hand((plain - plain.mean()) / plain.std())
    np.testing.assert_allclose(scores_of(f"onnx:{path},normalise=all_features"), expected, atol=1e-3)


def test_an_icefall_export_reads_as_in_sherpa_onnx(tmp_path):
    sherpa = pytest.importorskip("sherpa_onnx")
    path = export(tmp_path, ICEFALL, ["<blk>", *PIECES, "#0", "#1"], model_type="zipformer2_ctc")
    oracle = sherpa.OfflineRecognizer.from_zipformer_ctc(str(path), str(tmp_path / "tokens.txt"))
    stream = oracle.create_stream()
    stream.accept_waveform(16000, SPEECH)
    oracle.decode_stream(stream)
    heard = [PIECES[column - 1][1] for column, _ in groupby(scores_of(path).argmax(axis=1)) if column]
    assert len(heard) > 30
    assert heard == stream.result.text.split()


@pytest.mark.parametrize(
    ("graph", "metadata", "cause"),
    [
        (ICEFALL, {"model_type": "wenet_ctc"}, "neither NeMo's nor icefall's"),
        (ICEFALL.replace("log_probs", "encoder_out"), {}, "transducer"),
        (NEMO.replace("length) =>", "length, float[n, 4, 4] cache_last_time) =>"), {}, "non-streaming"),
        (NEMO, {"is_giga_am": "1"}, "GigaAM"),
        (NEMO, {"normalize_type": "fixed_mean"}, "per_feature, all_features, none"),
    ],
)
def test_a_model_that_would_be_fed_wrongly_is_refused(tmp_path, graph, metadata, cause):
    with pytest.raises(InputError, match=rf"model\.onnx: .*{cause}"):
        load_scorer(export(tmp_path, graph, **metadata))
