from pathlib import Path

import pytest

from wfst_hybrid import Recognizer
from wfst_hybrid.acoustic import Calibration
from wfst_hybrid.grammar import grammar_from_text
from wfst_hybrid.lexicon import Lexicon, default_lexicon

CLIP = Path(__file__).parents[1] / "clips/light.flac"  # "turn on the kitchen light"
HOMOPHONE = default_lexicon().extended(Lexicon({"kitchin": ["K IH CH AH N"]}))


def result_with(rooms, **options):
    grammar = grammar_from_text(f"public <s> = turn (on | off) {{state}} the ({rooms}) {{room}} light;")
    return Recognizer(grammar, threshold=0, lexicon=HOMOPHONE, **options).transcribe(CLIP)


def confidences(result):
    return {tag.tag: tag.confidence for tag in result.tags}


def test_only_the_slot_with_a_rival_is_in_doubt():
    alone = confidences(result_with("kitchen | bedroom"))
    rivalled = confidences(result_with("kitchen | kitchin"))
    assert min(alone["state"], alone["room"], rivalled["state"]) > 0.9
    assert rivalled["room"] < 0.8


def test_a_value_that_the_slot_lacks_is_in_doubt():
    found = confidences(result_with("house"))
    assert found["room"] < 0.7 < found["state"]


def test_synonyms_are_no_rivals_but_fixed_slots_are():
    intents = """
language: en
intents:
  Light:
    data:
      - {sentences: ["turn on the {room} light"], slots: {kind: a}}
      - {sentences: ["turn on the {room} lite"], slots: {kind: b}}
lists: {room: {values: [{in: (kitchen|kitchin), out: K}]}}
"""
    found = confidences(Recognizer(grammar_from_text(intents), threshold=0, lexicon=HOMOPHONE).transcribe(CLIP))
    assert found["kind"] < 0.8 < 0.9 < found["room"]


def test_a_rivals_script_is_never_run():
    rules = "$s = turn on the (/9/ kitchen {out = 1} | /1/ kitchin {throw 'no'}) light;"
    grammar = grammar_from_text(f"#ABNF 1.0;\nlanguage en; tag-format <semantics/1.0>; root $s; {rules}")
    result = Recognizer(grammar, lexicon=HOMOPHONE).transcribe(CLIP)
    assert result.value == 1 and result.tags[0].confidence < 0.95


def test_json_and_alternatives_have_it():
    shown = result_with("/9/ kitchen | /1/ kitchin", nbest=2).to_json()
    first, second = (each["tags"][1]["confidence"] for each in shown["alternatives"])
    assert shown["tags"][1]["confidence"] == first > second


def test_a_calibration_of_an_earlier_release_opens():
    calibration = Calibration.from_json({"word": [0] * 5, "utterance": [0] * 7, "tag": [0] * 5})
    assert calibration.meaning is None and calibration.keyword is None
    with pytest.raises(ValueError, match="'meaning'"):
        Calibration.from_json({"word": [0] * 5, "utterance": [0] * 7, "meaning": [[1]] * 4})
