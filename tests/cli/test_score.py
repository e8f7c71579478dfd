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
        ("u1 x\nu1 y", "u1 x", "ref:2: the ID 'u1' is already on line 1"),
        ("a x", "b x", "hyp: no ID is in both"),
        ("go on\ngo up", "", "hyp: no transcripts found"),
        ("go on\ngo up", "u1 go on\nu2 go up", "give the format plain"),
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


def counts(outcome):
    report = json.loads(outcome.out)
    return report["words"], report["errors"]


@pytest.mark.parametrize(
    ("ref", "hyp", "expected"),
    [
        ("open the door\nopen a window\n", "open a door\nopen a window", (6, 1)),
        ("Open the door\nclose it\n", "open a door\nclothes it\n\n\n", (5, 2)),
        ("go on\nstop it\nturn left\n", "go on\n\nturn left\n", (6, 2)),
        ("go on\nstop it\n", "go on\n\n", (4, 2)),
        ("i know\n\ni see\n", "i no\ni see\n", (4, 1)),
        ("yes\nno\n", "no\nyes\n", (2, 2)),
        ("go on\nstop\n", "\n\n", (3, 3)),
    ],
)
def test_plain_sentences_are_matched_by_line(score, ref, hyp, expected):
    outcome = score(ref, hyp, "--json")
    assert counts(outcome) == expected
    assert "matched by line" in outcome.err


def test_first_words_that_could_be_ids_are_pointed_out(score):
    outcome = score("open the door", "open a door", "--json")
    assert counts(outcome) == (2, 1)
    assert "such as 'open', is taken for its ID" in outcome.err
    assert counts(score("open the door", "open a door", "--json", "--ref-format", "plain")) == (3, 1)
    assert "warning" not in score("open the door", "open a door", "--ref-format", "text").err


def test_plain_sentences_against_hypotheses_with_ids(score):
    sides = ("open the door\ngo\n", "clip9 open a door\nclip1 go\n")
    assert "--ref-format plain" in score(*sides).err
    assert counts(score(*sides, "--json", "--ref-format", "plain")) == (4, 1)


def test_plain_files_of_different_lengths_are_refused(score):
    outcome = score("go on\ngo up\ngo down\n", "go on\ngo up\n")
    assert outcome.status == 2
    assert "3 in ref and 2 in hyp" in outcome.err


@pytest.mark.parametrize(
    ("ref", "hyp"),
    [
        ("Open the door, please.", "open the door please"),
        ("i don’t know", "i don't know"),
        ("they paid $5 million", "they paid five million dollars"),
    ],
)
def test_errors_of_written_form_bring_a_hint_and_normalising_removes_them(score, ref, hyp):
    assert "--normalise" in score(f"u1 {ref}", f"u1 {hyp}").err
    outcome = score(f"u1 {ref}", f"u1 {hyp}", "--normalise", "--json")
    assert counts(outcome) == (len(hyp.split()), 0)
    assert "warning" not in outcome.err


def test_written_text_is_normalised_against_plain_words(score):
    assert counts(score("u1 OKAY TWENTY DOLLARS", "u1 OK, $20?", "--json")) == (3, 0)
    assert counts(score("u1 OKAY ANY PAIN", "u1 Okay, any pain?", "--json", "--no-normalise")) == (3, 2)
    assert counts(score("u1 Okay. Any pain?", "u1 Okay, any pain?", "--json")) == (3, 1)
    assert counts(score("u1 PLAN A", "u1 plan a.", "--json")) == (2, 1)


@pytest.mark.parametrize(
    ("language", "ref", "hyp"),
    [
        ("en", "okay all right it's ten to fifteen percent", "OK, um, alright, it's uh 10-15%."),
        ("de", "stelle zehntausend lampen auf fünfzig prozent", "Stelle 10.000 Lampen auf 50 %."),
        ("fr", "mets le à vingt pour cent", "Mets-le à 20% !"),
    ],
)
def test_a_model_that_writes_its_own_figures(score, language, ref, hyp):
    assert counts(score(f"u1 {ref}", f"u1 {hyp}", "--json", "--normalise", "--language", language))[1] == 0


def test_um_is_a_word_in_german(score):
    assert counts(score("u1 um acht", "u1 Acht.", "--json", "--language", "de")) == (2, 1)


def test_real_errors_bring_no_hint(score):
    assert "--normalise" not in score("u1 open the big red door.", "u1 close a small blue door").err


def test_normalising_keeps_alternations_and_sclites_marks(score):
    ref = "Pay { $5 million, / a fortune / @ } (uh) to comp- now! (u1)"
    options = ("--json", "--normalise", "--optional-words", "--fragments")
    assert counts(score(ref, "u1 pay five million dollars to company now", *options)) == (8, 0)
    assert counts(score(ref, "u1 pay to company later", *options)) == (5, 1)


def test_characters_are_counted_without_spaces(score):
    assert counts(score("u1 The cafe\u0301", "u1 thé ca fé", "--json", "--characters")) == (7, 1)
    assert counts(score("今天天气很好。", "今天天汽很好", "--json", "--characters", "--normalise")) == (6, 1)
    assert score("u1 cat", "u1 cut", "--characters").out.startswith("CER 33.33%")
