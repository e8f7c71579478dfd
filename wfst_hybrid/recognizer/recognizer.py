"""The front door: audio in, words out."""

import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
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
from wfst_hybrid.recognizer.background import pause_floor
from wfst_hybrid.recognizer.blocks import FILE_BLOCK_SECONDS, LIVE_BLOCK_SECONDS
from wfst_hybrid.recognizer.boosting import Boosts, as_boosts, boosted
from wfst_hybrid.recognizer.engine import Engine
from wfst_hybrid.recognizer.graphs import DICTATION_LM, GraphSource, Phrases, as_phrases
from wfst_hybrid.recognizer.lattices import LATTICE_BEAM, LatticeUse, as_lm, rescorer_for
from wfst_hybrid.recognizer.result import Result
from wfst_hybrid.recognizer.stream import Stream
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

    `boost` makes phrases likelier, as `set_boost` does. Results hold up to `nbest` alternatives and, with `lattices`,
    their lattice. `rescore` is a larger language model, whose exact costs replace the graph's. `rerank` gives each of
    the best texts a natural-log score to add. `mbr` picks the words with the fewest expected errors. Without
    `posteriors`, a lattice is made only if one of these needs it, which is faster but makes word confidences too high.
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
        boost: Iterable[str] | Boosts = (),
        nbest: int = 0,
        lattices: bool = False,
        rescore: "NgramModel | StrPath | None" = None,
        rerank: Callable[[str], float] | None = None,
        mbr: bool = False,
        posteriors: bool = True,
        lattice_beam: float | None = None,
    ) -> None:
        _at_most_one(grammar=grammar, lm=lm, graph=graph)
        _at_most_one(model=model, scorer=scorer)
        if threshold is not None and not 0 <= threshold <= 1:
            raise InputError(f"the threshold is a confidence from 0 to 1, not {threshold!r}")
        use = LatticeUse(LATTICE_BEAM if lattice_beam is None else lattice_beam, nbest, lattices, mbr, None, rerank)
        self._boosts = as_boosts(boost)
        self._acoustics = acoustics = Acoustics.load(model if scorer is None else scorer, lexicon)
        settings = SearchSettings(
            LM_BEAM if beam is None else beam,
            max_active,
            acoustics.model.acoustic_scale if acoustic_scale is None else acoustic_scale,
            acoustics.model.word_penalty if word_penalty is None else word_penalty,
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
            lm = DICTATION_LM if lm is None else lm
            compiled = self._graphs.for_lm(lm)
        if compiled.grammar:
            settings = replace(settings, beam=GRAMMAR_BEAM) if beam is None else settings
            threshold = GRAMMAR_THRESHOLD if threshold is None else threshold
        if graph is not None and (rules is not None or slots):
            compiled = self._changed(compiled, rules, slots or {})
        searched = boosted(compiled, self._boosts)
        self._rescoring_lm = None if rescore is None else as_lm(rescore)
        if self._rescoring_lm:
            use = replace(use, rescorer=rescorer_for(compiled, lm, self._rescoring_lm))
        # Without a grammar, it is the confidence of its words that rejects an utterance.
        if not (posteriors or use.keep or use.chooses or (threshold and not compiled.grammar)):
            use = replace(use, beam=0.0)
        floor = pause_floor(acoustics.model) if compiled.grammar else None
        self._engine = Engine(
            compiled,
            settings,
            acoustics.scorer.frame_shift,
            threshold or 0.0,
            use,
            searched,
            floor,
            acoustics.model.calibration,
        )

    @property
    def engine(self) -> Engine:
        """For this package's own use."""
        return self._engine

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
        return Stream(
            self._acoustics.model.live_scorer, lambda: self._engine, sample_rate, endpoint, LIVE_BLOCK_SECONDS
        )

    def set_slot(self, rule: str, phrases: Phrases) -> None:
        """Replace a rule by a list of phrases. Only the slot is compiled. Open streams change between utterances."""
        self._change(None, {rule: phrases})

    def set_rules(self, rules: Sequence[str]) -> None:
        """Switch these public rules on, and the others off."""
        self._change([rules] if isinstance(rules, str) else rules, {})

    def set_boost(self, phrases: Iterable[str] | Boosts) -> None:
        """Make these phrases likelier, in place of any before. Nothing is compiled.

        A mapping gives each its boost: what comes off the cost of a path for each word of the phrase, by default 3.
        """
        with self._changing:
            boosts = as_boosts(phrases)
            self._engine, self._boosts = replace(self._engine, boosted=boosted(self.graph, boosts)), boosts

    def _change(self, rules: Sequence[str] | None, slots: Mapping[str, Phrases]) -> None:
        with self._changing:
            graph, use = self._changed(self.graph, rules, slots), self._engine.lattices
            if self._rescoring_lm:
                use = replace(use, rescorer=rescorer_for(graph, None, self._rescoring_lm))
            searched = boosted(graph, self._boosts, strict=False)
            self._engine = replace(self._engine, graph=graph, lattices=use, boosted=searched)

    def _changed(self, graph: Graph, rules: Sequence[str] | None, slots: Mapping[str, Phrases]) -> Graph:
        if (grammar := graph.grammar) is None:
            raise InputError("rules and slots need a grammar")
        if graph.origin["lexicon"] != self._acoustics.lexicon.digest:
            raise InputError("the graph was compiled with another lexicon; pass that one to change its rules")
        for name, phrases in slots.items():
            grammar = grammar.with_slot(name, as_phrases(phrases))
        grammar = grammar if rules is None else grammar.with_active(rules)
        return self._graphs.compile_grammar(grammar, list(dict.fromkeys([*graph.origin["slots"], *slots])))


def _at_most_one(**arguments: object) -> None:
    if len(given := [name for name, value in arguments.items() if value is not None]) > 1:
        raise InputError(f"{' and '.join(given)} can't be used together; give one")
