import hashlib
from pathlib import Path

import numpy as np
import pytest

from wfst_hybrid import Aligner, InputError, Recognizer, lm
from wfst_hybrid.acoustic import load_scorer
from wfst_hybrid.acoustic.external import parakeet
from wfst_hybrid.audio import read_audio

hub = pytest.importorskip("huggingface_hub")

CLIPS = Path(__file__).parents[2] / "clips"
PUBLISHED = dict.fromkeys(parakeet.FILES.files, b"{}")


@pytest.fixture
def fetched(tmp_path, monkeypatch):
    """The files that were asked of a stand-in for the hub, whose cache is `tmp_path`."""
    asked = []

    def download(_, file, force_download):
        asked.append(file)
        if force_download or not (tmp_path / file).exists():
            (tmp_path / file).write_bytes(PUBLISHED[file])
        return str(tmp_path / file)

    def look_up(_, file):
        return str(tmp_path / file) if (tmp_path / file).exists() else None

    monkeypatch.setattr(hub, "hf_hub_download", download)
    monkeypatch.setattr(hub, "try_to_load_from_cache", look_up)
    return asked


@pytest.mark.parametrize("damaged", ["model.safetensors", "tokenizer.json"])
def test_download_fetches_once_and_mends_damage(cli, fetched, tmp_path, monkeypatch, damaged):
    monkeypatch.setattr(parakeet, "_WEIGHTS_SHA256", hashlib.sha256(b"{}").hexdigest())
    for _ in range(2):
        assert cli("models", "download", "English-Large").out == f"{tmp_path}\n"
    assert fetched == list(PUBLISHED)
    (tmp_path / damaged).write_bytes(b"{")
    assert cli("models", "download", "english-large").status == 0
    assert (tmp_path / damaged).read_bytes() == b"{}"


def test_other_weights_are_refused(cli, fetched):
    outcome = cli("models", "download", "english-large")
    assert outcome.status == 2
    assert "not the nvidia/parakeet-ctc-0.6b" in outcome.err


def test_files_that_do_not_load_are_told_with_the_remedy(fetched):
    pytest.importorskip("transformers")
    with pytest.raises(InputError, match="mend it with: wfst-hybrid models download english-large"):
        load_scorer("english-large")


def test_a_folder_is_told_what_it_lacks(tmp_path):
    (tmp_path / "config.json").write_text("{}")
    with pytest.raises(InputError, match=r"lacks preprocessor_config\.json, .*model\.safetensors"):
        load_scorer(f"english-large:{tmp_path}")


@pytest.fixture(scope="module")
def scorer():
    pytest.importorskip("transformers")
    if not parakeet.FILES.cached():
        pytest.skip("needs: wfst-hybrid models download english-large")
    return load_scorer("english-large")


def test_a_command_is_accepted_and_other_speech_rejected(scorer):
    recognizer = Recognizer("lights", model=scorer)
    stream = recognizer.stream()
    for chunk in np.array_split(read_audio(CLIPS / "light.flac", 16000), 9):
        stream.feed(chunk)
    assert stream.finish().text == "turn on the kitchen light"
    assert recognizer.transcribe(CLIPS / "money.flac").rejected


def test_added_and_unknown_words_are_heard_where_the_default_model_aligns_them(scorer):
    model = lm.train_ngrams(["turn on the <unk>"], 2)
    result = Recognizer(lm=model, model=scorer, add_words=["Kitchen"]).transcribe(CLIPS / "light.flac")
    assert result.text == "turn on the Kitchen light"
    own, expected = (Aligner(each).align(CLIPS / "light.flac", result.text).words for each in (scorer, None))
    np.testing.assert_allclose([word.start for word in own], [word.start for word in expected], atol=0.25)
