"""A model that is composed on the fly, against graphs that hold the whole of it."""

import math
from dataclasses import replace
from itertools import product
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.graph.languages import acceptor, scores_for
from tests.lm import oracle
from wfst_hybrid import lm
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.decoding.rescoring import rescorer_for
from wfst_hybrid.graph.arc_list import flatten
from wfst_hybrid.graph.builder import GraphBuilder
from wfst_hybrid.graph.compiler import HclgCompiler
from wfst_hybrid.graph.kaldi import export_graph
from wfst_hybrid.graph.stored import load_graph, save_graph
from wfst_hybrid.graph.units import Inventory, Topology
from wfst_hybrid.lexicon import Lexicon
from wfst_hybrid.search.beam_search import BeamSearch, SearchSettings
from wfst_hybrid.search.lattice.building import build_lattice

EXACT = SearchSettings(math.inf, 10**6, 1.0, word_penalty=0.5)
LEXICON = Lexicon({"a": ["p"], "b": ["p t", "k"], "c": ["t"], "d": ["k k"]})
HYBRID = Inventory(("p", "t", "k", "z"), split=False)
INVENTORIES = [HYBRID, Inventory(("p", "t", "k"), diphones=(("p", "t"), ("t", "p")), cross_word=True)]
INVENTORIES.append(Inventory(("p", "t", "k"), split=False, silence=None, blank="<blk>"))
COMPILERS = [HclgCompiler(inventory, Topology()) for inventory in INVENTORIES]

compilers = st.sampled_from(COMPILERS)
seeds = st.integers(0, 1000)


@pytest.fixture(scope="module")
def model_of(tmp_path_factory):
    path = tmp_path_factory.mktemp("lm") / "model.arpa"

    def run(table):
        path.write_text(oracle.arpa_text(table))
        return lm.read_model(path)

    return run


def composed(model, compiler=COMPILERS[0], bigrams=3, added=None):
    with patch("wfst_hybrid.graph.builder.LOOKAHEAD_BIGRAMS", bigrams):
        builder = GraphBuilder(compiler, LEXICON)
        return builder.with_added(builder.from_lm(model, on_the_fly=True, open_vocabulary=False), added or {}, 1.0)


def decoder(graph, settings=EXACT, lattice_beam=0.0):
    return BeamSearch(graph.hclg, settings, lattice_beam=lattice_beam, large_model=graph.large_model)


def exact_graph(table, compiler, words):
    """With a state for every history and an arc for every word, so that no path can gain by backing off."""
    length = max(map(len, table)) - 1
    histories = [("<s>", *rest)[-length:] for size in range(length + 1) for rest in product("abc", repeat=size)]
    states = {history: state for state, history in enumerate(dict.fromkeys(histories if length else [()]))}

    def cost(history, word):
        return -math.log(10) * oracle.log_prob(table, (*history, word))

    arcs = [
        (state, states[(*history, word)[-length:] if length else ()], word, cost(history, word))
        for history, state in states.items()
        for word in words
    ]
    grammar = acceptor(list(words), arcs, {state: cost(history, "</s>") for history, state in states.items()})
    part = compiler.compile(grammar, {word: LEXICON.lookup(word) for word in words})
    return flatten(part.transducer, len(compiler.units))


