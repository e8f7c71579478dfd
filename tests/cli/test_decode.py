import json
from pathlib import Path

import numpy as np
import pytest
from scipy.special import logsumexp

from wfst_hybrid.acoustic import Model, read_scores, save_model
from wfst_hybrid.acoustic.hybrid.features import DIMENSIONS
from wfst_hybrid.acoustic.hybrid.frontend import FrontEnd
from wfst_hybrid.acoustic.hybrid.network import Network, Shape
from wfst_hybrid.graph.units import Inventory, Topology

CLIPS = Path(__file__).parents[1] / "clips"
UNITS = "_|AL"


def frames(text):
    return np.array([[0 if unit == each else -12 for unit in UNITS] for each in text], "f4").reshape(-1, 4)


@pytest.fixture
def graph(cli, tmp_path):
    (tmp_path / "units.txt").write_text("<blank>\n|\nA\nL\n")
    (tmp_path / "g.gram").write_text("#JSGF V1.0; grammar g; public <s> = (al | all)+;")
    units, path = f"units:{tmp_path / 'units.txt'}", tmp_path / "g.graph"
    assert cli("compile", "--model", units, "--grammar", tmp_path / "g.gram", "-o", path).status == 0
    np.savez(tmp_path / "s.npz", one=frames("___ALL___"), two=frames("A___L_____L__|___AL"))
    return path


@pytest.mark.parametrize("options", [[], ["--no-skip-blanks"], ["--jobs", 2]], ids=str)
def test_words_for_each_id(cli, graph, options):
    outcome = cli("decode", graph, graph.with_name("s.npz"), *options)
    assert (outcome.status, outcome.out, outcome.err) == (0, "one al\ntwo all al\n", "")


@pytest.mark.parametrize(("change", "kind"), [(np.exp, "probabilities"), (np.negative, "costs")])
def test_scores_that_are_not_natural_logs_give_the_same_words(cli, graph, tmp_path, change, kind):
    np.savez(tmp_path / "s.npz", two=change(frames("A___L_____L__|___AL")))
    outcome = cli("decode", graph, tmp_path / "s.npz")
    assert (outcome.status, outcome.out) == (0, "two all al\n")
    assert f"the scores are {kind}" in outcome.err


@pytest.mark.parametrize(("blank", "setting"), [("-", ""), ("*", ",blank=*")])
def test_another_toolkits_blank(cli, graph, tmp_path, blank, setting):
    (tmp_path / "units.txt").write_text(f"{blank}\n|\nA\nL\n")
    units = f"units:{tmp_path / 'units.txt'}{setting}"
    assert cli("compile", "--model", units, "--grammar", tmp_path / "g.gram", "-o", graph).status == 0
    assert cli("decode", graph, tmp_path / "s.npz").out == "one al\ntwo all al\n"


def test_an_unknown_blank_is_pointed_out(cli, graph, tmp_path):
    (tmp_path / "units.txt").write_text("*\n|\nA\nL\n")
    outcome = cli(
        "compile", "--model", f"units:{tmp_path / 'units.txt'}", "--grammar", tmp_path / "g.gram", "-o", graph
    )
    assert outcome.status == 2
    assert "blank=NAME" in outcome.err


def test_an_exported_graph_gives_the_same(cli, graph, tmp_path):
    cli("export", graph, "-o", tmp_path / "out")
    outcome = cli("decode", tmp_path / "out/HCLG.fst", tmp_path / "s.npz", "--acoustic-scale", 1)
    assert outcome.out == "one al\ntwo all al\n"


def test_bad_entries_stop_no_others_and_unfinished_paths_are_flagged(cli, graph, tmp_path):
    np.savez(tmp_path / "s.npz", wide=np.zeros((3, 5)), nan=frames("AL") * np.nan, short=frames("A"), ok=frames("AL"))
    outcome = cli("decode", graph, tmp_path / "s.npz")
    assert (outcome.status, outcome.out.splitlines()[-1]) == (1, "ok al")
    for message in ("wide: the graph has 4 units", "nan: scores must be finite", "short: no path reached a final"):
        assert message in outcome.err


