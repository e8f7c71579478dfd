import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from wfst_hybrid import Aligner, Recognizer
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.acoustic import Calibration, Model, load_model, save_model
from wfst_hybrid.acoustic.calibration import DEFAULT_CALIBRATION
from wfst_hybrid.acoustic.description import describe
from wfst_hybrid.acoustic.hybrid import stored
from wfst_hybrid.acoustic.hybrid.features import DIMENSIONS
from wfst_hybrid.acoustic.hybrid.frontend import FrontEnd
from wfst_hybrid.acoustic.hybrid.model import MERGE_RULES
from wfst_hybrid.acoustic.hybrid.network import Network, Shape
from wfst_hybrid.grammar import grammar_from_phrases
from wfst_hybrid.graph.units import Inventory, Topology
from wfst_hybrid.lexicon import Lexicon, train_guesser

STORED = Path(__file__).parents[2] / "stored"
SAMPLES = (0.1 * np.sin(np.arange(6000) ** 1.3 / 40) * np.hanning(6000)).astype(np.float32)


def tiny_model(seed=0):
    random = np.random.default_rng(seed)
    kinds = ("logmel", "mfcc", "msg", "plp", "rasta")
    shape = Shape(3, (4,), (1, 2), 2)
    inventory = Inventory(("a", "b"), diphones=(("a", "b"),), cross_word=True)
    networks = []
    for stream in (kinds[:2], kinds[2:]):
        sizes = shape.sizes(sum(DIMENSIONS[kind] for kind in stream), len(inventory.units))
        weights = tuple(random.normal(0, size[0] ** -0.5, size).astype("f2").astype("f4") for size in sizes)
        networks.append(Network(stream, weights, tuple(random.normal(size=size[1]).astype("f4") for size in sizes)))
    log_priors = np.log(random.dirichlet(np.ones(len(inventory.units)))).astype("f4")
    front_end = FrontEnd.fit(16000, kinds, [SAMPLES])
    lexicon = Lexicon({"ab": ["a b"]})
    return Model(front_end, shape, tuple(networks), log_priors, inventory, Topology(1, True), 0.3, 1.5, lexicon=lexicon)


def scores(model):
    return model.stream().feed(SAMPLES, True)


def test_scores_are_the_mean_log_posterior_less_the_log_prior():
    model = tiny_model()
    alone = [scores(replace(model.with_streams([each.name]), prior_scale=0)) for each in model.networks]
    np.testing.assert_allclose(logsumexp(alone, axis=2), 0, atol=1e-5)
    np.testing.assert_allclose(scores(model), np.mean(alone, axis=0) - model.log_priors, atol=1e-5)


def test_merge_rules():
    streams = softmax(np.random.default_rng(0).normal(size=(2, 5, 4)) * [[[1]], [[3]]], axis=2)
    trust = 1 / -(streams * np.log(streams)).sum(axis=2, keepdims=True)
    np.testing.assert_allclose(np.exp(MERGE_RULES["mean"](np.log(streams))), streams.mean(axis=0))
    weighted = (streams * trust).sum(axis=0) / trust.sum(axis=0)
    np.testing.assert_allclose(np.exp(MERGE_RULES["inverse-entropy"](np.log(streams))), weighted, rtol=1e-3)


def test_a_frame_comes_as_soon_as_the_declared_lookahead_allows():
    model = tiny_model()
    stream = model.stream()
    pieces = []
    for end in range(40, len(SAMPLES) + 1, 40):
        pieces.append(stream.feed(SAMPLES[end - 40 : end]))
        assert sum(map(len, pieces)) == max(0, int((end / 16000 - model.lookahead) / model.frame_shift + 1e-6))
    np.testing.assert_allclose(np.concatenate([*pieces, stream.feed(SAMPLES[:0], True)]), scores(model), atol=1e-3)


def test_format_1_still_opens_and_scores_as_it_did():
    model = load_model(STORED / "model-1")
    assert (model.acoustic_scale, model.word_penalty, model.lexicon.words) == (0.3, 1.5, ("ab",))
    np.testing.assert_allclose(scores(model), np.loadtxt(STORED / "model-1-scores.txt"), atol=0.02)


def test_format_1_has_the_default_calibration_and_no_guesser_of_its_own():
    model = describe(load_model(STORED / "model-1"))
    assert (model.calibration, model.guesser, model.language) == (DEFAULT_CALIBRATION, None, None)


