import io
import json
import logging
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest
import soundfile

from tests.tones import as_built_in, pcm, speak
from wfst_hybrid import vosk
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.vosk import EndpointerMode, KaldiRecognizer, Model

WORDS = '["lamp on", "fan off"]'
TWO_ORDERS = (0.4, "lamp", "on", 1.2, "fan", "off", 0.1)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        scorer = as_built_in(tmp_path_factory.mktemp("tones"), patch)
        patch.setattr("wfst_hybrid.vosk.models.ENGLISH_SMALL", SimpleNamespace(name=scorer))
        return Model(lang="en-us")


def listen(recognizer, audio, size=4001):
    """Vosk's usual loop."""
    answers = []
    for first in range(0, len(audio), size):
        ended = recognizer.AcceptWaveform(audio[first : first + size])
        answers.append(json.loads(recognizer.Result() if ended else recognizer.PartialResult()))
    return [*answers, json.loads(recognizer.FinalResult())]


def texts(answers):
    return [answer["text"] for answer in answers if "text" in answer]


def test_real_speech_with_a_list_of_words():
    recognizer = KaldiRecognizer(Model(lang="en-us"), 16000.0, '["yes", "no", "[unk]"]')
    clips = [Path(__file__).parents[1] / f"clips/{name}.flac" for name in ("yes", "banana")]
    heard = [texts(listen(recognizer, soundfile.read(clip, dtype="int16")[0].tobytes())) for clip in clips]
    assert [" ".join(each).strip() for each in heard] == ["yes", "[unk]"]


def test_words_come_only_on_request_and_times_go_on_after_a_final_result(model):
    recognizer = KaldiRecognizer(model, 16000, WORDS)
    assert json.loads(recognizer.FinalResult()) == {"text": ""}
    answers = listen(recognizer, pcm(*TWO_ORDERS))
    assert {"partial": "lamp on"} in answers
    assert [each for each in answers if "text" in each] == [{"text": "lamp on"}, {"text": "fan off"}]
    recognizer.SetWords(True)
    recognizer.SetPartialWords(True)
    answers = listen(recognizer, pcm(*TWO_ORDERS))
    assert next(each for each in answers if each.get("partial"))["partial_result"][0]["start"] == 3.2
    assert [(word["word"], word["start"]) for word in answers[-1]["result"]] == [("fan", 4.9), ("off", 5.3)]


@pytest.mark.parametrize("method", ["Result", "FinalResult"])
@pytest.mark.parametrize("size", [4000, 10**6])
def test_a_program_that_asks_only_at_the_end_loses_nothing(model, method, size):
    recognizer = KaldiRecognizer(model, 16000, WORDS)
    audio = pcm(*TWO_ORDERS, "lamp", "off")
    for first in range(0, len(audio), size):
        recognizer.AcceptWaveform(audio[first : first + size])
    assert getattr(recognizer, method)() == '{\n  "text" : "lamp on fan off lamp off"\n}'


def test_reset_and_a_new_grammar(model):
    recognizer = KaldiRecognizer(model, 16000, WORDS)
    recognizer.AcceptWaveform(pcm(0.2, "fan"))
    recognizer.Reset()
    assert recognizer.AcceptWaveform(pcm("lamp", "on", 1.0))
    assert json.loads(recognizer.Result())["text"] == "lamp on"
    recognizer.SetGrammar('["hello"]')
    assert texts(listen(recognizer, pcm("hello", 0.2))) == ["hello"]


def test_end_pointing_can_be_changed(model):
    recognizer = KaldiRecognizer(model, 16000, WORDS)
    recognizer.SetEndpointerMode(EndpointerMode.VERY_LONG)
    assert texts(listen(recognizer, pcm(*TWO_ORDERS))) == ["lamp on fan off"]
    recognizer.SetEndpointerDelays(1.0, 0.2, 0.9)
    assert texts(listen(recognizer, pcm(1.5, "lamp", 0.3, "on", 0.5))) == ["", "lamp", "on", ""]
    assert texts(listen(recognizer, pcm("lamp", "on", "fan", "lamp"))) == ["lamp on fan", "lamp"]


