from dataclasses import replace

import numpy as np
import pytest

from tests.tones import RATE, ToneScorer, home_grammar, speak
from wfst_hybrid import KeywordSpotter
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.acoustic.calibration import DEFAULT_CALIBRATION
from wfst_hybrid.grammar import grammar_from_phrases, grammar_from_text, read_grammar
from wfst_hybrid.recognizer.keywords import with_variants


def with_limit(scorer, *weights):
    """A frame of another phone has a mismatch of 10, so one wrong phone in five makes a mean of 2."""
    scorer.calibration = replace(DEFAULT_CALIBRATION, keyword=weights)
    return scorer


@pytest.fixture(scope="module", params=["one look", "two looks"])
def scorer(tmp_path_factory, request):
    scorer = ToneScorer(tmp_path_factory.mktemp("tones"))
    return scorer if request.param == "one look" else with_limit(scorer, 1.2, 0, 0.25, 0)


@pytest.fixture(scope="module")
def spotter(scorer):
    return KeywordSpotter(read_grammar(home_grammar(scorer.lexicon.parent)), model=scorer)


def spot(spotter, audio, size=4001):
    stream = spotter.stream(RATE)
    hits = [hit for first in range(0, len(audio), size) for hit in stream.feed(audio[first : first + size])]
    return hits + stream.finish() + stream.finish()


def test_a_sentence_is_found_among_other_words_with_its_tags(spotter):
    (hit,) = spot(spotter, speak("hello", "lamp", "other", "fan", "off", "hello", "on"))
    assert (hit.text, hit.rule, hit.start, hit.end) == ("fan off", "set", 1.2, 1.8)
    assert [(tag.tag, tag.text, tag.start) for tag in hit.tags] == [("thing", "fan", 1.2), ("state", "off", 1.6)]
    assert 0 < hit.confidence <= 1


def test_it_is_reported_while_the_speech_goes_on(spotter):
    assert [hit.text for hit in spotter.stream(RATE).feed(speak("lamp", "on", "hello"))] == ["lamp on"]


def test_sentences_back_to_back_and_at_the_very_end(spotter):
    hits = spot(spotter, speak("lamp", "on", "lamp", "on", "fan", "off"))
    assert [(hit.text, hit.start) for hit in hits] == [("lamp on", 0), ("lamp on", 0.5), ("fan off", 1.0)]


def test_chunk_sizes_change_nothing(spotter):
    audio = speak("other", "lamp", "on", 0.5, "hello", "fan", "on", "other")
    assert spot(spotter, audio, 160) == spot(spotter, audio, 4001) == spot(spotter, audio, len(audio)) != []


def test_none_is_lost_or_doubled_when_the_search_restarts(spotter):
    counts = range(12, 20)
    hits = spot(spotter, speak(*(word for n in counts for word in (*["hello", "other"] * n, "fan", "on"))))
    assert [hit.end for hit in hits] == pytest.approx(np.cumsum([0.9 * n + 0.6 for n in counts]))


def test_sensitivity_admits_a_near_miss(scorer):
    audio = np.concatenate([speak(0.2), near_miss(), speak(0.5)])
    found = [spot(KeywordSpotter(grammar_from_phrases(["hello"]), s, model=scorer), audio) for s in (0, 1)]
    assert [len(hits) for hits in found] == [0, 1]


def near_miss():
    """The word `hello` with another last phone."""
    audio = speak("hello")
    audio[-1600:] = speak("off")[1600:]
    return audio


def test_pauses_around_a_keyword_allow_a_worse_fit(tmp_path):
    spotter = KeywordSpotter(grammar_from_phrases(["hello"]), model=with_limit(ToneScorer(tmp_path), 0.75, 0, 0.2, 0))
    flawed = speak("hello")
    flawed[3840:4160] = speak("off")[-320:]  # one frame in 25
    alone = np.concatenate([speak("fan", 0.5), flawed, speak(0.5, "fan")])
    among_words = np.concatenate([speak("fan"), flawed, speak("other")])
    assert [len(spot(spotter, audio)) for audio in (alone, among_words)] == [1, 0]


def test_the_second_look_leaves_out_an_optional_word_that_was_not_said(tmp_path):
    scorer = with_limit(ToneScorer(tmp_path), 3, 0, 0, 0)
    spotter = KeywordSpotter(grammar_from_text("public <s> = lamp on [hello];"), model=scorer)
    audio = np.concatenate([speak("lamp", "on"), near_miss(), speak(0.5)])
    assert [hit.text for hit in spot(spotter, audio)] == ["lamp on"]


def test_a_keyword_may_be_said_without_its_rs():
    lexicon = with_variants(["marker", "red", "$5"])
    assert [" ".join(each.phones) for each in lexicon.lookup("marker")] == ["M AA R K ER", "M AA K AH"]
    assert len(lexicon.lookup("red")) == 1


def test_a_grammar_that_accepts_nothing_said_finds_only_words(scorer):
    spotter = KeywordSpotter(grammar_from_text("public <s> = [fan];"), model=scorer)
    assert [hit.text for hit in spot(spotter, speak(0.5, "hello", "fan", 0.5))] == ["fan"]


def test_bad_settings(scorer):
    with pytest.raises(InputError, match="sensitivity"):
        KeywordSpotter(grammar_from_phrases(["on"]), float("nan"), model=scorer)
    with pytest.raises(InputError, match="no keywords"):
        KeywordSpotter(grammar_from_phrases([" "]), model=scorer)
