"""`diphones inventory`, and the sweep's refusals. Whole sweeps are run in tests/experiments."""

import csv
import json
import re

import pytest

from wfst_hybrid.lexicon import read_lexicon

LEXICON = "able EY1 B AH0 L\nbull B AH1 L\nbull(2) L L\nlay L EY1\n"
# Worked out on paper: within words b_ah 3, ah_l 3, ey_b 1, l_ey 1; across them l_b 1 and l_l 1.
TEXT = "u1 ABLE BULL LAY\nu2 BULL ZZZ\n"


@pytest.fixture
def corpus(tmp_path):
    folder = tmp_path / "corpus"
    folder.mkdir()
    (folder / "text").write_text(TEXT)
    (folder / "wav.scp").write_text(f"u1 absent.wav\nu2 touch {tmp_path / 'ran'} |\n")
    (folder / "lexicon.txt").write_text(LEXICON)
    return folder


def listed(outcome):
    assert outcome.status == 0, outcome.err
    return [(each["name"], each["count"]) for each in json.loads(outcome.out)["diphones"]]


def test_json_counts_first_pronunciations_and_skips_unknown_words(cli, corpus, tmp_path):
    outcome = cli("diphones", "inventory", corpus, "--coverage", 0.8, "--json")
    assert listed(outcome) == [("ah_l", 3), ("b_ah", 3), ("ey_b", 1)]
    summary = json.loads(outcome.out)
    assert (summary["observed"], summary["units"], summary["coverage"]) == (4, 3 * 4 + 1 + 3, 7 / 8)
    assert "ZZZ" in outcome.err
    assert not (tmp_path / "ran").exists()


def test_cross_word(cli, corpus):
    outcome = cli("diphones", "inventory", corpus, "--coverage", 1, "--cross-word", "--json")
    assert listed(outcome) == [("ah_l", 3), ("b_ah", 3), ("ey_b", 1), ("l_b", 1), ("l_ey", 1), ("l_l", 1)]


@pytest.mark.parametrize(
    ("options", "size"), [(["--number", 4], 4), (["--min-count", 2], 2), (["--number", 4, "--coverage", 0.1], 1)]
)
def test_other_limits(cli, corpus, options, size):
    assert len(listed(cli("diphones", "inventory", corpus, *options, "--json"))) == size


def test_table_curve_and_lexicon(cli, corpus, tmp_path):
    curve, units = tmp_path / "curve.csv", tmp_path / "units.dict"
    outcome = cli("diphones", "inventory", corpus, "--number", 2, "--curve", curve, "--write-lexicon", units)
    assert outcome.out.splitlines()[2].split() == ["2", "b_ah", "3", "75.0%"]
    rows = csv.DictReader(curve.read_text().splitlines())
    assert [float(row["coverage"]) for row in rows] == [3 / 8, 6 / 8, 7 / 8, 1]
    assert " ".join(read_lexicon(units).lookup("able")[0].phones) == "-ey ey ey+ -b b b_ah ah ah_l l l+"


def test_curve_as_a_picture(cli, corpus, tmp_path):
    pytest.importorskip("matplotlib")
    assert cli("diphones", "inventory", corpus, "--coverage", 0, "--curve", tmp_path / "c.PNG").status == 0
    assert (tmp_path / "c.PNG").read_bytes().startswith(b"\x89PNG")


TABLE = """\
my talk\tword\t0.100\t0.300\tBULL
my talk\tword\t0.300\t0.500\tLAY
my talk\tword\t0.700\t0.900\tLAY
my talk\tphone\t0.000\t0.100\tsil
my talk\tphone\t0.100\t0.200\tb
my talk\tphone\t0.200\t0.300\tl
my talk\tphone\t0.300\t0.400\tl
my talk\tphone\t0.400\t0.500\tey
my talk\tphone\t0.500\t0.700\tsil
my talk\tphone\t0.700\t0.800\tl
my talk\tphone\t0.800\t0.900\tey
my talk\tunit\t0.000\t0.100\tsil
"""
KALDI_CTM = """\
;; the same speech
u 1 0.00 0.10 SIL
u 1 0.10 0.10 B_B
u 1 0.20 0.10 L_E
u 1 0.30 0.10 L_B
u 1 0.40 0.10 EY1_E
u 1 0.70 0.10 L_B
u 1 0.80 0.10 EY0_E
"""


@pytest.mark.parametrize("text", [TABLE, re.sub(r"[^\t\n]+", r'"\g<0>"', TABLE), KALDI_CTM])
def test_counts_from_an_alignment(cli, tmp_path, text):
    path = tmp_path / "alignment"
    path.write_text(text.replace("\n", "\r\n"), "utf-16")
    command = "diphones", "inventory", "--alignment", path, "--coverage", 1, "--json"
    assert listed(cli(*command)) == [("l_ey", 2), ("b_l", 1)]
    assert listed(cli(*command, "--cross-word")) == [("l_ey", 2), ("b_l", 1), ("l_l", 1)]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("u 1 0 0.1 a\nu 1 0.1 0.1 b\n", "where words begin"),
        ("u 1 0 0.1 a_B\nu 1 nan 0.1 b_E\n", "alignment:2"),
        ("hello\n", "alignment:1"),
        ("", "no phones"),
    ],
)
def test_bad_alignments(cli, tmp_path, text, complaint):
    (tmp_path / "alignment").write_text(text)
    outcome = cli("diphones", "inventory", "--alignment", tmp_path / "alignment")
    assert (outcome.status, outcome.out) == (2, "")
    assert complaint in outcome.err


@pytest.mark.parametrize(
    ("options", "complaint"),
    [(["--coverage", 80], "such as 0.8"), (["--curve", "c.doc"], ".svg"), (["--alignment", "a"], "either")],
)
def test_bad_usage(cli, corpus, options, complaint):
    outcome = cli("diphones", "inventory", corpus, *options)
    assert (outcome.status, outcome.out) == (2, "")
    assert complaint in outcome.err


def test_a_lexicon_that_knows_no_word_is_refused(cli, corpus):
    (corpus / "lexicon.txt").write_text("other AH DH ER\n")
    outcome = cli("diphones", "inventory", corpus)
    assert outcome.status == 2
    assert "none of" in outcome.err


@pytest.mark.parametrize(
    ("toml", "options", "complaint"),
    [
        ("", [], "training corpus"),
        ('corpus = "corpus"', [], "--test"),
        ("coverage = [0.5]", [], "did you mean coverages"),
        ("coverages = [50]", [], "such as 0.8"),
        ("", ["--cross-word", "most"], "fractions"),
        ("", ["--hours", 0], "positive"),
        ('[training]\nschedule = "halving"', [], "linear"),
        ("[search]\nbeam = 0", [], "beam"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_work(cli, tmp_path, toml, options, complaint):
    pytest.importorskip("matplotlib")
    (tmp_path / "sweep.toml").write_text(toml)
    outcome = cli("diphones", "sweep", "--config", tmp_path / "sweep.toml", "-o", tmp_path / "out", *options)
    assert outcome.status == 2
    assert complaint in outcome.err
    assert not (tmp_path / "out").exists()