def random_scores(seed, compiler, frames=24):
    """Each unit stays likely for a few frames, so that the best path has several words."""
    random = np.random.default_rng(seed)
    return random.normal(0, 5, (frames // 2, len(compiler.units))).repeat(2, axis=0)


def sentences(lattice, size=5):
    return {each.words: each.cost for each in lattice.nbest(size)}


@settings(max_examples=40)
@given(oracle.tables(), compilers, st.integers(0, 6), seeds)
def test_an_infinite_beam_finds_the_static_graphs_best_path(model_of, table, compiler, bigrams, seed):
    graph = composed(model_of(table), compiler, bigrams)
    scores = random_scores(seed, compiler)
    static = BeamSearch(exact_graph(table, compiler, graph.words), EXACT, lattice_beam=4.0)
    expected = static.decode(scores)
    search = decoder(graph, lattice_beam=4.0)
    found = search.decode(scores)
    assert found.cost == pytest.approx(expected.cost, abs=0.01)
    assert found.acoustic_cost == pytest.approx(expected.acoustic_cost, abs=0.01)

    rivals = sentences(build_lattice(static.trellis(), graph.words), 200)
    tied = [words for words, cost in rivals.items() if cost < expected.cost + 0.01]
    assert tuple(graph.words[number - 1] for number in found.words) in tied
    near = {words: cost for words, cost in rivals.items() if cost < expected.cost + 3.5}
    ours = sentences(build_lattice(search.trellis(), graph.words), 400)
    assert {words: ours.get(words) for words in near} == pytest.approx(near, abs=0.01)


@settings(max_examples=10)
@given(oracle.texts, seeds)
def test_an_interpolated_bigram_decodes_alike_both_ways(text, seed):
    model = lm.train_ngrams(text, 2)
    scores = random_scores(seed, COMPILERS[0])
    static = GraphBuilder(COMPILERS[0], LEXICON).from_lm(model)
    assert static.large_model is None
    assert decoder(composed(model)).decode(scores).cost == pytest.approx(decoder(static).decode(scores).cost, abs=0.01)


@pytest.fixture(scope="module")
def model():
    return lm.train_ngrams(["a b c", "a b a c", "c c b", "b a <unk> c"], 3)


def test_the_result_does_not_depend_on_chunks_or_on_earlier_utterances(model):
    search = decoder(composed(model), SearchSettings(8.0, 50, 1.0))
    scores = random_scores(1, COMPILERS[0], 200)
    whole = search.decode(scores)
    search.begin()
    for chunk in np.array_split(scores, 37):
        search.step(chunk)
        assert search.partial() is not None
    assert len(whole.words) > 10
    assert (search.end().words, search.end().cost) == (whole.words, whole.cost)


def test_a_search_that_outgrows_its_memory_drops_paths(model):
    scores = random_scores(1, COMPILERS[0], 60)
    best = decoder(composed(model)).decode(scores)
    with patch("wfst_hybrid.search.beam_search.MAX_TOKENS", 6), patch("wfst_hybrid.search.composition.MAX_TOKENS", 6):
        assert decoder(composed(model), lattice_beam=5.0).decode(scores).cost > best.cost + 1


def test_rescoring_takes_off_the_large_models_costs(model):
    other = lm.train_ngrams(["c b a", "b b"], 2)
    graph = composed(model)
    search = decoder(graph, lattice_beam=6.0)
    search.decode(random_scores(2, COMPILERS[0]))
    lattice = build_lattice(search.trellis(), graph.words)
    before = sentences(lattice, 10_000)
    after = sentences(rescorer_for(graph, None, other)(lattice))
    expected = {words: before[words] + math.log(10) * (model.score(words) - other.score(words)) for words in after}
    assert after == pytest.approx(expected, abs=1e-3)


def test_an_added_word_is_as_much_likelier_in_its_context_as_unk_is(model):
    graph = composed(model, added={"Zed": ["z"]})
    frames = ["k", "sil", "p", "sil", "z", "sil", "t"]
    scores = 5 * scores_for([unit for unit in frames for _ in range(3)], graph.units)
    added = decoder(graph).decode(scores)
    assert [graph.words[number - 1] for number in added.words] == ["b", "a", "Zed", "c"]

    stand_in = lm.train_ngrams(["a b c", "a b a c", "c c b", "b a zed c"], 3)
    builder = GraphBuilder(COMPILERS[0], LEXICON.extended(Lexicon({"zed": ["z"]})))
    known = decoder(builder.from_lm(stand_in, on_the_fly=True)).decode(scores)
    expected = model.score(["b", "a", "<unk>", "c"]) - model.unigram_log_probs[model.unknown] - 4
    assert added.cost - known.cost == pytest.approx(math.log(10) * (stand_in.score("b a zed c") - expected), abs=0.01)


def test_a_graph_file_holds_its_large_model(model, tmp_path):
    graph = composed(model)
    scores = random_scores(3, COMPILERS[0])
    save_graph(graph, tmp_path / "g")
    for path in tmp_path / "g", Path(__file__).parents[1] / "stored" / "graph-2.graph":
        assert decoder(load_graph(path)).decode(scores).cost == pytest.approx(decoder(graph).decode(scores).cost)
    with pytest.raises(InputError, match="--no-on-the-fly"):
        export_graph(graph, tmp_path / "kaldi", 0.0)


@pytest.mark.parametrize(
    "damage",
    [
        lambda large: large._replace(start=10**6),
        lambda large: large._replace(words=large.words[1:]),
        lambda large: large._replace(words=large.words + 100),
        lambda large: large._replace(words=large.words - 100),
        lambda large: large._replace(full=large.full._replace(states=large.full.states + 100)),
        lambda large: large._replace(lookahead=lm.train_ngrams(["a"], 2).tables),
        lambda large: large._replace(lookahead=large.lookahead._replace(backoffs=large.lookahead.backoffs - np.inf)),
    ],
)
def test_a_damaged_large_model_is_refused(model, tmp_path, damage):
    graph = composed(model)
    save_graph(replace(graph, large_model=damage(graph.large_model)), tmp_path / "g")
    with pytest.raises(InputError, match="damaged"):
        load_graph(tmp_path / "g")
