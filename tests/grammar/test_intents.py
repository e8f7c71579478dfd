from itertools import islice

import pytest
import yaml
from hassil import Intents, recognize_all, sample_intents

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.grammar import (
    Grammar,
    grammar_from_text,
    interpret,
    parse,
    read_grammar,
    sample_sentences,
    to_acceptor,
)

HOME = """
language: en
intents:
  Switch:
    data:
      - sentences: ["(turn|switch) on <thing>[ in[ the] {area}]", "<thing> on"]
        requires_context: {domain: [light, fan]}
        slots: {state: "on"}
  Run:
    data:
      - sentences: ["turn on <thing>"]
        excludes_context: {domain: [light, fan]}
  Dim:
    data:
      - sentences: ["dim [the ]light[s] (by {step:change} percent;in the {area})", "day[ ]light level {1..3:level}"]
  Heat:
    data:
      - sentences: ["<verb> to {temperature} degrees"]
        expansion_rules: {verb: "[re]heat"}
        lists: {temperature: {range: {from: 18, to: 19, fractions: halves}}}
expansion_rules:
  thing: "[the] {name}"
lists:
  step: {range: {from: 10, to: 30, step: 10, multiplier: -1}}
  area: {values: [hall, {in: "(living|sitting) room", out: lounge}]}
  name:
    values:
      - {in: desk lamp, out: light.desk, context: {domain: light}}
      - {in: party, out: scene.party, context: {domain: scene}}
"""


def meant(grammar, sentence):
    parsed = parse(grammar, sentence.split())
    return parsed and (parsed.rule, interpret(grammar, parsed, sentence.split()).sentence)


def hassil_meanings(intents, sentence):
    results = recognize_all(sentence, intents)
    return [(each.intent.name, {name: slot.value for name, slot in each.entities.items()}) for each in results]


@pytest.mark.parametrize(
    ("sentence", "expected"),
    [
        ("turn on the desk lamp in sitting room", ("Switch", {"state": "on", "name": "light.desk", "area": "lounge"})),
        ("turn on party", ("Run", {"name": "scene.party"})),
        ("party on", None),
        ("dim lights in the hall by twenty percent", ("Dim", {"area": "hall", "change": -20})),
        ("daylight level two", ("Dim", {"level": 2})),
        ("reheat to eighteen and a half degrees", ("Heat", {"temperature": 18.5})),
    ],
)
def test_intents_and_slots(sentence, expected):
    assert meant(grammar_from_text(HOME), sentence) == expected


NEW_NAMES = [{"in": "Lava  lamp", "out": "light.lava", "context": {"domain": "light"}}, "kettle"]


def test_a_slot_replaces_a_lists_values_and_keeps_their_contexts():
    grammar = Grammar.from_json(grammar_from_text(HOME).to_json()).with_slot("name", NEW_NAMES)
    assert meant(grammar, "turn on lava lamp") == ("Switch", {"state": "on", "name": "light.lava"})
    assert meant(grammar, "kettle on") == ("Switch", {"state": "on", "name": "kettle"})
    assert meant(grammar, "turn on desk lamp") is None
    assert meant(grammar.with_active("Run"), "turn on lava lamp") is None


def test_values_are_added_to_those_of_the_file():
    lists = {"name": NEW_NAMES, "area": [{"in": "den", "context": {"floor": 1}}], "floor": ["attic"]}
    grammar = grammar_from_text(HOME).with_list_values(lists)
    assert meant(grammar, "turn on desk lamp in den") == (
        "Switch",
        {"state": "on", "name": "light.desk", "area": "den"},
    )
    assert meant(grammar, "turn on lava lamp in living room")[1]["area"] == "lounge"


def test_new_values_leave_the_templates_as_they_were_compiled():
    before = grammar_from_text(HOME)
    after = before.with_slot("name", NEW_NAMES)
    assert before.outline(before.changing_rules) == after.outline(after.changing_rules)
    assert before.outline(["area"]) != after.outline(["area"])


