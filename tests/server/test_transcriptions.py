"""OpenAI's interface, through its own client. The client's types come from the specification, and are the oracle."""

import io
import math
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tests.tones import RATE, speak
from wfst_hybrid import Recognizer
from wfst_hybrid.lm import train_ngrams
from wfst_hybrid.server.recognizers import Wishes, _terms

openai = pytest.importorskip("openai", reason="openai is not installed")
from openai.types import Model, audio  # noqa: E402

GREETING = "#JSGF V1.0;\ngrammar greeting;\npublic <greet> = hello (other | fan) {whom};"


def recording(samples, form="WAV", rate=RATE):
    data = io.BytesIO()
    soundfile.write(data, samples, rate, format=form)
    return f"speech.{form.lower()}", data.getvalue()


ORDER = recording(speak(0.4, "lamp", "on", 0.3))
LONG = recording(speak(0.4, "lamp", "on", 31.0, "fan", "off", 1.0), "FLAC")


def connect(addresses):
    direct = openai.DefaultHttpxClient(trust_env=False)
    return openai.OpenAI(base_url=f"{addresses['http']}/v1", api_key="any", max_retries=0, http_client=direct)


@pytest.fixture(scope="module")
def client(running, recognizer):
    with running(recognizer, model_name="tones", max_upload_bytes=2_000_000, max_upload_seconds=100) as addresses:
        yield connect(addresses)


def create(client, file=ORDER, model="whisper-1", **fields):
    return client.audio.transcriptions.create(file=file, model=model, **fields)


def checked(kind, answer):
    """The client builds its objects without validating them."""
    return kind.model_validate(answer.to_dict(), strict=True)


def test_json_has_the_meaning_too(client):
    answer = checked(audio.Transcription, create(client, include=["logprobs"], temperature=0.2))
    assert (answer.text, answer.usage.seconds) == ("lamp on", 2)
    assert [each.token for each in answer.logprobs] == ["lamp", " on"]
    assert (answer.rule, answer.rejected, 0 < answer.confidence <= 1) == ("set", False, True)
    assert [(tag["tag"], tag["value"]) for tag in answer.tags] == [("thing", "lamp"), ("state", "on")]


def test_text_and_subtitles(client):
    srt = pytest.importorskip("srt")
    webvtt = pytest.importorskip("webvtt")
    assert create(client, response_format="text") == "lamp on\n"
    cues = srt.parse(create(client, LONG, response_format="srt"))
    assert [(cue.content, cue.start.total_seconds()) for cue in cues] == [("lamp on", 0.4), ("fan off", 31.9)]
    assert [cue.text for cue in webvtt.from_string(create(client, response_format="vtt"))] == ["lamp on"]


def test_word_and_segment_times(client):
    def verbose(**fields):
        return checked(audio.TranscriptionVerbose, create(client, LONG, response_format="verbose_json", **fields))

    plain = verbose()
    assert (plain.text, plain.duration, plain.words, plain.rule) == ("lamp on fan off", 33.5, None, None)
    segments = [(each.id, each.text, each.start, each.end, each.rule) for each in plain.segments]
    assert segments == [(0, " lamp on", 0.4, 0.9, "set"), (1, " fan off", 31.9, 32.5, "set")]
    timed = verbose(timestamp_granularities=["word"])
    assert [(each.word, each.start) for each in timed.words] == [
        ("lamp", 0.4),
        ("on", 0.7),
        ("fan", 31.9),
        ("off", 32.3),
    ]
    assert timed.segments is None
    both = verbose(timestamp_granularities=["word", "segment"])
    mean = np.mean([math.log(each.confidence) for each in both.words[:2]])
    assert both.segments[0].avg_logprob == pytest.approx(mean, abs=1e-3)


def test_each_channel_of_a_call_is_a_speaker(client):
    def speakers(*channels):
        answer = create(client, recording(np.column_stack(channels)), response_format="diarized_json")
        answer = checked(audio.TranscriptionDiarized, answer)
        return [(each.speaker, each.text) for each in answer.segments], hasattr(answer, "warnings")

    late = speak(1.0, "lamp", "on", 0.2)
    assert speakers(late, speak(0.2, "fan", "off", 0.9)) == ([("B", "fan off"), ("A", "lamp on")], False)
    assert speakers(late, late / 2) == ([("A", "lamp on")], True)


def test_streaming(client):
    *deltas, done = create(client, LONG, stream=True, include=["logprobs"])
    assert [checked(audio.TranscriptionTextDeltaEvent, each).delta for each in deltas] == ["lamp on", " fan off"]
    assert checked(audio.TranscriptionTextDoneEvent, done).text == "lamp on fan off"
    turn, _ = create(client, stream=True, response_format="diarized_json")
    assert checked(audio.TranscriptionTextSegmentEvent, turn).text == "lamp on"


def test_a_length_that_shows_only_midway_ends_the_stream_with_an_error(client, monkeypatch):
    monkeypatch.setattr("wfst_hybrid.server.transcriptions.stated_duration", lambda path: None)
    events = create(client, recording(speak("lamp", "on", 101.0), "FLAC"), stream=True)
    assert next(events).delta == "lamp on"
    with pytest.raises(openai.APIError, match="limit of 100 s"):
        list(events)


def test_models(client):
    (model,) = client.models.list()
    assert checked(Model, model).id == client.models.retrieve("tones").id == "tones"
    with pytest.raises(openai.NotFoundError):
        client.models.retrieve("other")


def test_a_grammar_is_one_requests_own(client):
    greeting = recording(speak(0.3, "hello", "other", 0.3))
    answer = create(client, greeting, extra_body={"grammar": GREETING})
    assert (answer.text, answer.rule, answer.tags[0]["value"]) == ("hello other", "greet", "other")
    answer = create(client, greeting, extra_body={"threshold": 0.5})
    assert (answer.text, answer.rejected, answer.rule) == ("", True, None)


