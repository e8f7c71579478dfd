"""Finding keywords in audio as it arrives."""

from functools import partial
from typing import Any

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath
from wfst_hybrid.acoustic import Scorer
from wfst_hybrid.audio import Resampler, as_samples
from wfst_hybrid.decoding.result import Result
from wfst_hybrid.decoding.spotting import KeywordSearch, in_running_speech
from wfst_hybrid.grammar import Grammar
from wfst_hybrid.lexicon import Lexicon, default_lexicon
from wfst_hybrid.recognizer.acoustics import Acoustics
from wfst_hybrid.recognizer.blocks import BlockScorer
from wfst_hybrid.recognizer.graphs import GraphSource
from wfst_hybrid.recognizer.keyword_variants import with_keyword_variants
from wfst_hybrid.recognizer.recent_audio import RecentAudio

_BLOCK_SECONDS = 0.12


class KeywordSpotter:
    """Finds the sentences of `keywords` among other speech. A higher `sensitivity` finds more, and more false ones.

    `model`, `lexicon` and `guess` are as for `Recognizer`. A model with an encoder spots with its light streams, and
    checks each find with all of itself. Threads may share one spotter.
    """

    def __init__(
        self,
        keywords: Grammar,
        sensitivity: float = 0.5,
        *,
        model: Scorer | StrPath | None = None,
        lexicon: Lexicon | StrPath | None = None,
        guess: bool | StrPath | None = None,
    ) -> None:
        if not 0 <= sensitivity <= 1:
            raise InputError(f"the sensitivity is from 0 to 1, not {sensitivity!r}")
        if not keywords.words:
            raise InputError("there are no keywords to spot")
        acoustics = Acoustics.load(model, lexicon)
        self._model = acoustics.model
        self._model.load_weights()
        if _takes_variants(acoustics, guess):
            acoustics = Acoustics(acoustics.scorer, with_keyword_variants(keywords.words))
        self._sensitivity = sensitivity
        self.keywords = keywords
        self.scorer = (self._model.light or self._model).live_scorer
        self.graph = GraphSource(acoustics, guess).for_grammar(in_running_speech(keywords))

    def stream(self, sample_rate: int = 16000) -> "KeywordStream":
        return KeywordStream(self, sample_rate)


def _takes_variants(acoustics: Acoustics, guess: bool | StrPath | None) -> bool:
    """A user's own lexicon or guesser is obeyed as it is. Only a calibrated limit makes up for more ways to match."""
    is_calibrated = acoustics.model.calibration.keyword is not None
    return is_calibrated and guess in (None, True) and acoustics.lexicon is default_lexicon()


class KeywordStream:
    """One recording, fed in chunks of any size. What is found doesn't depend on them."""

    def __init__(self, spotter: KeywordSpotter, sample_rate: int) -> None:
        scorer = spotter.scorer
        self._resampler = Resampler(sample_rate, scorer.sample_rate)
        self._audio = RecentAudio(scorer.sample_rate, _BLOCK_SECONDS)
        self._blocks = BlockScorer(scorer, _BLOCK_SECONDS)
        rescore = partial(_rescored, spotter._model.scorer, self._audio)
        self._search = KeywordSearch(spotter.keywords, spotter.graph, spotter._model, spotter._sensitivity, rescore)
        self._finished = False

    def feed(self, chunk: Any) -> list[Result]:
        """Take floats in [-1, 1], integers, or bytes of whole 16-bit samples. Return the keywords that have ended."""
        if self._finished:
            raise InputError("this stream has finished; start another with KeywordSpotter.stream()")
        return self._take(self._resampler.feed(as_samples(chunk)))

    def finish(self) -> list[Result]:
        """The keywords that `feed` has not returned."""
        if self._finished:
            return []
        self._finished = True
        hits = self._take(self._resampler.feed(np.zeros(0, np.float32), final=True), final=True)
        scores = self._blocks.finish()
        return hits + self._search.step(scores, self._blocks.seconds, final=True)

    def _take(self, samples: np.ndarray, final: bool = False) -> list[Result]:
        blocks = (scores for block in self._audio.feed(samples, final) for scores in self._blocks.feed(block))
        return [hit for scores in blocks for hit in self._search.step(scores, self._blocks.seconds)]


def _rescored(scorer: Scorer, audio: RecentAudio, seconds: float) -> tuple[float, np.ndarray]:
    start, samples = audio.since(seconds)
    return start, np.concatenate(list(BlockScorer(scorer).score_all([samples])))
