"""Parakeet models against transformers, as tiny random copies and once with the real weights."""

import errno
import json
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wfst_hybrid import InputError
from wfst_hybrid.acoustic import load_scorer
from wfst_hybrid.acoustic.named import MULTILINGUAL_LARGE
from wfst_hybrid.acoustic.parakeet.converted import convert
from wfst_hybrid.acoustic.parakeet.transducer import token_rows
from wfst_hybrid.audio import read_audio

torch = pytest.importorskip("torch")
transformers = pytest.importorskip("transformers", "5.23")

CLIPS = Path(__file__).parents[2] / "clips"
SPEECH = read_audio(CLIPS / "sentence.flac", 16000)


def features(model, samples):
    extractor = transformers.ParakeetFeatureExtractor(model.config.encoder_config.num_mel_bins)
    return extractor(samples, sampling_rate=16000, return_tensors="pt")


def generated(model, samples):
    """transformers' greedy tokens, and the frame of each."""
    blank = model.config.blank_token_id
    suppressed = list(range(blank + 1, model.joint.head.out_features)) or None
    output = model.generate(
        **features(model, samples), decoder_start_token_id=blank, suppress_tokens=suppressed, max_new_tokens=1000
    )
    tokens = output.sequences[0].numpy()
    frames = (output.durations[0].cumsum(0) - output.durations[0]).numpy()
    return tokens[tokens != blank].tolist(), frames[tokens != blank]


def best_tokens(scores):
    return [token for token, _ in groupby(scores.argmax(axis=1).tolist()) if token != scores.shape[1] - 1]


def text(scorer, samples):
    return "".join(scorer.units[token] for token in best_tokens(scorer.stream().feed(samples, True))).replace("▁", " ")


def unrounded(folder, target):
    return convert("tiny", lambda: folder, target, int8=False)


@pytest.fixture(scope="module")
def tdt(tiny_parakeet):
    return tiny_parakeet("TDT")[1]


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("WFST_HYBRID_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_ctc_scores_are_those_of_transformers(tiny_parakeet, tmp_path, cache):
    model, folder = tiny_parakeet("CTC")
    exact = unrounded(folder, tmp_path / "exact")
    rounded = load_scorer(folder)
    assert (rounded.frame_shift, rounded.units[-1]) == (0.08, "<blank>")
    for samples in SPEECH, SPEECH[:20480], SPEECH[8000:12001]:
        with torch.no_grad():
            expected = model(**features(model, samples)).logits[0].log_softmax(-1).numpy()
        expected = expected[: -(-(len(samples) // 160) // 8)]  # it may add a frame of padding
        np.testing.assert_allclose(exact.scores(samples), expected, atol=2e-3)
        assert np.abs(rounded.stream().feed(samples, True) - expected).mean() < 0.2


@pytest.mark.parametrize("kind", ["TDT", "RNNT"])
def test_a_transducers_best_units_are_its_greedy_tokens_at_their_times(tiny_parakeet, tmp_path, kind):
    model, folder = tiny_parakeet(kind)
    network = unrounded(folder, tmp_path / "exact")
    for samples in SPEECH, read_audio(CLIPS / "digits.flac", 16000):
        tokens, frames = generated(model, samples)
        scores = network.scores(samples)
        assert len(tokens) > 5
        assert best_tokens(scores) == tokens
        assert abs(len(scores) * 0.04 - len(samples) / 16000) <= 0.04
        np.testing.assert_allclose(np.exp(scores).sum(axis=1), 1, atol=1e-4)
        rows = np.flatnonzero(scores.argmax(axis=1) != model.config.blank_token_id)
        np.testing.assert_array_equal(rows, token_rows(tokens, frames.tolist(), len(scores)))
        next_tokens = np.searchsorted(rows, np.arange(rows[-1]))
        others = np.setdiff1d(np.arange(rows[-1]), rows)
        assert scores[others, np.array(tokens)[next_tokens[others]]].max() < -50  # or a graph would read it twice


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 3)), max_size=20), st.integers(0, 5))
def test_crowded_and_doubled_tokens_get_rows_of_their_own(steps, spare_rows):
    tokens = [token for token, _ in steps]
    frames = np.cumsum([jump for _, jump in steps], dtype=int).tolist()
    count = max([2 * len(tokens), *(2 * frame + 1 for frame in frames)]) + spare_rows
    rows = token_rows(tokens, frames, count)
    assert best_tokens(np.eye(4)[[dict(zip(rows, tokens, strict=True)).get(row, 3) for row in range(count)]]) == tokens
    if len(set(frames)) == len(frames):
        assert rows.tolist() == [2 * frame for frame in frames]


