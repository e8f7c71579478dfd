"""Finding keywords in audio as it arrives."""

from typing import Any

import numpy as np

from wfst_hybrid.acoustic import Scorer
from wfst_hybrid.audio import Resampler, as_samples
from wfst_hybrid.decoding.result import Result
from wfst_hybrid.decoding.spotting import KeywordSearch, in_running_speech
from wfst_hybrid.errors import InputError
from wfst_hybrid.files import StrPath
from wfst_hybrid.grammar import Grammar
from wfst_hybrid.lexicon import Lexicon
from wfst_hybrid.recognizer.acoustics import Acoustics
from wfst_hybrid.recognizer.blocks import BlockScorer
from wfst_hybrid.recognizer.graphs import GraphSource

_BLOCK_SECONDS = 0.12


class KeywordSpotter:
    """Finds the sentences of `keywords` among other speech. A higher `sensitivity` finds more, and more false ones.

    `model`, `lexicon` and `guess` are as for `Recognizer`. A model with an encoder spots with its light streams alone.
    Threads may share one spotter.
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
        self._model = acoustics.model.light or acoustics.model
        self._sensitivity = sensitivity
        self.keywords = keywords
        self.scorer = self._model.live_scorer
        self.graph = GraphSource(acoustics, guess).for_grammar(in_running_speech(keywords))

    def stream(self, sample_rate: int = 16000) -> "KeywordStream":
        search = KeywordSearch(self.keywords, self.graph, self._model, self._sensitivity)
        return KeywordStream(self.scorer, search, sample_rate)


class KeywordStream:
    """One recording, fed in chunks of any size. What is found doesn't depend on them."""

    def __init__(self, scorer: Scorer, search: KeywordSearch, sample_rate: int) -> None:
        self._resampler = Resampler(sample_rate, scorer.sample_rate)
        self._blocks = BlockScorer(scorer, _BLOCK_SECONDS)
        self._search = search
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
        hits = self._take(self._resampler.feed(np.zeros(0, np.float32), final=True))
        scores = self._blocks.finish()
        return hits + self._search.step(scores, self._blocks.seconds, final=True)

    def _take(self, samples: np.ndarray) -> list[Result]:
        return [hit for scores in self._blocks.feed(samples) for hit in self._search.step(scores, self._blocks.seconds)]
