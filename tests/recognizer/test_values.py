"""Values and free text, from synthetic speech."""

import json
import pickle
from pathlib import Path

import pytest

from wfst_hybrid import Recognizer
from wfst_hybrid.grammar import grammar_from_text

CLIPS = Path(__file__).parents[1] / "clips"


def test_built_in_grammars_give_values(cli, tmp_path):
    (tmp_path / "g.gram").write_text(
        "public <s> = they paid <builtin.currency> {sum} for the house"
        " | we met on <builtin.date> {day} | <builtin.digits>;"
    )
    clips = [CLIPS / f"{name}.flac" for name in ("money", "date", "digits")]
    done = cli("transcribe", "--grammar", tmp_path / "g.gram", "--format", "json", *clips)
    results = {each["id"]: each for each in map(json.loads, done.out.splitlines())}
    values = {name: result["value"] for name, result in results.items()}
    assert values == {"money": {"sum": "USD5000000.00"}, "date": {"day": "20240315"}, "digits": "4729"}
    assert results["date"]["tags"][0]["value"] == "20240315"


@pytest.mark.parametrize(("length", "value"), [(3, None), (4, "4729"), (5, None)])
def test_a_code_is_not_made_to_fit_its_length(length, value):
    grammar = grammar_from_text(f"#ABNF 1.0;\nlanguage en-US; root $pin; $pin = $<builtin:digits?length={length}>;")
    assert Recognizer(grammar).transcribe(CLIPS / "digits.flac").value == value


def test_free_text_is_read_by_dictation():
    grammar = grammar_from_text("public <s> = the old man <builtin.dictation> {deed} to the river;")
    recognizer = Recognizer(grammar, nbest=2)
    result = recognizer.transcribe(CLIPS / "sentence.flac")
    assert result.text == result.alternatives[0].text == "the old man walked slowly down the road to the river"
    assert result.value == {"deed": "walked slowly down the road"}
    assert (result.tags[0].start, result.tags[0].end) == (result.words[3].start, result.words[7].end)
    assert recognizer.transcribe(CLIPS / "light.flac").rejected
    assert pickle.loads(pickle.dumps(recognizer)).transcribe(CLIPS / "sentence.flac").value == result.value
