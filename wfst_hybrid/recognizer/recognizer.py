"""The front door: audio in, words out."""

import threading
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from wfst_hybrid.acoustic import Scorer
from wfst_hybrid.audio import read_blocks
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.errors import InputError
from wfst_hybrid.files import StrPath
from wfst_hybrid.grammar import Grammar
from wfst_hybrid.graph import Graph, load_graph
from wfst_hybrid.lexicon import Lexicon
from wfst_hybrid.recognizer.acoustics import Acoustics
from wfst_hybrid.recognizer.engine import Engine
from wfst_hybrid.recognizer.graphs import DICTATION_LM, GraphSource, Phrases, as_phrases
from wfst_hybrid.recognizer.result import Result
from wfst_hybrid.recognizer.stream import FILE_BLOCK_SECONDS, LIVE_BLOCK_SECONDS, Stream
from wfst_hybrid.search import SearchSettings

if TYPE_CHECKING:
    from wfst_hybrid.lm import NgramModel

LM_BEAM = 14.0
GRAMMAR_BEAM = 30.0  # a grammar's graph is small, and the one path that ends a sentence can lie far behind
GRAMMAR_THRESHOLD = 0.5


class Recognizer:
    """Recognises speech with one of a `grammar`, an n-gram `lm` or a compiled `graph`; with none, it takes dictation.

    `model` is a trained model's folder, and `scorer` any `Scorer` in its place. `rules` are the grammar's active
    rules, and `slots` replaces rules by lists of phrases. `guess` is false to forbid guessed pronunciations, or the
    file of a guesser. Results with less confidence than `threshold` are rejected: by default 0.5 with a grammar,
    else 0. The scale and the penalty default to the model's. Threads may share one recogniser.
    """

    def __init__(
        self,
        grammar: Grammar | StrPath | None = None,
        *,
        lm: "NgramModel | StrPath | None" = None,
        graph: Graph | StrPath | None = None,
        model: Scorer | StrPath | None = None,
        lexicon: Lexicon | StrPath | None = None,
        scorer: Scorer | None = None,
        rules: Sequence[str] | None = None,
        slots: Mapping[str, Phrases] | None = None,
        guess: bool | StrPath | None = None,
        threshold: float | None = None,
        beam: float | None = None,
        max_active: int = 7000,
        acoustic_scale: float | None = None,
        word_penalty: float | None = None,
    ) -> None:
        _at_most_one(grammar=grammar, lm=lm, graph=graph)
        _at_most_one(model=model, scorer=scorer)
        if threshold is not None and not 0 <= threshold <= 1:
            raise InputError(f"the threshold is a confidence from 0 to 1, not {threshold!r}")
        self._acoustics = acoustics = Acoustics.load(model if scorer is None else scorer, lexicon)
        settings = SearchSettings(
            LM_BEAM if beam is None else beam,
            max_active,
            acoustics.acoustic_scale if acoustic_scale is None else acoustic_scale,
            acoustics.word_penalty if word_penalty is None else word_penalty,
        )
        self._graphs, self._changing = GraphSource(acoustics, guess), threading.Lock()
        rules = [rules] if isinstance(rules, str) else rules
        if grammar is not None:
            compiled = self._graphs.for_grammar(grammar, rules, slots)
        elif graph is not None:
            compiled = graph if isinstance(graph, Graph) else load_graph(graph)
            compiled.check_units(acoustics.scorer.units, None if isinstance(graph, Graph) else graph)
        elif rules is not None or slots:
            raise InputError("rules and slots need a grammar")
        else:
            compiled = self._graphs.for_lm(DICTATION_LM if lm is None else lm)
        if compiled.grammar:
            settings = replace(settings, beam=GRAMMAR_BEAM) if beam is None else settings
            threshold = GRAMMAR_THRESHOLD if threshold is None else threshold
        self._engine = Engine(compiled, settings, acoustics.scorer.frame_shift, threshold or 0.0)
        if graph is not None and (rules is not None or slots):
            self._change(rules, slots or {})

    @property
    def graph(self) -> Graph:
        return self._engine.graph

    @property
    def scorer(self) -> Scorer:
        return self._acoustics.scorer

    @property
    def settings(self) -> SearchSettings:
        return self._engine.settings

    @property
    def guessed_words(self) -> list[str]:
        """The graph's words whose pronunciations were guessed."""
        return list(self.graph.origin.get("guessed", ()))

    def transcribe(self, audio: Any, sample_rate: int | None = None) -> Result:
        """Recognise a file, a corpus's utterance, or samples with their `sample_rate`."""
        rate = self.scorer.sample_rate
        blocks: Iterable[Any]
        if isinstance(audio, Utterance):
            blocks = audio.blocks(rate)
        elif isinstance(audio, str) or hasattr(audio, "__fspath__"):
            blocks = read_blocks(audio, rate)
        elif sample_rate is None:
            raise InputError("samples need their sample_rate")
        else:
            blocks, rate = [audio], sample_rate
        engine = self._engine
        stream = Stream(self.scorer, lambda: engine, rate, None, FILE_BLOCK_SECONDS)
        for block in blocks:
            stream.feed(block)
        return stream.finish()

    def stream(self, sample_rate: int = 16000, endpoint: float | None = None) -> Stream:
        """Recognise audio as it arrives. With `endpoint`, that many seconds of silence end an utterance."""
        return Stream(self.scorer, lambda: self._engine, sample_rate, endpoint, LIVE_BLOCK_SECONDS)

    def set_slot(self, rule: str, phrases: Phrases) -> None:
        """Replace a rule by a list of phrases. Only the slot is compiled. Open streams change between utterances."""
        self._change(None, {rule: phrases})

    def set_rules(self, rules: Sequence[str]) -> None:
        """Switch these public rules on, and the others off."""
        self._change([rules] if isinstance(rules, str) else rules, {})

    def _change(self, rules: Sequence[str] | None, slots: Mapping[str, Phrases]) -> None:
        with self._changing:
            grammar, origin = self.graph.grammar, self.graph.origin
            if grammar is None:
                raise InputError("rules and slots need a grammar")
            if origin["lexicon"] != self._acoustics.lexicon.digest:
                raise InputError("the graph was compiled with another lexicon; pass that one to change its rules")
            for name, phrases in slots.items():
                grammar = grammar.with_slot(name, as_phrases(phrases))
            grammar = grammar if rules is None else grammar.with_active(rules)
            names = list(dict.fromkeys([*origin["slots"], *slots]))
            self._engine = replace(self._engine, graph=self._graphs.compile_grammar(grammar, names))


def _at_most_one(**arguments: object) -> None:
    if len(given := [name for name, value in arguments.items() if value is not None]) > 1:
        raise InputError(f"{' and '.join(given)} can't be used together; give one")
