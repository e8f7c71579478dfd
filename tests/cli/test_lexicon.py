import pytest


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "my.dict"
    path.write_text("route(2) 0.5 R AW1 T\nroute 1.0 R UW1 T\ncafé 1.0 K AE0 F EY1\n", encoding="utf-8")
    return path


def test_show_prints_the_phones_as_the_file_has_them(cli, file):
    outcome = cli("lexicon", "show", file, "route")
    assert (outcome.status, outcome.out, outcome.err) == (0, "route\tR UW1 T\nroute\tR AW1 T\n", "")
    assert cli("lexicon", "show", file, "route", "--probabilities").out.endswith("route\t0.5\tR AW1 T\n")
    assert cli("lexicon", "show", "cmudict", "GO").out == "GO\tG OW1\n"


def test_a_missing_word_gives_status_1_after_the_others(cli, file):
    outcome = cli("lexicon", "show", file, "cafe", "café")
    assert (outcome.status, outcome.out) == (1, "café\tK AE0 F EY1\n")
    assert "did you mean 'café'" in outcome.err


def test_guesses_are_named(cli, file):
    for outcome in (cli("lexicon", "show", file, "blimf", "--guess"), cli("lexicon", "guess", "blimf")):
        assert (outcome.status, outcome.err) == (0, "Guessed: blimf\n")
        assert outcome.out.startswith("blimf\tb l ih m f\n")


def test_train_then_guess(cli, tmp_path):
    (tmp_path / "es.dict").write_text("mata m a t a\ntoma t o m a\nmoto m o t o\n")
    assert cli("lexicon", "train", tmp_path / "es.dict", "-o", tmp_path / "es").status == 0
    assert cli("lexicon", "guess", "tomato", "--guesser", tmp_path / "es").out == "tomato\tt o m a t o\n"


def test_bad_input_gives_status_2(cli, file, tmp_path):
    before = file.read_bytes()
    for arguments, message in [
        (("show", tmp_path / "absent", "go"), "cannot read"),
        (("show", file, "go", "--format", "nope"), "unknown lexicon format"),
        (("guess", "go", "--guesser", file), "not a wfst-hybrid guesser file"),
        (("train", file, "-o", file), "overwrite"),
    ]:
        outcome = cli("lexicon", *arguments)
        assert (outcome.status, outcome.out) == (2, "")
        assert message in outcome.err
    assert file.read_bytes() == before
