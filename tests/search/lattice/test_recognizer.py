"""Lattices through the recogniser and the commands, on the language of tones, with homophones to make rivals."""

import json
import math

import numpy as np
import pytest

from tests import tones
from tests.search.lattice.test_rescoring import arpa
from wfst_hybrid import InputError, Recognizer
from wfst_hybrid.decoding import stream as decoding_stream
from wfst_hybrid.decoding.readout import chosen_evidence
from wfst_hybrid.graph.stored import save_graph

LN10 = math.log(10)
UNIGRAMS = ["-99 <s> 0", "-1 </s>", "-1 lamp -0.1", "-1.5 lamb 0", "-1 on 0", "-1 off 0", "-1 fan 0", "-9 van 0"]


@pytest.fixture
def scorer(tmp_path, monkeypatch):
    scorer = tones.as_built_in(tmp_path, monkeypatch)
    scorer.lexicon.write_text(scorer.lexicon.read_text() + "lamb p a t\nvan t i p u\n")
    return scorer


@pytest.fixture
def lm(tmp_path, scorer):
    """The graph says "lamp on" by backing off, at -1.1 in place of -4."""
    arpa(tmp_path / "small.arpa", UNIGRAMS, ["-4 lamp on", "-0.5 <s> lamp"])
    return tmp_path / "small.arpa"


@pytest.fixture
def grammar(tmp_path, scorer):
    path = tmp_path / "rivals.gram"
    path.write_text("#JSGF V1.0; grammar g; public <s> = <it> (on | off); <it> = /3/ lamp {L} | /1/ lamb {B};")
    return path


def hear(recognizer, *items):
    return recognizer.transcribe(tones.speak(0.2, *items, 0.2), tones.RATE)


def test_nbest_has_words_tags_posteriors_and_costs(grammar):
    result = hear(Recognizer(grammar, nbest=5, threshold=0), "lamp", 0.2, "on")
    first, second = result.alternatives
    assert (first.words, first.tags, first.rule) == (result.words, result.tags, result.rule)
    assert (second.text, second.tags[0].tag, second.words[0].end, second.words[1].start) == ("lamb on", "B", 0.5, 0.7)
    assert (first.posterior, second.posterior) == pytest.approx((0.75, 0.25), abs=1e-3)
    assert second.cost - first.cost == pytest.approx(math.log(3), abs=1e-3)
    assert result.lattice is None
    assert result.confidence < first.posterior  # The homophone means something else.


def test_posteriors_change_no_word_or_time(lm):
    results = [hear(Recognizer(lm=lm, posteriors=wanted), "lamp", "off", 0.3, "fan") for wanted in (True, False)]
    assert len({tuple((each.word, each.start, each.end) for each in result.words) for result in results}) == 1
    scores = Recognizer(lm=lm).scorer.stream().feed(tones.speak("lamp"))
    engine = Recognizer(lm=lm).decoder.engine
    evidence = chosen_evidence(engine, engine.decode(scores, np.ones(len(scores))))
    assert evidence.word_rows[0, -1] == pytest.approx(0.9 * LN10, abs=1e-2)  # the log odds against "lamb"


@pytest.mark.parametrize("saved", [False, True])
def test_rescoring_is_exact_where_the_graph_backs_off(lm, tmp_path, saved):
    plain = Recognizer(lm=lm, nbest=5)
    save_graph(plain.graph, tmp_path / "saved.graph")
    source = {"graph": tmp_path / "saved.graph"} if saved else {"lm": lm}
    before, after = (hear(each, "lamp", "on") for each in (plain, Recognizer(**source, rescore=lm, nbest=5)))
    assert (before.text, after.text) == ("lamp on", "lamb on")
    costs = [{each.text: each.cost for each in result.alternatives} for result in (before, after)]
    assert costs[1]["lamp on"] - costs[0]["lamp on"] == pytest.approx(2.9 * LN10, abs=1e-2)
    assert costs[1]["lamb on"] == pytest.approx(costs[0]["lamb on"], abs=1e-2)
    if saved:
        lm.unlink()
        with pytest.raises(InputError, match="gone or changed"):
            Recognizer(**source, rescore=arpa(tmp_path / "other.arpa", UNIGRAMS))


def test_grammars_are_rescored_reranked_and_keep_their_tags(grammar, lm):
    for options in ({"rescore": lm}, {"rerank": lambda text: 2 * ("lamb" in text), "mbr": True}, {"boost": ["LAMB"]}):
        recognizer = Recognizer(grammar, threshold=0, **options)
        recognizer.set_rules(["s"])
        result = hear(recognizer, "lamp", "on")
        assert (result.text, result.tags[0].tag) == ("lamb on", "B")


