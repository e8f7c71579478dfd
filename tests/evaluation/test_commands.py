import json

import pytest

from tests.tones import as_built_in, home_grammar, record
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.evaluation.commands import CommandReport, Tally, Trial, read_clips
from wfst_hybrid.grammar import grammar_from_text, read_grammar


@pytest.fixture
def grammar(tmp_path):
    return read_grammar(home_grammar(tmp_path))


def listing(folder, *records):
    record(folder / "audio" / "a.wav", "lamp", "on")
    (folder / "slots.jsonl").write_text("".join(json.dumps(each) + "\r\n" for each in records), encoding="utf-8-sig")
    return folder / "slots.jsonl"


def test_folders_outside_the_grammar_should_be_rejected(tmp_path, grammar):
    for name in ("Lamp_on/ann/1.wav", "Lamp_on/2.wav", "fan-off/3.wav", "unknown/4.wav", "unknown/5.wav", "stray.wav"):
        record(tmp_path / "clips" / name, 0.1)
    clips = sorted(read_clips(tmp_path / "clips", grammar), key=lambda clip: clip.utterance.id)
    heard = ["lamp on", "", "fan on", "", "fan on"]
    report = CommandReport([Trial(clip, text) for clip, text in zip(clips, heard, strict=True)])
    assert report.commands == Tally(clips=3, right=1, wrong=1, rejected=1)
    assert report.outside == report.labels["unknown"] == Tally(clips=2, right=1, wrong=1, rejected=1)
    assert [each.clip.utterance.id for each in report.errors] == ["2", "3", "5"]


def test_transcripts_win_over_folders_and_garbage_is_not_expected(tmp_path):
    grammar = grammar_from_text("#ABNF 1.0;\nlanguage en;\nroot $s;\n$s = lamp $GARBAGE on;")
    for name, text in [("a", "Lamp right on."), ("b", "hello"), ("c", "")]:
        record(tmp_path / "lamp on" / f"{name}.wav", 0.1).with_suffix(".txt").write_text(text)
    assert [clip.text for clip in read_clips(tmp_path, grammar)] == ["Lamp on", None, None]


def test_every_slot_must_be_right_and_no_other_filled(tmp_path, grammar):
    listing(tmp_path, {"id": "a", "slots": {"thing": "Lamp", "state": ["on"]}})
    (clip,) = read_clips(tmp_path, grammar)
    right = [("state", "on"), ("thing", "lamp")]
    heard = [right, right[:1], [*right, ("state", "on")], [("state", "off"), right[1]]]
    assert [Trial(clip, "words", slots).right for slots in heard] == [True, False, False, False]
    assert not Trial(clip, "").right


def test_lines_may_name_audio_and_text(tmp_path, grammar):
    records = [{"audio": "audio/a.wav", "text": "fan on"}, {"id": "a", "text": ""}]
    assert [clip.expected for clip in read_clips(listing(tmp_path, *records), grammar)] == ['"fan on"', "a rejection"]


@pytest.mark.parametrize(
    "bad, cause",
    [
        ({"id": "b", "slots": {}}, "no recording named 'b'"),
        ({"id": "a", "slots": {}}, "listed twice"),
        ({"audio": "x.wav", "slots": {"size": 3}}, '"slots" must be'),
        ({"audio": 3, "text": ""}, "must be strings"),
        ([], "expected an object"),
    ],
)
def test_bad_lines_are_placed(tmp_path, grammar, bad, cause):
    with pytest.raises(InputError, match=f"slots.jsonl:2: .*{cause}"):
        read_clips(listing(tmp_path, {"id": "a", "slots": {}}, bad), grammar)


def test_the_real_sets(corpora):
    counts = []
    for folder, name in (("commands", "commands.gram"), ("coffee", "order.gram")):
        clips = read_clips(corpora / "data" / folder, read_grammar(corpora / "data" / folder / name))
        counts.append((len(clips), sum(clip.is_command for clip in clips)))
    assert counts == [(380, 200), (310, 310)]


def test_the_command_with_a_slot(cli, tmp_path, monkeypatch):
    as_built_in(tmp_path, monkeypatch)
    (tmp_path / "things").write_text("hello\n")
    slot = ("--slot", f"thing={tmp_path / 'things'}")
    grammar = home_grammar(tmp_path)
    record(tmp_path / "clips/hello on/right.wav", 0.2, "hello", "on", 0.2)
    record(tmp_path / "clips/hello on/wrong.wav", 0.2, "hello", "off", 0.2)
    test = ("grammar", "test", grammar, tmp_path / "clips", "--threshold", 0, *slot)
    outcome = cli(*test)
    assert outcome.status == 0
    assert "commands right: 1 of 2 (50.0%); 1 wrong, 0 rejected" in outcome.out
    assert 'wrong: expected "hello on", got "hello off"' in outcome.out
    outcome = cli(*test, "--json", "--require", 51)
    assert (outcome.status, json.loads(outcome.out)["accuracy"]) == (1, 50)
    assert [cli("grammar", "parse", grammar, "hello on", *more).status for more in (slot, ())] == [0, 1]
