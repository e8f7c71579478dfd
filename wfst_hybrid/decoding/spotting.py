"""Spotting a grammar's sentences in the scores of running speech, where they compete with a loop of any phones."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from wfst_hybrid._base.acceptor import GARBAGE
from wfst_hybrid._base.arcs import PAUSE, PHONE, WORD
from wfst_hybrid.acoustic.description import ModelDescription
from wfst_hybrid.decoding import confidence
from wfst_hybrid.decoding.engine import relative, words_of
from wfst_hybrid.decoding.readout import timed_words, understand
from wfst_hybrid.decoding.result import Result
from wfst_hybrid.grammar import Grammar, parse, tree
from wfst_hybrid.graph.stored import Graph
from wfst_hybrid.search.beam_search import BeamSearch, SearchSettings
from wfst_hybrid.search.path import SearchPath, Span

# Whether a keyword that the search found fits the sound well enough to be reported.
#
# Each phone counts alike, however long it is: a false keyword hurries through the phones that were not said. The more
# phones a keyword has, the more rarely other speech comes close, so the worse it may fit.

# Shorter keywords are parts of so many words that no limit makes them rare, and a strict one would only miss them.
FEWEST_PHONES = 5
_PAUSE_SECONDS = 0.21
_PAUSE_SHARE = 0.7
# Few false alarms have a pause on a side, and very few on both, as a wake phrase often has. So the false alarms that
# may be spent go mostly there. Over running speech, these factors average about one.
_FACTOR_BY_PAUSES = (0.6, 1.5, 8.0)


class Fit(NamedTuple):
    mismatch: float  # a frame's score below the best one, averaged over each phone and then over the phones
    phones: int


def keyword_fit(path: SearchPath, scores: np.ndarray, first: int, end: int) -> Fit:
    """Of the words `[first:end]` of a path with traced units, through scores whose best in each frame is 0."""
    columns, marks, times = path.units()
    mismatches = -scores[np.arange(times[0], times[-1]), np.repeat(columns, np.diff(times))]
    totals = np.append(0, np.cumsum(mismatches))
    word_starts = np.flatnonzero(marks & WORD)
    later = np.flatnonzero(marks[word_starts[end - 1] + 1 :] & (WORD | PAUSE))
    last = word_starts[end - 1] + 1 + later[0] if len(later) else len(marks)
    starts = word_starts[first] + np.flatnonzero(marks[word_starts[first] : last] & (PHONE | WORD | PAUSE))
    edges = times[[*starts, last]] - times[0]
    means = np.diff(totals[edges]) / np.maximum(np.diff(edges), 1)
    return Fit(float(means.mean()), int(np.count_nonzero(marks[starts] & PAUSE == 0)))


def limit_row(phones: int, false_alarms: float) -> np.ndarray:
    """What a calibration weighs, to give the mismatch that so many false alarms an hour stay below."""
    spread = max(phones, FEWEST_PHONES) ** -0.5
    return np.array([1, spread, math.log(false_alarms), spread * math.log(false_alarms)])


def is_close_enough(fit: Fit, pauses: int, false_alarms: float, weights: Sequence[float]) -> bool:
    return fit.mismatch <= limit_row(fit.phones, false_alarms * _FACTOR_BY_PAUSES[pauses]) @ np.array(weights)


def pauses_around(free: SearchPath, span: Span, frame_shift: float) -> int:
    """On how many sides of the span the free phone loop hears a pause. Beyond the audio, there is one."""
    _, marks, times = free.units()
    reach = max(1, round(_PAUSE_SECONDS / frame_shift))
    is_pause = np.pad(np.repeat(marks & PAUSE != 0, np.diff(times)), reach, constant_values=True)
    sides = (is_pause[math.floor(span[0]) :][:reach], is_pause[math.ceil(span[1]) + reach :][:reach])
    return sum(bool(side.mean() > _PAUSE_SHARE) for side in sides)


# The loop pays for each phone and a keyword doesn't, so a keyword wins unless it fits the sound worse by more than
# that. Weighting the sound more therefore makes the test stricter, for long and short keywords alike.
_STRICTEST_FACTOR = 8.0  # on the model's acoustic scale, at sensitivity 0
_LAXEST_FACTOR = 0.5  # at sensitivity 1
# With a calibrated model, the laxest search only proposes. A second look reads that stretch strictly first, which
# keeps out optional words that were not said, and the sensitivity sets the false alarms for each keyword and hour.
_LOOK_FACTORS = (2.0, _LAXEST_FACTOR)
# The calibration's keywords have one pronunciation each. Real phrases have more, and about three times these alarms.
_FALSE_ALARMS = (0.007, 0.07, 25.0)  # at the sensitivities 0, 0.5 and 1
_LIGHT_ALLOWANCE = 100.0  # times the false alarms, for light streams whose finds a larger model checks
_LEAD_SECONDS = 0.6  # before a keyword, which a second look hears too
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
    return keywords.with_root(_LOOP_RULE, loop)


Rescore = Callable[[float], tuple[float, np.ndarray]]  # the scores from about a time until now, and their true start


class _Sentence(NamedTuple):
    """One of the keywords' sentences, which begins at word `first` of its path."""

    first: int
    words: list[str]
    spans: list[Span]

    @property
    def span(self) -> Span:
        return self.spans[0][0], self.spans[-1][1]


