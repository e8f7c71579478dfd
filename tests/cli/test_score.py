import json

import pytest

REFS = {
    "text": "s1-a the cat sat\ns1-b (laughs)\ns2-a on the mat\n",
    "trn": ";; comment\nthe { cat / dog } sat { uh / @ } (s1-a)\n(laughs) (s1-b)\non the mat (S2-A)\n",
}
HYPS = {
    "text": "s2-a ON a mat now\ns1-a the cat sat\ns1-b\n",
    "trn": "ON a mat now (s2-a -5071)\n<s> the cat sat </s> (s1-a)\n(s1-b)\n",
    "json": '{"id": "s2-a", "text": "ON a mat now"}\n{"id":"s1-a","text":"the cat sat"}\n{"id": "s1-b", "text": ""}\n',
}


@pytest.fixture
def score(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(ref, hyp, *options, encoding="utf-8"):
        (tmp_path / "ref").write_text(ref, encoding)
        (tmp_path / "hyp").write_text(hyp, encoding)
        return cli("score", "ref", "hyp", *options)

    return run


@pytest.mark.parametrize("ref", REFS)
@pytest.mark.parametrize("hyp", HYPS)
def test_every_format_gives_the_same_counts(score, ref, hyp):
    outcome = score(REFS[ref], HYPS[hyp].replace("\n", "\r\n"), "--json", encoding="utf-16")
    report = json.loads(outcome.out)
    assert outcome.status == 0
    assert "warning" not in outcome.err
    assert [report[name] for name in ("words", "substitutions", "deletions", "insertions")] == [7, 1, 1, 1]
    assert report["interval"][0] <= report["wer"] == pytest.approx(300 / 7)
    assert report["speakers"]["s1"]["wer"] == 25
    assert report["confusions"] == [{"ref": "the", "hyp": "a", "count": 1}]


def test_the_report_for_people(score):
    out = score(REFS["text"], HYPS["text"], "--alignments").out
    assert out.startswith("WER 42.86% (95% interval")
    assert "1  the -> a" in out
    assert "s2-a\nref: on the mat *\nhyp: ON a   mat now\n        S       I" in out


def test_missing_and_extra_ids_are_named(score):
    outcome = score("a x y\nb z\n", "b z\nc z\n", "--json")
    report = json.loads(outcome.out)
    assert (report["deletions"], report["missing"], report["extra"]) == (2, ["a"], ["c"])
    assert [line.rpartition(": ")[2] for line in outcome.err.splitlines()] == ["a", "c"]
    assert json.loads(score("a x y\nb z\n", "b z\n", "--json", "--skip-missing").out)["wer"] == 0


def test_comparing_two_systems(score, tmp_path):
    right, wrong = ("".join(f"u{index} {word}\n" for index in range(6)) for word in ("yes", "no"))
    (tmp_path / "other").write_text(wrong)
    other = json.loads(score(right, right, "--compare", "other", "--json").out)["compare"]
    assert (other["wer"], other["p_value"]) == (100, 2 / 2**6)
    assert "is significant" in score(right, right, "--compare", "other").out


def test_a_corpus_as_the_reference_runs_no_command(cli, tmp_path):
    files = {"wav.scp": f"a touch {tmp_path}/ran |", "text": "a go on", "utt2spk": "a s9", "hyp": "a go"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    for ref in tmp_path, tmp_path / "text":
        assert json.loads(cli("score", ref, tmp_path / "hyp", "--json").out)["speakers"]["s9"]["wer"] == 50
    assert not (tmp_path / "ran").exists()
    (tmp_path / "wav.scp").unlink()
    assert cli("score", tmp_path, tmp_path / "hyp").out.startswith("WER 50.00%")


def test_a_sphinx_corpus_is_scored_on_its_test_part(cli, corpora):
    an4 = corpora / "data/an4"
    report = json.loads(cli("score", an4, an4 / "etc/an4_test.transcription", "--json").out)
    assert (report["words"], report["errors"]) == (773, 0)


def test_folding_and_an_explicit_format(score):
    assert json.loads(score("u h# q ao zh", "u sil aa sh", "--json", "--fold-timit").out)["errors"] == 0
    assert json.loads(score("u so (uh)", "u so", "--json", "--ref-format", "text").out)["deletions"] == 1


def test_a_reference_of_no_words_has_no_rate(score):
    assert json.loads(score("a\n", "a oops\n", "--json").out)["wer"] is None
    assert "WER undefined" in score("a\n", "a oops\n").out


@pytest.mark.parametrize(
    ("ref", "hyp", "message"),
    [
        ("a x\na y", "a x", "ref:2: the ID 'a' is already on line 1"),
        ("a x", "b x", "hyp: no ID is in both"),
        ("a x", "", "hyp: no transcripts found"),
        ("{ x / y (a)", "a x", "ref:1: a { is never closed"),
        ("x } (a)", "a x", "ref:1: a } has no {"),
        ("x (a)\ny\nz (c)", "a x", "ref:2: the file looks like trn"),
        ("a x", '{"id": "a", "text": "x"}\n{"id": "b"', "hyp:2: expected one JSON object"),
        ("a x", '[\n{\n"id": "a", "text": "x"}]', "hyp:1: expected one JSON object"),
        ("a x", '{"id": "a"}', "hyp:1: expected an object"),
    ],
)
def test_bad_input(score, ref, hyp, message):
    outcome = score(ref, hyp)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
