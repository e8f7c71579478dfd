"""Finding speech, and dictating it a segment at a time."""

import itertools
import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

from tools.models import english_data
from wfst_hybrid import Recognizer
from wfst_hybrid.acoustic.speech_detector import SpeechDetector, holds_speech
from wfst_hybrid.audio import augment, read_audio, resample
from wfst_hybrid.recognizer.segmenter import LONGEST_SEGMENT, Segmenter

CLIPS, RATE = Path(__file__).parents[1] / "clips", 16000
SCORER = SimpleNamespace(sample_rate=RATE, frame_shift=0.03)


def audio(*items):
    """Clips by name, and numbers for seconds of a quiet room."""
    parts = [
        read_audio(CLIPS / f"{item}.flac", RATE) if isinstance(item, str) else np.zeros(round(item * RATE))
        for item in items
    ]
    samples = np.concatenate(parts)
    return (samples + np.random.default_rng(0).normal(0, 1e-4, len(samples))).astype(np.float32)


def segments(samples, chunk=10**9):
    return list(Segmenter(SCORER).segments(np.split(samples, range(chunk, len(samples), chunk))))


def plain(text):
    return text.lower().replace(",", "").replace(".", "")


@pytest.fixture(scope="module")
def small():
    return Recognizer(model="english-small")


@pytest.fixture(scope="module")
def large(multilingual_large):
    return Recognizer()


@pytest.mark.parametrize("name", ["yes", "no", "banana", "sentence"])
@pytest.mark.parametrize(("gain", "rate"), [(1, 16000), (0.01, 8000), (1, 44100)])
def test_speech_is_found_at_any_level_and_rate(name, gain, rate):
    assert holds_speech(gain * resample(audio(2, name, 2), RATE, rate), rate)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("make", [augment.tune, augment.clatter, augment.chime, augment.knock])
def test_other_sounds_are_not_speech(make, seed):
    assert not segments(0.3 * np.pad(make(4 * RATE, RATE, seed), RATE))


def test_the_detector_ignores_chunk_sizes():
    samples = audio("light")
    detector = SpeechDetector(RATE)
    parts = [detector.feed(chunk) for chunk in np.array_split(samples, 131)] + [detector.feed(samples[:0], True)]
    np.testing.assert_allclose(np.concatenate(parts), SpeechDetector(RATE).feed(samples, True), atol=1e-3)


def test_long_quiet_parts_segments_and_is_left_out():
    samples = audio(10, "light", 15, "yes", 20)
    found = segments(samples)
    assert [round(each.start / RATE) for each in found] == [10, 28]
    assert sum(len(each.samples) for each in found) < 6 * RATE
    assert all(np.array_equal(each.samples, samples[each.start : each.end]) for each in found)
    assert [(each.start, each.end) for each in segments(samples, 777)] == [(each.start, each.end) for each in found]


def test_unbroken_talk_is_cut_between_sentences_and_loses_nothing():
    sentence = audio("sentence")
    found = segments(np.tile(sentence, 25))
    assert len(found) > 2
    assert max(len(each.samples) for each in found) < (LONGEST_SEGMENT + 1) * RATE
    for first, second in itertools.pairwise(found):
        assert first.end == second.start
        assert np.abs(second.samples[:160]).max() < 0.01


def test_segments_come_before_the_recording_is_read(small, tmp_path):
    soundfile.write(tmp_path / "a.wav", audio("sentence", 30, "light", 30), RATE)
    reached = []
    results = small.segments(tmp_path / "a.wav", on_progress=reached.append)
    assert next(results).text.endswith("to the river")
    assert max(reached) < 10
    (last,) = results
    assert last.text.endswith("kitchen light")
    assert 33 < last.start <= last.words[0].start < last.words[-1].end <= last.end < 38


def test_two_jobs_give_what_one_gives(small):
    samples = audio("sentence", 2, "light", 2, "digits")
    assert small.transcribe(samples, RATE, jobs=2) == small.transcribe(samples, RATE)


def test_speech_before_louder_noise_or_under_hum_is_kept(small):
    speech = audio("sentence")
    noise = 3 * speech.std() * augment.white_noise(4 * RATE, 0)
    hum = 2 * speech.std() * np.sin(2 * np.pi * 50 * np.arange(len(speech)) / RATE)
    for samples in np.concatenate([speech, noise]), speech + hum:
        assert small.transcribe(samples.clip(-1, 1), RATE).text.endswith("down the road to the river")


@pytest.mark.skipif(not english_data.MUSIC.is_dir(), reason="needs Debian's asterisk-moh-opsound-wav")
def test_music_gives_no_text(small):
    for path in english_data.music(held_out=True):
        assert small.transcribe(path).text == ""


def test_quiet_gives_no_text_in_a_file_or_live(small):
    result = small.transcribe(audio(300), RATE)
    assert (result.text, result.end) == ("", 300)
    assert small.stream(endpoint=0.5).feed(audio(12), final=True) == []


def test_each_channel_is_a_speaker(cli, tmp_path):
    left, right = audio(4, "light", 4), audio("sentence", 12)
    soundfile.write(tmp_path / "call.wav", np.column_stack([left, right[: len(left)]]), RATE)
    outcome = cli(
        "transcribe", tmp_path / "call.wav", "--model", "english-small", "--split-channels", "--format", "json"
    )
    heard = {each["channel"]: each["text"].split()[-1] for each in map(json.loads, outcome.out.splitlines())}
    assert heard == {1: "light", 2: "river"}


def test_the_default_keeps_lone_words_and_a_command_before_long_quiet(large):
    results = list(large.segments(audio(3, "no", 3, "call", 3, "light", 15), RATE))
    assert [plain(each.text) for each in results] == ["no", "call mary johnson", "turn on the kitchen light"]
    assert results[-1].text.startswith("Turn")


def test_words_keep_their_times_where_the_model_is_spared_pauses(large):
    names = ["sentence", "call", "money", "light"]
    starts = np.cumsum([0, *(len(audio(name, 0.2)) / RATE for name in names[:-1])])
    samples = audio(*(item for name in names for item in (name, 0.2)))
    (segment,) = Segmenter(large.scorer).segments([samples])
    assert sum(map(len, segment.pauses)) * large.scorer.frame_shift > 1
    result = large.transcribe(samples, RATE)
    alone = [large.transcribe(audio(name), RATE).words[-1] for name in names]
    for word, start in zip(alone, starts, strict=True):
        (same,) = [each for each in result.words if plain(each.word) == plain(word.word)]
        assert same.start == pytest.approx(start + word.start, abs=0.25)


def test_the_default_follows_live_audio(large):
    stream = large.stream(endpoint=0.6)
    assert stream.feed(audio("sentence")[: round(2.4 * RATE)]) == []
    assert plain(stream.partial_text()).startswith("the old man")
    stream.restart()
    ended = [result for chunk in np.array_split(audio(1, "light", 1, "call", 1), 40) for result in stream.feed(chunk)]
    assert [plain(each.text) for each in ended] == ["turn on the kitchen light", "call mary johnson"]
    assert stream.finish().text == ""