def test_a_folder_carries_the_calibration_guesser_and_language(tmp_path):
    # Only the constant terms count, so the confidences are the logistic function of 1 and of -2.
    calibration = Calibration((1.0, 0, 0, 0, 0), (-2.0, 0, 0, 0, 0, 0, 0))
    guesser = tmp_path / "guesser"
    train_guesser(Lexicon({"ab": ["a b"], "ba": ["b a"], "aab": ["a a b"], "bab": ["b a b"]})).save(guesser)
    folder = tmp_path / "model"
    save_model(replace(tiny_model(), calibration=calibration, guesser=guesser, language="eo"), folder)
    guesser.unlink()
    save_model(load_model(folder), folder)

    recognizer = Recognizer(grammar_from_phrases(["aba"]), model=folder, threshold=0)
    result = recognizer.transcribe(SAMPLES, 16000)
    assert (result.confidence, result.words[0].confidence) == (0.1192, 0.7311)
    assert list(recognizer.graph.made_from.guessed) == ["aba"]
    assert Aligner(folder).align(SAMPLES, "aba", 16000).guessed == ("aba",)
    assert describe(load_model(folder)).language == "eo"


def test_a_model_keeps_its_choice_of_8_bit_weights(tmp_path):
    save_model(rounded := replace(tiny_model(), int8=True), tmp_path / "model")
    np.testing.assert_array_equal(scores(load_model(tmp_path / "model")), scores(rounded))
    assert 0 < np.abs(scores(rounded) - scores(tiny_model())).max() < 0.1


def test_saving_over_a_model_replaces_it_whole_or_not_at_all(tmp_path, monkeypatch):
    save_model(tiny_model(0), folder := tmp_path / "model")
    (folder / "notes.txt").write_text("mine")
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(stored, "write_text", lambda *_: 1 / 0)
        save_model(tiny_model(1), folder)
    np.testing.assert_array_equal(scores(load_model(folder)), scores(tiny_model(0)))
    save_model(tiny_model(1), folder)
    np.testing.assert_array_equal(scores(load_model(folder)), scores(tiny_model(1)))
    assert sorted(path.suffix for path in folder.iterdir()) == [".dict", ".json", ".safetensors", ".txt"]


def test_a_folder_of_other_things_is_not_overwritten(tmp_path):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(InputError, match="not a model"):
        save_model(tiny_model(), tmp_path)


@pytest.mark.parametrize(
    "change",
    [
        {"version": stored.FORMAT_VERSION + 1},
        {"calibration": {"word": [1], "utterance": [2]}},
        {"streams": [["plp"]]},
        {"features": []},
        {"merge": "max"},
        {"inventory": 3},
        {"sample_rate": 0},
    ],
)
def test_an_altered_model_is_refused(tmp_path, change):
    index = shutil.copytree(STORED / "model-1", tmp_path / "model") / "model.json"
    index.write_text(json.dumps(json.loads(index.read_text()) | change))
    with pytest.raises(InputError, match=r"model\.json"):
        load_model(index.parent)


def test_the_built_in_model_is_small():
    assert sum(path.stat().st_size for path in stored.model_folder("english-small").iterdir()) <= 15e6


def test_format_2_still_opens_with_the_built_in_causal_model():
    model = load_model(STORED / "model-2")
    own = scores(replace(model, light=None))
    np.testing.assert_allclose(scores(model), 0.75 * own + 0.25 * scores(load_model()), atol=1e-4)


def test_format_3_holds_its_causal_model():
    expected = 0.75 * scores(tiny_model(0)) + 0.25 * scores(tiny_model(1))
    np.testing.assert_allclose(scores(load_model(STORED / "model-3")), expected, atol=0.02)


def test_a_copy_of_english_medium_needs_no_built_in_weights(tmp_path, monkeypatch):
    save_model(load_model("english-medium"), tmp_path / "copy")
    expected = scores(load_model())
    monkeypatch.setattr(stored, "ENGLISH_SMALL", replace(stored.ENGLISH_SMALL, folder=tmp_path / "gone"))
    np.testing.assert_array_equal(scores(load_model(tmp_path / "copy").light), expected)


def test_a_causal_model_is_replaced_with_the_rest(tmp_path):
    for seed in (1, 1, 2):
        save_model(replace(tiny_model(), light=tiny_model(seed)), tmp_path / "model")
        np.testing.assert_array_equal(scores(load_model(tmp_path / "model").light), scores(tiny_model(seed)))
        assert len(list(tmp_path.glob("model/causal*"))) == 1
