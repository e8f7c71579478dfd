import shutil
import subprocess

import pytest

from tests.search.lattice.cases import SCALE, WORDS, parallel, random_lattice
from wfst_hybrid.search.lattice.model import kaldi_symbols, to_kaldi, to_slf


def test_kaldi_text():
    text = to_kaldi(parallel({"b": 2.5}).reweighted(1, 0.5), "my clip", kaldi_symbols(WORDS))
    assert text == "my_clip \n0\t1\t2\t0.5,2.5,1_1_1_1_1_1_1_1_1_1\n1\t0,0,\n\n"


@pytest.mark.skipif(not shutil.which("lattice-to-nbest"), reason="Kaldi is not on the path")
def test_kaldi_finds_the_same_sentences_and_times(tmp_path):
    lattices = {f"u{seed}": random_lattice(seed)[0] for seed in range(8)}
    archive = "".join(to_kaldi(lattice, name, kaldi_symbols(WORDS)) for name, lattice in lattices.items())

    def kaldi(*command, given=archive):
        return subprocess.run(command, input=given, capture_output=True, text=True, check=True).stdout

    nbest = kaldi("lattice-to-nbest", "--n=3", f"--acoustic-scale={SCALE}", "ark:-", "ark,t:-")
    files = [tmp_path / name for name in ("frames", "words", "graph", "acoustic")]
    kaldi("nbest-to-linear", "ark:-", *(f"ark,t:{file}" for file in files), given=nbest)
    frames, words, graph, acoustic = (
        {line.split()[0]: line.split()[1:] for line in file.read_text().splitlines()} for file in files
    )
    for name, lattice in lattices.items():
        for rank, each in enumerate(lattice.nbest(3), 1):
            key = f"{name}-{rank}"
            assert float(graph[key][0]) + SCALE * float(acoustic[key][0]) == pytest.approx(each.cost, abs=1e-3)
            assert sorted(WORDS[int(number) - 1] for number in words[key]) == sorted(each.words)
            assert len(frames[key]) == lattice.frames


def test_slf_gives_pauses_their_own_links_and_escapes_words():
    lattice = parallel({"'em b": 2.5})
    lattice.arcs["start"][0], lattice.arcs["pause"][0] = 2, 8
    assert to_slf(lattice, "clip", 0.01).splitlines() == [
        "VERSION=1.0",
        "UTTERANCE=clip",
        "lmscale=1 acscale=1 wdpenalty=0",
        "start=0 end=2",
        "N=5 L=4",
        *(f"I={node} t={time:.3f}" for node, time in enumerate([0, 0.1, 0.2, 0.02, 0.08])),
        "J=0 S=0 E=3 W=!NULL a=0 l=0",
        "J=1 S=4 E=1 W=!NULL a=0 l=0",
        "J=2 S=3 E=4 W=\\'em a=-2.5000 l=0.0000",
        "J=3 S=1 E=2 W=b a=0.0000 l=0.0000",
    ]
