"""Against a tiny system that Kaldi's own programs build."""

import shutil
import subprocess

import numpy as np
import pytest

from wfst_hybrid import InputError
from wfst_hybrid.acoustic import write_scores
from wfst_hybrid.graph.kaldi import load_kaldi_graph, read_transition_columns

PROGRAMS = ("gmm-init-mono", "compile-graph", "decode-faster-mapped", "fstcompile")
pytestmark = pytest.mark.skipif(not all(map(shutil.which, PROGRAMS)), reason="Kaldi's programs are not on the PATH")

THREE_STATES = """
<State> 0 <PdfClass> 0 <Transition> 0 0.7 <Transition> 1 0.2 <Transition> 2 0.1 </State>
<State> 1 <PdfClass> 1 <Transition> 1 0.6 <Transition> 2 0.4 </State>
<State> 2 <PdfClass> 2 <Transition> 3 0.5 <Transition> 2 0.5 </State> <State> 3 </State>"""
ONE_STATE = "<State> 0 <PdfClass> 0 <Transition> 0 0.5 <Transition> 1 0.5 </State> <State> 1 </State>"
CHAIN = ONE_STATE.replace("<PdfClass> 0", "<ForwardPdfClass> 0 <SelfLoopPdfClass> 1")
LEXICON = "0 1 1 1\n1 0 2 0\n0 2 3 2\n2 0 4 0\n0 3 4 3\n3 4 1 0\n4 0 3 0\n0\n"
GRAMMAR = "0 0 1 1 1.0\n0 1 2 2 0.5\n1 0 3 3 0.3\n1 0 1 1 2\n0 0.2\n1 1.5\n"
BUILD = """
gmm-init-mono topo 2 final.mdl tree
gmm-copy --binary=false final.mdl text.mdl
fstcompile L.txt | fstarcsort --sort_type=olabel > L.fst
fstcompile G.txt | fstarcsort > G.fst
compile-graph tree final.mdl L.fst G.fst built.fst
fstconvert --fst_type=vector built.fst vector.fst
fstconvert --fst_type=const built.fst const.fst
fstconvert --fst_type=const --fst_align built.fst aligned.fst
fstsymbols --osymbols=words.txt vector.fst named.fst
gzip -k const.fst
"""


def run(script, folder):
    return subprocess.run(["sh", "-ec", script], cwd=folder, check=True, capture_output=True, text=True).stdout


@pytest.fixture(scope="module", params=[THREE_STATES, CHAIN], ids=["triples", "tuples"])
def system(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("kaldi")
    entry = "<TopologyEntry> <ForPhones> {} </ForPhones> {} </TopologyEntry>\n".format
    (folder / "topo").write_text(f"<Topology>\n{entry('1 3 4', request.param)}{entry('2', ONE_STATE)}</Topology>\n")
    (folder / "L.txt").write_text(LEXICON)
    (folder / "G.txt").write_text(GRAMMAR)
    (folder / "words.txt").write_text("<eps> 0\ngo 1\ncafé 2\nstop 3\n#0 4\n", encoding="utf-8")
    run(BUILD, folder)
    pdfs = int(run("gmm-info final.mdl | grep pdfs", folder).split()[-1])
    generator = np.random.default_rng(0)
    scores = {f"u{n}": generator.normal(0, 20, (20 + 5 * n, pdfs)).astype(np.float32) for n in range(10)}
    write_scores(folder / "scores.ark", scores.items())
    numbers = run("decode-faster-mapped --beam=100 final.mdl vector.fst ark:scores.ark ark,t:-", folder)
    names = {"1": "go", "2": "café", "3": "stop"}
    return folder, [[names.get(each, each) for each in line.split()] for line in numbers.splitlines()]


@pytest.mark.parametrize(
    ("fst", "model"),
    [("vector.fst", "final.mdl"), ("const.fst", "text.mdl"), ("aligned.fst", "final.mdl"), ("named.fst", "final.mdl"),
     ("const.fst.gz", "final.mdl")],
)  # fmt: skip
def test_the_words_are_kaldis(system, cli, fst, model):
    folder, expected = system
    outcome = cli("decode", folder / fst, folder / "scores.ark", "--transition-model", folder / model, "--beam", 100)
    assert [line.split() for line in outcome.out.splitlines()] == expected
    assert {word for line in expected for word in line[1:]} == {"go", "café", "stop"}


def test_forgetting_the_transition_model_is_explained(system, cli):
    outcome = cli("decode", system[0] / "const.fst", system[0] / "scores.ark")
    assert (outcome.status, outcome.out) == (2, "")
    assert "--transition-model" in outcome.err


@pytest.mark.parametrize("name", ["vector.fst", "const.fst", "final.mdl", "text.mdl"])
def test_files_that_are_cut_short_are_refused(system, name):
    folder, data = system[0], (system[0] / name).read_bytes()
    read = load_kaldi_graph if name.endswith("fst") else read_transition_columns
    for size in range(0, len(data.partition(b"</Triples>")[0].partition(b"</Tuples>")[0]), 13):
        (folder / "cut").write_bytes(data[:size])
        with pytest.raises(InputError, match="cut"):
            read(folder / "cut")


def test_a_word_without_a_name_is_refused(system, tmp_path):
    (tmp_path / "few.txt").write_text("<eps> 0\ngo 1\n")
    with pytest.raises(InputError, match="word number 2"):
        load_kaldi_graph(system[0] / "const.fst", tmp_path / "few.txt", system[0] / "final.mdl")
