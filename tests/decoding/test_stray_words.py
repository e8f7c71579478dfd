from pathlib import Path

import numpy as np
import pytest

from wfst_hybrid import Recognizer
from wfst_hybrid.audio import read_audio, sounds
from wfst_hybrid.decoding.stray_words import are_stray_words

CLIPS = Path(__file__).parents[1] / "clips"
RATE = 16000


@pytest.mark.parametrize(
    ("spans", "frames", "loudness", "stray"),
    [
        ([(10, 14), (60, 65)], 100, 1, True),
        ([(10, 14), (60, 65)], 100, 3, False),  # they stand out
        ([(10, 18), (18, 27)], 100, 1, False),  # a sentence
        ([(start, start + 5) for start in range(0, 100, 10)], 100, 1, False),  # many
        ([(10, 14)], 40, 1, False),  # a short stretch
        ([], 100, 1, False),
    ],
)
def test_only_a_few_faint_scattered_words_are_stray(spans, frames, loudness, stray):
    powers = np.ones(frames)
    for start, end in spans:
        powers[start:end] = loudness
    assert are_stray_words(spans, powers, 0.1) == stray


def test_music_gives_no_text_but_speech_over_it_does():
    recognizer = Recognizer()
    music = np.concatenate([0.1 * sounds.tune(10 * RATE, RATE, seed) for seed in range(3)])
    assert recognizer.transcribe(music, RATE).text == ""
    for name, fewest in (("yes", 1), ("sentence", 8)):
        speech = read_audio(CLIPS / f"{name}.flac", RATE)
        mixed = 0.5 * music + np.pad(speech, (5 * RATE, len(music) - len(speech) - 5 * RATE))
        starts = [word.start for word in recognizer.transcribe(mixed, RATE).words]
        assert sum(5 <= start < 5 + len(speech) / RATE for start in starts) >= fewest