@pytest.mark.parametrize("values", ["lamp", [3], [{"out": "lamp"}], [{"in": "lamp", "context": "light"}]])
def test_bad_values_of_a_list(values):
    with pytest.raises(InputError, match=r"phrase|context"):
        grammar_from_text(HOME).with_slot("name", values)


def test_hassil_agrees_in_both_directions():
    grammar = grammar_from_text(HOME)
    intents = Intents.from_dict(yaml.safe_load(HOME))
    for sentence in set(islice(sample_sentences(grammar, seed=0), 300)):
        if "half" not in sentence:  # hassil says only "point five"
            assert meant(grammar, sentence) in hassil_meanings(intents, sentence), sentence
    theirs = [text for _, text in sample_intents(intents, language="en", intent_names={"Switch", "Run"})]
    understood = [text for text in theirs if hassil_meanings(intents, text)]
    assert len(understood) > 20 and all(meant(grammar, text) for text in understood)


def test_all_of_home_assistants_english_templates(tmp_path):
    pytest.importorskip("home_assistant_intents")
    (tmp_path / "home.yaml").write_text("language: en\nbuiltin_intents: true\nlists: {area: {values: [hall]}}\n")
    grammar = read_grammar(tmp_path / "home.yaml").with_slot("name", ["lamp"])
    assert len(grammar.active) > 30
    assert all(word[0].isalnum() or word[0] == "\n" for word in to_acceptor(grammar).words)
    assert meant(grammar, "please set the lamp brightness to fifty percent") == (
        "HassLightSet",
        {"name": "lamp", "brightness": 50},
    )
    assert meant(grammar, "add green tea to my shopping list") == ("HassShoppingListAddItem", {"item": "green tea"})


def test_wildcards_are_in_every_language_but_can_be_left_out():
    intents = "intents:\n  {Play: {data: [{sentences: ['spiel {song}', stopp]}]}}\nlists: {song: {wildcard: true}}"
    grammar = grammar_from_text(f"language: de\n{intents}")
    assert meant(grammar, "spiel was Schönes") == ("Play", {"song": "was Schönes"})
    assert to_acceptor(grammar.without_free_text()).words == ("stopp",)
    assert not grammar.without_free_text().has_free_text


def test_numbers_of_another_language():
    grammar = grammar_from_text('language: de\nintents:\n  A: {data: [{sentences: ["stufe {20..22:n}"]}]}')
    assert meant(grammar, "stufe einundzwanzig") == ("A", {"n": 21})


@pytest.mark.parametrize(
    ("sentence", "rest", "message"),
    [
        ('"go <far>"', "", r":5: .*<far> is not defined"),
        ('"go {far}"', "", r":5: .*\{far\} is not defined"),
        ('"go (far"', "", r":5: .*brackets"),
        ("[go] far", "", r":5: not valid YAML.*quotes"),
        ("{a: b}", "", "must be text"),
        ('"<a>"', 'expansion_rules: {a: "x <a>"}', "circle"),
        ('"(a;b;c;d;e;f)"', "", "limit is 5"),
        ('"{1..99999999:n}"', "", "more than 10,001"),
        ('"{3..1:n}"', "", r":5: "),
        (f'"{"(a|b)" * 20}"', "", "spellings"),
        ('"{x}"', "lists: {x: {range: {from: 1}}}", ":6: .*'to' is missing"),
        ("go", "language: de", ":6: .*already given on line 1"),
        ("go", "skip_words: please", "must be a list"),
        ('"{x}"', "lists: {x: {values: [{in: a, context: light}]}}", ":6: .*must be a mapping"),
        ("go", "lists: [x]", ":6: 'lists' must be a mapping"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, sentence, rest, message):
    (tmp_path / "g.yaml").write_text(f"language: en\nintents:\n A:\n  data:\n  - sentences: [{sentence}]\n{rest}")
    with pytest.raises(InputError, match=message):
        read_grammar(tmp_path / "g.yaml")