def test_min_active_saves_a_path_that_the_beam_loses(cli, graph, tmp_path):
    np.savez(tmp_path / "s.npz", one=frames("AAAA"))
    assert "no path reached a final" in cli("decode", graph, tmp_path / "s.npz", "--beam", 2).err
    outcome = cli("decode", graph, tmp_path / "s.npz", "--beam", 2, "--min-active", 20)
    assert (outcome.out, outcome.err) == ("one al\n", "")


def test_the_formats_and_alternatives_of_transcribe(cli, graph):
    scores = graph.with_name("s.npz")
    first = json.loads(cli("decode", graph, scores, "--format", "json", "--nbest", 2).out.splitlines()[0])
    assert (first["id"], first["text"], first["alternatives"][0]["text"]) == ("one", "al", "al")
    ctm = cli("decode", graph, scores, "--format", "ctm", "--frame-shift", 0.1).out
    assert [float(line.split()[2]) for line in ctm.splitlines()] == [0.3, 0, 1.7]


def test_an_empty_archive(cli, graph, tmp_path):
    (tmp_path / "s.ark").touch()
    outcome = cli("decode", graph, tmp_path / "s.ark")
    assert (outcome.status, "no utterances found" in outcome.err) == (2, True)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    generator, kinds, shape = np.random.default_rng(0), ("mfcc", "plp"), Shape(3, (8,))
    inventory, width = Inventory(("a", "b"), split=False), sum(DIMENSIONS[kind] for kind in kinds)
    networks = []
    for kind in kinds:
        sizes = shape.sizes(DIMENSIONS[kind], 3)
        weights = tuple(generator.normal(0, 0.1, size).astype("f4") for size in sizes)
        networks.append(Network((kind,), weights, tuple(np.zeros(size[1], "f4") for size in sizes)))
    front_end = FrontEnd(16000, kinds, np.zeros(width, "f4"), np.ones(width, "f4"))
    priors, folder = np.log([0.5, 0.3, 0.2], dtype="f4"), tmp_path_factory.mktemp("model")
    save_model(Model(front_end, shape, tuple(networks), priors, inventory, Topology(), 0.2), folder)
    return folder


def test_scores_with_priors_streams_and_merge_rules(cli, model, tmp_path):
    def scores(*options):
        assert cli("scores", CLIPS / "yes.flac", "--model", model, "-o", tmp_path / "s.ark", *options).status == 0
        return dict(read_scores(tmp_path / "s.ark"))["yes"]()

    mfcc, plp = (scores("--posteriors", "--stream", name) for name in ("mfcc", "plp"))
    np.testing.assert_allclose(logsumexp(mfcc, axis=1), 0, atol=1e-4)
    np.testing.assert_allclose(scores(), (mfcc + plp) / 2 - np.log([0.5, 0.3, 0.2]), atol=1e-4)
    np.testing.assert_allclose(
        scores("--posteriors", "--merge", "mean"), np.logaddexp(mfcc, plp) - np.log(2), atol=1e-4
    )


def test_scores_keeps_the_old_archive_if_every_input_fails(cli, model, tmp_path):
    (tmp_path / "bad.wav").write_text("no audio")
    (tmp_path / "s.ark").write_text("old")
    assert cli("scores", tmp_path / "bad.wav", "--model", model, "-o", tmp_path / "s.ark").status == 2
    assert (tmp_path / "s.ark").read_text() == "old"
    assert (
        cli("scores", tmp_path / "bad.wav", CLIPS / "no.flac", "--model", model, "-o", tmp_path / "s.ark").status == 1
    )
    assert list(dict(read_scores(tmp_path / "s.ark"))) == ["no"]
