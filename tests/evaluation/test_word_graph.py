from hypothesis import given
from hypothesis import strategies as st

from wfst_hybrid.evaluation.alignment import WordGraph
from wfst_hybrid.evaluation.scoring import as_characters

trn_lines = st.recursive(
    st.sampled_from(["a", "bc", "def", "@"]),
    lambda inner: (
        st.lists(inner, max_size=3).map(" ".join)
        | st.lists(inner, min_size=1, max_size=3).map(lambda branches: "{ " + " / ".join(branches) + " }")
    ),
    max_leaves=8,
)


def sentences(graph):
    ending_at = [{()}]
    for word, previous, other in graph.nodes[1:]:
        before = ending_at[previous] | (set() if other is None else ending_at[other])
        ending_at.append({(*words, word) if word else words for words in before})
    return ending_at[-1]


@given(trn_lines)
def test_rewriting_a_graph_rewrites_each_of_its_sentences(line):
    graph = WordGraph.of_trn(line)
    assert sentences(graph.rewritten(as_characters)) == {tuple("".join(words)) for words in sentences(graph)}
