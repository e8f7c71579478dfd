from itertools import pairwise

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from wfst_hybrid.corpus import read_corpus
from wfst_hybrid.corpus.cutting import MAX_SECONDS, STEP, cut_cues
from wfst_hybrid.corpus.subtitles import Cue

SRT = "1\n00:00:00,000 --> 00:00:01,000\nOlá\n"


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.floats(-2, 2))
def test_each_piece_holds_its_own_speech_though_the_cues_are_late_and_loose(seed, offset):
    random = np.random.default_rng(seed)
    edges = 3 + np.cumsum(np.column_stack([random.uniform(0.6, 3, 20), random.uniform(2, 5, 20)])).reshape(-1, 2)
    times = np.arange(0, edges.max() + 3, STEP)
    levels = np.where(np.searchsorted(edges.ravel(), times) % 2, -20.0, -60.0)
    loose = edges + offset + random.uniform(-0.4, 0.4, edges.shape)
    pieces = cut_cues([Cue(*times, str(number)) for number, times in enumerate(loose.tolist())], levels)
    assert " ".join(each.text for each in pieces).split() == list(map(str, range(20)))
    assert all(before.end <= after.start for before, after in pairwise(pieces))
    for piece in pieces:
        own = edges[list(map(int, piece.text.split()))]
        assert 0 < own.min() - piece.start < 0.35
        assert 0 < piece.end - own.max() < 0.35
        assert piece.end - piece.start <= MAX_SECONDS + 0.01


def test_subtitles_may_have_their_language_in_their_name(tree, caplog):
    root = tree({"a.wav": 1, "a.pt-BR.srt": SRT, "b.wav": 1, "b.pt.srt": SRT, "b.en.srt": SRT})
    first, second = read_corpus(root)
    assert (first.words, first.language, first.subtitles) == (("Olá",), "pt-BR", root / "a.pt-BR.srt")
    assert read_corpus(root / "a.wav") == [first]
    assert second.words is None
    assert "several languages" in caplog.text