def test_tokens_spill_forwards_and_at_the_end_backwards():
    assert token_rows([1, 2, 3, 4], [1, 1, 1, 4], 10).tolist() == [2, 3, 4, 8]
    assert token_rows([1, 2, 2], [0, 4, 4], 10).tolist() == [0, 7, 9]
    assert token_rows([1, 2, 3], [0, 0, 0], 2).tolist() == [0, 1]


def test_a_segment_is_heard_in_one_run_however_it_is_fed(tdt, cache):
    scorer = pickle.loads(pickle.dumps(load_scorer(tdt)))
    samples = np.resize(SPEECH, 33 * 16000 + 77)

    def fed(pieces):
        stream = scorer.stream()
        assert not any(len(stream.feed(piece)) for piece in np.array_split(samples, pieces))
        return stream.feed(samples[:0], True)

    with ThreadPoolExecutor(2) as pool:
        for scores in pool.map(fed, [1, 7]):
            np.testing.assert_array_equal(scores, scorer.score(samples))


@pytest.mark.parametrize("length", [0, 1, 500, 3200, 45 * 16000])
def test_silence_of_any_length_has_finite_scores(tdt, cache, length):
    scores = load_scorer(tdt).stream().feed(np.zeros(length, np.float32), True)
    assert np.isfinite(scores).all()
    assert abs(len(scores) - length / 640) <= 1


@pytest.mark.parametrize(
    ("language", "possible"), [("de-AT", "▁a b ▁é c"), ("uk", "▁да ж"), ("el", "▁λ"), (None, "▁a b ▁é c ▁да ж ▁λ")]
)
def test_a_language_keeps_to_its_script(tdt, cache, language, possible):
    scorer = load_scorer(f"multilingual-large:{tdt}", language)
    best = scorer.stream().feed(SPEECH, True).max(axis=0)
    found = {unit for unit, score in zip(scorer.units, best, strict=True) if score > -50}
    assert found == {*possible.split(), "<unk>", ".", "7", "<|de|>", "<blank>"}
    assert scorer.language == language


def test_an_unknown_language_is_refused(tdt, cache):
    with pytest.raises(InputError, match=r"doesn't know the language ja, only bg, cs"):
        load_scorer(f"multilingual-large:{tdt}", "ja")


def test_a_killed_conversion_is_mended(tdt, cache):
    killed = (
        "import os, sys; from wfst_hybrid.acoustic import load_scorer\n"
        "os.fsync = lambda _: os._exit(9)\n"
        "load_scorer(sys.argv[1])"
    )
    assert subprocess.run([sys.executable, "-c", killed, tdt]).returncode == 9
    (left,) = cache.glob("models/*/*")
    assert text(load_scorer(tdt), SPEECH)
    assert [each for each in cache.glob("models/*") if each.is_dir()] == [left.parent]