def _runs(path: SearchPath, graph: Graph) -> Iterator[_Sentence]:
    """The stretches of words between garbage. One may hold several sentences, or end in a part of one."""
    words = words_of(path, graph)
    spans = path.word_spans()
    for is_garbage, group in groupby(range(len(words)), lambda place: words[place] == GARBAGE):
        if not is_garbage:
            places = list(group)
            yield _Sentence(places[0], words[places[0] : places[-1] + 1], spans[places[0] : places[-1] + 1])


def _sentences(run: _Sentence, keywords: Grammar) -> Iterator[_Sentence]:
    """Sentences may follow each other with nothing between. Each is as long as it can be."""
    while count := next((count for count in range(len(run.words), 0, -1) if parse(keywords, run.words[:count])), 0):
        yield _Sentence(run.first, run.words[:count], run.spans[:count])
        run = _Sentence(run.first + count, run.words[count:], run.spans[count:])


def keyword_decoder(graph: Graph, model: ModelDescription, factor: float = _LAXEST_FACTOR) -> BeamSearch:
    settings = SearchSettings(_BEAM * max(factor, 1), acoustic_scale=model.acoustic_scale * factor)
    return BeamSearch(graph.hclg, settings, trace_units=True)


class _Judge:
    """Turns the sentences in one model's scores into results."""

    def __init__(self, keywords: Grammar, graph: Graph, model: ModelDescription, shift: float) -> None:
        self._keywords = keywords
        self._graph = graph
        self._model = model
        self._shift = shift
        self._decoders = [keyword_decoder(graph, model, factor) for factor in _LOOK_FACTORS]
        settings = SearchSettings(_BEAM, acoustic_scale=model.acoustic_scale)
        self._free = BeamSearch(graph.phone_loop, settings, trace_units=True)

    def look(
        self, start: float, scores: np.ndarray, proposed: tuple[float, float], false_alarms: float, end: float
    ) -> list[Result]:
        """The keywords that fit well enough between the `proposed` times, in scores that begin at second `start`."""
        weights = self._model.calibration.keyword
        assert weights
        free = self._free.decode(scores)
        for decoder in self._decoders:
            if not (free and (path := decoder.decode(scores))):
                continue
            hits = []
            for found in (each for run in _runs(path, self._graph) for each in _sentences(run, self._keywords)):
                if proposed[0] <= start + sum(found.span) / 2 * self._shift <= proposed[1]:
                    fit = keyword_fit(path, scores, found.first, found.first + len(found.words))
                    pauses = pauses_around(free, found.span, self._shift)
                    if is_close_enough(fit, pauses, false_alarms, weights):
                        hits.append(self._result(found, path, free, decoder, start, end))
            if hits:
                return hits
        return []

    def accept(
        self, found: _Sentence, path: SearchPath, decoder: BeamSearch, start: float, scores: np.ndarray, end: float
    ) -> Result:
        return self._result(found, path, self._free.decode(scores) or path, decoder, start, end)

    def _result(
        self, found: _Sentence, path: SearchPath, free: SearchPath, decoder: BeamSearch, start: float, end: float
    ) -> Result:
        """Confidences are as in recognition, so from the costs that the model's own scale gives."""
        factor = decoder.settings.acoustic_scale / self._model.acoustic_scale
        path = replace(path, acoustic_costs=path.acoustic_costs / factor, acoustic_cost=path.acoustic_cost / factor)
        evidence = confidence.word_evidence(path, free, found.spans, self._shift)
        confidences = confidence.probability(self._model.calibration.word, evidence)
        words = timed_words(found.words, start + np.array(found.spans) * self._shift, end, confidences)
        trust = min(word.confidence for word in words)
        meant = understand(self._keywords, words)
        return Result(
            words, meant.tags, trust, rule=meant.rule, start=words[0].start, end=words[-1].end, value=meant.value
        )


