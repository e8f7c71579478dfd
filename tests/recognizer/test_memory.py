"""Sound that fits countless sentences equally badly, as music does."""

import tracemalloc

import numpy as np

from tests.tones import WORDS, ToneScorer
from wfst_hybrid import Recognizer, lm


def test_a_lattice_for_confidences_stays_small_and_changes_no_word(tmp_path, monkeypatch):
    random = np.random.default_rng(0)
    model = lm.train_ngrams(random.choice(list(WORDS), (200, 6)).tolist(), order=3)
    scores = random.normal(0, 1.5, (1500, len(ToneScorer.units))).astype(np.float32)
    scores[:, 0] -= 5  # no silence
    monkeypatch.setattr("wfst_hybrid.decoding.engine._RECORDS_FOR_POSTERIORS", 5_000)

    def words_and_peak(**options):
        engine = Recognizer(lm=model, scorer=ToneScorer(tmp_path), **options).decoder.engine
        engine.decode(scores[:10])  # loads the kernels
        tracemalloc.start()
        found = engine.decode(scores)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert found.lattice.best().words == tuple(found.words)
        return found.words, peak

    words, peak = words_and_peak()
    unlimited_words, unlimited_peak = words_and_peak(lattices=True)
    assert words == unlimited_words
    assert peak < unlimited_peak / 4
