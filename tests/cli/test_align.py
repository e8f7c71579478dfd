import json
from pathlib import Path

import pytest

from tests.tones import as_built_in, record


@pytest.fixture
def corpus(tmp_path, monkeypatch):
    as_built_in(tmp_path, monkeypatch)
    for name, text, words in [("a", "lamp on", ("lamp", "on")), ("b", "fan <unk>", ("fan", "hello"))]:
        record(tmp_path / "corpus" / f"{name}.wav", 0.2, *words, 0.2).with_suffix(".txt").write_text(text)
    return tmp_path / "corpus"


def test_text_has_every_tier_and_unknown_words_are_named(cli, corpus):
    outcome = cli("align", corpus, "--jobs", 2)
    rows = [line.split("\t") for line in outcome.out.splitlines()]
    assert outcome.status == 0
    assert ["a", "word", "0.500", "0.700", "on"] in rows
    assert {row[1] for row in rows} == {"word", "phone", "unit"}
    assert "no pronunciation for <unk>" in outcome.err


def test_bad_utterances_dont_stop_the_rest(cli, corpus):
    record(corpus / "0-short.wav", 0.02).with_suffix(".txt").write_text("hello")
    record(corpus / "1-untold.wav", "on")
    (corpus / "2-broken.wav").write_bytes(b"not audio")
    (corpus / "2-broken.txt").write_text("on")
    outcome = cli("align", corpus, "--format", "json")
    assert outcome.status == 1
    assert [json.loads(line)["unpronounced"] for line in outcome.out.splitlines()] == [[], ["<unk>"]]
    assert "0-short: the audio is too short: the transcript needs 5 frames, has 1" in outcome.err
    assert "1-untold: no transcript" in outcome.err
    assert "3 of 5 inputs failed" in outcome.err


def test_one_recording_with_its_transcript_as_people_save_it(cli, corpus, tmp_path):
    (tmp_path / "text").write_bytes("Lamp,\r\n\r\n\ton.\r\n".encode("utf-16"))
    outcome = cli("align", corpus / "a.wav", "--transcript", tmp_path / "text", "--format", "srt")
    assert outcome.out == "1\n00:00:00,200 --> 00:00:00,900\nLamp, on.\n\n"
    assert cli("align", corpus / "a.wav", "--format", "trn", "--tier", "phone").out == "sil p a t k i sil (a)\n"


def test_a_file_for_each_recording(cli, corpus, tmp_path):
    assert cli("align", corpus, "--format", "textgrid").status == 2
    assert cli("align", corpus, "--format", "textgrid", "-o", tmp_path / "out").status == 0
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["a.TextGrid", "b.TextGrid"]


def test_missing_transcripts_are_explained(cli, corpus):
    for path in corpus.glob("*.txt"):
        path.unlink()
    assert "no transcripts found" in cli("align", corpus).err
    assert "--transcript" in cli("align", corpus / "a.wav").err


def test_a_warning_names_what_the_transcript_does_not_cover(cli, corpus):
    path = record(corpus / "a.wav", 0.2, "lamp", "on", 0.2, "hello", "other", "hello")
    outcome = cli("align", path, "--format", "json")
    assert outcome.err == "warning: a: the transcript doesn't cover 0.70 to 2.30 s\n"
    assert json.loads(outcome.out)["uncovered"] == [{"start": 0.7, "end": 2.3}]
    assert cli("align", path, "--no-gaps").err == ""


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.srt", "1\n00:00:07,000 --> 00:00:08,000\n<i>Lamp</i>\n\n2\n00:00:08,000 --> 00:00:09,000\non. [beep]\n"),
        ("a.VTT", "WEBVTT\n\nNOTE fan\n\n00:07.000 --> 00:09.000 align:start\n<v Voice>Lamp on.\n"),
    ],
)
def test_subtitles_are_transcripts(cli, corpus, name, text):
    (corpus / "a.txt").unlink()
    (corpus / name).write_text(text)
    for named in ([], ["--transcript", corpus / name]):
        outcome = cli("align", corpus / "a.wav", *named, "--format", "ctm")
        assert (outcome.out, outcome.err) == ("a 1 0.200 0.300 Lamp\na 1 0.500 0.200 on.\n", "")


def test_subtitles_get_new_times_and_nothing_else(cli, corpus):
    text = "4\n00:00:07,000 --> 00:00:08,000\n- <i>Lamp</i>\n\n5\n00:00:08,000 --> 00:00:09,000\n[sighs] on.\n"
    (corpus / "a.srt").write_text(text)
    outcome = cli("align", corpus / "a.wav", "--transcript", corpus / "a.srt", "--format", "srt")
    assert outcome.out == text.replace("07,000 --> 00:00:08,000", "00,200 --> 00:00:00,500").replace(
        "08,000 --> 00:00:09,000", "00,500 --> 00:00:00,900"
    )


def test_an_abbreviation_does_not_end_a_cue(cli, tmp_path):
    (tmp_path / "light.txt").write_text("Turn on the approx. Kitchen light.")
    clip = Path(__file__).parents[1] / "clips/light.flac"
    outcome = cli("align", clip, "--transcript", tmp_path / "light.txt", "--format", "srt")
    assert outcome.out.splitlines()[2:] == ["Turn on the approx. Kitchen light.", ""]
