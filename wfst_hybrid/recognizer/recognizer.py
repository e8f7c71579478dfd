"""The front door: audio in, words out."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from wfst_hybrid._base.files import StrPath
from wfst_hybrid.acoustic.named import ENGLISH_SMALL
from wfst_hybrid.acoustic.scorer import Scorer
from wfst_hybrid.decoding.decoder import Decoder
from wfst_hybrid.decoding.options import Phrases, at_most_one, takes_options
from wfst_hybrid.decoding.result import Result
from wfst_hybrid.decoding.stream import Endpointing
from wfst_hybrid.grammar import Grammar
from wfst_hybrid.graph.boosting import Boosts
from wfst_hybrid.graph.stored import Graph
from wfst_hybrid.recognizer.scoring import chunks_of
from wfst_hybrid.recognizer.stream import Stream


class Recognizer:
    """Recognises speech with one of a `grammar`, an n-gram `lm` or a compiled `graph`; with none, it takes dictation.

    It is a scorer and a `Decoder`, whose options it takes. `model` is a model's name or folder, and `scorer` any
    `Scorer` in its place. Threads may share one recogniser, and it can be pickled for other processes.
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
        self.decoder = Decoder(model=ENGLISH_SMALL.name if model is None else model, grammar=grammar, **options)
        self.decoder.model.load_weights()

    @property
    def graph(self) -> Graph:
        return self.decoder.graph

    @property
    def scorer(self) -> Scorer:
        return self.decoder.model.scorer

    def transcribe(self, audio: Any, sample_rate: int | None = None) -> Result:
        """Recognise a file, a corpus's utterance, or samples with their `sample_rate`."""
        rate = self.scorer.sample_rate
        stream = Stream(self.decoder, rate, is_live=False)
        for chunk in chunks_of(audio, sample_rate, rate):
            stream.feed(chunk)
        return stream.finish()

    def stream(
        self, sample_rate: int = 16000, endpoint: Endpointing | float | None = None, nbest: int | None = None
    ) -> Stream:
        """Recognise audio as it arrives. With `endpoint`, that many seconds of silence end an utterance.

        `nbest` takes the place of the recogniser's own for this stream.
        """
        return Stream(self.decoder, sample_rate, endpoint, nbest)

    def set_slot(self, rule: str, phrases: Phrases) -> None:
        """Replace a rule by a list of phrases. Only the slot is compiled. Open streams change between utterances."""
        self.decoder.set_slot(rule, phrases)

    def set_grammar(
        self, grammar: Grammar | StrPath, rules: Sequence[str] | None = None, slots: Mapping[str, Phrases] | None = None
    ) -> None:
        """Replace the grammar, its rules and its slots, but no other option. If the new one is bad, the old stays."""
        self.decoder.set_grammar(grammar, rules, slots)

    def set_rules(self, rules: Sequence[str]) -> None:
        """Switch these public rules on, and the others off."""
        self.decoder.set_rules(rules)

    def set_boost(self, phrases: Iterable[str] | Boosts) -> None:
        """Make these phrases likelier, in place of any before. Nothing is compiled."""
        self.decoder.set_boost(phrases)
