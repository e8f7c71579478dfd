"""multiprocessing, Dask and joblib pickle what they send."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pytest

from tests.tones import RATE, ToneScorer, home_grammar, speak
from wfst_hybrid import Aligner, KeywordSpotter, Recognizer, lm
from wfst_hybrid.acoustic import load_model, save_model
from wfst_hybrid.grammar import grammar_from_phrases

CLIP = Path(__file__).parents[1] / "clips/light.flac"


def sent(value):
    return pickle.loads(pickle.dumps(value))


def test_another_process_gives_the_same_result():
    recognizer = Recognizer("lights", nbest=2)
    here = recognizer.transcribe(CLIP)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(recognizer.transcribe, CLIP).result() == here
    assert here.text == "turn on the kitchen light"


@pytest.mark.parametrize("by_name", [True, False])
def test_a_model_of_ones_own_in_another_working_folder(tmp_path, monkeypatch, by_name):
    monkeypatch.chdir(tmp_path)
    save_model(load_model(), "mine")
    recognizer = Recognizer("lights", model="mine" if by_name else load_model("mine"))
    here = recognizer.transcribe(CLIP)
    data = pickle.dumps(recognizer)
    monkeypatch.chdir(tmp_path.parent)
    assert pickle.loads(data).transcribe(CLIP) == here


def test_changes_travel_and_the_copy_can_be_changed(tmp_path):
    recognizer = Recognizer(home_grammar(tmp_path), scorer=ToneScorer(tmp_path), threshold=0)
    recognizer.set_slot("thing", ["hello"])
    recognizer.set_boost(["off"])
    copy = sent(recognizer)
    assert copy.transcribe(speak("hello", "on"), RATE).text == "hello on"
    copy.set_slot("thing", ["other"])
    assert copy.transcribe(speak("other", "on"), RATE).text == "other on"
    assert "other" not in recognizer.graph.words


def test_rescoring_travels(tmp_path):
    sentences = [["lamp", "on"], ["fan", "off"]]
    small, large = (lm.train_ngrams(sentences, order=order) for order in (1, 2))
    recognizer = Recognizer(lm=small, rescore=large, nbest=2, scorer=ToneScorer(tmp_path))
    here = recognizer.transcribe(speak("fan", "off"), RATE)
    assert here.text == "fan off"
    assert sent(recognizer).transcribe(speak("fan", "off"), RATE) == here


def test_an_aligner_and_a_spotter(tmp_path):
    audio = speak("hello", "lamp", "on")
    aligner = Aligner(ToneScorer(tmp_path))
    here = aligner.align(audio, "hello lamp on", RATE)
    assert sent(aligner).align(audio, "hello lamp on", RATE) == here
    stream = sent(KeywordSpotter(grammar_from_phrases(["lamp"]), model=ToneScorer(tmp_path))).stream(RATE)
    assert [hit.text for hit in stream.feed(audio) + stream.finish()] == ["lamp"]
