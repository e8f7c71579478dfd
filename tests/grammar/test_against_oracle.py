"""Random grammars: the parser and the automaton against the costs that follow from the definitions."""

import math
from itertools import islice, product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.grammar.automata import assert_well_formed, jsgf, language
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.grammar import Grammar, check_grammar, parse, sample_sentences, to_acceptor

MOST_WORDS = 4
LN2 = math.log(2)
SENTENCES = [words for length in range(MOST_WORDS + 1) for words in product("ab", repeat=length)]

expressions = st.recursive(
    st.sampled_from(["a", "b", "a", "b", "a", "b", "<r0>", "<r1>", "<r2>", "<NULL>", "<VOID>"]),
    lambda inner: (
        st.tuples(st.just("series"), inner, inner)
        | st.tuples(st.just("choice"), inner, inner, st.integers(0, 3))
        | st.tuples(st.sampled_from(["optional", "*", "+", "tag"]), inner)
    ),
    max_leaves=6,
)
# Most random rules would have no sentence at all, so each gets a plain way out.
bodies = st.tuples(st.just("choice"), st.sampled_from(["a", "b", "<NULL>", "<VOID>"]), expressions, st.integers(1, 3))


def written(expression):
    match expression:
        case ("series", left, right):
            return f"({written(left)} {written(right)})"
        case ("choice", left, right, weight):
            return f"(/1/ {written(left)} | /{weight}/ {written(right)})"
        case ("optional", inner):
            return f"[{written(inner)}]"
        case (operator, inner):
            return f"({written(inner)}){'{t}' if operator == 'tag' else operator}"
    return expression


def cheapest(pairs):
    best = {}
    for words, cost in pairs:
        if len(words) <= MOST_WORDS and cost < best.get(words, math.inf):
            best[words] = cost
    return best


def joined(left, right, extra=0.0):
    return [(x + y, a + b + extra) for x, a in left.items() for y, b in right.items()]


def meaning(expression, rules):
    match expression:
        case ("series", left, right):
            return cheapest(joined(meaning(left, rules), meaning(right, rules)))
        case ("choice", left, right, weight):
            shares = [(left, 1 / (1 + weight)), (right, weight / (1 + weight))]
            return cheapest((w, c - math.log(p)) for side, p in shares if p for w, c in meaning(side, rules).items())
        case ("optional", inner):
            return cheapest([((), LN2), *joined({(): LN2}, meaning(inner, rules))])
        case ("tag", inner):
            return meaning(inner, rules)
        case (operator, inner):
            once = meaning(inner, rules)
            star = {(): LN2}
            for _ in range(MOST_WORDS):
                star = cheapest([*star.items(), *joined(once, star, LN2)])
            return star if operator == "*" else cheapest(joined(once, star))
    return {"<NULL>": {(): 0.0}, "<VOID>": {}, **rules}.get(expression, {(expression,): 0.0})


@settings(max_examples=300)
@given(st.lists(bodies, min_size=3, max_size=3))
def test_parser_and_automaton_give_the_defined_costs(rule_bodies):
    text = "public " + "".join(f"<r{number}> = {written(body)};\n" for number, body in enumerate(rule_bodies))
    grammar = Grammar.from_json(jsgf(text).to_json())
    rules = {f"<r{number}>": {} for number in range(3)}
    before = None
    while rules != before:
        before = rules
        rules = {f"<r{number}>": meaning(body, rules) for number, body in enumerate(rule_bodies)}
    expected = {" ".join(words): cost for words, cost in rules["<r0>"].items()}
    try:
        acceptor = to_acceptor(grammar)
    except InputError as error:
        assert "self-embedding" in str(error) or ("accepts no sentence" in str(error) and not expected)
        return
    assert_well_formed(acceptor)
    assert language(acceptor, MOST_WORDS) == pytest.approx(expected, abs=1e-4)
    parses = {" ".join(words): parse(grammar, words) for words in SENTENCES}
    assert {sentence: found.cost for sentence, found in parses.items() if found} == pytest.approx(expected)
    assert all(parse(grammar, sentence.split()) for sentence in islice(sample_sentences(grammar, 0), 2))
    if (count := check_grammar(grammar).sentences) is not None:
        assert count == len(language(acceptor, 1000))