def test_boosting_lifts_what_the_beam_would_lose_and_only_whole_phrases(lm):
    recognizer = Recognizer(lm=lm, beam=8, nbest=50, lattice_beam=100)
    plain = hear(recognizer, "on", "fan", "off")
    assert not any("van" in each.text for each in plain.alternatives)
    recognizer.set_boost({"on van off": 7, "on van on": 7, "lamb lamb": 7})
    lifted = hear(recognizer, "on", "fan", "off")
    assert lifted.text == "on van off"
    assert [(each.start, each.end) for each in lifted.words] == [(each.start, each.end) for each in plain.words]
    assert lifted.alternatives[0].cost == pytest.approx(plain.alternatives[0].cost + 8 * LN10 - 21, abs=1e-2)
    assert hear(recognizer, "on", 0.3, "fan", "on", "lamp").text == "on van on lamp"
    assert hear(recognizer, "on", "fan", "lamp").text == "on fan lamp"
    recognizer.set_boost([])
    assert hear(recognizer, "on", "fan", "off") == plain


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"boost": ["lamp zorblat"]}, "lacks: zorblat"),
        ({"boost": "lamp"}, "list of phrases"),
        ({"boost": {"lamp": math.nan}}, "above 0"),
        ({"boost": [" "]}, "1 to 32 words"),
        ({"nbest": -1}, "n-best"),
        ({"mbr": True, "lattice_beam": 0}, "beam above 0"),
        ({"rescore": len}, "rerank"),
        ({"rerank": "len"}, "function"),
    ],
)
def test_bad_options(grammar, options, message):
    with pytest.raises(InputError, match=message):
        Recognizer(grammar, **options)


def test_a_recording_that_is_cut_at_pauses_has_one_list_and_one_lattice(lm, monkeypatch):
    recognizer, items = (
        Recognizer(lm=lm, nbest=4, lattices=True, mbr=True),
        ("lamp", "off", 0.5, "lamp", "off", 0.5, "on"),
    )
    monkeypatch.setattr(decoding_stream, "_CUT_AFTER_SECONDS", 0.5)
    result = hear(recognizer, *items)
    assert result.text == "lamp off lamp off on"
    assert len({each.text for each in result.alternatives}) == 4
    assert sum(each.posterior for each in result.alternatives) == pytest.approx(1, abs=1e-3)
    assert [each.cost for each in result.lattice.nbest(4)] == pytest.approx(
        [each.cost for each in result.alternatives], abs=1e-3
    )
    times = [time for each in result.words for time in (each.start, each.end)]
    assert [0.02 * frame for span in result.lattice.best().spans for frame in span] == pytest.approx(times)
    assert result.lattice.oracle_errors(["lamb", "off", "lamb", "off", "on"]) == 0


@pytest.fixture
def corpus(tmp_path):
    tones.record(tmp_path / "corpus" / "one.wav", 0.2, "lamp", "on", 0.2).with_suffix(".txt").write_text("lamb on")
    return tmp_path / "corpus"


def test_transcribe_writes_lists_lattices_and_the_oracle_rate(cli, lm, corpus, tmp_path):
    run = cli("transcribe", corpus, "--lm", lm, "--nbest", 2, "--oracle", "--lattices", tmp_path / "lat.txt")
    second = json.loads(run.out)["alternatives"][1]
    assert (second["text"], second["words"][0]["start"]) == ("lamb on", 0.2)
    assert "oracle word error rate: 0.00%" in run.err
    assert (tmp_path / "lat.txt").read_text().startswith("one \n0\t")
    assert "lamb " in (tmp_path / "lat.words.txt").read_text()
    run = cli("transcribe", corpus, "--lm", lm, "--lattices", tmp_path / "slf", "--lattice-format", "slf")
    assert run.out == "one lamp on\n"
    assert "W=lamb" in (tmp_path / "slf" / "one.slf").read_text()


def test_transcribe_boosts_rescores_and_reranks(cli, lm, corpus, tmp_path, monkeypatch):
    (tmp_path / "boosts.txt").write_bytes("fan\r\n\r\nLamb on = 2\r\n".encode("utf-16"))
    (tmp_path / "my_ranker.py").write_text("def score(text):\n    return -9 * text.count('lamp')\n")
    monkeypatch.syspath_prepend(tmp_path)
    for option in (("--boost-file", tmp_path / "boosts.txt"), ("--rescore", lm), ("--rerank", "my_ranker:score")):
        assert cli("transcribe", corpus, "--lm", lm, *option).out == "one lamb on\n"
    for option in (("--boost", "lamb=much"), ("--rerank", "my_ranker:absent"), ("--nbest", 2, "--format", "ctm")):
        assert cli("transcribe", corpus, "--lm", lm, *option).status == 2


def test_decode_writes_the_lattices_of_stored_scores(cli, lm, corpus, tmp_path):
    graph, scores, lattices = (tmp_path / name for name in ("graph", "scores.ark", "lat.txt"))
    save_graph(Recognizer(lm=lm).graph, graph)
    cli("scores", corpus, "-o", scores)
    assert cli("decode", graph, scores, "--lattices", lattices).out == "one lamp on\n"
    numbers = dict(line.split() for line in (tmp_path / "lat.words.txt").read_text().splitlines())
    arcs = [line.split("\t") for line in lattices.read_text().splitlines() if line.count("\t") == 3]
    assert {arc[2] for arc in arcs} == {numbers[word] for word in ("lamp", "lamb", "on")}


def test_tune_finds_on_lattices_the_penalty_that_stops_insertions(cli, scorer, corpus, tmp_path):
    scorer.lexicon.write_text("lamp p a t\non k i\nlampon p a t k i\n")
    (corpus / "one.txt").write_text("lampon")
    arpa(tmp_path / "split.arpa", ["-99 <s>", "-1 </s>", "-1 lamp", "-1 on", "-2.2 lampon"])
    tuned = json.loads(cli("tune", corpus, "--lm", tmp_path / "split.arpa").out)
    assert tuned == {"acoustic_scale": 1, "word_penalty": 1, "wer": 0, "oracle_wer": 0}
