"""Scores, unit lists and models as other toolkits make them."""

import json

import numpy as np
import pytest

from wfst_hybrid import InputError, Recognizer
from wfst_hybrid.acoustic import FunctionScorer, load_scorer
from wfst_hybrid.decoding.scores import NaturalLogs
from wfst_hybrid.graph.units import Inventory

LOGITS = np.random.default_rng(0).normal(0, 4, (200, 30))
LOGS = LOGITS - np.log(np.exp(LOGITS).sum(axis=1, keepdims=True))


@pytest.mark.parametrize(
    ("scores", "kind"),
    [(np.exp(LOGS), "probabilities"), (-LOGS, "costs"), (LOGS / np.log(10), "base-10"), (LOGS / np.log(2), "base-2")],
)
def test_scores_of_another_kind_become_natural_logs(caplog, scores, kind):
    convert = NaturalLogs()
    for _ in range(2):
        np.testing.assert_allclose(convert(scores.astype(np.float32)), LOGS, atol=1e-4)
    (message,) = caplog.messages
    assert message.startswith(f"the scores are {kind}")


@pytest.mark.parametrize("scores", [LOGS, LOGS.astype(np.float16), LOGITS, LOGS + 3, np.where(np.eye(5), 0, -30.0)])
def test_logs_and_logits_pass_unchanged(caplog, scores):
    assert NaturalLogs()(scores) is scores
    assert not caplog.messages


def test_a_probability_of_zero_stays_finite():
    assert np.isfinite(NaturalLogs()(np.eye(3, dtype=np.float16))).all()


@pytest.mark.parametrize(
    ("listed", "settings", "expected"),
    [
        ("<s> <pad> </s> | E", ",blank=1", "<s> <blank> </s> | E"),
        ("<s> <pad> </s> | E", "", "<blank> <pad> </s> | E"),
        ("<pad> <s> | - E", "", "<pad> <s> | - E"),
        ("| E *", ",blank=*", "| E <blank>"),
        ("| E ,", ",blank=,", "| E <blank>"),
        ("| E", ",blank=2", "| E <blank>"),
    ],
)
def test_the_blank_of_a_unit_list(tmp_path, listed, settings, expected):
    (tmp_path / "units").write_text("\n".join(listed.split()))
    assert load_scorer(f"units:{tmp_path / 'units'}{settings}").units == tuple(expected.split())


@pytest.mark.parametrize(
    ("listed", "blank"), [("- | E", "-"), ("_ ' A", "_"), ("- <pad> E", "<pad>"), ("- sil AA", None), ("A - B", None)]
)
def test_a_mark_is_the_blank_only_at_the_head_of_a_list_that_has_no_other(listed, blank):
    assert Inventory.from_units(listed.split()).blank == blank


def test_a_scorer_with_torchaudios_labels_gives_the_words(tmp_path):
    labels = ("-", "|", "E", "T", "O", "N", "S", "Y")
    frames = [labels.index(each) for each in "--YYE-S-|--"]
    scorer = FunctionScorer(lambda _: np.where(np.eye(len(labels))[frames], 0, -20.0), labels, frame_shift=0.02)
    (tmp_path / "words.txt").write_text("yes\nno\n")
    noise = np.random.default_rng(0).normal(0, 0.1, 320 * len(frames))
    assert Recognizer(tmp_path / "words.txt", scorer=scorer).transcribe(noise, 16000).text == "yes"


def test_a_vocabulary_for_each_language(tmp_path):
    (tmp_path / "vocab.json").write_text(json.dumps({"eng": {"<pad>": 0, "e": 1}, "fra": {"<pad>": 0, "é": 1}}))
    assert load_scorer(f"units:{tmp_path / 'vocab.json'},lang=fra").units == ("<pad>", "é")
    with pytest.raises(InputError, match="lang=eng"):
        load_scorer(f"units:{tmp_path / 'vocab.json'}")


@pytest.mark.parametrize(("settings", "message"), [(",blank=x", "neither a unit nor"), (",blnk=E", "no setting")])
def test_a_wrong_setting_is_named(tmp_path, settings, message):
    (tmp_path / "units").write_text("|\nE\n")
    with pytest.raises(InputError, match=message):
        load_scorer(f"units:{tmp_path / 'units'}{settings}")


@pytest.fixture
def transformers():
    pytest.importorskip("torch")
    return pytest.importorskip("transformers")


def save_model(transformers, folder, vocabulary, favourite, language=None, **settings):
    """A model that gives the column `favourite` whatever it hears."""
    (folder / "vocab.json").write_text(json.dumps(vocabulary))
    tokenizer = transformers.Wav2Vec2CTCTokenizer(str(folder / "vocab.json"), target_lang=language)
    extractor = transformers.Wav2Vec2FeatureExtractor(sampling_rate=8000)
    transformers.Wav2Vec2Processor(extractor, tokenizer).save_pretrained(folder)
    config = transformers.Wav2Vec2Config(
        vocab_size=len(vocabulary[language] if language else vocabulary), hidden_size=16, num_hidden_layers=1,
        num_attention_heads=1, intermediate_size=8, conv_dim=[4], conv_kernel=[400], conv_stride=[320],
        num_conv_pos_embeddings=4, **settings,
    )  # fmt: skip
    model = transformers.Wav2Vec2ForCTC(config)
    model.lm_head.bias.data[favourite] = 20
    model.save_pretrained(folder)
    return model


FAIRSEQ = {"<s>": 0, "<pad>": 1, "</s>": 2, "<unk>": 3, "|": 4, "a": 5}


@pytest.mark.parametrize(("configured", "trained"), [(0, 0), (1, 0), (0, 1), (1, 1)])
def test_the_blank_is_the_token_that_the_model_was_trained_with(transformers, tmp_path, configured, trained):
    save_model(transformers, tmp_path, FAIRSEQ, trained, pad_token_id=configured)
    scorer = load_scorer(f"hf:{tmp_path}")
    assert scorer.units.index("<blank>") == trained
    assert scorer.sample_rate == 8000  # New versions of transformers store it in processor_config.json.


def test_a_language_brings_its_adapter_and_its_letters(transformers, tmp_path):
    import safetensors.torch

    vocabularies = {"eng": FAIRSEQ, "fra": FAIRSEQ | {"é": 6}}
    adapters = {"adapter_attn_dim": 4, "do_stable_layer_norm": True}
    french = save_model(transformers, tmp_path, vocabularies, 6, "fra", **adapters)
    weights = {name: each for name, each in french.state_dict().items() if "adapter" in name or "lm_head" in name}
    safetensors.torch.save_file(weights, tmp_path / "adapter.fra.safetensors")
    save_model(transformers, tmp_path, vocabularies, 5, "eng", **adapters)
    for settings, letter in ("", "a"), (",lang=fra", "é"):
        scorer = load_scorer(f"hf:{tmp_path}{settings}")
        assert scorer.units[scorer.score(np.zeros(800, np.float32))[0].argmax()] == letter
    with pytest.raises(InputError, match="deu"):
        load_scorer(f"hf:{tmp_path},lang=deu")


def test_pickled_weights_are_refused_before_transformers_can_ask_for_a_conversion(transformers, tmp_path, monkeypatch):
    save_model(transformers, tmp_path, FAIRSEQ, 0)
    (tmp_path / "model.safetensors").rename(tmp_path / "pytorch_model.bin")
    monkeypatch.setattr(transformers.AutoModelForCTC, "from_pretrained", lambda *_, **__: pytest.fail("it was asked"))
    with pytest.raises(InputError, match="no safetensors weights"):
        load_scorer(f"hf:{tmp_path}")
