"""english-medium, with the publisher's encoder."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from wfst_hybrid import Aligner, Recognizer
from wfst_hybrid.acoustic import load_model, save_model
from wfst_hybrid.audio import read_audio
from wfst_hybrid.corpus import read_corpus
from wfst_hybrid.evaluation import ErrorCounts, count_errors

CLIPS = Path(__file__).parents[1] / "clips"
RATE = 16000


@pytest.fixture(scope="module")
def medium(whisper_folder):
    return load_model(f"english-medium:{whisper_folder}")


def clip(name):
    return read_audio(CLIPS / f"{name}.flac", RATE)


def test_it_takes_the_small_models_graphs_and_rejects_other_speech(medium):
    recognizer = Recognizer(graph=Recognizer("lights").graph, model=medium)
    assert recognizer.transcribe(clip("light"), RATE).text == "turn on the kitchen light"
    assert recognizer.transcribe(clip("sentence"), RATE).text == ""


@pytest.mark.parametrize("length", [0, 1, 200, RATE])
def test_silence_of_any_length_gives_no_words(medium, length):
    recognizer = Recognizer("lights", model=medium)
    assert recognizer.transcribe(np.zeros(length), RATE).text == ""
    stream = recognizer.stream(RATE)
    stream.feed(np.zeros(length))
    assert stream.finish().text == ""


def test_it_aligns_as_the_small_model_does(medium):
    ours, small = (Aligner(model).align(clip("light"), "turn on the kitchen light", RATE) for model in (medium, None))
    np.testing.assert_allclose([w.start for w in ours.words], [w.start for w in small.words], atol=0.07)


def test_a_stream_shows_partial_results_and_ends_with_the_whole_models(medium):
    recognizer = Recognizer("lights", model=medium)
    stream = recognizer.stream(RATE)
    stream.feed(clip("light"))
    assert stream.partial().text.startswith("turn on")
    live = stream.finish()
    whole = recognizer.transcribe(clip("light"), RATE)
    light = Recognizer("lights", model=replace(medium.light, calibration=medium.calibration))
    assert live.confidence == pytest.approx(whole.confidence, abs=1e-4)
    assert [w.confidence for w in live.words] != [w.confidence for w in light.transcribe(clip("light"), RATE).words]


def test_utterances_that_are_scored_again_keep_their_times(medium):
    pause = np.zeros(7 * RATE, np.float32)
    recognizer = Recognizer("lights", model=medium)
    stream = recognizer.stream(RATE, endpoint=0.5)
    audio = np.concatenate([pause, clip("light"), pause, clip("light"), pause])
    results = [result for chunk in np.array_split(audio, 100) for result in stream.feed(chunk)]
    first = 7 + recognizer.transcribe(clip("light"), RATE).words[0].start
    assert [each.text for each in results] == ["turn on the kitchen light"] * 2
    expected = [first, first + 7 + len(clip("light")) / RATE]
    np.testing.assert_allclose([each.words[0].start for each in results], expected, atol=0.07)


def test_a_stored_copy_is_the_same_model(medium, tmp_path):
    save_model(medium, tmp_path / "copy")
    copy = load_model(tmp_path / "copy")
    np.testing.assert_array_equal(copy.stream().feed(clip("yes"), True), medium.stream().feed(clip("yes"), True))


def test_it_needs_neither_torch_nor_transformers(whisper_folder):
    program = (
        "import sys; sys.modules.update(torch=None, transformers=None); from wfst_hybrid import Recognizer;"
        f"print(Recognizer('lights', model='english-medium').transcribe({str(CLIPS / 'light.flac')!r}).text)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "turn on the kitchen light\n"


def test_it_hears_everyday_speech_better_than_the_small_model(medium, corpora):
    def error_rate(model):
        recognizer = Recognizer(model=model)
        utterances = read_corpus(corpora / "data/everyday/crowd-dev")[::8]
        counts = (count_errors(each.words, recognizer.transcribe(each).text.upper().split()) for each in utterances)
        return sum(counts, ErrorCounts()).wer

    assert error_rate(medium) < min(30, 0.8 * error_rate(None))
