import html
import math
import re
from pathlib import Path

import pytest

from tests.grammar.automata import abnf, language, xml
from wfst_hybrid._base.acceptor import GARBAGE
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.grammar import grammar_from_text, parse, read_grammar, to_acceptor

# The W3C cases whose stated result we don't give. The manual has the reasons.
OUT_OF_SCOPE = {"lang-ruleref.gram", "lang-ruleref.grxml", "conformance-5.grxml"}


def stated_cases(path):
    data = path.read_bytes()
    text = data.decode(
        "utf-16" if b"\0" in data else "utf-8" if "\ufffd" not in data.decode(errors="replace") else "latin-1"
    )
    pattern = r"""["'](in|out)\.(\d+)["']\s+(?:is|content\s*=)\s*(?:"([^"]*)"|'([^']*)')"""
    values = {(kind, n): html.unescape(one or other) for kind, n, one, other in re.findall(pattern, text)}
    return [(sentence, values["out", n]) for (kind, n), sentence in values.items() if kind == "in"]


def test_w3c_test_set(corpora):
    paths = sorted((corpora / "formats/srgs-w3c/test").glob("*.gr*"))
    wrong = {}
    count = 0
    for path in paths:
        for sentence, stated in stated_cases(path):
            count += 1
            try:
                grammar = read_grammar(path)
                if stated.startswith("$parallel"):  # These cases ask for a second rule to be switched on.
                    grammar = grammar.with_active([*grammar.active, "parallel"])
                to_acceptor(grammar)
                found = parse(grammar, sentence.split())
            except InputError:
                found = None
            tags = [tag.strip() for tag in re.findall(r"\{!\{(.*?)\}!\}", stated, re.DOTALL)]
            expected = None if stated == "REJECT" else (stated[1 : stated.index("[")], tags)
            if (found and (found.rule, [span.tag for span in found.tags])) != expected:
                wrong[path.name] = sentence, stated, found
    assert (len(paths), count) == (244, 323)
    assert set(wrong) == OUT_OF_SCOPE, wrong


def test_repeat_probabilities_and_weights_mean_the_same_in_both_forms():
    in_xml = xml("""<rule id="s"><item repeat="1-3" repeat-prob=".8">a</item>
        <one-of><item weight="3">b</item><item>c</item></one-of></rule>""")
    counts = {"a": 0.2, "a a": 0.8 * 0.2, "a a a": 0.8 * 0.8}
    expected = {f"{a} {last}": -math.log(p * q) for a, p in counts.items() for last, q in [("b", 0.75), ("c", 0.25)]}
    for grammar in in_xml, abnf("root $s; $s = a<1-3 /0.8/> (/3/ b | c);"):
        assert language(to_acceptor(grammar)) == pytest.approx(expected)
        assert {sentence: parse(grammar, sentence.split()).cost for sentence in expected} == pytest.approx(expected)


def test_only_the_root_is_active():
    grammar = abnf("root $s; $s = a; public $t = b;")
    assert (grammar.active, grammar.public_rules) == (("s",), ("t",))


def test_a_tag_covers_the_item_before_it():
    grammar = xml('<rule id="s"><tag>0</tag>to <item>new <!-- x -->york<tag>1</tag></item><tag>2</tag></rule>')
    spans = [(span.tag, span.start, span.end) for span in parse(grammar, ["to", "new", "york"]).tags]
    assert spans == [("0", 0, 0), ("1", 1, 3), ("2", 1, 3)]


def test_garbage_is_optional_and_takes_as_few_typed_words_as_it_can():
    grammar = abnf("root $s; $s = $GARBAGE {junk} (/1/ please | /99/ $NULL) help;")
    costs = language(to_acceptor(grammar))
    assert set(costs) == {"help", "please help", f"{GARBAGE} help", f"{GARBAGE} please help"}
    assert grammar.words == ("help", "please")
    for words, junk in [([GARBAGE, "please", "help"], 1), (["oh", "do", "please", "help"], 2), (["please", "help"], 0)]:
        found = parse(grammar, words)
        assert (found.tags[0].end, found.cost) == (junk, pytest.approx(costs["please help"]))
    assert parse(grammar, ["help", "me"]) is None


@pytest.mark.parametrize("uri", ["http://example.invalid/g.gram", "urn:digits", "file://example.invalid/g.gram"])
def test_only_local_files_are_read(tmp_path, uri):
    (path := tmp_path / "g.gram").write_text(f"#ABNF 1.0;\nlanguage en; root $s;\n$s = $<{uri}>;")
    with pytest.raises(InputError, match=r"g\.gram:3:6: only local files"):
        read_grammar(path)


def test_references_across_formats(tmp_path):
    (names := tmp_path / "my names.txt").write_text("ann lee\nbo\n")
    (verbs := tmp_path / "verbs.gram").write_text("#JSGF V1.0; grammar verbs; public <call> = ring;")
    (path := tmp_path / "g.gram").write_text(
        f"#ABNF 1.0;\nlanguage en; root $s; $s = $<{verbs.as_uri()}#call> $<my%20names.txt>;"
    )
    grammar = read_grammar(path)
    assert set(language(to_acceptor(grammar))) == {"ring ann lee", "ring bo"}
    assert set(grammar.sources) == set(map(Path.resolve, [path, names, verbs]))


def test_entities_are_refused(tmp_path):
    (other := tmp_path / "other.txt").write_text("word")
    for declaration in [f'SYSTEM "{other.as_uri()}"', '"word"']:
        with pytest.raises(InputError, match="entities are not allowed"):
            xml('<rule id="s">&x;</rule>', f"<!DOCTYPE grammar [<!ENTITY x {declaration}>]>")
    (dtd := tmp_path / "g.dtd").write_text('<!ENTITY x "word">')
    with pytest.raises(InputError, match="the entity &x; is unknown"):
        xml('<rule id="s">a &x;</rule>', f'<!DOCTYPE grammar SYSTEM "{dtd.as_uri()}">')


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (xml, '<rule id="s"><item>a</rule>', "2:23: not well-formed XML: mismatched tag"),
        (xml, '<rule id="s"><oneof/></rule>', "2:14: <oneof> is not allowed in <rule>"),
        (xml, '<rule id="s"><one-of>a</one-of></rule>', "can't hold the text 'a'"),
        (xml, '<rule id="s"><item repeat="3-2">a</item></rule>', "ends before it starts"),
        (xml, '<rule id="s"><item repeat="1-" repeat-prob="2">a</item></rule>', "between 0 and 1"),
        (xml, '<rule id="s">' + "<item>" * 5000 + "a" + "</item>" * 5000 + "</rule>", "nested more than 200"),
        (xml, '<rule id="s">a <x:b xmlns:x="urn:x">c</x:b></rule>', "<b>, which is not an SRGS element"),
        (abnf, "root $s; $s = a*;", "write <0-> to repeat"),
        (abnf, "root $s; $s = $colour; $color = red;", "3:15: the rule $colour is not defined; did you mean $color?"),
        (grammar_from_text, "#ABNF 1.0;\nroot $s; $s = a;", "add 'language en-US;'"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_errors_give_place_and_cause(read, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(text)
