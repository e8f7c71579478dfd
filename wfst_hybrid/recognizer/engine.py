"""One graph with its settings: scores in, results out."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from wfst_hybrid.acceptor import GARBAGE
from wfst_hybrid.acoustic.calibration import DEFAULT_CALIBRATION, Calibration
from wfst_hybrid.arcs import PAUSE, PHONE, SearchGraph
from wfst_hybrid.grammar import parse
from wfst_hybrid.graph import Graph
from wfst_hybrid.recognizer import confidence
from wfst_hybrid.recognizer.background import with_cheap_pauses
from wfst_hybrid.recognizer.confidence import Span
from wfst_hybrid.recognizer.lattices import LatticeUse
from wfst_hybrid.recognizer.result import Alternative, Result, Tag, Word
from wfst_hybrid.search import Decoder, Path, SearchSettings
from wfst_hybrid.search.decoder import checked_scores
from wfst_hybrid.units import SILENCE

if TYPE_CHECKING:
    from wfst_hybrid.lattice import Lattice

_PHONE_LOOP_BEAM = 10.0
_MAX_KEPT_SECONDS = 61.0  # of scores, to search again: a little more than end-pointing allows


@dataclass(frozen=True, eq=False)
class Evidence:
    """A sentence, and what the confidence models are given about it."""

    words: Sequence[str]
    spans: Sequence[Span]  # in frames
    word_rows: np.ndarray
    utterance_row: np.ndarray


@dataclass(frozen=True, eq=False)
class Engine:
    """What the streams of a recogniser share. A stream keeps its engine even if the recogniser gets another."""

    graph: Graph
    settings: SearchSettings
    frame_shift: float
    threshold: float  # utterances with less confidence are rejected; 0 rejects nothing
    lattices: LatticeUse = field(default_factory=LatticeUse)
    boosted: tuple[SearchGraph, float] | None = None  # what is searched in the graph's place, and how much wider
    pause_floor: float | None = None  # for `with_cheap_pauses`; None to search only once
    calibration: Calibration = DEFAULT_CALIBRATION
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

    def evidence(self, scores: np.ndarray, powers: np.ndarray) -> Evidence | None:
        """For calibration: the result of one utterance's scores, as evidence. None if no path survived."""
        search = self.acquire()
        search.step(scores, powers)
        evidence = search.evidence()
        self.release(search)
        return evidence


