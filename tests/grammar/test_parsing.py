import json
import math
import subprocess
import sys
from pathlib import Path

import pytest

from tests.grammar.automata import jsgf
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.grammar import Grammar, declared_language, grammar_from_phrases, grammar_from_text, parse, read_grammar

STORED = Path(__file__).with_name("grammar-v1.json")


def tags(grammar, sentence):
    words = sentence.split()
    return [(span.tag, " ".join(words[span.start : span.end])) for span in parse(grammar, words).tags]


@pytest.mark.parametrize(
    ("rules", "accepted", "refused"),
    [
        (
            "public <s> = cancel | <d> volts; <d> = (one | two)+;",
            ["cancel", "one two volts"],
            ["one cancel", "volts", "one", ""],
        ),
        ("public <l> = <c> | <c> then <l>; <c> = red | blue;", ["red", "red then blue"], ["red then"]),
        ("public <s> = [a] | b <VOID>;", ["", "a"], ["b"]),
    ],
)
def test_accepts_just_its_language(rules, accepted, refused):
    assert [sentence for sentence in accepted + refused if parse(jsgf(rules), sentence.split())] == accepted


def test_tags_cover_the_item_that_they_follow():
    assert tags(jsgf("public <s> = (start {ON} | begin {ON} | halt {OFF}) pump;"), "begin pump") == [("ON", "begin")]
    grammar = jsgf("public <s> = a b {word} (c {inner} d) {outer} {again} [e] {absent} [f {never}] (g {each})+ {all};")
    assert tags(grammar, "a b c d g g") == [
        ("word", "b"), ("inner", "c"), ("outer", "c d"), ("again", "c d"), ("absent", ""),
        ("each", "g"), ("each", "g"), ("all", "g g"),
    ]  # fmt: skip


def test_tags_in_recursion():
    assert tags(jsgf("public <s> = (a | b <s>) {t};"), "b b a") == [("t", "a"), ("t", "b a"), ("t", "b b a")]
    assert tags(jsgf("public <s> = (a | <s> b) {t};"), "a b b") == [("t", "a"), ("t", "a b"), ("t", "a b b")]


def test_the_likeliest_derivation_wins_then_the_first():
    assert tags(jsgf("public <s> = /1/ a {rare} | /3/ a {common};"), "a") == [("common", "a")]
    assert tags(jsgf("public <s> = a {first} | a {second};"), "a") == [("first", "a")]
    assert parse(jsgf("public <s> = a; public <t> = a;"), ["a"]).rule == "s"


def test_exact_case_comes_first():
    grammar = jsgf("public <s> = /9/ polish {verb} | /1/ Polish {language} | /1/ (Café | o'clock);")
    assert [tags(grammar, word)[0][0] for word in ("Polish", "polish", "POLISH")] == ["language", "verb", "verb"]
    assert parse(grammar, ["CAFE\u0301"]) and parse(grammar, ["o’clock"])
    assert parse(grammar, ["cafe"]) is None


def test_a_quoted_token_is_one_word_or_several():
    grammar = jsgf('public <s> = to "new york" {city} now {time};')
    for words, end in [(["to", "new york", "now"], 2), (["to", "new", "york", "now"], 3)]:
        assert [(span.start, span.end) for span in parse(grammar, words).tags] == [(1, end), (end, end + 1)]


@pytest.mark.parametrize("body", ["(a {t})+", "a {t} [<s>]", "[<s>] a {t}", "a {t} | a {t} <s>"])
def test_long_sentences(body):
    found = parse(jsgf(f"public <s> = {body};"), ["a"] * 3000)
    assert (len(found.tags), found.cost) == (3000, pytest.approx(3000 * math.log(2)))


def test_exponential_ambiguity():
    assert parse(jsgf("public <s> = ((a | a | a a)+)* b;"), ["a"] * 60) is None
    doubling = "".join(f"<r{n + 1}> = <r{n}> <r{n}>;" for n in range(40))
    assert parse(jsgf(f"public <s> = <r40>; <r0> = [a]; {doubling}"), ["a"] * 3).cost == pytest.approx(
        2**40 * math.log(2)
    )


def test_slots_leave_the_other_commands_alone():
    grammar = jsgf("public <s> = call <name> {who} | stop; <name> = nobody;")
    many = grammar.with_slot("name", (f"first{n % 300} last{n}" for n in range(50_000)))
    assert parse(many, ["call", "First7", "last307"]).cost == pytest.approx(math.log(2 * 50_000))
    assert parse(many, ["call", "nobody"]) is None and parse(grammar, ["call", "nobody"])
    for each in many, grammar.with_slot("name", []):
        assert parse(each, ["stop"]).cost == pytest.approx(math.log(2))
    weighted = grammar.with_slot("name", {"ann  lee": 3, "bo": 1, "cy": 0})
    assert parse(weighted, ["call", "ann", "lee"]).cost == pytest.approx(math.log(2 / 0.75))
    assert parse(weighted, ["call", "cy"]) is None


@pytest.mark.parametrize("phrases", ["one string", [1], {"a": -1}, {"a": math.nan}, {"a": None}])
def test_bad_phrases(phrases):
    with pytest.raises(InputError):
        grammar_from_phrases(phrases)


def test_the_first_stored_format_still_loads():
    value = json.loads(STORED.read_text())
    grammar = Grammar.from_json(value)
    assert tags(grammar, "call ann lee please please") == [("who", "ann lee")]
    assert json.loads(json.dumps(grammar.to_json())) == value
    with pytest.raises(InputError, match="newer"):
        Grammar.from_json({**value, "version": 99})
    for damaged in None, {}, {**value, "rules": value["rules"][:1]}, {**value, "rules": [["s", ["what"]]]}:
        with pytest.raises(InputError, match="damaged"):
            Grammar.from_json(damaged)


def test_loading_and_parsing_import_nothing_heavy():
    script = f"""
import json, sys
from wfst_hybrid.grammar import Grammar, parse
grammar = Grammar.from_json(json.load(open({str(STORED)!r})))
print(parse(grammar, ["stop"]).rule, *{{"lark", "pynini"}} & set(sys.modules))
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "s\n"


def test_coffee_order(corpora):
    found = tags(
        read_grammar(corpora / "data/coffee/order.gram"), "i'd like a twelve ounce iced mocha with a bit of cream"
    )
    assert dict(found) == {"size": "twelve ounce", "coffeeDrink": "iced mocha", "milkAmount": "a bit of cream"}


@pytest.mark.parametrize(
    ("text", "language"),
    [
        ("#JSGF V1.0 UTF-8 de_DE;\npublic <s> = ja;", "de-DE"),
        ("#JSGF V1.0 fr;\npublic <s> = oui;", "fr"),
        ("#JSGF V1.0 JIS;\npublic <s> = hai;", None),
        ("#JSGF V1.0 utf-8;\npublic <s> = yes;", None),
        ("#ABNF 1.0;\nlanguage es-MX;\npublic $s = sí;", "es-MX"),
        ("language: sv\nintents:\n  A: {data: [{sentences: [ja]}]}", "sv"),
        ("# language: de\nlanguage: fi\nintents:\n  A: {data: [{sentences: [joo]}]}", "fi"),
        ("yes\nno", None),
    ],
)
def test_a_grammar_has_the_language_that_it_declares(tmp_path, text, language):
    (tmp_path / "g").write_text(text, "utf-8")
    assert declared_language(tmp_path / "g") == language
    assert Grammar.from_json(grammar_from_text(text).to_json()).language == language