class KeywordSearch:
    """The search of one recording. `graph` is that of `in_running_speech(keywords)`.

    If the model has light streams, `step` takes their scores, and `rescore` gives those of the whole model.
    """

    def __init__(
        self, keywords: Grammar, graph: Graph, model: ModelDescription, sensitivity: float, rescore: Rescore
    ) -> None:
        live = model.light or model
        self._keywords = keywords
        self._graph = graph
        self._shift = live.live_scorer.frame_shift
        self._rescore = rescore
        self._is_calibrated = live.calibration.keyword is not None
        self._false_alarms = float(np.exp(np.interp(sensitivity, (0, 0.5, 1), np.log(_FALSE_ALARMS))))
        self._judge = _Judge(keywords, graph, live, self._shift)
        has_larger_judge = model.light and model.calibration.keyword
        self._larger_judge = _Judge(keywords, graph, model, model.frame_shift) if has_larger_judge else None
        factor = _STRICTEST_FACTOR * (_LAXEST_FACTOR / _STRICTEST_FACTOR) ** sensitivity
        self._decoder = keyword_decoder(graph, live, _LAXEST_FACTOR if self._is_calibrated else factor)
        self._scores = [np.zeros((0, len(graph.units)), np.float32)]  # since the search began
        self._lead = self._scores[0]  # the last ones before that
        self._first_frame = 0

    def step(self, scores: np.ndarray, end: float, final: bool = False) -> list[Result]:
        """Take more frames, of audio that has reached second `end`. Return the keywords that have ended."""
        self._scores.append(relative(scores))
        self._decoder.step(self._scores[-1])
        hits = []
        while (path := self._decoder.end() if final else self._decoder.partial()) and (
            found := self._settled(path, final)
        ):
            hits += self._judged(found, path, end)
            self._restart(int(found.span[1]))
        return hits

    def _settled(self, path: SearchPath, final: bool) -> _Sentence | None:
        """The first sentence on the best path, if it has settled."""
        run = next(_runs(path, self._graph), None)
        has_settled = run and (final or (path.frames - run.span[1]) * self._shift >= _SETTLE_SECONDS)
        if run and has_settled and (found := next(_sentences(run, self._keywords), None)):
            return found
        self._forget(path, int(run.span[0]) if run else path.frames)
        return None

    def _judged(self, found: _Sentence, path: SearchPath, end: float) -> list[Result]:
        began = self._first_frame * self._shift
        if not self._is_calibrated:
            return [self._judge.accept(found, path, self._decoder, began, np.concatenate(self._scores), end)]
        proposed = (began + found.span[0] * self._shift, began + found.span[1] * self._shift)
        first = max(int(found.span[0]) - round(_LEAD_SECONDS / self._shift), -len(self._lead))
        scores = np.concatenate([self._lead, *self._scores])[len(self._lead) + first :]
        false_alarms = self._false_alarms * (_LIGHT_ALLOWANCE if self._larger_judge else 1)
        hits = self._judge.look(began + first * self._shift, scores, proposed, false_alarms, end)
        if not (hits and self._larger_judge):
            return hits
        start, scores = self._rescore(proposed[0] - _LEAD_SECONDS)
        return self._larger_judge.look(start, relative(scores), proposed, self._false_alarms, end)

    def _forget(self, path: SearchPath, needed_from: int) -> None:
        """Drop the frames that no keyword can still need."""
        overlap = round(_OVERLAP_SECONDS / self._shift)
        if (path.frames - needed_from) * self._shift > _MAX_KEYWORD_SECONDS:
            needed_from = path.frames
        if (needed_from - overlap) * self._shift >= _RESTART_SECONDS:
            self._restart(needed_from - overlap)

    def _restart(self, frame: int) -> None:
        frame = max(frame, 1)
        scores = np.concatenate(self._scores)
        self._lead = np.concatenate([self._lead, scores[:frame]])[-round(_LEAD_SECONDS / self._shift) :]
        self._scores = [scores[frame:]]
        self._first_frame += frame
        self._decoder.begin()
        self._decoder.step(self._scores[0])
