import json
import re
from pathlib import Path

import numpy as np
import pytest

from wfst_hybrid import Decoder, InputError, Recognizer
from wfst_hybrid.acoustic import FunctionScorer, Windows, load_scorer
from wfst_hybrid.acoustic.external.unit_lists import read_units
from wfst_hybrid.lexicon import Lexicon

UNITS = ["<blank>", "|", "A"]
SAMPLES = np.random.default_rng(0).normal(0, 0.1, 50_123).astype(np.float32)


def convolution(samples):
    """Like wav2vec2's: 400 samples wide, every 320, so the frames fall short of the audio."""
    return np.lib.stride_tricks.sliding_window_view(samples, 400)[::320][:, [0, 200, 399]]


def scores_of(scorer, samples=SAMPLES, chunk=4001):
    stream = scorer.stream()
    pieces = [stream.feed(samples[first : first + chunk]) for first in range(0, len(samples), chunk)]
    return np.concatenate([*pieces, stream.feed(samples[:0], True)])


@pytest.mark.parametrize("windows", [Windows(), Windows(0.5, 0.3, 0.1), Windows(0.5, 0, 0)])
@pytest.mark.parametrize("chunk", [160, 4001, 100_000])
def test_windows_join_without_a_frame_lost_or_repeated(windows, chunk):
    scorer = FunctionScorer(convolution, UNITS, windows=windows)
    assert scorer.frame_shift == 0.02
    np.testing.assert_array_equal(scores_of(scorer, chunk=chunk), convolution(SAMPLES))


def test_the_model_never_hears_more_than_a_window():
    sizes = []
    scorer = FunctionScorer(lambda x: sizes.append(len(x)) or convolution(x), UNITS, frame_shift=0.02)
    assert len(scores_of(scorer, np.tile(SAMPLES, 40), 80_000)) == (40 * len(SAMPLES) - 400) // 320 + 1
    assert max(sizes) == 30 * 16000
    assert len(scorer.live().stream().feed(SAMPLES[:24_000])) == 48


@pytest.mark.parametrize(("samples", "frames"), [(0, 0), (1, 1), (399, 2)])
def test_audio_shorter_than_the_models_first_layer(samples, frames):
    assert scores_of(FunctionScorer(convolution, UNITS), SAMPLES[:samples]).shape == (frames, 3)


