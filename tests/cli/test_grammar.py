import json
import math

import pytest


@pytest.fixture
def grammar(tmp_path):
    def write(rules):
        (path := tmp_path / "g.gram").write_text(f"#JSGF V1.0;\ngrammar g;\n{rules}\n")
        return path

    return write


def test_parse(cli, grammar):
    path = grammar("public <s> = (start {ON} | begin {ON} | halt {OFF}) pump;")
    done = cli("grammar", "parse", path, "begin pump", "--json")
    tags = [{"tag": "ON", "text": "begin", "value": "begin"}]
    assert json.loads(done.out) == {
        "accepted": True,
        "cost": pytest.approx(math.log(3)),
        "rule": "s",
        "value": {"ON": "begin"},
        "tags": tags,
    }
    assert done.status == 0
    refused = cli("grammar", "parse", path, "pump", "--json")
    assert (refused.status, json.loads(refused.out)) == (
        1,
        {"accepted": False, "cost": None, "rule": None, "value": None, "tags": []},
    )


def test_parse_with_a_ready_grammar_and_chosen_rules(cli):
    assert cli("grammar", "parse", "lights", "turn on the kitchen light").out.endswith("{state}\ton\n{room}\tkitchen\n")
    assert cli("grammar", "parse", "home", "stop the timer", "--rule", "timer").status == 1
    assert cli("grammar", "parse", "home", "stop the timer", "--rule", "timer", "--rule", "cancel").status == 0
    unknown = cli("grammar", "parse", "home", "stop", "--rule", "nope")
    assert unknown.status == 2 and "switch, dim" in unknown.err


@pytest.mark.parametrize("command", [["check"], ["sample"], ["parse", "mid"]])
@pytest.mark.parametrize(
    ("rules", "message"),
    [("public <x> = up <x> down | mid;", "g.gram:3: self-embedding"), ("public <s> = <colour>;", "g.gram:3:14: ")],
)
def test_a_bad_grammar_is_status_2(cli, grammar, command, rules, message):
    done = cli("grammar", command[0], grammar(rules), *command[1:])
    assert (done.status, done.out) == (2, "") and message in done.err


def test_check(cli, grammar):
    path = grammar("public <s> = (ice cream | i scream) {NOTAWORD} [zorblat]; <spare> = x;")
    done = cli("grammar", "check", path, "--json")
    report = json.loads(done.out)
    assert (done.status, report["sentences"], report["unused_rules"], report["missing"]) == (0, 4, ["spare"], [])
    assert (list(report["guessed"]), report["homophones"]) == (["zorblat"], [["i scream", "ice cream"]])
    assert "  i scream = ice cream\n" in cli("grammar", "check", path).out


def test_check_lists_every_missing_word(cli, grammar, tmp_path):
    (lexicon := tmp_path / "words.dict").write_text("open OW P AH N\ncafé K AE F EY\n")
    done = cli(
        "grammar", "check", grammar("public <s> = open cafe | open Zorblat;"), "--lexicon", lexicon, "--no-guess"
    )
    assert done.status == 1 and "missing words: 2\n  Zorblat\n  cafe (did you mean café?)\n" in done.out


def test_sample(cli):
    first, second = (cli("grammar", "sample", "lights", "-n", 5, "--seed", 3).out for _ in range(2))
    assert first == second and first.count("light") == first.count("\n") == 5


def test_draw(cli, tmp_path):
    assert cli("grammar", "draw", "lights").out.startswith("<svg")
    for name, start in [("g.svg", "<svg"), ("g.dot", "digraph")]:
        assert cli("grammar", "draw", "lights", "-o", tmp_path / name).status == 0
        assert (tmp_path / name).read_text().startswith(start)
    assert cli("grammar", "draw", "lights", "-o", tmp_path / "g.png").status == 2
    assert not (tmp_path / "g.png").exists()


def test_check_makes_no_english_guesses_for_another_language(cli, tmp_path):
    (tmp_path / "g.gram").write_text("#JSGF V1.0 UTF-8 de;\ngrammar g; public <s> = Tür zu;")
    outcome = cli("grammar", "check", tmp_path / "g.gram", "--json")
    assert outcome.status == 0
    assert json.loads(outcome.out)["guessed"] == {}