def test_alternatives_as_json_and_as_nlsml(model):
    recognizer = KaldiRecognizer(model, 16000, WORDS)
    recognizer.SetMaxAlternatives(3)
    assert json.loads(recognizer.Result()) == {"alternatives": [{"confidence": 1.0, "text": ""}]}
    assert listen(recognizer, pcm(0.2, "fan", "off"))[-1]["alternatives"][0]["text"] == "fan off"
    recognizer.SetNLSML(True)
    assert ElementTree.fromstring(recognizer.Result()).find("interpretation/input/noinput") is not None
    nlsml = vosk.answers.as_nlsml([{"confidence": 0.5, "text": "at&t <b>"}])
    assert ElementTree.fromstring(nlsml).findtext("interpretation/instance") == "at&t <b>"


def test_subtitles(model):
    srt = pytest.importorskip("srt")
    text = KaldiRecognizer(model, 16000, WORDS).SrtResult(io.BytesIO(pcm(*TWO_ORDERS)))
    cues = [(cue.content, cue.start.total_seconds()) for cue in srt.parse(text)]
    assert cues == [("lamp on", 0.4), ("fan off", 2.1)]


def test_batches_queue_their_results(model, monkeypatch):
    monkeypatch.setitem(vars(model), "_dictation", model._recognizer(frozenset(json.loads(WORDS))))
    recognizer = vosk.BatchRecognizer(model, 16000)
    recognizer.AcceptWaveform(pcm("lamp", "on", 1.0))
    recognizer.AcceptWaveform(pcm("fan", "off"))
    recognizer.FinishStream()
    assert [json.loads(each)["text"] for each in iter(recognizer.Result, "")] == ["lamp on", "fan off"]


def test_vosks_english_models_are_replaced_and_others_refused(tmp_path, caplog):
    (tmp_path / "am").mkdir()
    (tmp_path / "am/final.mdl").touch()
    for given in ({"model_path": str(tmp_path)}, {"model_name": "vosk-model-small-ja-0.22"}, {"lang": "ja"}):
        with pytest.raises(InputError, match="give english-small"):
            Model(**given)
    model = Model("models/vosk-model-small-en-us-0.15")
    assert "english-small takes its place" in caplog.text
    assert model.vosk_model_find_word("hello") > 0
    assert model.vosk_model_find_word("zzqx") == -1


def test_another_language_gets_the_multilingual_model(monkeypatch):
    asked = []
    monkeypatch.setattr("wfst_hybrid.vosk.models.Recognizer", lambda grammar, **options: asked.append(options))
    Model(lang="de")
    Model("vosk-model-small-fr-0.22")
    assert asked == [{"model": "multilingual-large", "language": language} for language in ("de", "fr")]


def test_arrays_are_samples_and_bytes_of_floats_are_refused(model):
    recognizer = KaldiRecognizer(model, 16000, WORDS)
    samples = speak(0.2, "fan", "off", 0.2)
    integers = (32767 * samples).astype(np.int16)
    for array in (samples, samples.astype(float), integers, np.column_stack([integers] * 2), integers.view(np.uint8)):
        assert texts(listen(recognizer, array, 4000)) == ["fan off"]
    with pytest.raises(InputError, match="divide 16-bit values"):
        recognizer.AcceptWaveform(32767 * samples)
    with pytest.raises(InputError, match="32-bit floats"):
        recognizer.AcceptWaveform(
            soundfile.read(Path(__file__).parents[1] / "clips/yes.flac", dtype="float32")[0].tobytes()
        )


def test_a_new_grammar_loses_no_utterance(model):
    recognizer = KaldiRecognizer(model, 16000, WORDS)
    recognizer.AcceptWaveform(pcm(0.2, "fan", "off", 0.1))
    recognizer.SetGrammar('["hello"]')
    recognizer.AcceptWaveform(pcm(0.2, "hello", 0.1))
    assert json.loads(recognizer.FinalResult())["text"] == "fan off hello"


def test_what_is_wrong_or_missing_is_explained(model):
    for grammar, cause in (("yes no", "JSON list"), ('{"a": 1}', "list of strings"), ('["[unk]"]', "no words")):
        with pytest.raises(InputError, match=cause):
            KaldiRecognizer(model, 16000, grammar)
    with pytest.raises(TypeError, match=r"json\.dumps"):
        KaldiRecognizer(model, 16000, ["on"])
    with pytest.raises(InputError, match="speaker"):
        vosk.SpkModel("model-spk")


def test_log_levels():
    logger = logging.getLogger("wfst_hybrid")
    before = logger.level
    vosk.SetLogLevel(-1)
    assert logger.isEnabledFor(logging.WARNING) and not logger.isEnabledFor(logging.INFO)
    logger.setLevel(before)
