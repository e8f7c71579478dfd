"""A scorer, with the defaults for all that it doesn't say about itself."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wfst_hybrid.acoustic import Scorer, load_scorer
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.errors import InputError
from wfst_hybrid.files import StrPath
from wfst_hybrid.graph import GraphCompiler
from wfst_hybrid.graph.spelling import SpellingLexicon, is_spelled
from wfst_hybrid.lexicon import Lexicon, default_lexicon, read_lexicon
from wfst_hybrid.recognizer.blocks import BlockScorer
from wfst_hybrid.units import SILENCE, Inventory, Topology

_REQUIRED = ("units", "sample_rate", "frame_shift", "stream")


@dataclass(frozen=True, eq=False)
class Acoustics:
    scorer: Scorer
    chosen_lexicon: Lexicon | StrPath | None = None

    def __post_init__(self) -> None:
        if missing := [name for name in _REQUIRED if not hasattr(self.scorer, name)]:
            raise InputError(f"{type(self.scorer).__name__} is not a Scorer: it lacks {', '.join(missing)}")
        if not (self.scorer.frame_shift > 0 and self.scorer.sample_rate > 0 and len(self.scorer.units)):
            raise InputError("a Scorer needs a positive frame_shift and sample_rate, and at least one unit")

    @classmethod
    def load(cls, model: Scorer | StrPath | None = None, lexicon: Lexicon | StrPath | None = None) -> "Acoustics":
        """From a scorer, the name of one, or None for the built-in model."""
        if model is None or isinstance(model, str) or hasattr(model, "__fspath__"):
            return cls(load_scorer(model), lexicon)  # type: ignore[arg-type]
        return cls(model, lexicon)

    def scores(self, utterance: Utterance) -> np.ndarray:
        """The scores of a whole utterance, [frames, units]. The scorer gets the blocks that transcription gives it."""
        return np.concatenate(list(BlockScorer(self.scorer).score_all(utterance.blocks(self.scorer.sample_rate))))

    @cached_property
    def compiler(self) -> GraphCompiler:
        inventory = getattr(self.scorer, "inventory", None) or Inventory.from_units(self.scorer.units)
        return GraphCompiler(inventory, getattr(self.scorer, "topology", None) or Topology(), self.scorer.units)

    @cached_property
    def lexicon(self) -> Lexicon:
        lexicon = getattr(self.scorer, "lexicon", None) if self.chosen_lexicon is None else self.chosen_lexicon
        listed = lexicon if lexicon is None or isinstance(lexicon, Lexicon) else read_lexicon(lexicon)
        if is_spelled(self.compiler.inventory):
            return SpellingLexicon(self.compiler.inventory, listed)
        return default_lexicon() if listed is None else listed

    @cached_property
    def live_scorer(self) -> Scorer:
        """The scorer for audio that is still arriving, where delay matters more than work."""
        return self.scorer.live() if hasattr(self.scorer, "live") else self.scorer

    @property
    def acoustic_scale(self) -> float:
        return getattr(self.scorer, "acoustic_scale", 1.0)

    @property
    def word_penalty(self) -> float:
        return getattr(self.scorer, "word_penalty", 0.0)

    @property
    def pause_floor(self) -> float | None:
        """The background cost as a frame's score, so that it doesn't move with a user's acoustic scale."""
        cost = getattr(self.scorer, "background_cost", None)
        if cost is None or SILENCE not in self.scorer.units:
            return None
        return -cost * self.scorer.frame_shift / self.acoustic_scale
