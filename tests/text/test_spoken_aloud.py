"""Written text against synthetic speech, with the built-in model."""

from pathlib import Path

import pytest

from wfst_hybrid import Aligner, Recognizer
from wfst_hybrid.grammar import grammar_from_phrases, grammar_from_text

CLIPS = Path(__file__).parents[1] / "clips"


@pytest.mark.parametrize(
    ("clip", "right", "rivals"),
    [
        ("money", "they paid $5 million for the house", ["they paid $5 for the house", "they paid £5m for the house"]),
        ("date", "we met on 3/15/2024", ["we met on 3/5/2024", "we met on 5/15/2024", "we met on 3/15/2004"]),
        ("date", "we met on 15/3/2024", ["we met on 5/3/2024", "we met on 15/5/2024"]),
    ],
)
def test_a_list_of_phrases(clip, right, rivals):
    assert Recognizer(grammar_from_phrases([*rivals, right])).transcribe(CLIPS / f"{clip}.flac").text == right


def test_a_tagged_slot():
    grammar = grammar_from_text("public <s> = they paid <sum> {sum} for the house; <sum> = nothing;")
    result = Recognizer(grammar, slots={"sum": ["$5", "$5 million", "$9 million"]}).transcribe(CLIPS / "money.flac")
    assert [(tag.tag, tag.text) for tag in result.tags] == [("sum", "$5 million")]


def test_a_transcript():
    spoken = Aligner().align(CLIPS / "money.flac", "they paid five million dollars for the house")
    written = Aligner().align(CLIPS / "money.flac", "They paid $5 million for the house.")
    assert [word.label for word in written.words] == ["They", "paid", "$5", "million", "for", "the", "house."]
    assert [phone.label for phone in written.phones] == [phone.label for phone in spoken.phones]
    assert written.words[3].end == pytest.approx(spoken.words[4].end, abs=0.05)
