import math

import pytest

from tests.grammar.automata import abnf, assert_well_formed, jsgf, language
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.grammar import Grammar, draw_svg, parse, slot_acceptor, slot_word, to_acceptor


@pytest.mark.parametrize(
    ("rules", "sentences"),
    [
        ("public <s> = <s> b | a;", ["a", "a b", "a b b"]),
        ("public <s> = <t> b | a; <t> = <s> c | d;", ["a", "d b", "a c b"]),
        ("public <s> = b <t> | a; <t> = c <s> | d;", ["a", "b d", "b c a"]),
        ("public <s> = <t> x <t>; <t> = <t> b | a;", ["a x a"]),
        ("public <s> = b <s> {t} <nothing>* | a; <nothing> = <NULL> | [<VOID>];", ["a", "b a", "b b a"]),
        ("public <s> = a | b <s> c <VOID>;", ["a"]),
        ("public <s> = /1/ a | /0/ b <s> c;", ["a"]),
        ("public <s> = <s> | <t>; <t> = <s> | a;", ["a"]),
        ("public <s> = ([a])*;", ["", "a", "a a", "a a a"]),
        ("public <s> = x ([a] [b])+ x;", ["x x", "x a x", "x b x"]),
    ],
)
def test_regular_recursion_compiles_with_the_parsers_costs(rules, sentences):
    grammar = jsgf(rules)
    assert_well_formed(acceptor := to_acceptor(grammar))
    assert language(acceptor, 3) == pytest.approx({text: parse(grammar, text.split()).cost for text in sentences})


@pytest.mark.parametrize(
    ("rules", "cycle"),
    [
        ("public <x> = up <x> down | mid;", "<x> -> <x>"),
        ("public <a> = up <b> | mid; <b> = <c> down; <c> = <a>;", "<a> -> <b> -> <c> -> <a>"),
        ("public <a> = x <a>*;", "<a> -> <a>"),
        ("public <a> = <a> and <a> | x;", "<a> -> <a>"),
    ],
)
def test_self_embedding_names_the_cycle(rules, cycle):
    for use in to_acceptor, lambda grammar: parse(grammar, ["mid"]):
        with pytest.raises(InputError, match=f"3: self-embedding recursion {cycle}:"):
            use(jsgf(rules))


@pytest.mark.parametrize("rules", ["public <s> = a <VOID>;", "public <s> = a <s>;"])
def test_an_empty_language_is_an_error(rules):
    with pytest.raises(InputError, match="accepts no sentence: every way through <s>"):
        to_acceptor(jsgf(rules))


def test_a_slot_is_one_arc_even_when_it_is_empty():
    grammar = jsgf("public <s> = call <name> | stop; <name> = <VOID>; <other> = x;")
    acceptor = to_acceptor(grammar, ["name", "other"])
    assert acceptor.slots == {slot_word("name")}
    assert language(acceptor) == pytest.approx({f"call {slot_word('name')}": math.log(2), "stop": math.log(2)})
    assert (
        language(slot_acceptor(grammar, "name")) == language(slot_acceptor(grammar.with_slot("name", []), "name")) == {}
    )


def test_a_list_is_a_prefix_tree():
    weights = {"ann lee": 1, "ann": 2, "ann may lee": 3, "ann may": 4}
    acceptor = slot_acceptor(jsgf("public <s> = x;").with_slot("s", weights), "s")
    assert language(acceptor) == pytest.approx({text: math.log(10 / weight) for text, weight in weights.items()})
    assert len(acceptor.final_costs) == 4 and acceptor.labels.all()


def test_common_endings_are_shared():
    rules = "".join(f"<r{n + 1}> = a <r{n}> | b <r{n}>;" for n in range(60))
    assert len(to_acceptor(jsgf(f"public <s> = <r60>; <r0> = c; {rules}")).labels) == 121


@pytest.mark.parametrize(
    ("grammar", "rule"),
    [
        (jsgf("public <s> = <r60>; <r0> = a;" + "".join(f"<r{n + 1}> = <r{n}> <r{n}>;" for n in range(60))), "r19"),
        (abnf("root $s; $s = go $big; $big = a<0-999999999999>;"), "big"),
        (abnf("root $s; $s = go $big; $big = ((a<1000>)<1000>)<1000>;"), "big"),
        (abnf("root $s; $s = go $big; $big = $n<500>; $n = x;").with_slot("n", map(str, range(5000))), "big"),
        (abnf("root $s; $s = go $big; $big = ([a]<2000>)<0->;"), "big"),
    ],
)
def test_too_large_names_the_rule(grammar, rule):
    with pytest.raises(
        InputError, match=f"the rule <{rule}> expands past the limit of (1,000,000 arcs|20,000 counted repeats)"
    ):
        to_acceptor(grammar)


def test_depth_within_the_limits_needs_no_deep_stack():
    chain = jsgf("public <r0> = <r1>;" + "".join(f"<r{n}> = a <r{n + 1}>;" for n in range(1, 2000)) + "<r2000> = a;")
    assert len(to_acceptor(chain).labels) == 2000 and parse(chain, ["a"] * 2000)
    for opening, closing in [("(a {t} | ", ")"), ("(a ", ")"), ("[", "]")]:
        deep = Grammar.from_json(jsgf(f"public <s> = {opening * 198} b {closing * 198};").to_json())
        assert "b" in to_acceptor(deep).words and ">b<" in draw_svg(deep)