@pytest.mark.parametrize(
    "grammar",
    [
        "#JSGF V1.0;\ngrammar g;\nimport <home.*>;\npublic <a> = <set>;",
        "#ABNF 1.0;\nlanguage en;\nroot $a;\n$a = $<{path}#set>;",
        "#ABNF 1.0;\nlanguage en;\nroot $a;\n$a = $<file://{path}>;",
        '<grammar version="1.0" xml:lang="en" root="a"><rule id="a"><ruleref uri="{path}"/></rule></grammar>',
        '<!DOCTYPE grammar [<!ENTITY e SYSTEM "{path}">]><grammar root="a"><rule id="a">&e;</rule></grammar>',
        "{path}",
    ],
)
def test_a_requests_grammar_reads_no_file(client, recognizer, grammar, monkeypatch):
    (path,) = recognizer.graph.grammar.sources
    monkeypatch.chdir(path.parent)
    with pytest.raises(openai.BadRequestError) as refusal:
        create(client, extra_body={"grammar": grammar.format(path=path)})
    assert refusal.value.param == "grammar"
    assert "thing" not in refusal.value.message


@pytest.mark.parametrize(
    "fields, status, param, cause",
    [
        ({"response_format": "ctm"}, 400, "response_format", "must be one of"),
        ({"temperature": 3}, 400, "temperature", "from 0 to 1"),
        ({"timestamp_granularities": ["word"]}, 400, "timestamp_granularities", "verbose_json"),
        ({"language": "no language"}, 400, "language", "language tag"),
        ({"known_speaker_names": ["agent"]}, 400, "known_speaker_references", "voices"),
        ({"model": "english-medium"}, 404, "model", "only the model tones"),
        ({"extra_body": {"grammar": GREETING.replace("fan)", "fan")}}, 400, "grammar", "line 3"),
        ({"extra_body": {"grammar": "hello\n世界"}}, 400, "grammar", "line 2: no pronunciation"),
        ({"extra_body": {"grammar": "on\n" * 90_000}}, 400, "grammar", "250,000 characters"),
        ({"file": ("a.wav", b"")}, 400, "file", "empty"),
        ({"file": ("a.wav", ORDER[1][:44])}, 400, "file", ""),
        ({"file": ("a.mp3", b"no audio at all" * 99), "stream": True}, 400, "file", "not audio"),
        ({"file": ("a.wav", bytes(2_000_001))}, 413, "file", "2,000,000 bytes"),
        ({"file": recording(speak(101.0), "FLAC")}, 413, "file", "100 s"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_errors_have_openais_shape(client, fields, status, param, cause):
    with pytest.raises(openai.APIStatusError) as refusal:
        create(client, **fields)
    error = refusal.value
    assert (error.status_code, error.param, error.type) == (status, param, "invalid_request_error")
    assert cause in error.body["message"]
    assert "code" in error.body
    assert "wfst-hybrid-" not in error.message  # the temporary file


def test_a_file_that_is_cut_short_is_told_to_the_client_and_not_the_log(client, caplog):
    answer = create(client, ("a.wav", recording(speak(0.4, "lamp", "on", 3.0))[1][:50_000]))
    assert answer.text == "lamp on"
    assert answer.warnings[0].startswith("the file is cut short")
    assert not [each for each in caplog.records if each.name.startswith("wfst_hybrid")]


def test_a_prompt_favours_its_words(running, recognizer, tmp_path, monkeypatch):
    (tmp_path / "homophones.dict").write_text("there k i\ntheir k i\n")
    monkeypatch.setattr(recognizer.scorer, "lexicon", tmp_path / "homophones.dict")
    dictation = Recognizer(lm=train_ngrams([["there"], ["there"], ["their"]], order=1), scorer=recognizer.scorer)
    word = recording(speak(0.3, "on", 0.3))
    with running(dictation) as addresses:
        client = connect(addresses)
        favoured = create(client, word, prompt="On their own, in Ouagadougou.")
        assert (favoured.text, create(client, word, keywords=["their"]).text) == ("their", "their")
        assert "Ouagadougou" in favoured.warnings[0]
        assert create(client, word).text == "there"


@pytest.mark.parametrize(
    "prompt, terms",
    [
        ("So we use Grafana and k8s. It is on AWS.", ("Grafana", "AWS")),
        ("metformin, lisinopril; Node.js", ("metformin", "lisinopril", "Node.js")),
        ("Allume toutes les lumières chez Mathilde. Ferme les volets du salon.", ("Mathilde",)),
    ],
)
def test_what_a_prompt_gives_to_favour(prompt, terms):
    assert _terms(Wishes(prompt=prompt)) == terms


def test_the_default_model_dictates_and_takes_a_language(running, multilingual_large):
    clips = Path(__file__).parents[1] / "clips"
    with running(Recognizer()) as addresses:
        client = connect(addresses)
        answer = create(client, clips / "sentence.flac", language="en", response_format="verbose_json")
        assert (answer.text, answer.language) == ("The old man walked slowly down the road to the river.", "english")
        answer = create(client, clips / "light.flac", extra_body={"grammar": "turn on the kitchen light\nstop"})
        assert answer.text == "turn on the kitchen light"
        answer = create(client, clips / "call.flac", prompt="Glossary: Jonsson, 世界世界世界")
        assert (answer.text.rstrip(".").split()[-1], "世界" in answer.warnings[0]) == ("Jonsson", True)
        with pytest.raises(openai.BadRequestError, match="doesn't know the language"):
            create(client, clips / "yes.flac", language="ja")
