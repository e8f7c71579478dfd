"""Every command honours an option or refuses it."""

import json
from dataclasses import fields

import pytest

from tests.tones import as_built_in, home_grammar, pcm, record
from wfst_hybrid import __version__
from wfst_hybrid.decoding.options import SearchOptions
from wfst_hybrid.search.beam_search import BeamSearch


def test_the_version(cli):
    outcome = cli("--version")
    assert (outcome.status, outcome.out) == (0, f"wfst-hybrid {__version__}\n")


@pytest.fixture
def grammar(tmp_path, monkeypatch):
    as_built_in(tmp_path, monkeypatch)
    record(tmp_path / "dev/a.wav", 0.2, "lamp", "on", 0.2).with_suffix(".txt").write_text("lamp on")
    return home_grammar(tmp_path)


@pytest.mark.parametrize("command", ["transcribe", "listen", "serve", "decode", "tune"])
def test_the_search_options_reach_the_search(cli, grammar, tmp_path, monkeypatch, command):
    corpus = tmp_path / "dev"
    cli("compile", "--grammar", grammar, "-o", tmp_path / "graph")
    cli("scores", corpus, "-o", tmp_path / "scores.ark")
    arguments = {
        "transcribe": [corpus, "--grammar", grammar],
        "listen": ["--grammar", grammar],
        "serve": ["--grammar", grammar, "--wyoming-port", 0, "--vosk-port", 0],
        "decode": [tmp_path / "graph", tmp_path / "scores.ark"],
        "tune": [corpus, "--grammar", grammar],
    }
    values = {each.name: 20 + number for number, each in enumerate(fields(SearchOptions))}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in values.items()]

    class SearchBegunError(Exception):
        pass

    def begin(search, graph, settings, trace_units=False, **others):
        if not trace_units:  # The free phone loop has a beam of its own.
            raise SearchBegunError(settings)

    monkeypatch.setattr(BeamSearch, "__init__", begin)
    with pytest.raises(SearchBegunError) as begun:
        cli(command, *arguments[command], *flags, stdin=pcm("lamp", "on"))
    assert {name: getattr(begun.value.args[0], name) for name in values} == values


@pytest.mark.parametrize("option", [["--boost", "on"], ["--rescore", "big.arpa"], ["--mbr"], ["--min-active", 5]])
def test_spotting_refuses_what_it_would_ignore(cli, option):
    outcome = cli("listen", "--keyword", "hello", *option)
    assert (outcome.status, outcome.err) == (2, f"error: {option[0]} can't be used with --keyword\n")


def test_tuning_counts_a_rejected_command_as_recognition_does(cli, grammar, tmp_path):
    record(tmp_path / "dev/a.wav", 0.2, "hello", "other", 0.2)

    def error_rate(threshold):
        return json.loads(cli("tune", tmp_path / "dev", "--grammar", grammar, "--threshold", threshold).out)["wer"]

    assert error_rate(0) < error_rate(1) == 100
