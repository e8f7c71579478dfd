from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tests.graph.languages import scores_for
from tests.graph.test_compiler import EXACT, PHONES
from tests.graph.test_slots import GRAMMAR, LEXICON, builder, language
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.graph.kaldi import export_graph
from wfst_hybrid.graph.stored import load_graph, save_graph
from wfst_hybrid.graph.units import Inventory
from wfst_hybrid.lexicon import Pronunciation
from wfst_hybrid.lm import read_arpa
from wfst_hybrid.search.beam_search import BeamSearch

ARPA = """\\data\\
ngram 1=5
ngram 2=2
\\1-grams:
-99 <s> -0.2
-0.6 </s>
-0.4 GO -0.1
-0.5 STOP 0.3
-2 <UNK>
\\2-grams:
-0.2 <s> GO
-0.3 GO STOP
\\end\\
"""


@pytest.fixture(scope="module")
def graph():
    return builder(Inventory(PHONES, diphones=(("a", "b"),)), LEXICON).from_grammar(GRAMMAR)


def test_a_saved_graph_is_the_same_graph(graph, tmp_path):
    save_graph(graph, tmp_path / "g")
    assert language(load_graph(tmp_path / "g")) == language(graph)


def test_format_1_still_opens():
    old = load_graph(Path(__file__).parents[1] / "stored" / "graph-1.graph")
    path = BeamSearch(old.hclg, EXACT).decode(scores_for(["-c", "c", "c+"], old.units))
    assert [old.words[number - 1] for number in path.words] == ["three"]
    assert list(old.grammar.public_rules) == ["s"]


@pytest.mark.parametrize("damage", [lambda data: data[:-9], lambda data: data[:-9] + b"\xff" * 9, lambda data: b""])
def test_a_damaged_file_is_refused(graph, tmp_path, damage):
    save_graph(graph, path := tmp_path / "g")
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match="damaged"):
        load_graph(path)


@pytest.mark.parametrize(
    ("field", "value"), [("target", 10**6), ("target", -1), ("word", 99), ("label", 99), ("cost", np.nan)]
)
def test_an_arc_out_of_range_is_refused_although_the_checksum_is_right(graph, tmp_path, field, value):
    arcs = graph.hclg.arcs.copy()
    arcs[field][np.argmax(graph.hclg.sources()[1])] = value
    save_graph(replace(graph, hclg=replace(graph.hclg, arcs=arcs)), tmp_path / "g")
    with pytest.raises(InputError, match="damaged"):
        load_graph(tmp_path / "g")


def test_other_units_are_refused(graph):
    with pytest.raises(InputError, match="other units"):
        graph.check_units(Inventory(PHONES).units)


def test_openfst_finds_the_same_path_in_the_export(graph, tmp_path):
    pywrapfst = pytest.importorskip("pywrapfst")
    export_graph(graph, tmp_path, word_penalty=1.5)
    hclg, scores = (
        pywrapfst.Fst.read(str(tmp_path / "HCLG.fst")),
        np.random.default_rng(0).normal(size=(15, len(graph.units))),
    )
    frames = pywrapfst.VectorFst()
    frames.add_states(len(scores) + 1)
    frames.set_start(0).set_final(len(scores))
    for (frame, column), score in np.ndenumerate(scores):
        frames.add_arc(frame, pywrapfst.Arc(column + 1, column + 1, -score, frame + 1))
    both = pywrapfst.compose(frames.arcsort("olabel"), hclg)
    ours = BeamSearch(graph.hclg, replace(EXACT, word_penalty=1.5)).decode(scores)
    assert hclg.fst_type() == "vector"
    assert float(pywrapfst.shortestdistance(both, reverse=True)[both.start()]) == pytest.approx(ours.cost, abs=1e-3)
    assert (tmp_path / "words.txt").read_text().split()[:4] == ["<eps>", "0", graph.words[0], "1"]


def lm_graph(tmp_path, **words):
    (tmp_path / "lm.arpa").write_text(ARPA)
    lexicon = {word: [Pronunciation(tuple(phones))] for word, phones in words.items()}
    return builder(Inventory(PHONES, split=False), lexicon).from_lm(read_arpa(tmp_path / "lm.arpa"))


def test_a_positive_back_off_is_a_negative_epsilon_arc(tmp_path):
    graph = lm_graph(tmp_path, go="a", stop="b")
    path = BeamSearch(graph.hclg, EXACT).decode(scores_for(["a", "b", "a"], graph.units))
    assert path.graph_cost == pytest.approx((0.2 + 0.3 - 0.3 + 0.4 + 0.1 + 0.6) * np.log(10), abs=1e-3)


def test_a_language_models_missing_words_get_one_summary(tmp_path, caplog):
    assert lm_graph(tmp_path, go="a").words == ("GO",)
    assert [record.getMessage().split(": ")[-1] for record in caplog.records] == ["STOP"]
