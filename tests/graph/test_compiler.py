import math
from itertools import pairwise, product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.graph.languages import acceptor, graph_language, pronunciations, scores_for, spelled_language
from wfst_hybrid._base.acceptor import GARBAGE
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.grammar import grammar_from_text, parse, to_acceptor
from wfst_hybrid.graph.arc_list import flatten
from wfst_hybrid.graph.compiler import HclgCompiler
from wfst_hybrid.graph.units import Inventory, Topology
from wfst_hybrid.lexicon import Pronunciation
from wfst_hybrid.search.beam_search import BeamSearch, SearchSettings

PHONES, WORDS = ("a", "b", "c"), ["one", "two", "three", "four"]
EXACT = SearchSettings(math.inf, 10**6, 1.0)

inventories = st.just(Inventory(PHONES, split=False)) | st.builds(
    Inventory,
    st.just(PHONES),
    diphones=st.lists(st.sampled_from(list(product(PHONES, PHONES))), unique=True).map(tuple),
    cross_word=st.booleans(),
)
variants = st.builds(
    Pronunciation, st.lists(st.sampled_from(PHONES), min_size=1, max_size=3).map(tuple), st.sampled_from([1.0, 0.5])
)
lexicons = st.fixed_dictionaries({word: st.lists(variants, min_size=1, max_size=2) for word in WORDS})
costs = st.sampled_from([0.0, 0.5, 1.25, 3.0])
# Acyclic, with empty arcs and with the same word twice from one state.
forward_arcs = st.tuples(st.integers(0, 2), st.integers(1, 2), st.sampled_from([None, *WORDS]), costs)
grammars = st.lists(forward_arcs, max_size=6).map(
    lambda arcs: acceptor(
        WORDS, [(0, 3, "one", 1.0), *((a, min(3, a + step), w, c) for a, step, w, c in arcs)], {2: 0.75, 3: 0.0}
    )
)


def compiled(grammar, lexicon, inventory, topology=None):
    return flatten(
        HclgCompiler(inventory, topology or Topology()).compile(grammar, lexicon).transducer, len(inventory.units)
    )


@given(grammars, lexicons, inventories)
def test_the_graph_accepts_what_rewriting_each_sentence_gives(grammar, lexicon, inventory):
    found = graph_language(compiled(grammar, lexicon, inventory), inventory.units, WORDS)
    assert found == pytest.approx(spelled_language(grammar, lexicon, inventory), abs=1e-3)


@given(st.lists(st.sampled_from(WORDS), min_size=1, max_size=4), lexicons, inventories, st.booleans(), st.data())
def test_word_times_are_those_of_the_frames(words, lexicon, inventory, skips, data):
    # Two frames for each half of a unit make a diphone's middle a whole frame.
    spoken, spans, time = [], [], 0
    for word in words:
        if data.draw(st.booleans()):
            spoken.append(("sil",))
            time += 2
        spoken.append(lexicon[word][0].phones)
        spans.append((time, time := time + len(spoken[-1]) * (6 if inventory.split else 2)))
    frames = [unit for unit in inventory.spell(spoken) for _ in range(4 if "_" in unit else 2)]
    graph = HclgCompiler(inventory, Topology(2, skips)).transcript_graph(words, {w: v[:1] for w, v in lexicon.items()})
    path = BeamSearch(graph, EXACT).decode(scores_for(frames, inventory.units))
    assert path.acoustic_cost == pytest.approx(0, abs=1e-3)
    assert path.word_spans() == spans


def test_homophones_and_prefixes_all_survive_in_a_loop():
    lexicon = pronunciations(to="t uw", two="t uw", a="ah", tune="t uw n", attune="ah t uw n")
    lexicon |= {"#0": lexicon["a"], "<eps>": lexicon["tune"]}
    inventory, words = Inventory(("t", "uw", "ah", "n"), split=False), list(lexicon)
    graph = compiled(acceptor(words, [(0, 0, word, 1.0) for word in words], {0: 0}), lexicon, inventory)
    said = {said for _, said in graph_language(graph, inventory.units, words, max_units=4)}
    assert {(word,) for word in words} | {("a", "tune"), ("two", "to")} <= said


