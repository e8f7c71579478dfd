import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.grammar.automata import jsgf, language
from wfst_hybrid.grammar import grammar_from_phrases, parse, slot_acceptor, to_acceptor


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("pay $5 million now", {"pay", "$5 million", "now"}),
        ("pay ($5 | $6) [million]", {"pay", "$5", "$6", "$5 million", "$6 million"}),
        ("(May | June) <n>; <n> = 1 | 2", {"May 1", "May 2", "June 1", "June 2"}),
        ("($5 million) {price}", {"$5 million"}),
        ("(1 | 2) {n} km", {"1", "2", "km"}),
        ("room (1 | 2) please", {"room", "1", "2", "please"}),
    ],
)
def test_tokens_that_are_read_together_are_one_word(body, words):
    assert set(to_acceptor(jsgf(f"public <s> = {body};")).words) == words


def test_in_phrase_lists_and_slots_too():
    assert to_acceptor(grammar_from_phrases(["run 5 km", "run 5"])).words == ("5", "5 km", "run")
    grammar = jsgf("public <s> = pay <sum>; <sum> = x;").with_slot("sum", ["$5 million"])
    assert slot_acceptor(grammar, "sum").words == ("$5 million",)


_ITEMS = ["$5", "million", "[million]", "(5 | 6)", "[5 | 6]", "km", "(/3/ km | /1/ go)", "(km | <VOID>)", "May {m}"]


@given(st.lists(st.sampled_from(_ITEMS), min_size=2, max_size=4))
def test_joining_changes_no_sentence_and_no_cost(items):
    grammar = jsgf(f"public <s> = {' '.join(items)};")
    sentences = language(to_acceptor(grammar))
    assert sentences == pytest.approx({each: parse(grammar, each.split()).cost for each in sentences}, abs=1e-5)
    # With tokens that have no figures, nothing is joined.
    plain = jsgf(f"public <s> = {' '.join(items).replace('5', 'v').replace('6', 'w')};")
    assert {each.replace("5", "v").replace("6", "w") for each in sentences} == set(language(to_acceptor(plain)))