def test_a_full_disk_is_one_line_and_leaves_nothing(tdt, cache, cli, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", fail)
        outcome = cli("scores", CLIPS / "yes.flac", "--model", tdt, "-o", cache / "scores.ark")
    assert outcome.status == 2
    assert "No space left on device" in outcome.err.splitlines()[-1]
    assert "WFST_HYBRID_CACHE" in outcome.err
    assert not list(cache.glob("models/*/*"))
    assert cli("scores", CLIPS / "yes.flac", "--model", tdt, "-o", cache / "scores.ark").status == 0


def test_a_conversion_is_kept_until_it_is_cut_short(tdt, cache):
    load_scorer(tdt)
    (weights,) = cache.glob("models/*/weights.bin")
    before = weights.stat()
    load_scorer(tdt)
    assert weights.stat().st_mtime_ns == before.st_mtime_ns
    weights.write_bytes(b"")
    load_scorer(tdt)
    assert weights.stat().st_size == before.st_size


def test_two_that_start_together_convert_once(tdt, tmp_path):
    fetched = []
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda _: convert("tiny", lambda: fetched.append(1) or tdt, tmp_path / "tiny"), range(2)))
    assert fetched == [1]


def test_a_changed_folder_is_converted_again_in_place_of_the_old(tdt, cache, tmp_path):
    folder = shutil.copytree(tdt, tmp_path / "copy")
    load_scorer(folder)
    (folder / "tokenizer.json").write_text('{"model": {"vocab": {"new": 0}}}')
    assert load_scorer(folder).units[0] == "new"
    assert len(list(cache.glob("models/*/weights.bin"))) == 1


def test_verifying_mends_a_damaged_conversion(tdt, tmp_path):
    weights = convert("tiny", lambda: tdt, tmp_path / "tiny").folder / "weights.bin"
    right = weights.read_bytes()
    weights.write_bytes(bytes(len(right)))
    convert("tiny", lambda: tdt, tmp_path / "tiny", verify=True)
    assert weights.read_bytes() == right


def test_a_parakeet_named_as_a_hugging_face_model_needs_none_of_its_feature_code(tdt, cache):
    np.testing.assert_array_equal(load_scorer(f"hf:{tdt}").score(SPEECH), load_scorer(tdt).score(SPEECH))


def with_encoder(**changes):
    def change(data):
        config = json.loads(data)
        return json.dumps(config | {"encoder_config": config["encoder_config"] | changes}).encode()

    return change


@pytest.mark.parametrize(
    ("file", "damage", "message"),
    [
        ("model.safetensors", lambda data: data[:-5000], "model.safetensors: damaged or cut short"),
        ("model.safetensors", lambda _: b"version https://git-lfs", "model.safetensors: damaged or cut short"),
        ("tokenizer.json", lambda _: b"{}", "tokenizer.json: .* it lacks 'model'"),
        ("config.json", with_encoder(num_hidden_layers=3), "it lacks 'encoder.layers.2"),
        ("config.json", with_encoder(subsampling_factor=4), "config.json: .*subsampling_factor must be 8, not 4"),
        ("config.json", with_encoder(num_mel_bins=64), "not of the same model as the files beside it"),
        ("config.json", lambda _: b'{"model_type": "whisper"}', "config.json: expected a model_type"),
    ],
)
def test_a_bad_folder_is_told_by_file(tdt, cache, tmp_path, file, damage, message):
    folder = shutil.copytree(tdt, tmp_path / "copy")
    (folder / file).write_bytes(damage((folder / file).read_bytes()))
    with pytest.raises(InputError, match=message):
        load_scorer(f"english-large:{folder}")


def test_a_folder_is_told_what_it_lacks(tmp_path):
    (tmp_path / "config.json").write_text("{}")
    with pytest.raises(InputError, match=r"lacks tokenizer\.json, model\.safetensors"):
        load_scorer(f"english-large:{tmp_path}")


def test_the_real_weights_give_what_transformers_gives(multilingual_large):
    scorer = load_scorer(multilingual_large)
    model = transformers.ParakeetForTDT.from_pretrained(MULTILINGUAL_LARGE.cached()).eval()
    tokens, frames = generated(model, SPEECH)
    scores = scorer.stream().feed(SPEECH, True)
    assert best_tokens(scores) == tokens
    np.testing.assert_allclose(np.flatnonzero(scores.argmax(axis=1) != 8192) / 2, frames, atol=2)
    assert text(scorer, SPEECH) == " The old man walked slowly down the road to the river."
