"""One graph with its options: scores in, results out."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.acoustic.description import ModelDescription
from wfst_hybrid.decoding import background
from wfst_hybrid.decoding.confidence import Evidence
from wfst_hybrid.decoding.lattices import NO_LATTICES, LatticeOptions
from wfst_hybrid.decoding.options import MAX_ACTIVE, SearchOptions
from wfst_hybrid.decoding.reading import chosen_evidence, read_result
from wfst_hybrid.decoding.result import Result
from wfst_hybrid.decoding.scores import without_idle_frames
from wfst_hybrid.decoding.utterance import Found, UtteranceSearch
from wfst_hybrid.graph.boosting import Boosted
from wfst_hybrid.graph.stored import Graph
from wfst_hybrid.graph.units import find_blank
from wfst_hybrid.search.beam_search import SearchSettings, checked_scores

LM_BEAM = 14.0
# With a large model a state may hold several tokens, so the same beam would keep far more of them.
LARGE_LM_BEAM = 12.0
LARGE_LM_MAX_ACTIVE = 3000
GRAMMAR_BEAM = 30.0  # a grammar's graph is small, and the one path that ends a sentence can lie far behind
STORED_SCORES_BEAM = 16.0  # as in Kaldi's decoders
GRAMMAR_THRESHOLD = 0.5


def search_settings(options: SearchOptions, graph: Graph, model: ModelDescription | None = None) -> SearchSettings:
    """The options, with defaults for those left out. Stored scores have no model, so the graph's weights apply."""
    if model is None:
        defaults = SearchSettings(STORED_SCORES_BEAM, MAX_ACTIVE, graph.acoustic_scale, graph.word_penalty)
    elif graph.grammar:
        defaults = SearchSettings(GRAMMAR_BEAM, MAX_ACTIVE, model.acoustic_scale, model.word_penalty)
    else:
        beam, max_active = (LARGE_LM_BEAM, LARGE_LM_MAX_ACTIVE) if graph.large_model else (LM_BEAM, MAX_ACTIVE)
        # Scores that weigh more leave a path further behind for the same doubt.
        beam *= max(1.0, model.acoustic_scale)
        defaults = SearchSettings(beam, max_active, model.acoustic_scale, model.word_penalty)
    return replace(defaults, **options.given())


@dataclass(frozen=True, eq=False)
class Engine:
    """What all searches of one graph share. It never changes, so threads may share it, and a stream can keep it.

    With a `model`, words get times and confidences, and may be rejected. Without one, as for stored scores, only the
    graph is searched, and on the scores as they are.
    """

    graph: Graph
    settings: SearchSettings
    lattices: LatticeOptions = NO_LATTICES
    model: ModelDescription | None = None
    threshold: float = 0.0  # utterances with less confidence are rejected
    boosted: Boosted | None = None  # searched in the graph's place
    skip_blanks: bool = False  # in `decode`, with a CTC graph; frames are lost, so there can be no times
    garbage_word: str | None = None  # shown in results for what a grammar's garbage rule took; None shows nothing
    dictation: "Engine | None" = None  # reads the free text of a grammar that has some
    _idle: list[UtteranceSearch] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        if self.skip_blanks and (self.model or self.lattices.keep):
            raise InputError("blanks can't be skipped where times are needed, as they are in lattices")

    @property
    def pause_floor(self) -> float | None:
        """What `with_cheap_pauses` is given. None if background speech is not discounted."""
        return background.pause_floor(self.model) if self.model and self.graph.grammar else None

    def reweighted(self, acoustic_scale: float, word_penalty: float) -> Self:
        """The engine that the model would give if it held these weights."""
        settings = replace(self.settings, acoustic_scale=acoustic_scale, word_penalty=word_penalty)
        model = self.model and replace(self.model, acoustic_scale=acoustic_scale, word_penalty=word_penalty)
        return replace(self, settings=settings, model=model)

    def acquire(self) -> UtteranceSearch:
        """A search at its beginning. They are reused, since a large graph's takes long to fault into memory."""
        try:
            search = self._idle.pop()
        except IndexError:
            return UtteranceSearch(self)
        search.begin()
        return search

    def release(self, search: UtteranceSearch) -> None:
        self._idle.append(search)

    def decode(self, scores: np.ndarray, powers: np.ndarray | None = None) -> Found:
        """Search a whole utterance. Each frame's power, if known, lets background speech be discounted."""
        if self.skip_blanks and (blank := find_blank(self.graph.units)):
            scores = without_idle_frames(checked_scores(scores, len(self.graph.units)), self.graph.units.index(blank))
        search = self.acquire()
        try:
            search.step(scores, powers)
            return search.finish()
        finally:
            self.release(search)

    def result(self, found: Found, first_frame: int = 0, end: float = np.inf, nbest: int | None = None) -> Result:
        """For frames that began at `first_frame` of audio that has reached second `end`. It needs a model."""
        return read_result(self, found, first_frame, end, self.lattices.nbest if nbest is None else nbest)

    def evidence(self, scores: np.ndarray, powers: np.ndarray) -> Evidence | None:
        """For calibration: what the confidence models are given about one utterance. None if no path survived."""
        return chosen_evidence(self, self.decode(scores, powers))
