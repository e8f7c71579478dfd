import gzip
import json

import pytest
from pytest import approx

from tests.lm.oracle import GO_STOP
from wfst_hybrid.lm import read_arpa
from wfst_hybrid.lm.model import MappedModel


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    contents = {
        "go.arpa": GO_STOP,
        "text": "go home\n\ngo go stop\ngo home now\n",
        "blank": "\n \n",
        "words.txt": "<eps> 0\ngo 1\nwait 2\n#0 3\n",
    }
    for name, content in contents.items():
        (tmp_path / name).write_text(content)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_score_answers_every_line(cli, encoding, newline):
    outcome = cli("lm", "score", "go.arpa", stdin=newline.join(["go stop", "", " STOP\t"]).encode(encoding))
    assert (outcome.status, outcome.out, outcome.err) == (0, "-1.400000\n-0.800000\n-1.600000\n", "")


def test_score_names_unknown_words_once(cli):
    outcome = cli("lm", "score", "go.arpa", stdin="banana\ngo banana\n")
    assert outcome.out == "-100.600000\n-100.800000\n"
    assert outcome.err.count("banana") == 1
    assert "no <unk>" in outcome.err


def test_train_then_prune(cli, tmp_path):
    outcome = cli("lm", "train", "text", "-o", "full.arpa.gz")
    assert (outcome.status, outcome.out) == (0, "")
    assert gzip.decompress((tmp_path / "full.arpa.gz").read_bytes()).startswith(b"\\data\\\nngram 1=7\nngram 2=8\n")
    assert cli("lm", "prune", "full.arpa.gz", "--size", 10, "-o", "small.arpa").status == 0
    assert sum(read_arpa("small.arpa").counts) == 10
    assert cli("lm", "prune", "small.arpa", "--threshold", 10, "-o", "tiny.arpa").status == 0
    assert read_arpa("tiny.arpa").counts == (7,)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--vocabulary-size", 2], ("go", "home")),
        (["--vocabulary", "words.txt"], ("go", "wait")),
        (["--vocabulary-size", 1, "--mix", "go.arpa"], ("go", "stop")),
    ],
)
def test_train_options_set_the_words(cli, options, words):
    assert cli("lm", "train", "text", "--order", 2, "-o", "out", *options).status == 0
    assert (read_arpa("out").order, read_arpa("out").words) == (2, words)


def test_the_weight_is_the_share_of_the_new_text(cli):
    cli("lm", "train", "text", "--order", 1, "--mix", "go.arpa", "--weight", 0, "-o", "out")
    model = read_arpa("out")
    assert model.advance(model.start_state, "go")[0] == approx(-0.2)


def test_a_compiled_model_serves_wherever_an_arpa_file_does(cli):
    assert cli("lm", "compile", "go.arpa", "-o", "go.lm").status == 0
    assert cli("lm", "score", "go.lm", stdin="go stop\n").out == "-1.400000\n"
    assert cli("lm", "prune", "go.lm", "--size", 5, "-o", "small.arpa").status == 0
    assert read_arpa("small.arpa").counts == (4, 1)
    assert cli("lm", "train", "text", "--mix", "go.lm", "--compile", "-o", "mixed.lm").status == 0
    assert isinstance(read_arpa("mixed.lm"), MappedModel)


def test_prose_is_spelled_as_dictation_before_it_is_mixed_with_it(cli, tmp_path, monkeypatch):
    for module in "cli.lm", "_base.resources":
        monkeypatch.setattr(f"wfst_hybrid.{module}.DICTATION_LM", tmp_path / "go.arpa")
    (tmp_path / "notes").write_text("Go, Dr. O’Hara! It costs $5.\n")
    assert cli("lm", "train", "notes", "--mix", "dictation", "-o", "out").status == 0
    model = read_arpa("out")
    assert set(model.words) == {"go", "stop", "doctor", "o'hara", "it", "costs", "five", "dollars"}
    assert model.score("it costs five dollars") > model.score("five costs it dollars")


def test_perplexity(cli, tmp_path):
    (tmp_path / "test").write_text("go stop\nstop\n")
    assert cli("lm", "perplexity", "go.arpa", "test").out.startswith("perplexity 3.98 (2 sentences, 3 words, 0 unk")
    assert json.loads(cli("lm", "perplexity", "go.arpa", "test", "--json").out) == approx(
        {"sentences": 2, "words": 3, "unknown_words": 0, "log_prob": -3, "perplexity": 10**0.6}
    )


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("score absent", "absent: cannot read"),
        ("score text", "text: not an ARPA"),
        ("train blank -o out", "blank: the text has no words"),
        ("train absent -o out", "absent: cannot read"),
        ("train text -o text", "would replace an input"),
        ("train text -o .", "folder"),
        ("train text -o out --order 0", "Invalid value"),
        ("train text -o out --weight 0.5", "needs"),
        ("train text -o out --vocabulary text", "text:1: expected one word a line"),
        ("train text -o out --vocabulary blank", "blank: the vocabulary has no words"),
        ("prune go.arpa -o out", "give"),
        ("prune go.arpa -o out --size 2", "4 unigrams"),
        ("compile go.arpa -o go.arpa", "would replace an input"),
        ("compile text -o out", "text: not an ARPA"),
        ("perplexity go.arpa blank", "blank: the text has no words"),
    ],
)
def test_bad_input_writes_nothing(cli, tmp_path, command, message):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    outcome = cli("lm", *command.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
