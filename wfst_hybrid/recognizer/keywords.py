"""Spotting a grammar's sentences in running speech, where they compete with a loop of any phones."""

from dataclasses import replace
from itertools import dropwhile, takewhile
from typing import Any

import numpy as np

from wfst_hybrid.acceptor import GARBAGE
from wfst_hybrid.acoustic import Scorer
from wfst_hybrid.audio import Resampler, as_samples
from wfst_hybrid.errors import InputError
from wfst_hybrid.files import StrPath
from wfst_hybrid.grammar import Grammar, Parse, parse, tree
from wfst_hybrid.grammar.serial import node_to_json
from wfst_hybrid.lexicon import Lexicon
from wfst_hybrid.recognizer import confidence
from wfst_hybrid.recognizer.acoustics import Acoustics
from wfst_hybrid.recognizer.blocks import BlockScorer
from wfst_hybrid.recognizer.graphs import GraphSource
from wfst_hybrid.recognizer.result import Result, Tag, Word
from wfst_hybrid.search import Decoder, Path, SearchSettings

# The loop pays for each phone and a keyword doesn't, so a keyword wins unless it fits the sound worse by more than
# that. Weighting the sound more therefore makes the test stricter, for long and short keywords alike.
_SCALE_FACTORS = (8.0, 0.5)  # on the model's acoustic scale, at sensitivities 0 and 1
_BEAM = 25.0
_BLOCK_SECONDS = 0.12
_SETTLE_SECONDS = 0.3  # of anything else after a keyword, before it is reported
# The search starts afresh now and then, from a little way back, so memory and the time of a trace-back stay flat.
_RESTART_SECONDS, _OVERLAP_SECONDS, _MAX_KEYWORD_SECONDS = 12.0, 3.0, 30.0
_LOOP_RULE = "<running speech>"  # No grammar's own rule can have this name.


class KeywordSpotter:
    """Finds the sentences of `keywords` among other speech. A higher `sensitivity` finds more, and more false ones.

    `model`, `lexicon` and `guess` are as for `Recognizer`. Threads may share one spotter.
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
        acoustics, (strict, lax) = Acoustics.load(model, lexicon), _SCALE_FACTORS
        self.keywords, self.scorer = keywords, acoustics.model.live_scorer
        self.graph = GraphSource(acoustics, guess).for_grammar(_in_running_speech(keywords))
        self.model_settings = SearchSettings(_BEAM, acoustic_scale=acoustics.model.acoustic_scale)
        self.calibration = acoustics.model.calibration
        self.scale_factor = strict * (lax / strict) ** sensitivity

    def stream(self, sample_rate: int = 16000) -> "KeywordStream":
        return KeywordStream(self, sample_rate)


class KeywordStream:
    """One recording, fed in chunks of any size. What is found doesn't depend on them."""

    def __init__(self, spotter: KeywordSpotter, sample_rate: int) -> None:
        scorer, graph, factor = spotter.scorer, spotter.graph, spotter.scale_factor
        self._spotter, self._shift, self._blocks = spotter, scorer.frame_shift, BlockScorer(scorer, _BLOCK_SECONDS)
        self._resampler = Resampler(sample_rate, scorer.sample_rate)
        scale = spotter.model_settings.acoustic_scale * factor
        self._decoder = Decoder(graph.hclg, SearchSettings(_BEAM * max(factor, 1), acoustic_scale=scale))
        self._free = Decoder(graph.phone_loop, spotter.model_settings, trace_units=True)
        self._scores = [np.zeros((0, len(graph.units)), np.float32)]  # since the search began
        self._first_frame = 0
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
        return hits + self._advance(self._blocks.finish(), final=True)

    def _take(self, samples: np.ndarray) -> list[Result]:
        return [hit for scores in self._blocks.feed(samples) for hit in self._advance(scores, final=False)]

    def _advance(self, scores: np.ndarray, final: bool) -> list[Result]:
        self._scores.append(scores - scores.max(axis=1, keepdims=True))
        self._decoder.step(self._scores[-1])
        hits = []
        while hit := self._next_hit(final):
            hits.append(hit)
        return hits

    def _next_hit(self, final: bool) -> Result | None:
        """The first sentence on the best path, if it has settled. The search then starts again where it ended."""
        if not (path := self._decoder.end() if final else self._decoder.partial()):
            return None
        words = zip([self._spotter.graph.words[number - 1] for number in path.words], path.word_spans(), strict=True)
        run = list(takewhile(lambda word: word[0] != GARBAGE, dropwhile(lambda word: word[0] == GARBAGE, words)))
        names, spans = [name for name, _ in run], [span for _, span in run]
        if run and (final or (path.frames - spans[-1][1]) * self._shift >= _SETTLE_SECONDS):
            for count in range(len(run), 0, -1):  # Sentences may follow each other with nothing between.
                if parsed := parse(self._spotter.keywords, names[:count]):
                    hit = self._hit(path, names[:count], spans[:count], parsed)
                    self._restart(int(spans[count - 1][1]))
                    return hit
        self._forget(path, int(spans[0][0]) if run else path.frames)
        return None

    def _forget(self, path: Path, needed_from: int) -> None:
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

    def _hit(self, path: Path, names: list[str], spans: list[tuple[float, float]], parsed: Parse) -> Result:
        seconds = np.floor(1000 * self._blocks.samples / self._spotter.scorer.sample_rate) / 1000
        times = np.minimum((self._first_frame + np.array(spans)) * self._shift, seconds).round(3).tolist()
        trusts = self._confidences(path, spans).round(4).tolist()
        words = [Word(name, time[0], time[1], trust) for name, time, trust in zip(names, times, trusts, strict=True)]
        tags = [
            _tag(each.tag, words[: each.start], words[each.start : each.end], words[0].start) for each in parsed.tags
        ]
        return Result(words, tags, min(trusts), rule=parsed.rule, start=words[0].start, end=words[-1].end)

    def _confidences(self, path: Path, spans: list[tuple[float, float]]) -> np.ndarray:
        """As in recognition, so with the costs that the model's own scale gives."""
        factor, free = self._spotter.scale_factor, self._free.decode(np.concatenate(self._scores))
        path = replace(path, acoustic_costs=path.acoustic_costs / factor, acoustic_cost=path.acoustic_cost / factor)
        return confidence.probability(
            self._spotter.calibration.word, confidence.word_evidence(path, free or path, spans, self._shift)
        )


def _tag(tag: str, before: list[Word], covered: list[Word], start: float) -> Tag:
    if covered:
        return Tag(tag, " ".join(word.word for word in covered), covered[0].start, covered[-1].end)
    time = before[-1].end if before else start
    return Tag(tag, "", time, time)


def _in_running_speech(keywords: Grammar) -> Grammar:
    """Any number of the grammar's sentences, with any speech around them."""
    sentence = tree.choice_of([tree.Reference(rule) for rule in keywords.active])
    loop = tree.Repeat(tree.Choice((tree.Word(GARBAGE), sentence)), 0, None)
    stored = keywords.to_json()
    rules = [*stored["rules"], [_LOOP_RULE, node_to_json(loop), True, None, None]]
    return Grammar.from_json({**stored, "rules": rules, "active": [_LOOP_RULE]})