def test_common_mistakes_are_named():
    with pytest.raises(InputError, match=r"156 frames .* frame_shift is 0\.01"):
        scores_of(FunctionScorer(convolution, UNITS, frame_shift=0.01))
    with pytest.raises(InputError, match="probabilities"):
        FunctionScorer(lambda samples: np.full((len(samples) // 320, 3), 1 / 3), UNITS)


def test_a_torch_module_runs_in_evaluation_mode():
    torch = pytest.importorskip("torch")

    class Module(torch.nn.Module):
        def forward(self, samples):
            return torch.dropout(samples.unfold(1, 400, 320)[..., [0, 200, 399]], 0.5, self.training), None

    np.testing.assert_array_equal(scores_of(FunctionScorer(Module(), UNITS)), convolution(SAMPLES))


def test_an_onnx_model(tmp_path):
    onnx, _ = pytest.importorskip("onnx"), pytest.importorskip("onnxruntime")
    weights = np.zeros((3, 1, 400), np.float32)
    weights[[0, 1, 2], 0, [0, 200, 399]] = 1
    model = onnx.parser.parse_model("""
        <ir_version: 8, opset_import: ["" : 13]>
        tiny (float[1, n] samples, int64[1] length) => (float[1, t, 3] logits) <int64[1] axis = {1}> {
            channel = Unsqueeze(samples, axis)
            filtered = Conv<strides = [320]>(channel, weights)
            logits = Transpose<perm = [0, 2, 1]>(filtered)
        }""")
    model.graph.initializer.append(onnx.numpy_helper.from_array(weights, "weights"))
    onnx.save(model, tmp_path / "m.onnx")
    with pytest.raises(InputError, match=r"tokens\.txt"):
        load_scorer(tmp_path / "m.onnx")
    (tmp_path / "tokens.txt").write_text("<blk> 0\n| 1\nA 2\n#0 3\n")
    (tmp_path / "preprocessor_config.json").write_text('{"do_normalize": true}')
    expected = convolution((SAMPLES - SAMPLES.mean()) / SAMPLES.std())
    np.testing.assert_allclose(scores_of(load_scorer(tmp_path / "m.onnx")), expected, atol=1e-3)
    (tmp_path / "preprocessor_config.json").unlink()
    (tmp_path / "processor_config.json").write_text('{"feature_extractor": {"do_normalize": true}}')
    scorer = load_scorer(f"onnx:{tmp_path / 'm.onnx'},blank=A")
    np.testing.assert_allclose(scores_of(scorer), expected, atol=1e-3)
    assert scorer.units[2] == "<blank>"


def test_a_hugging_face_folder(tmp_path):
    torch, transformers = pytest.importorskip("torch"), pytest.importorskip("transformers")
    (tmp_path / "vocab.json").write_text(json.dumps({"/": 0, "a": 1, "[UNK]": 2, "_": 3}))
    tokens = {"pad_token": "_", "unk_token": "[UNK]", "word_delimiter_token": "/"}
    transformers.Wav2Vec2CTCTokenizer(str(tmp_path / "vocab.json"), **tokens).save_pretrained(tmp_path)
    transformers.Wav2Vec2FeatureExtractor(do_normalize=False).save_pretrained(tmp_path)
    config = transformers.Wav2Vec2Config(
        vocab_size=4, pad_token_id=3, hidden_size=16, num_hidden_layers=1, num_attention_heads=1, intermediate_size=8,
        conv_dim=[4], conv_kernel=[400], conv_stride=[320], num_conv_pos_embeddings=4,
    )  # fmt: skip
    model = transformers.Wav2Vec2ForCTC(config).eval()
    model.save_pretrained(tmp_path)
    scorer = load_scorer(f"hf:{tmp_path}")
    assert (scorer.units, scorer.frame_shift) == (("|", "a", "[UNK]", "<blank>"), 0.02)
    expected = model(torch.tensor(SAMPLES)[None]).logits[0].log_softmax(-1).detach()
    np.testing.assert_allclose(scores_of(scorer), expected, atol=1e-4)
    transformers.Wav2Vec2Model(config).save_pretrained(tmp_path)
    with pytest.raises(InputError, match="fine-tuned"):
        load_scorer(tmp_path)


def test_the_documented_scorer_works_as_a_plug_in(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/scorers.md").read_text(encoding="utf-8")
    code = next(block for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL) if "class Tones" in block)
    (tmp_path / "tone_plug_in.py").write_text(f"{code}\ndef load(argument):\n    return Tones()\n")
    (tmp_path / "tones-1.dist-info").mkdir()
    (tmp_path / "tones-1.dist-info/METADATA").write_text("Name: tones\nVersion: 1\n")
    (tmp_path / "tones-1.dist-info/entry_points.txt").write_text("[wfst_hybrid.scorers]\ntones = tone_plug_in:load\n")
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "g.gram").write_text("#JSGF V1.0; grammar g; public <s> = (up | down)+;")
    lexicon = Lexicon({"up": ["low high"], "down": ["high low"]})
    samples = np.concatenate(
        [np.sin(2 * np.pi * hz * np.arange(3200) / 16000) / 2 for hz in (0, 500, 2000, 0, 2000, 500)]
    )
    result = Recognizer(tmp_path / "g.gram", model="tones:", lexicon=lexicon).transcribe(samples, 16000)
    assert [(word.word, word.start, word.end) for word in result.words] == [("up", 0.2, 0.6), ("down", 0.8, 1.2)]
    with pytest.raises(InputError, match="hf, onnx, units, tones"):
        load_scorer("tone:large")


@pytest.mark.parametrize(
    "text",
    [
        '["[PAD]", " ", "A"]',
        '{"A": 2, " ": 1,\n "[PAD]": 0}',
        "[PAD] 0\r\n  1\r\n\r\nA\t2",
        "<eps> 0\n[PAD] 1\n  2\nA 3",
    ],
)
def test_lists_of_units(tmp_path, text):
    (tmp_path / "units").write_text(text, encoding="utf-8-sig")
    assert read_units(tmp_path / "units") == ("[PAD]", " ", "A")


@pytest.mark.parametrize("labels", [["", " ", "a", "b"], [" ", "a", "b", ""]])
def test_pyctcdecodes_labels(tmp_path, labels):
    said = [labels.index(label) for label in ["a", "", "b", " ", "b", "", "a"]]
    scores = np.where(np.eye(4)[said], 0, -20).astype(np.float32)
    (tmp_path / "labels.json").write_text(json.dumps(labels))
    (tmp_path / "g.gram").write_text("#JSGF V1.0; grammar g; public <s> = (ab | ba | abba)+;")
    for units in labels, tmp_path / "labels.json":
        assert Decoder(units, grammar=tmp_path / "g.gram").decode(scores).text == "ab ba"


@pytest.mark.parametrize("text", ["", "a 0\nb 0", "a 0\nb", '{"a": -1}', '{"a": 0,', '{"a": {"b": 0}}'])
def test_bad_lists_of_units(tmp_path, text):
    (tmp_path / "list").write_text(text)
    with pytest.raises(InputError, match="list"):
        read_units(tmp_path / "list")
