"""The options of decoding, as a user gives them. This is quick to import, since the command line reads it."""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath

if TYPE_CHECKING:
    from wfst_hybrid.grammar import Grammar
    from wfst_hybrid.graph.added_words import WordList
    from wfst_hybrid.graph.boosting import Boosts
    from wfst_hybrid.graph.stored import Graph
    from wfst_hybrid.lexicon import Lexicon
    from wfst_hybrid.lm import NgramModel

Phrases = Sequence[str] | Mapping[str, float]  # a mapping gives each phrase a weight
Function = TypeVar("Function", bound=Callable[..., Any])

MAX_ACTIVE = 7000


def _flag(help: str, default: str) -> Any:
    """`default` tells the user what applies when the option is left out."""
    return field(default=None, metadata={"help": help, "show_default": default})


@dataclass(frozen=True)
class SearchOptions:
    """How hard to search, and how to weigh the scores. None leaves the choice to the model and the graph.

    Each field is a flag of every command that decodes, and sets the field of that name in `SearchSettings`.
    """

    beam: float | None = _flag(
        "Keep paths within this cost of the best.", "14; 12 on the fly; 30 for a grammar; 16 in decode"
    )
    max_active: int | None = _flag("Keep at most this many paths in each frame.", f"{MAX_ACTIVE}; 3000 on the fly")
    min_active: int | None = _flag("Widen the beam to keep this many paths in each frame.", "0")
    acoustic_lookahead: float | None = _flag(
        "Prune as if each unit lasted this many more frames.", "1 for a hybrid model with a language model, else 0"
    )
    acoustic_scale: float | None = _flag("The weight of the scores.", "the model's")
    word_penalty: float | None = _flag("A cost for each word.", "the model's")

    def given(self) -> dict[str, Any]:
        """The search options that are not left out."""
        names = (each.name for each in fields(SearchOptions))
        return {name: value for name in names if (value := getattr(self, name)) is not None}


@dataclass(frozen=True, eq=False)
class Options(SearchOptions):
    """The keywords of `Decoder` and `Recognizer`."""

    # What to search: at most one of these.
    grammar: "Grammar | StrPath | None" = None
    lm: "NgramModel | StrPath | None" = None
    graph: "Graph | StrPath | None" = None

    language: str | None = None  # of the speech and a phrase list; by default the grammar's or the model's
    lexicon: "Lexicon | StrPath | None" = None  # in place of the model's own
    guess: bool | StrPath | None = None  # false forbids guessed pronunciations; a file is the guesser to use
    boost: "Iterable[str] | Boosts" = ()  # phrases to make likelier
    threshold: float | None = None  # results with less confidence are rejected; 0.5 with a grammar, else 0

    # For a grammar.
    rules: Sequence[str] | None = None  # the public rules that are active
    slots: Mapping[str, Phrases] | None = None  # lists of phrases that replace rules
    garbage_word: str | None = None  # shown for what a garbage rule took, in place of nothing
    fallback: bool = False  # whether speech that the grammar rejects is dictated; such a result has no `rule`

    # For a language model.
    add_words: "WordList | None" = None  # a file or a list of `word` or `word<TAB>phones`
    on_the_fly: bool | None = None  # whether the search composes the model; by default, if it is large
    open_vocabulary: bool = True  # whether a CTC model may spell the words that the model lacks

    # What is done with the lattice.
    nbest: int = 0  # how many alternatives a result holds
    lattices: bool = False  # whether a result holds its lattice
    rescore: "NgramModel | StrPath | None" = None  # a larger model, whose exact costs replace the graph's
    rerank: Callable[[str], float] | None = None  # gives each of the best texts a natural-log score to add
    mbr: bool = False  # picks the words with the fewest expected errors
    posteriors: bool = True  # false makes a lattice only if it is needed: faster, but word confidences are too high
    lattice_beam: float | None = None

    def __post_init__(self) -> None:
        at_most_one(grammar=self.grammar, lm=self.lm, graph=self.graph)
        at_most_one(grammar=self.grammar, graph=self.graph, add_words=self.add_words)
        at_most_one(grammar=self.grammar, graph=self.graph, on_the_fly=self.on_the_fly)
        at_most_one(rescore=self.rescore, add_words=self.add_words)
        if self.threshold is not None and not 0 <= self.threshold <= 1:
            raise InputError(f"the threshold is a confidence from 0 to 1, not {self.threshold!r}")


def takes_options(function: Function) -> Function:
    """Show the fields of `Options` in place of the function's `**options`, for `help` and for editors."""
    signature = inspect.signature(function)
    own = {name: each for name, each in signature.parameters.items() if each.kind != each.VAR_KEYWORD}
    shared = [
        inspect.Parameter(each.name, inspect.Parameter.KEYWORD_ONLY, default=each.default, annotation=each.type)
        for each in fields(Options)
        if each.name not in own
    ]
    function.__signature__ = signature.replace(parameters=[*own.values(), *shared])  # type: ignore[attr-defined]
    return function


def at_most_one(**arguments: object) -> None:
    if len(given := [name for name, value in arguments.items() if value is not None]) > 1:
        raise InputError(f"{' and '.join(given)} can't be used together; give one")


def located(source: Any) -> Any:
    """A file's name made absolute, also after a prefix such as `onnx:`, for a process that runs in another folder.

    Anything that names no file stays as it is.
    """
    if not isinstance(source, str | os.PathLike):
        return source
    name = str(os.fspath(source))
    if os.path.exists(name):  # noqa: PTH110 - it raises nothing for a name that is too long
        return str(Path(name).absolute())
    kind, colon, rest = name.partition(":")
    return f"{kind}:{located(rest)}" if colon else name
