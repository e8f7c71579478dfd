import json

import pytest

from tests.grammar.automata import abnf, jsgf
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.grammar import (
    Grammar,
    grammar_from_text,
    interpret,
    parse,
    read_grammar,
)


def meant(grammar, sentence):
    """Through JSON, as a stored graph holds its grammar."""
    grammar = Grammar.from_json(json.loads(json.dumps(grammar.to_json())))
    return interpret(grammar, parse(grammar, sentence.split()), sentence.split())


def test_plain_tags():
    grammar = jsgf(
        "public <s> = dim (hall | den) {room} (one | two) {lamp} to <n> {level}; <n> = <builtin.number> percent;"
    )
    values = meant(grammar, "dim den two to fifty percent")
    assert values.tags == ("den", 2, 50)
    assert values.sentence == {"room": "den", "lamp": 2, "level": 50}
    assert meant(jsgf("public <s> = go home;"), "go home").sentence == "go home"


def test_built_in_grammars_in_srgs():
    grammar = abnf("root $s; $s = pin $<builtin:grammar/digits?length=3> {pin} $<builtin:boolean> {ok};")
    assert meant(grammar, "pin one two three yes").sentence == {"pin": "123", "ok": True}
    assert parse(grammar, ["pin", "one", "two", "yes"]) is None


@pytest.mark.parametrize("uri", ["builtin:colour", "builtin:number?length=2", "builtin:digits?minlength=3;maxlength=2"])
def test_a_bad_built_in_uri_has_its_line(uri):
    with pytest.raises(InputError) as error:
        abnf(f"root $s;\n$s = $<{uri}>;")
    assert error.value.line == 4


def test_a_file_named_builtin_still_counts(tmp_path):
    (tmp_path / "builtin.gram").write_text("grammar builtin; public <number> = some;")
    (tmp_path / "g.gram").write_text("grammar g; public <s> = <builtin.number>;")
    assert read_grammar(tmp_path / "g.gram").words == ("some",)


def sisr(rules, tag_format="semantics/1.0"):
    return abnf(f"tag-format <{tag_format}>; root $s; {rules}")


@pytest.mark.parametrize(
    ("rules", "sentence", "value"),
    [
        ("$s = go home;", "go home", "go home"),
        ("$s = $a to $b; $a = here; $b = there;", "here to there", "there"),
        ("$s = go {var unused = 1};", "go", {}),
        ("$s = {out = 0} (up {out++})<1->;", "up up up", 3),
        ("$s = {var n = 2} go {out = n * n};", "go", 4),
        (
            "$s = $a {out.x = rules.a} $a {out.y = rules.latest()}; $a = one {out = 1} | two {out = 2};",
            "one two",
            {"x": 1, "y": 2},
        ),
        ("$s = [$a] go {out = rules.a === undefined}; $a = x;", "go", True),
        (
            "$s = $a now {out = [meta.a.text, meta.latest().text, meta.current().text]}; $a = go on {out = 1};",
            "go on now",
            ["go on", "go on", "go on now"],
        ),
        ("{!{ var base = 10; function twice(n) { return 2 * n } }!}; $s = go {out = twice(base)};", "go", 20),
        ("$s = {var n = 1} $a {out = rules.a}; $a = go {out = typeof n};", "go", "undefined"),
        ("$s = $a {out = rules.a.getUTCFullYear()}; $a = go {out = new Date(0)};", "go", 1970),
        ("$s = $<builtin:number> {out = rules.number + rules.latest()};", "twenty one", 42),
        (
            "$s = go {out = [typeof std, typeof os, typeof require, typeof fetch].join()};",
            "go",
            ",".join(["undefined"] * 4),
        ),
    ],
)
def test_sisr_scripts(rules, sentence, value):
    assert meant(sisr(rules), sentence).sentence == value


def test_a_script_tags_value_is_the_rules_variable_after_it():
    assert meant(sisr("$s = {out = []} (up {out.push(1)})<2>;"), "up up").tags == ([], [1], [1, 1])


def test_sisr_literals():
    grammar = sisr(r'$s = $a please; $a = yes {first} yes {say "\u00e9"} | maybe;', "semantics/1.0-literals")
    assert meant(grammar, "yes yes please").sentence == 'say "é"'
    assert meant(grammar, "maybe please").sentence == "maybe"


