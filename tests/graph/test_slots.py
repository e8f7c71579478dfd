import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.graph.languages import graph_language, scores_for
from tests.graph.test_compiler import EXACT, PHONES, WORDS, inventories, lexicons
from wfst_hybrid.grammar import grammar_from_text
from wfst_hybrid.graph.builder import GraphBuilder
from wfst_hybrid.graph.compiler import HclgCompiler
from wfst_hybrid.graph.units import Inventory, Topology
from wfst_hybrid.lexicon import Lexicon, Pronunciation
from wfst_hybrid.search.beam_search import BeamSearch

GRAMMAR = grammar_from_text(
    "#JSGF V1.0; grammar g; public <s> = one <x> | <x> [two] | <y> <x> | three; <x> = one; <y> = two | <NULL>;"
)
phrases = st.lists(st.lists(st.sampled_from(WORDS), min_size=1, max_size=2).map(" ".join), max_size=2, unique=True)
LEXICON = {word: [Pronunciation(tuple(phones))] for word, phones in zip(WORDS, ["ab", "ba", "c", "ca"], strict=True)}


def builder(inventory, lexicon):
    return GraphBuilder(HclgCompiler(inventory, Topology()), Lexicon(lexicon), guess=False)


def language(graph):
    found = graph_language(graph.hclg, graph.units, graph.words)
    return {(heard, " ".join(said)): cost for (heard, said), cost in found.items()}


@given(phrases, lexicons, inventories)
def test_linked_slots_equal_one_compilation(entries, lexicon, inventory):
    grammar, graphs = GRAMMAR.with_slot("x", entries), builder(inventory, lexicon)
    linked, whole = language(graphs.from_grammar(grammar, ["x", "y"])), language(graphs.from_grammar(grammar))
    assert linked.keys() == whole.keys()
    if entries:  # compiled whole, an empty rule's share may go to its rivals
        assert linked == pytest.approx(whole, abs=1e-3)


def test_a_slots_size_leaves_the_other_commands_alone():
    graphs = builder(Inventory(PHONES, split=False), LEXICON)
    fillings = [[], ["four"], ["four", "four one", "two"]]
    costs = [language(graphs.from_grammar(GRAMMAR.with_slot("x", each), ["x"]))[("c",), "three"] for each in fillings]
    assert costs == pytest.approx([costs[0]] * 3)


def test_a_diphone_spans_the_edges_of_a_slot_and_is_shared_in_time():
    inventory = Inventory(PHONES, diphones=(("b", "c"), ("a", "b")), cross_word=True)
    grammar = grammar_from_text("#JSGF V1.0; grammar g; public <s> = one <x> two; <x> = one;").with_slot("x", ["four"])
    graph = builder(inventory, LEXICON).from_grammar(grammar, ["x"])
    frames = "-a a a_b b b_c b_c c c+ -a a a_b a_b a_b a_b b b+ -a a a+".split()  # noqa: SIM905
    path = BeamSearch(graph.hclg, EXACT).decode(scores_for(frames, graph.units))
    assert [graph.words[number - 1] for number in path.words] == ["one", "four", "two"]
    assert path.word_spans() == [(0, 5), (5, 12), (12, 19)]


def test_only_the_changed_slot_is_compiled_again(monkeypatch):
    graphs, compiled = builder(Inventory(PHONES), LEXICON), []
    graphs.from_grammar(GRAMMAR, ["x", "y"])
    original = HclgCompiler.compile
    monkeypatch.setattr(
        HclgCompiler, "compile", lambda self, g, *rest: compiled.append(g.words) or original(self, g, *rest)
    )
    graphs.from_grammar(GRAMMAR.with_slot("x", ["four"]), ["x", "y"])
    assert compiled == [("four",)]