def test_a_grammar_that_cannot_be_determinised_compiles_with_its_costs():
    grammar = grammar_from_text("#JSGF V1.0; grammar g; public <s> = (/1/ x | /9/ y)* x | (/9/ x | /1/ y)* y;")
    words, inventory = to_acceptor(grammar), Inventory(("a", "b"), split=False)
    language = graph_language(compiled(words, pronunciations(x="a", y="b"), inventory), inventory.units, words.words, 5)
    unbroken = {said: cost for (heard, said), cost in language.items() if "sil" not in heard}
    assert len(unbroken) == 62
    assert unbroken == pytest.approx({said: parse(grammar, said).cost for said in unbroken}, abs=1e-3)


def test_minimum_durations_and_skips():
    grammar, lexicon, inventory = acceptor(["w"], [(0, 1, "w", 0)], {1: 0}), pronunciations(w="a"), Inventory(("a",))
    graph = compiled(grammar, lexicon, inventory, Topology(2, skip_nucleus=True, unit_min_frames={"a+": 1}))
    unbroken = {heard for heard, _ in graph_language(graph, inventory.units, ["w"]) if "sil" not in heard}
    assert unbroken == {("-a", "-a", "a+"), ("-a", "-a", "a", "a", "a+")}


def test_self_loop_probabilities_are_charged():
    inventory = Inventory(("a",), split=False)
    graph = HclgCompiler(inventory, Topology(loop_probabilities={"a": 0.8})).transcript_graph(
        ["w"], pronunciations(w="a")
    )
    path = BeamSearch(graph, EXACT).decode(scores_for(["a"] * 4, inventory.units))
    assert path.graph_cost == pytest.approx(-math.log(0.8**3 * 0.2), abs=1e-4)


def test_garbage_absorbs_any_phones_and_has_a_time():
    inventory = Inventory(PHONES, split=False)
    graph = HclgCompiler(inventory, Topology()).transcript_graph(["w", GARBAGE, "w"], pronunciations(w="a"))
    path = BeamSearch(graph, EXACT).decode(scores_for(list("aabcbbaa"), inventory.units))
    assert (path.words, path.word_spans()) == ([1, 2, 1], [(0, 2), (2, 6), (6, 8)])


@pytest.mark.parametrize("cross_word", [False, True])
def test_the_phone_loop_holds_every_way_to_say_a_phone_string(cross_word):
    inventory = Inventory(PHONES, diphones=(("a", "b"),), cross_word=cross_word)
    loop = HclgCompiler(inventory, Topology()).phone_graph()
    heard = {heard for heard, _ in graph_language(loop, inventory.units, inventory.lexicon_phones, 7)}
    for words in ([("a", "b")], [("a",), ("b",)], [("a",), ("sil",), ("b",)], [("c", "a")]):
        assert tuple(inventory.spell(words)) in heard


def test_a_word_without_a_pronunciation_is_named():
    with pytest.raises(InputError, match="zorblat"):
        HclgCompiler(Inventory(PHONES), Topology()).transcript_graph(["zorblat"], {})


@given(st.lists(st.sampled_from(WORDS), min_size=1, max_size=2), lexicons, inventories, st.randoms())
def test_with_a_phone_bigram_a_transcripts_paths_cost_what_the_bigram_says(words, lexicon, inventory, random):
    bigram = {pair: random.uniform(0, 4) for pair in product([None, *inventory.lexicon_phones], repeat=2)}
    lexicon = {word: [Pronunciation(variants[0].phones)] for word, variants in lexicon.items()}
    graph, expected = HclgCompiler(inventory, Topology()).transcript_graph(words, lexicon, bigram), {}
    for pauses in product(([], [("sil",)]), repeat=len(words) + 1):
        spoken = pauses[0] + [
            each for word, after in zip(words, pauses[1:], strict=True) for each in (lexicon[word][0].phones, *after)
        ]
        phones = [None, *(phone for each in spoken for phone in each), None]
        expected[tuple(inventory.spell(spoken))] = sum(bigram[pair] for pair in pairwise(phones))
    found = {heard: cost for (heard, _), cost in graph_language(graph, inventory.units, WORDS).items()}
    assert found == pytest.approx(expected, abs=1e-3)
