import copy
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from tests.tones import RATE, WORDS, ToneScorer, record, speak
from wfst_hybrid import Aligner
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.audio import read_audio
from wfst_hybrid.corpus import read_corpus

CLIPS = Path(__file__).parents[1] / "clips"


@pytest.fixture(scope="module")
def scorer(tmp_path_factory):
    return ToneScorer(tmp_path_factory.mktemp("tones"))


def times(intervals):
    return [(each.label, each.start, each.end) for each in intervals]


def test_words_phones_and_units_have_their_true_times(scorer):
    found = Aligner(scorer).align(speak(0.2, "lamp", 0.4, "on", 0.1), "lamp on", RATE)
    assert times(found.words) == [("lamp", 0.2, 0.5), ("on", 0.9, 1.1)]
    assert [each.label for each in found.phones] == ["sil", "p", "a", "t", "sil", "k", "i", "sil"]
    assert times(found.phones)[1:3] == [("p", 0.2, 0.3), ("a", 0.3, 0.4)]
    assert times(found.units) == times(found.phones)
    assert (found.end, found.mismatch) == (1.2, 0)


def test_another_sample_rate_gives_the_same_times(scorer):
    found = Aligner(scorer).align(speak(0.2, "lamp", 0.2, rate=44100), ["lamp"], 44100)
    assert times(found.words) == [("lamp", 0.2, 0.5)]


def test_unpronounceable_words_take_the_speech_between_their_neighbours(scorer):
    found = Aligner(scorer).align(speak("lamp", "hello", "other", "on"), "lamp 你好 [noise] on", RATE)
    assert times(found.words) == [("lamp", 0, 0.3), ("你好", 0.3, 0.75), ("[noise]", 0.75, 1.2), ("on", 1.2, 1.4)]
    assert found.unpronounced == ("你好", "[noise]")


def test_punctuation_and_case_are_kept_and_take_no_time(scorer):
    found = Aligner(scorer).align(speak(0.2, "lamp", "on"), '— "Lamp, ... ON!"', RATE)
    assert times(found.words) == [("—", 0.2, 0.2), ('"Lamp,', 0.2, 0.5), ("...", 0.5, 0.5), ('ON!"', 0.5, 0.7)]
    assert not found.unpronounced


def test_a_transcript_with_no_known_word_is_refused(scorer):
    with pytest.raises(InputError, match="no pronunciation for '你好', '世界'"):
        Aligner(scorer).align(speak("lamp", "on"), "你好 世界", RATE)


def test_an_empty_transcript_is_all_silence(scorer):
    found = Aligner(scorer).align(speak(0.5), "", RATE)
    assert (found.words, times(found.phones)) == ([], [("sil", 0, 0.5)])


@pytest.mark.parametrize("frames", [20, 0])
def test_too_few_frames_are_counted(scorer, frames):
    with pytest.raises(InputError, match=f"needs 30 frames, has {frames}"):
        Aligner(scorer).align(speak(frames * 0.02), ["lamp"] * 10, RATE)


def test_a_beam_that_is_too_small_is_widened(scorer, caplog):
    caplog.set_level("DEBUG", "wfst_hybrid")
    found = Aligner(scorer, beam=1).align(speak("lamp", 0.2), "lamp on", RATE)
    assert "no complete path" in caplog.text
    assert found.text == "lamp on"
    assert found.mismatch > 0


@pytest.mark.parametrize(("units", "text"), [("sil", "lamp on fan off"), ("<blank>", "pat ki tipu ku")])
def test_words_keep_their_times_amid_speech_that_the_transcript_lacks(scorer, units, text):
    model = copy.copy(scorer)
    model.units = (units, *scorer.units[1:])
    other = ("hello", "other", "hello")
    audio = speak(*other, 0.1, "lamp", "on", *other, "fan", "off", 0.1, *other, "off", *other)
    found = Aligner(model).align(audio, text, RATE)
    assert [(each.start, each.end) for each in found.words] == [(1.5, 1.8), (1.8, 2.0), (3.4, 3.8), (3.8, 4.0)]
    assert found.uncovered == ((0, 1.5), (2.0, 3.4), (4.0, 7.1))
    assert {each.label for each in found.units} <= set(model.units)
    assert Aligner(model, gaps=False).align(audio, text, RATE).words != found.words


