"""Checking, sampling and drawing, and the ready grammars."""

from collections import Counter, defaultdict
from itertools import islice
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.grammar.automata import abnf, jsgf
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.grammar import (
    check_grammar,
    draw_dot,
    draw_svg,
    find_grammar,
    grammar_from_phrases,
    grammar_from_text,
    parse,
    read_grammar,
    sample_sentences,
)
from wfst_hybrid.lexicon import default_lexicon


def phones(**words):
    return {word: [tuple(variant) for variant in variants.split()] for word, variants in words.items()}


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("(a | b) [c]", (4, "exact")),
        ("[a] [a] | a", (3, "exact")),
        ("a<1->", (None, "infinite")),
        ("$GARBAGE a", (None, "infinite")),
        ("(a | b)<400>", (10**100, "at least")),
    ],
)
def test_distinct_sentences_are_counted(body, expected):
    report = check_grammar(abnf(f"root $s; $s = {body};"))
    assert (report.sentences, report.sentences_precision) == expected


def test_a_count_that_would_take_too_long_is_a_bound(monkeypatch):
    monkeypatch.setattr("wfst_hybrid.grammar.report._BUDGET", 1000)
    report = check_grammar(abnf("root $s; $s = (a | b)<0-30> a (a | b)<30>;"), phones(a="A", b="B"))
    assert (report.sentences, report.sentences_precision) == ((2**31 - 1) * 2**30, "at most")
    assert not report.homophones_complete


def test_unused_rules():
    assert check_grammar(jsgf("public <s> = <t>; <t> = a; <u> = <v>; <v> = <u> | b;")).unused_rules == ("u", "v")


@pytest.mark.parametrize(
    ("body", "pairs"),
    [
        ("go (to | two) now", [("to", "two")]),
        ("go to | now two", []),
        ("to go | two now", []),
        ("(ice cream | i scream)+ now", [("i scream", "ice cream")]),
        ("to two | two to", [("to two", "two to")]),
    ],
)
def test_homophones_are_those_that_the_grammar_can_confuse(body, pairs):
    sounds = phones(go="GO", to="Ta TU", two="TU", now="NW", ice="YS", cream="KRIM", i="Y", scream="SKRIM")
    assert list(check_grammar(jsgf(f"public <s> = {body};"), sounds).homophones) == pairs


@given(st.lists(st.lists(st.sampled_from(["a", "A", "b", "ab", "ba", "aa"]), min_size=1, max_size=3), min_size=1))
def test_homophones_are_found_exactly_when_two_sentences_sound_alike(sentences):
    by_sound = defaultdict(set)
    for words in sentences:
        by_sound["".join(words).lower()].add(" ".join(words))
    grammar = grammar_from_phrases(map(" ".join, sentences))
    pairs = check_grammar(grammar, {word: [tuple(word.lower())] for word in grammar.words}).homophones
    assert bool(pairs) == any(len(alike) > 1 for alike in by_sound.values())
    assert all(one.lower().replace(" ", "") == other.lower().replace(" ", "") for one, other in pairs)


def test_samples_follow_the_weights_and_the_seed():
    grammar = jsgf("public <s> = /3/ a [b] | /1/ (/1/ c | /0/ d) [<NULL>];")
    drawn = list(islice(sample_sentences(grammar, 1), 4000))
    assert Counter(drawn) == pytest.approx({"a": 1500, "a b": 1500, "c": 1000}, rel=0.08)
    assert (
        drawn[:50] == list(islice(sample_sentences(grammar, 1), 50)) != list(islice(sample_sentences(grammar, 2), 50))
    )


def test_sampling_a_recursion_that_hardly_stops(monkeypatch):
    monkeypatch.setattr("wfst_hybrid.grammar.expansion._MAX_STEPS", 1000)
    with pytest.raises(InputError, match="too long to sample"):
        next(sample_sentences(jsgf("public <s> = /1e30/ a <s> | /1/ b;"), 0))


def test_drawings_keep_text_as_text():
    grammar = jsgf(r'public <s> = "<b>&\"\\" {</text>' + "\x01" + "} <list>; <list> = x;").with_slot(
        "list", map(str, range(99))
    )
    texts = [element.text for element in ElementTree.fromstring(draw_svg(grammar)).findall(".//{*}text")]
    assert {'<b>&"\\', "{</text> }", "<list>", "29", "69 more"} <= set(texts)
    assert r'0 -> 1 [label="<b>&amp;\"\\"];' in draw_dot(grammar)


@pytest.mark.parametrize("name", ["digits", "home", "lights", "numbers", "yesno"])
def test_ready_grammars_are_clean(name):
    grammar = read_grammar(find_grammar(name))
    sounds = {word: [variant.phones for variant in default_lexicon().lookup(word)] for word in grammar.words}
    assert all(sounds.values())
    report = check_grammar(grammar, sounds)
    assert not report.unused_rules and not report.homophones


@pytest.mark.parametrize(
    ("sentence", "value"),
    [
        ("zero", 0),
        ("a hundred and five", 105),
        ("twelve thousand and one", 12_001),
        ("two million forty one thousand three hundred", 2_041_300),
    ],
)
def test_the_tags_of_numbers_give_the_value(sentence, value):
    total = group = 0
    for span in parse(read_grammar(find_grammar("numbers")), sentence.split()).tags:
        if span.tag == "x100":
            group *= 100
        elif span.tag.startswith("x"):
            total = total + group * int(span.tag[1:])
            group = 0
        else:
            group += int(span.tag)
    assert total + group == value


@pytest.mark.parametrize(
    "text",
    [
        "#JSGF V1.0; grammar g; import <secret.word>; public <s> = <word>;",
        "#JSGF V1.0; grammar g; public <s> = <secret.word>;",
        "#ABNF 1.0;\nlanguage en; root $s; $s = $<secret.gram#word>;",
        "#ABNF 1.0;\nlanguage en; base <FOLDER/>; root $s; $s = $<FOLDER/secret.gram#word>;",
        '<grammar xmlns="http://www.w3.org/2001/06/grammar" version="1.0" xml:lang="en" root="s">'
        '<rule id="s"><ruleref uri="FOLDER/secret.gram#word"/></rule></grammar>',
        '<!DOCTYPE grammar [<!ENTITY x SYSTEM "FOLDER/secret.gram">]><grammar>&x;</grammar>',
        "language: en\nintents: !include secret.gram\nbuiltin_intents: false",
    ],
)
def test_a_grammar_given_as_text_reads_no_file(tmp_path, monkeypatch, text):
    (tmp_path / "secret.gram").write_text("#JSGF V1.0; grammar secret; public <word> = sesame;")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=r"text|entit|tag") as caught:
        grammar_from_text(text.replace("FOLDER", tmp_path.as_uri()))
    assert caught.value.line
