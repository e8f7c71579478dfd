from pathlib import Path

import numpy as np
import pytest

from tests.tones import RATE, ToneScorer, home_grammar, speak
from wfst_hybrid import KeywordSpotter, Recognizer, WakeListener
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.audio import read_audio
from wfst_hybrid.grammar import grammar_from_phrases

CLIPS = Path(__file__).parents[1] / "clips"


@pytest.fixture(scope="module")
def recognizer(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tones")
    return Recognizer(home_grammar(folder), scorer=ToneScorer(folder), threshold=0.2, nbest=2)


@pytest.fixture(scope="module")
def listener(recognizer):
    return WakeListener(recognizer, "hello", timeout=2)


def heard(listener, audio, size=4001, rate=RATE, **options):
    stream = listener.stream(rate, **options)
    results = [each for first in range(0, len(audio), size) for each in stream.feed(audio[first : first + size])]
    return results + stream.finish() + stream.finish()


@pytest.mark.parametrize(
    ("said", "commands"),
    [
        (("hello", "lamp", "on"), ["lamp on"]),
        (("hello", 1.5, "lamp", "on", 1.0), ["lamp on"]),
        (("lamp", "on", 1.0, "fan", "off", "hello", 1.0), []),
        (("hello", "lamp", "on", 0.8, "fan", "off", 1.0), ["lamp on"]),
        (("hello", "lamp", "on", 0.8, "hello", "fan", "off"), ["lamp on", "fan off"]),
        (("hello", 2.3, "lamp", "on", 1.0), []),
        (("hello", 8.0, "lamp", "on"), []),
        (("hello", 0.2, "hello", "fan", "on", 1.0), ["fan on"]),
        (("hello", "other", "other", 0.7, "fan", "on", 1.0), ["", "fan on"]),
    ],
)
def test_a_command_counts_only_after_the_phrase(listener, said, commands):
    assert [result.text for result in heard(listener, speak(0.3, *said))] == commands


def test_times_count_from_the_start_and_chunks_change_nothing(listener):
    audio = speak("other", 0.5, "hello", 0.4, "lamp", "on", 1.0, rate=8000)
    wakes = []
    (result,) = heard(listener, audio, rate=8000, on_wake=wakes.append)
    assert [(hit.text, hit.start) for hit in wakes] == [("hello", 0.9)]
    assert (result.start, result.tags[0].start, result.alternatives[0].words[0].start) == (1.4, 1.8, 1.8)
    assert [result] == heard(listener, audio, 97, 8000) == heard(listener, audio, len(audio), 8000)


def test_the_phrase_may_be_a_word_of_the_command(recognizer):
    spotter = KeywordSpotter(grammar_from_phrases(["lamp"]), model=recognizer.scorer)
    audio = speak("lamp", 0.3, "lamp", "on", 0.8, "fan", "off", 1.0)
    assert [result.text for result in heard(WakeListener(recognizer, spotter), audio)] == ["lamp on"]


def test_bad_settings(recognizer, listener):
    with pytest.raises(InputError, match="timeout"):
        WakeListener(recognizer, "hello", timeout=0)
    with pytest.raises(InputError, match="no keywords"):
        WakeListener(recognizer, " ")
    with pytest.raises(InputError, match="end-point"):
        listener.stream(endpoint=0)


@pytest.mark.parametrize("model", ["english-small", "english-medium"])
def test_with_speech(model, request):
    if model == "english-medium":
        request.getfixturevalue("whisper_folder")
    command, other, phrase = (read_audio(CLIPS / f"{name}.flac", RATE) for name in ("light", "sentence", "call"))
    pause = np.zeros(RATE, np.float32)
    audio = np.concatenate([command, pause, other, pause, phrase, command, pause, command])
    results = heard(WakeListener(Recognizer("lights", model=model), ["mary johnson", "peter smith"]), audio)
    assert [result.text for result in results] == ["turn on the kitchen light"]
    assert results[0].words[0].start > (len(command) + len(other) + len(phrase)) / RATE + 1.9
