"""Agreement with Home Assistant, which parses our transcript again with hassil."""

import json
from functools import cache
from itertools import islice

import pytest
from hassil import Intents, recognize_best, sample_intents
from hassil.util import merge_dict
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.grammar.automata import language
from tests.grammar.test_intents import HOME, meant
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.grammar import Grammar, grammar_from_text, sample_sentences, to_acceptor
from wfst_hybrid.grammar.home_assistant.homes import with_home, without_words
from wfst_hybrid.grammar.home_assistant.transcripts import text_for_home_assistant

NAMES = {"lamp": "light", "Küche 2": "light", "big light 💡": "light", "shopping": "todo", "TV": "media_player"}
LISTS = {
    "name": {"values": [{"in": name, "out": name, "context": {"domain": kind}} for name, kind in NAMES.items()]},
    "area": {"values": ["hall", "entrée"]},
    "floor": {"values": ["loft"]},
}


def by_hassil(intents, text):
    found = recognize_best(text, intents, intent_context={"area": "here"}, best_slot_name="name")
    slots = {name: slot.value for name, slot in found.entities.items() if slot.value != "here"} if found else {}
    return found and (found.intent.name, slots)


@cache
def home(tag):
    """The package's own templates in a language, for us and for hassil."""
    content = pytest.importorskip("home_assistant_intents").get_intents(tag)
    merge_dict(content, {"lists": LISTS})
    ours = {"language": tag, "builtin_intents": True, "lists": LISTS}
    return grammar_from_text(json.dumps(ours)), Intents.from_dict(content)


@pytest.mark.parametrize(
    ("tag", "said", "slots"),
    [
        ("en", "set the lamp brightness to a hundred percent", {"brightness": 100}),
        ("en", "set the lamp color temperature to twenty seven hundred kelvin", {"temperature": 2700}),
        ("en", "set the temperature to twenty and a half degrees", {"temperature": 20.5}),
        ("en", "can you please turn on the lamp", {"name": "lamp"}),
        ("en", "turn on big light for me", {"name": "big light 💡"}),
        ("en", "announce come down please", {"message": "come down please"}),
        ("en", "please add milk please to my shopping list", {"item": "milk"}),
        ("en", "play yesterday in the hall", {"search_query": "yesterday", "area": "hall"}),
        ("de", "mach bitte mal Küche zwei an", {"name": "Küche 2"}),
        ("de", "setze die Helligkeit von lamp auf hundert Prozent", {"brightness": 100}),
        ("fr", "allume l' entrée à quatre-vingts pour cent", {"area": "entrée", "brightness": 80}),
        ("es", "ajusta el brillo de lamp al treinta y cinco por ciento", {"brightness": 35}),
    ],
)
def test_hassil_finds_our_values_in_the_text_that_is_sent(tag, said, slots):
    grammar, intents = home(tag)
    ours = meant(grammar, said)
    assert slots.items() <= ours[1].items()
    assert by_hassil(intents, text_for_home_assistant(grammar, said)) == ours


@pytest.mark.parametrize("tag", ["en", "de", "fr", "es"])
def test_and_in_sampled_sentences(tag):
    grammar, intents = home(tag)
    for sample in islice(sample_sentences(grammar, seed=0), 15):
        said = sample.replace("...", "jazz")
        assert by_hassil(intents, text_for_home_assistant(grammar, said)) == meant(grammar, said), said


@pytest.mark.parametrize(
    ("tag", "said"),
    [("en-GB", "never mind"), ("sv-SE", "glöm det"), ("pt_PT", "esquece"), ("PT-br", "deixa pra lá")],
)
def test_the_nearest_variant_of_a_language(tag, said):
    pytest.importorskip("home_assistant_intents")
    assert meant(grammar_from_text(f"language: {tag}\nbuiltin_intents: true"), said) == ("HassNevermind", {})


