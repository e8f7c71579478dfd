"""A model, with the lexicon that is used with it, and the compiler of its graphs."""

from functools import cached_property
from os import PathLike

import numpy as np

from wfst_hybrid._base.files import StrPath
from wfst_hybrid.acoustic import Scorer, load_scorer
from wfst_hybrid.acoustic.description import describe
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.graph.compiler import GraphCompiler
from wfst_hybrid.graph.spelling import SpellingLexicon, is_spelled
from wfst_hybrid.lexicon import Lexicon, default_lexicon, read_lexicon
from wfst_hybrid.recognizer.blocks import BlockScorer


class Acoustics:
    """`lexicon` replaces the model's own."""

    def __init__(self, scorer: Scorer, lexicon: Lexicon | StrPath | None = None) -> None:
        self.scorer = scorer
        self.model = describe(scorer)
        self.chosen_lexicon = lexicon

    @classmethod
    def load(cls, model: Scorer | StrPath | None = None, lexicon: Lexicon | StrPath | None = None) -> "Acoustics":
        """From a scorer, the name of one, or None for the built-in model."""
        is_name = model is None or isinstance(model, str | PathLike)
        return cls(load_scorer(model) if is_name else model, lexicon)  # type: ignore[arg-type]

    def scores(self, utterance: Utterance) -> np.ndarray:
        """The scores of a whole utterance, [frames, units]. The scorer gets the blocks that transcription gives it."""
        return np.concatenate(list(BlockScorer(self.scorer).score_all(utterance.blocks(self.model.sample_rate))))

    @cached_property
    def compiler(self) -> GraphCompiler:
        return GraphCompiler(self.model.inventory, self.model.topology, self.model.units)

    @cached_property
    def lexicon(self) -> Lexicon:
        lexicon = self.model.lexicon if self.chosen_lexicon is None else self.chosen_lexicon
        listed = lexicon if lexicon is None or isinstance(lexicon, Lexicon) else read_lexicon(lexicon)
        if is_spelled(self.model.inventory):
            return SpellingLexicon(self.model.inventory, listed)
        return default_lexicon() if listed is None else listed
