"""The choice of a binding, and kaldifst's own ways to fail. CI runs the other graph tests once with each binding."""

import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import given

from tests.graph.languages import graph_language, pronunciations
from tests.graph.test_compiler import PHONES, WORDS, compiled, grammars, inventories, lexicons
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.graph import openfst
from wfst_hybrid.graph.arc_list import ArcList
from wfst_hybrid.graph.compiler import HclgCompiler
from wfst_hybrid.graph.units import Inventory, Topology

ONE_ARC = ArcList.from_rows([(0, 1, 2, 0.5, 1)], {1: 0.25})


def using(binding):
    pytest.importorskip(binding.library)
    return mock.patch.object(openfst, "_binding", return_value=binding)


@pytest.fixture
def kaldifst():
    with using(openfst._KaldiFst):
        yield


@given(grammars, lexicons, inventories)
def test_both_bindings_give_graphs_of_one_size_and_language(grammar, lexicon, inventory):
    with using(openfst._PyniniFst):
        expected = compiled(grammar, lexicon, inventory)
    with using(openfst._KaldiFst):
        found = compiled(grammar, lexicon, inventory)
    assert (found.states, len(found.arcs)) == (expected.states, len(expected.arcs))
    language = graph_language(expected, inventory.units, WORDS)
    assert graph_language(found, inventory.units, WORDS) == pytest.approx(language, abs=1e-4)


def test_kaldifst_prints_nothing_and_leaves_no_files(kaldifst, tmp_path, monkeypatch, capfd):
    folder = tmp_path / "Jörg's files"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    assert HclgCompiler(Inventory(PHONES), Topology()).transcript_graph(["w"], pronunciations(w="a b")).states
    assert capfd.readouterr() == ("", "")
    assert not list(folder.iterdir())


def test_a_temporary_folder_that_cannot_be_written_is_named(kaldifst, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    with pytest.raises(InputError, match="gone: cannot write"):
        openfst.to_fst(ONE_ARC)


def test_a_temporary_folder_outside_the_code_page_is_explained(kaldifst, tmp_path, monkeypatch):
    (tmp_path / "太郎").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "太郎"))
    monkeypatch.setattr("locale.getencoding", lambda: "cp1252")
    with pytest.raises(InputError, match="set TMPDIR"):
        openfst.to_fst(ONE_ARC)


def test_a_compiler_that_has_been_used_can_be_pickled():
    compiler = HclgCompiler(Inventory(PHONES), Topology())
    before = compiler.transcript_graph(["w"], pronunciations(w="a b"))
    after = pickle.loads(pickle.dumps(compiler)).transcript_graph(["w"], pronunciations(w="a b"))
    assert after.arcs.tolist() == before.arcs.tolist()


def test_pynini_comes_first_and_each_binding_has_its_own_cached_graphs(tmp_path):
    for library in ("pynini", "kaldifst"):
        pytest.importorskip(library)
    script = """
import sys
from wfst_hybrid import Recognizer
Recognizer("yesno")
print(*(name for name in ("pynini", "kaldifst") if sys.modules.get(name)))
"""

    def imported(*folders):
        paths = os.pathsep.join(map(str, [*folders, *sys.path]))
        environment = os.environ | {"PYTHONPATH": paths, "WFST_HYBRID_CACHE": str(tmp_path)}
        return subprocess.check_output([sys.executable, "-c", script], env=environment, text=True).split()

    without_pynini = Path(__file__).parents[1] / "without_pynini"
    assert imported() == ["pynini"]
    assert imported(without_pynini) == ["kaldifst"]
    assert imported(without_pynini) == []
