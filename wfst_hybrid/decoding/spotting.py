"""Spotting a grammar's sentences in the scores of running speech, where they compete with a loop of any phones."""

from dataclasses import replace
from itertools import dropwhile, takewhile

import numpy as np

from wfst_hybrid.acceptor import GARBAGE
from wfst_hybrid.acoustic.description import ModelDescription
from wfst_hybrid.decoding import confidence
from wfst_hybrid.decoding.meaning import understand
from wfst_hybrid.decoding.reading import timed_words
from wfst_hybrid.decoding.result import Result
from wfst_hybrid.decoding.utterance import relative, words_of
from wfst_hybrid.grammar import Grammar, parse, tree
from wfst_hybrid.grammar.serial import node_to_json
from wfst_hybrid.graph import Graph
from wfst_hybrid.search import Decoder, SearchPath, SearchSettings
from wfst_hybrid.search.path import Span

# The loop pays for each phone and a keyword doesn't, so a keyword wins unless it fits the sound worse by more than
# that. Weighting the sound more therefore makes the test stricter, for long and short keywords alike.
_STRICTEST_FACTOR = 8.0  # on the model's acoustic scale, at sensitivity 0
_LAXEST_FACTOR = 0.5  # at sensitivity 1
_BEAM = 25.0
_SETTLE_SECONDS = 0.3  # of anything else after a keyword, before it is reported
# The search starts afresh now and then, from a little way back, so memory and the time of a trace-back stay flat.
_RESTART_SECONDS = 12.0
_OVERLAP_SECONDS = 3.0
_MAX_KEYWORD_SECONDS = 30.0
_LOOP_RULE = "<running speech>"  # No grammar's own rule can have this name.


def in_running_speech(keywords: Grammar) -> Grammar:
    """Any number of the grammar's sentences, with any speech around them."""
    sentence = tree.choice_of([tree.Reference(rule) for rule in keywords.active])
    loop = tree.Repeat(tree.Choice((tree.Terminal(GARBAGE), sentence)), 0, None)
    stored = keywords.to_json()
    rules = [*stored["rules"], [_LOOP_RULE, node_to_json(loop), True, None, None]]
    return Grammar.from_json({**stored, "rules": rules, "active": [_LOOP_RULE]})


class KeywordSearch:
    """The search of one recording. `graph` is that of `in_running_speech(keywords)`."""

    def __init__(self, keywords: Grammar, graph: Graph, model: ModelDescription, sensitivity: float) -> None:
        self._keywords = keywords
        self._graph = graph
        self._calibration = model.calibration
        self._shift = model.live_scorer.frame_shift
        self._factor = _STRICTEST_FACTOR * (_LAXEST_FACTOR / _STRICTEST_FACTOR) ** sensitivity
        settings = SearchSettings(_BEAM * max(self._factor, 1), acoustic_scale=model.acoustic_scale * self._factor)
        self._decoder = Decoder(graph.hclg, settings)
        free_settings = SearchSettings(_BEAM, acoustic_scale=model.acoustic_scale)
        self._free = Decoder(graph.phone_loop, free_settings, trace_units=True)
        self._scores = [np.zeros((0, len(graph.units)), np.float32)]  # since the search began
        self._first_frame = 0

    def step(self, scores: np.ndarray, end: float, final: bool = False) -> list[Result]:
        """Take more frames, of audio that has reached second `end`. Return the keywords that have ended."""
        self._scores.append(relative(scores))
        self._decoder.step(self._scores[-1])
        hits = []
        while hit := self._next_hit(end, final):
            hits.append(hit)
        return hits

    def _next_hit(self, end: float, final: bool) -> Result | None:
        """The first sentence on the best path, if it has settled. The search then starts again where it ended."""
        if not (path := self._decoder.end() if final else self._decoder.partial()):
            return None
        words = zip(words_of(path, self._graph), path.word_spans(), strict=True)
        run = list(takewhile(lambda word: word[0] != GARBAGE, dropwhile(lambda word: word[0] == GARBAGE, words)))
        names = [name for name, _ in run]
        spans = [span for _, span in run]
        if run and (final or (path.frames - spans[-1][1]) * self._shift >= _SETTLE_SECONDS):
            for count in range(len(run), 0, -1):  # Sentences may follow each other with nothing between.
                if parse(self._keywords, names[:count]):
                    hit = self._hit(path, names[:count], spans[:count], end)
                    self._restart(int(spans[count - 1][1]))
                    return hit
        self._forget(path, int(spans[0][0]) if run else path.frames)
        return None

    def _forget(self, path: SearchPath, needed_from: int) -> None:
        """Drop the frames that no keyword can still need."""
        overlap = round(_OVERLAP_SECONDS / self._shift)
        if (path.frames - needed_from) * self._shift > _MAX_KEYWORD_SECONDS:
            needed_from = path.frames
        if (needed_from - overlap) * self._shift >= _RESTART_SECONDS:
            self._restart(needed_from - overlap)

    def _restart(self, frame: int) -> None:
        frame = max(frame, 1)
        self._scores = [np.concatenate(self._scores)[frame:]]
        self._first_frame += frame
        self._decoder.begin()
        self._decoder.step(self._scores[0])

    def _hit(self, path: SearchPath, names: list[str], spans: list[Span], end: float) -> Result:
        times = (self._first_frame + np.array(spans)) * self._shift
        words = timed_words(names, times, end, self._confidences(path, spans))
        trust = min(word.confidence for word in words)
        meant = understand(self._keywords, words)
        return Result(
            words, meant.tags, trust, rule=meant.rule, start=words[0].start, end=words[-1].end, value=meant.value
        )

    def _confidences(self, path: SearchPath, spans: list[Span]) -> np.ndarray:
        """As in recognition, so with the costs that the model's own scale gives."""
        free = self._free.decode(np.concatenate(self._scores))
        costs = path.acoustic_costs / self._factor
        path = replace(path, acoustic_costs=costs, acoustic_cost=path.acoustic_cost / self._factor)
        evidence = confidence.word_evidence(path, free or path, spans, self._shift)
        return confidence.probability(self._calibration.word, evidence)
