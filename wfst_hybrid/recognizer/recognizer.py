"""The front door: audio in, words out."""

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from wfst_hybrid._base.files import StrPath
from wfst_hybrid._base.parallel import ordered_map
from wfst_hybrid.acoustic.scorer import Scorer
from wfst_hybrid.decoding.decoder import DEFAULT_MODEL, Decoder
from wfst_hybrid.decoding.options import Phrases, at_most_one, takes_options
from wfst_hybrid.decoding.result import Result, joined
from wfst_hybrid.decoding.stream import Endpointing
from wfst_hybrid.grammar import Grammar
from wfst_hybrid.graph.boosting import Boosts
from wfst_hybrid.graph.stored import Graph
from wfst_hybrid.recognizer.scoring import chunks_of
from wfst_hybrid.recognizer.segmenter import LONG_PAUSE, Segment, Segmenter
from wfst_hybrid.recognizer.stream import Stream, open_stream, search_segment

OnProgress = Callable[[float], object]


class Recognizer:
    """Recognises speech with one of a `grammar`, an n-gram `lm` or a compiled `graph`; with none, it takes dictation.

    It is a scorer and a `Decoder`, whose options it takes. `model` is a model's name or folder, and `scorer` any
    `Scorer` in its place. By default, dictation and grammars in its other languages get `multilingual-large`, and the
    rest `english-small`. Threads may share one recogniser, and it can be pickled for other processes.
    """

    @takes_options
    def __init__(
        self,
        grammar: Grammar | StrPath | None = None,
        *,
        model: Scorer | StrPath | None = None,
        scorer: Scorer | None = None,
        **options: Any,
    ) -> None:
        at_most_one(model=model, scorer=scorer)
        model = model if scorer is None else scorer
        self.decoder = Decoder(model=DEFAULT_MODEL if model is None else model, grammar=grammar, **options)
        self.decoder.model.load_weights()

    @property
    def graph(self) -> Graph:
        return self.decoder.graph

    @property
    def scorer(self) -> Scorer:
        return self.decoder.model.scorer

    @property
    def language(self) -> str | None:
        """The BCP 47 tag of the speech that it expects, if it knows."""
        return self.decoder.model.language

    def transcribe(
        self, audio: Any, sample_rate: int | None = None, *, jobs: int = 1, on_progress: OnProgress | None = None
    ) -> Result:
        """One result for a file, a corpus's utterance, or samples (also an iterator of chunks) at `sample_rate`.

        With a grammar, it is all one sentence. Otherwise its segments are recognised on up to `jobs` cores.
        `on_progress` is called with the seconds of audio that are done.
        """
        chunks = chunks_of(audio, sample_rate, self.scorer.sample_rate)
        if self._is_segmented:
            segmenter = Segmenter(self.scorer)
            pieces = list(self._recognised(segmenter.segments(chunks), jobs, on_progress))
            seconds = segmenter.audio.end / self.scorer.sample_rate
            whole = joined(pieces, self.decoder.engine.lattices.nbest) if pieces else Result()
            return replace(whole, start=0.0, end=round(seconds, 3))
        stream = self._file_stream(None)
        for chunk in _reporting(chunks, stream, on_progress):
            stream.feed(chunk)
        return stream.finish()

    def segments(
        self, audio: Any, sample_rate: int | None = None, *, jobs: int = 1, on_progress: OnProgress | None = None
    ) -> Iterator[Result]:
        """A result for each stretch of speech, as soon as it is done. With a grammar, each is a command."""
        chunks = chunks_of(audio, sample_rate, self.scorer.sample_rate)
        if self._is_segmented:
            results = self._recognised(Segmenter(self.scorer).segments(chunks), jobs, on_progress)
        else:
            stream = self._file_stream(Endpointing() if self.graph.grammar else Endpointing(LONG_PAUSE))
            results = stream.results(_reporting(chunks, stream, on_progress))
        return (result for result in results if result.words or result.rejected)

    def stream(
        self, sample_rate: int = 16000, endpoint: Endpointing | float | None = None, nbest: int | None = None
    ) -> Stream:
        """Recognise audio as it arrives. With `endpoint`, that many seconds of silence end an utterance.

        `nbest` takes the place of the recogniser's own for this stream.
        """
        return open_stream(self.decoder, sample_rate, endpoint, nbest, is_live=True)

    def set_slot(self, rule: str, phrases: Phrases) -> None:
        """Replace a rule by a list of phrases. Only the slot is compiled. Open streams change between utterances."""
        self.decoder.set_slot(rule, phrases)

    def set_grammar(
        self,
        grammar: Grammar | Graph | StrPath,
        rules: Sequence[str] | None = None,
        slots: Mapping[str, Phrases] | None = None,
    ) -> None:
        """Replace the grammar, its rules and its slots, but no other option. If the new one is bad, the old stays."""
        self.decoder.set_grammar(grammar, rules, slots)

    def with_options(self, **changes: Any) -> Self:
        """Another recogniser, which shares this one's model, and its graph unless `changes` names another."""
        other = copy.copy(self)
        other.decoder = self.decoder.with_options(**changes)
        return other

    def set_rules(self, rules: Sequence[str]) -> None:
        """Switch these public rules on, and the others off."""
        self.decoder.set_rules(rules)

    def set_boost(self, phrases: Iterable[str] | Boosts) -> None:
        """Make these phrases likelier, in place of any before. Nothing is compiled."""
        self.decoder.set_boost(phrases)

    @property
    def _is_segmented(self) -> bool:
        return self.decoder.model.speech_only and self.graph.grammar is None

    def _file_stream(self, endpoint: Endpointing | None) -> Stream:
        return open_stream(self.decoder, self.scorer.sample_rate, endpoint, None, is_live=False)

    def _recognised(self, segments: Iterable[Segment], jobs: int, on_progress: OnProgress | None) -> Iterator[Result]:
        def recognise(segment: Segment) -> Result:
            decoding = self.decoder.stream()
            search_segment(decoding, segment)
            return decoding.finish()

        for result in ordered_map(recognise, segments, jobs) if jobs > 1 else map(recognise, segments):
            if on_progress:
                on_progress(result.end)
            yield result


def _reporting(chunks: Iterable[np.ndarray], stream: Stream, on_progress: OnProgress | None) -> Iterator[np.ndarray]:
    for chunk in chunks:
        yield chunk
        if on_progress:
            on_progress(stream.seconds)