def test_only_a_long_silence_counts_as_uncovered(scorer):
    found = Aligner(scorer).align(speak(4.0, "lamp", 6.0, "on", 0.5), "lamp on", RATE)
    assert found.uncovered == ((4.3, 10.3),)


def test_the_built_in_model_amid_other_speech_and_music():
    sentence, light, call = (read_audio(CLIPS / f"{name}.flac", RATE) for name in ("sentence", "light", "call"))
    seconds = np.arange(6 * RATE) / RATE
    notes = 220 * 2 ** (np.array([0, 4, 7, 12, 7, 4])[(4 * seconds).astype(int) % 6] / 12)
    music = sum(0.1 / overtone * np.sin(2 * np.pi * overtone * notes * seconds) for overtone in range(1, 9))
    parts = [sentence, light, music, call, sentence]
    starts = np.cumsum([0, *map(len, parts)]) / RATE
    aligner = Aligner()
    expected = [
        (start + word.start, start + word.end)
        for start, clip, text in [
            (starts[1], light, "turn on the kitchen light"),
            (starts[3], call, "call mary johnson"),
        ]
        for word in aligner.align(clip, text, RATE).words
    ]
    found = aligner.align(np.concatenate(parts), "turn on the kitchen light call mary johnson", RATE)
    np.testing.assert_allclose([(word.start, word.end) for word in found.words], expected, atol=0.13)
    assert len(found.uncovered) == 3
    assert aligner.align(light, "turn on the kitchen light", RATE).uncovered == ()


@pytest.mark.parametrize("amount", ["$5 million", "5 million dollars"])
def test_each_token_of_an_amount_starts_with_its_own_word(amount):
    aligner = Aligner()
    spoken, written = (
        aligner.align(CLIPS / "money.flac", f"they paid {each} for the house").words
        for each in ("five million dollars", amount)
    )
    assert [word.start for word in written[:4]] == pytest.approx([word.start for word in spoken[:4]], abs=0.031)


def test_a_transducer_agrees_with_a_hybrid_beside_long_quiet(multilingual_large):
    money, light = (read_audio(CLIPS / f"{name}.flac", RATE) for name in ("money", "light"))
    audio = np.concatenate([money, np.zeros(15 * RATE, np.float32), light])
    text = "They paid $5 million for the house. Turn on the kitchen light."
    found, expected = (Aligner(model).align(audio, text, RATE) for model in (multilingual_large, "english-small"))
    assert [word.start for word in found.words] == pytest.approx([word.start for word in expected.words], abs=0.25)
    assert (len(found.uncovered), found.end) == (1, expected.end)


def test_another_language_chooses_its_model(multilingual_large, corpora):
    utterance = read_corpus(corpora / "data/home/de")[20]
    found = Aligner(language="de").align(utterance, "Wie spät ist es?")
    assert (found.unpronounced, found.guessed, found.uncovered) == ((), (), ())
    assert found.mismatch < 1


def test_a_ctc_model_needs_no_lexicon(scorer):
    letters = copy.copy(scorer)
    letters.units, letters.lexicon = ("<blank>", *scorer.units[1:]), None
    found = Aligner(letters).align(speak(0.2, "lamp", 0.4, "on", 0.1), "pat ki", RATE)
    assert times(found.words) == [("pat", 0.2, 0.5), ("ki", 0.9, 1.1)]
    assert [each.label for each in found.phones] == ["p", "a", "t", "sil", "k", "i", "sil"]


def test_limits(scorer, monkeypatch):
    with pytest.raises(InputError, match="limit is 100,000"):
        Aligner(scorer).align(speak(0.1), ["on"] * 100_001, RATE)
    with pytest.raises(InputError, match="limit is 2,000"):
        Aligner(scorer).align(speak(0.1), ["on", "<unk>"] * 2001, RATE)


def test_a_long_recording_is_exact_and_never_held_whole(scorer, tmp_path):
    words = np.random.default_rng(0).choice(list(WORDS), 300).tolist()
    path = record(tmp_path / "long.wav", *(item for word in words for item in (word, 1.0)))
    aligner = Aligner(scorer)
    aligner.align(speak("on"), "on", RATE)
    tracemalloc.start()
    found = aligner.align(path, words)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    starts = np.cumsum([0] + [1 + 0.1 * len(WORDS[word].split()) for word in words[:-1]])
    assert [each.start for each in found.words] == pytest.approx(starts, abs=1e-3)
    assert peak < path.stat().st_size