def sisr_in_xml(body, header="", tag_format="semantics/1.0"):
    """The rule `a` has no tags, and `b` has one."""
    return grammar_from_text(
        f'<grammar xmlns="http://www.w3.org/2001/06/grammar" version="1.0" xml:lang="en" root="s" '
        f'tag-format="{tag_format}">{header}<rule id="s">{body}</rule><rule id="a">go on</rule>'
        '<rule id="b">two<tag>out = 2</tag></rule></grammar>'
    )


@pytest.mark.parametrize(
    ("body", "sentence", "value"),
    [
        ("go home", "go home", "go home"),
        ('<ruleref uri="#a"/> to <ruleref uri="#b"/>', "go on to two", 2),
        ('<tag>out = 0</tag><item repeat="1-">up<tag>out++</tag></item>', "up up up", 3),
        (
            "<one-of><item>up<tag>out.y = 1</tag></item><item>down<tag>out.y = -1</tag></item></one-of>",
            "down",
            {"y": -1},
        ),
        ('<ruleref uri="#b"/><tag>out = [rules.b, rules.latest(), 1 &lt; 2]</tag>', "two", [2, 2, True]),
        (
            '<ruleref uri="#a"/> now <tag>out = [meta.a.text, meta.latest().text, meta.current().text]</tag>',
            "go on now",
            ["go on", "go on", "go on now"],
        ),
    ],
)
def test_sisr_scripts_in_xml(body, sentence, value):
    assert meant(sisr_in_xml(body), sentence).sentence == value


def test_sisr_literals_header_tags_and_an_endless_script_in_xml():
    assert meant(sisr_in_xml("yes<tag>1 + 1</tag>", tag_format="semantics/1.0-literals"), "yes").sentence == "1 + 1"
    assert meant(sisr_in_xml("go<tag>out = base</tag>", "<tag>var base = 7</tag>"), "go").sentence == 7
    with pytest.raises(InputError, match="stopped after 1 s"):
        meant(sisr_in_xml("go<tag>out = 1</tag>", "<tag>for (;;);</tag>"), "go")


def test_long_values_and_many_assignments():
    tags = " ".join(f"{{out.field{number} = 'value {number}'}}" for number in range(30))
    assert meant(sisr(f"$s = go {tags};"), "go").sentence == {f"field{n}": f"value {n}" for n in range(30)}
    assert meant(sisr("$s = go {out = 'a'.repeat(600) + 'b'.repeat(600)};"), "go").sentence == "a" * 600 + "b" * 600


def test_the_time_limit_is_for_the_whole_sentence(monkeypatch):
    monkeypatch.setattr("wfst_hybrid.grammar.values.MAX_SECONDS", 0.1)
    grammar = sisr("$s = $w<1->; $w = go {for (var i = 0; i < 1e5; i++);};")
    assert meant(grammar, "go")
    with pytest.raises(InputError, match="stopped after"):
        meant(grammar, "go " * 1000)


def test_sisr_in_xml_with_a_grammar_in_another_file(tmp_path):
    head = '<grammar xmlns="http://www.w3.org/2001/06/grammar" version="1.0" xml:lang="en" tag-format="semantics/1.0">'
    (tmp_path / "size.grxml").write_text(
        f'{head}<tag>var unit = "ml"</tag><rule id="size" scope="public">'
        "big<tag>out = 500 + unit</tag></rule></grammar>"
    )
    (tmp_path / "order.grxml").write_text(
        f'{head}<tag>var unit = "cup"</tag><rule id="s" scope="public"><ruleref uri="size.grxml#size"/>'
        "<tag><![CDATA[ if (1 < 2) out[unit] = rules.size ]]></tag></rule></grammar>"
    )
    assert meant(read_grammar(tmp_path / "order.grxml"), "big").sentence == {"cup": "500ml"}


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("while (true);", "stopped after 0.3 s"),
        ("/(a+)+b/.test('a'.repeat(60))", "stopped after 0.3 s"),
        ("var all = []; while (true) all.push('x'.repeat(1e6) + all.length)", "more than 32 MiB"),
        ("function f() { f() } f()", "stack"),
        ("undeclared = 1", "undeclared"),
        ("out = ", "SyntaxError"),
        ("out.self = out", "circular"),
        ("throw 'a'.repeat(600) + 'b'.repeat(600)", "aaa"),
    ],
)
def test_a_failing_script_is_an_error_that_names_its_rule(monkeypatch, script, cause):
    monkeypatch.setattr("wfst_hybrid.grammar.values.MAX_SECONDS", 0.3 if "stopped" in cause else 10)
    with pytest.raises(InputError, match=rf"rule \$s failed: .*{cause}"):
        meant(sisr(f"$s = go {{!{{ {script} }}!}};"), "go")
