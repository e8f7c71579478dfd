"""One graph with its settings: scores in, results out."""

from dataclasses import dataclass, field, replace

import numpy as np

from wfst_hybrid.acceptor import GARBAGE
from wfst_hybrid.arcs import PAUSE, PHONE
from wfst_hybrid.grammar import parse
from wfst_hybrid.graph import Graph
from wfst_hybrid.recognizer import confidence
from wfst_hybrid.recognizer.result import Result, Tag, Word
from wfst_hybrid.search import Decoder, Path, SearchSettings
from wfst_hybrid.search.decoder import checked_scores

_PHONE_LOOP_BEAM = 10.0


@dataclass(frozen=True, eq=False)
class Engine:
    """What the streams of a recogniser share. A stream keeps its engine even if the recogniser gets another."""

    graph: Graph
    settings: SearchSettings
    frame_shift: float
    threshold: float  # utterances with less confidence are rejected; 0 rejects nothing
    _idle: list["Search"] = field(default_factory=list, init=False)

    def acquire(self) -> "Search":
        """A search at its beginning. They are reused, since a large graph's takes long to fault into memory."""
        try:
            search = self._idle.pop()
        except IndexError:
            return Search(self)
        search.begin()
        return search

    def release(self, search: "Search") -> None:
        self._idle.append(search)


class Search:
    """The graph and the free phone loop, side by side on the same scores, for one utterance at a time."""

    def __init__(self, engine: Engine) -> None:
        self._graph, self._shift, self._threshold = engine.graph, engine.frame_shift, engine.threshold
        self._main = Decoder(engine.graph.hclg, engine.settings)
        free_settings = SearchSettings(_PHONE_LOOP_BEAM, acoustic_scale=engine.settings.acoustic_scale)
        self._free = Decoder(engine.graph.phone_loop, free_settings, trace_units=True)
        self.frames = 0

    def begin(self) -> None:
        self._main.begin()
        self._free.begin()
        self.frames = 0

    def step(self, scores: np.ndarray) -> None:
        # Taking off each frame's best changes no decision, and makes an acoustic cost a measure of mismatch.
        scores = checked_scores(scores, len(self._graph.units))
        scores = scores - scores.max(axis=1, keepdims=True)
        self._main.step(scores)
        self._free.step(scores)
        self.frames += len(scores)

    def pause(self) -> tuple[float, bool]:
        """The seconds of silence at the end, and whether any speech came before, in the graph or outside it."""
        free = self._free.partial()
        if free is None or not len(phones := np.flatnonzero(free.labels & PHONE)):
            return self.frames * self._shift, False
        last = phones[-1]
        if not free.labels[last] & PAUSE:
            return 0.0, True
        return float(self.frames - free.times[last]) * self._shift, len(phones) > 1

    def paths(self, final: bool) -> tuple[Path | None, Path | None]:
        """The best path through the graph, and through the phone loop."""
        return (self._main.end(), self._free.end()) if final else (self._main.partial(), self._free.partial())

    def result(self, start: float, end: float, final: bool) -> Result:
        """For the frames so far, which began at second `start` of audio that has reached second `end`."""
        grammar, (path, free) = self._graph.grammar, self.paths(final)
        rejects = final and self._threshold > 0
        empty = Result(
            rejected=rejects and grammar is not None, complete=False, start=round(start, 3), end=round(end, 3)
        )
        if path is None or free is None or not self.frames:
            return empty
        spans, names = path.word_spans(), [self._graph.words[number - 1] for number in path.words]
        times = np.minimum(start + np.array(spans).reshape(-1, 2) * self._shift, np.floor(end * 1000) / 1000).round(3)
        trusts = confidence.probability("word", confidence.word_evidence(path, free, spans, self._shift)).round(4)
        words = [
            Word(name, time[0], time[1], trust)
            for name, time, trust in zip(names, times.tolist(), trusts.tolist(), strict=True)
        ]
        if grammar is None:
            trust = float(trusts.mean()) if words else 0.0
        else:
            trust = float(
                confidence.probability("utterance", confidence.utterance_evidence(path, free, spans, self._shift))
            )
        result = replace(empty, confidence=round(trust, 4), complete=path.reached_final)
        if grammar and final and not (path.reached_final and _spoken(words)):
            result = replace(result, confidence=0.0)
        if rejects and result.confidence < self._threshold:
            return replace(result, rejected=True)
        result = replace(result, words=_spoken(words), rejected=False)
        if grammar and path.reached_final and (parsed := parse(grammar, names)):
            tags = [_tag(each.tag, words, each.start, each.end) for each in parsed.tags]
            return replace(result, tags=tags, rule=parsed.rule)
        return result


def _spoken(words: list[Word]) -> list[Word]:
    return [word for word in words if word.word != GARBAGE]


def _tag(tag: str, words: list[Word], first: int, last: int) -> Tag:
    """A tag that covers no word lies at the end of the word before it."""
    if first == last:
        time = words[first - 1].end if first else words[0].start if words else 0.0
        return Tag(tag, "", time, time)
    return Tag(tag, " ".join(word.word for word in _spoken(words[first:last])), words[first].start, words[last - 1].end)