class Search:
    """The graph and the free phone loop, side by side on the same scores, for one utterance at a time."""

    def __init__(self, engine: Engine) -> None:
        self._graph, self._shift, self._threshold = engine.graph, engine.frame_shift, engine.threshold
        self._use, (hclg, widening) = engine.lattices, engine.boosted or (engine.graph.hclg, 0.0)
        settings = replace(engine.settings, beam=engine.settings.beam + widening)
        self._main = Decoder(hclg, settings, lattice_beam=self._use.beam)
        free_settings = SearchSettings(_PHONE_LOOP_BEAM, acoustic_scale=engine.settings.acoustic_scale)
        self._free = Decoder(engine.graph.phone_loop, free_settings, trace_units=True)
        self._pause_floor = engine.pause_floor
        self._calibration = engine.calibration
        self._kept: list[tuple[np.ndarray, np.ndarray]] = []  # scores and powers
        self.frames = 0

    def begin(self) -> None:
        self._main.begin()
        self._free.begin()
        self._kept, self.frames = [], 0

    def step(self, scores: np.ndarray, powers: np.ndarray) -> None:
        # Taking off each frame's best changes no decision, and makes an acoustic cost a measure of mismatch.
        scores = checked_scores(scores, len(self._graph.units))
        scores = scores - scores.max(axis=1, keepdims=True)
        self._main.step(scores)
        self._free.step(scores)
        self.frames += len(scores)
        if self._pause_floor is not None and 0 < self.frames * self._shift <= _MAX_KEPT_SECONDS:
            self._kept.append((scores, powers))
        else:
            self._kept = []

    def _discount_background(self) -> None:
        """Search the utterance again, now that the speaker's level is known."""
        if self._kept and self._pause_floor is not None:
            (scores, powers), self._kept = map(np.concatenate, zip(*self._kept, strict=True)), []
            silence = self._graph.units.index(SILENCE)
            raised = with_cheap_pauses(scores, powers, silence, self._pause_floor, self._shift)
            if (raised[:, silence] > scores[:, silence]).any():
                for decoder in (self._main, self._free):
                    decoder.begin()
                    decoder.step(raised)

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
        """The best path through the graph, and through the phone loop. No frame may follow the `final` ones."""
        if not final:
            return self._main.partial(), self._free.partial()
        self._discount_background()
        return self._main.end(), self._free.end()

    def lattice(self) -> "Lattice | None":
        """Of the frames so far, rescored. None if lattices are off or no path survived."""
        if not self._use.beam or (trellis := self._main.trellis()) is None:
            return None
        from wfst_hybrid.lattice import build_lattice

        return self._use.rescored(build_lattice(trellis, self._graph.words))

    def evidence(self) -> Evidence | None:
        return self._chosen(*self.paths(final=True), self.lattice())

    def result(self, first_frame: int, end: float, final: bool) -> Result:
        """For the frames so far, which began at `first_frame` of audio that has reached second `end`."""
        grammar, (path, free), start = self._graph.grammar, self.paths(final), first_frame * self._shift
        rejects = final and self._threshold > 0
        result = Result(
            rejected=rejects and grammar is not None, complete=False, start=round(start, 3), end=round(end, 3)
        )
        lattice = self.lattice() if final and self.frames else None
        if path is None or free is None or (chosen := self._chosen(path, free, lattice)) is None:
            return result
        if lattice and self._use.keep:
            from wfst_hybrid.lattice import concatenate

            result = replace(result, lattice=concatenate([(first_frame, lattice)]))
        words = self._words(chosen, start, end)
        if grammar is None:
            trust = float(np.mean([word.confidence for word in words])) if words else 0.0
        elif final and not (path.reached_final and _spoken(words)):
            trust = 0.0
        else:
            trust = float(confidence.probability(self._calibration.utterance, chosen.utterance_row))
        result = replace(result, confidence=round(trust, 4), complete=path.reached_final)
        if rejects and result.confidence < self._threshold:
            return replace(result, rejected=True)
        alternatives = []
        for each in lattice.nbest(self._use.nbest) if lattice and self._use.nbest else ():
            timed = self._words(self._weighed(each.words, each.spans, path, free, lattice), start, end)
            tags, rule = self._parsed(timed, path)
            alternatives.append(Alternative(_spoken(timed), each.posterior, round(each.cost, 4), tags, rule))
        tags, rule = self._parsed(words, path)
        return replace(result, words=_spoken(words), tags=tags, rule=rule, rejected=False, alternatives=alternatives)

    def _chosen(self, path: Path | None, free: Path | None, lattice: "Lattice | None") -> Evidence | None:
        if path is None or free is None or not self.frames:
            return None
        if lattice and self._use.chooses:
            choice = self._use.choice(lattice, self._graph)
            return self._weighed(choice.words, choice.spans, path, free, lattice)
        return self._weighed([self._graph.words[n - 1] for n in path.words], path.word_spans(), path, free, lattice)

    def _weighed(
        self, words: Sequence[str], spans: Sequence[Span], path: Path, free: Path, lattice: "Lattice | None"
    ) -> Evidence:
        """How well the sound fits is always read from the search's best path, so rivals differ by posterior."""
        posteriors = lattice.word_posteriors(words, spans) if lattice else None
        return Evidence(
            words,
            spans,
            confidence.word_evidence(path, free, spans, self._shift, posteriors),
            confidence.utterance_evidence(path, free, spans, self._shift),
        )

    def _words(self, evidence: Evidence, start: float, end: float) -> list[Word]:
        times = start + np.array(evidence.spans).reshape(-1, 2) * self._shift
        times = np.minimum(times, np.floor(end * 1000) / 1000).round(3)
        trusts = confidence.probability(self._calibration.word, evidence.word_rows).round(4)
        return [
            Word(name, time[0], time[1], trust)
            for name, time, trust in zip(evidence.words, times.tolist(), trusts.tolist(), strict=True)
        ]

    def _parsed(self, words: list[Word], path: Path) -> tuple[list[Tag], str | None]:
        """The tags, and the rule that matched."""
        grammar = self._graph.grammar
        if grammar and path.reached_final and (parsed := parse(grammar, [word.word for word in words])):
            return [_tag(each.tag, words, each.start, each.end) for each in parsed.tags], parsed.rule
        return [], None


def _spoken(words: list[Word]) -> list[Word]:
    return [word for word in words if word.word != GARBAGE]


def _tag(tag: str, words: list[Word], first: int, last: int) -> Tag:
    """A tag that covers no word lies at the end of the word before it."""
    if first == last:
        time = words[first - 1].end if first else words[0].start if words else 0.0
        return Tag(tag, "", time, time)
    return Tag(tag, " ".join(word.word for word in _spoken(words[first:last])), words[first].start, words[last - 1].end)