def test_a_language_without_intents_is_refused():
    pytest.importorskip("home_assistant_intents")
    with pytest.raises(InputError, match="no intents for the language 'tlh'"):
        grammar_from_text("language: tlh\nbuiltin_intents: true")


def test_a_users_sentence_comes_before_a_built_in_one():
    pytest.importorskip("home_assistant_intents")
    custom = "intents: {Zap: {data: [{sentences: ['mis {x}']}]}}\nlists: {x: {wildcard: true}}"
    assert meant(grammar_from_text(f"language: et\nbuiltin_intents: true\n{custom}"), "mis kell on")[0] == "Zap"


def test_skip_words_may_be_many_and_signs_are_words_in_the_automaton():
    text = (
        "language: de\nskip_words: [bitte, 'kannst du [mal]']\nintents: {A: {data: [{sentences: ['{1..2:n}(%|°)']}]}}"
    )
    grammar = grammar_from_text(text)
    assert {"Prozent", "Grad", "zwei", "mal"} <= set(to_acceptor(grammar).words)
    assert all(map(str.isalpha, to_acceptor(grammar).words))
    stored = Grammar.from_json(json.loads(json.dumps(grammar.to_json())))
    assert text_for_home_assistant(stored, "kannst du mal bitte zwei Prozent bitte") == "2%"


def test_other_text_is_sent_as_it_is():
    assert text_for_home_assistant(grammar_from_text(HOME), "two  things") == "two  things"
    assert text_for_home_assistant(grammar_from_text("two things"), "two things") == "two things"


_TEMPLATES = st.recursive(
    st.sampled_from(["a", "b", "c ", " d", " ", "e f"]),
    lambda inner: st.one_of(
        st.lists(inner, min_size=2, max_size=3).map("".join),
        st.lists(inner, min_size=2, max_size=3).map(lambda items: f"({'|'.join(items)})"),
        inner.map(lambda item: f"[x{item}]"),
        st.tuples(inner, inner).map(lambda items: f" (y{items[0]};z{items[1]}) "),
    ),
    max_leaves=8,
)


@settings(max_examples=60)
@given(_TEMPLATES)
def test_a_template_has_the_sentences_that_hassil_lists(template):
    content = {"language": "en", "intents": {"A": {"data": [{"sentences": [f"go{template}"]}]}}}
    theirs = {" ".join(text.split()) for _, text in sample_intents(Intents.from_dict(content))}
    assert set(language(to_acceptor(grammar_from_text(json.dumps(content))), 30)) == theirs


def triggers(*sentences):
    return {"triggers": [{"in": each} for each in sentences]}


def test_a_homes_triggers_come_first_and_their_lists_are_wildcards(caplog):
    names = triggers("good night [all]", "turn on party", "note {name}", "level {1..3:n}", "bad (one")
    grammar = with_home(grammar_from_text(HOME), names)
    assert meant(grammar, "good night all") == ("SentenceTrigger", {})
    assert meant(grammar, "turn on party") == ("SentenceTrigger", {})
    assert meant(grammar, "note buy milk") == ("SentenceTrigger", {"name": "buy milk"})
    assert text_for_home_assistant(grammar, "level two") == "level 2"
    assert meant(grammar, "desk lamp on")[0] == "Switch"
    assert "night" in to_acceptor(grammar).words
    assert "bad (one" in caplog.text


def test_new_names_leave_the_triggers_as_they_were_compiled():
    grammar = grammar_from_text(HOME)
    one, other = (with_home(grammar, triggers("(good|bad) night") | {"name": [{"in": name}]}) for name in "ab")
    assert one.outline(one.changing_rules) == other.outline(other.changing_rules)


def test_names_and_triggers_that_cannot_be_said_are_dropped():
    names = triggers("zz[z] now", "go") | {"name": [{"in": "big ZZZ💡"}, {"in": "lamp"}]}
    assert without_words(names, ["zzz"], "en") == triggers("go") | {"name": [{"in": "lamp"}]}
