"""What a model says about itself. `describe` is the only code that asks a scorer what it has."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from os import PathLike

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath
from wfst_hybrid.acoustic.calibration import DEFAULT_CALIBRATION, Calibration
from wfst_hybrid.acoustic.hybrid.encoder import EncoderFrontEnd
from wfst_hybrid.acoustic.hybrid.model import Model
from wfst_hybrid.acoustic.loading import in_language, load_scorer
from wfst_hybrid.acoustic.scorer import Scorer
from wfst_hybrid.graph.units import Inventory, Topology
from wfst_hybrid.lexicon import Lexicon

_REQUIRED = ("units", "sample_rate", "frame_shift", "stream")
_LONGEST_CAUSAL_LOOKAHEAD = 2.0  # seconds


@dataclass(frozen=True, eq=False)
class ModelDescription:
    """A scorer, with a default for everything that it leaves unsaid."""

    scorer: Scorer
    make_live_scorer: Callable[[], Scorer] | None
    light: "ModelDescription | None"  # causal streams that follow live audio, for a model that can't
    units: tuple[str, ...]
    sample_rate: int
    frame_shift: float
    own_inventory: Inventory | None
    topology: Topology
    lexicon: Lexicon | StrPath | None  # None for CMUdict, or for spelling if the units are letters
    guesser: StrPath | None  # the file of its G2P model; None for the English one
    language: str | None  # a BCP 47 tag, if known
    languages: tuple[str, ...]  # that it was trained on, if it says
    is_causal: bool  # it scores audio as it arrives. Others should be given one whole segment of speech at a time
    speech_only: bool  # the speech is found first, and music and long quiet never reach it
    calibration: Calibration
    acoustic_scale: float
    word_penalty: float
    background_cost: float | None  # with a grammar, the most for a second of pause as loud as the speaker

    @cached_property
    def inventory(self) -> Inventory:
        """Worked out only when a graph is compiled: scores can be stored and decoded whatever the units are called."""
        return self.own_inventory or Inventory.from_units(self.units)

    @cached_property
    def live_scorer(self) -> Scorer:
        """The scorer for audio that is still arriving, where delay matters more than work."""
        return self.make_live_scorer() if self.make_live_scorer else self.scorer

    def load_weights(self) -> None:
        """Fetch and read any pretrained encoder now, so that a failure is told once, and not for each recording."""
        if isinstance(self.scorer, Model) and isinstance(self.scorer.front_end, EncoderFrontEnd):
            self.scorer.front_end.encoder.load()
        elif hasattr(self.scorer, "load_weights"):
            self.scorer.load_weights()


def open_model(model: Scorer | StrPath | None = None, language: str | None = None) -> ModelDescription:
    """From a scorer, the name of one, or None for the built-in model. `language` is the speech's, if known."""
    scorer = load_scorer(model) if model is None or isinstance(model, str | PathLike) else model
    return describe(in_language(scorer, language))


def describe(scorer: Scorer) -> ModelDescription:
    if missing := [name for name in _REQUIRED if not hasattr(scorer, name)]:
        raise InputError(f"{type(scorer).__name__} is not a Scorer: it lacks {', '.join(missing)}")
    if not (scorer.frame_shift > 0 and scorer.sample_rate > 0 and len(scorer.units)):
        raise InputError("a Scorer needs a positive frame_shift and sample_rate, and at least one unit")
    return ModelDescription(
        scorer=scorer,
        make_live_scorer=getattr(scorer, "live", None),
        light=describe(scorer.light) if isinstance(scorer, Model) and scorer.light else None,
        units=tuple(scorer.units),
        sample_rate=scorer.sample_rate,
        frame_shift=scorer.frame_shift,
        own_inventory=getattr(scorer, "inventory", None),
        topology=getattr(scorer, "topology", None) or Topology(),
        lexicon=getattr(scorer, "lexicon", None),
        guesser=getattr(scorer, "guesser", None),
        language=getattr(scorer, "language", None),
        languages=getattr(scorer, "languages", ()),
        is_causal=getattr(scorer, "lookahead", 0.0) <= _LONGEST_CAUSAL_LOOKAHEAD,
        speech_only=getattr(scorer, "speech_only", False),
        calibration=getattr(scorer, "calibration", None) or DEFAULT_CALIBRATION,
        acoustic_scale=getattr(scorer, "acoustic_scale", 1.0),
        word_penalty=getattr(scorer, "word_penalty", 0.0),
        background_cost=getattr(scorer, "background_cost", None),
    )
